"""Hand a search's metadata to its splitter and its scorer, as `GridSearchCV` does."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.metadata_routing import get_routing_for_object

from ..._arrays.labels import as_weights
from ..._utils.aliases import Array, State
from ..._utils.warning import warn
from ..scores import labels_from, log_probabilities_from, probabilities_from


class KnownScores(ClassifierMixin, BaseEstimator):
    """A stand-in classifier whose X is its scores, so that a scorer can judge known scores."""

    def __init__(self, classes: Array) -> None:
        self.classes = self.classes_ = classes

    def fit(self, X: Array, y: Array) -> KnownScores:
        return self

    def decision_function(self, X: Array) -> Array:
        return X

    def predict(self, X: Array) -> Array:
        return labels_from(X, self.classes_)

    def predict_proba(self, X: Array) -> Array:
        return probabilities_from(X)

    def predict_log_proba(self, X: Array) -> Array:
        return log_probabilities_from(X)


@dataclass(frozen=True)
class BoundScorer:
    """A scorer, with the labels and the metadata of all the chips."""

    scorer: Callable[..., float]
    labels: Array
    metadata: State

    def weighted_rows(self, rows: Array) -> Array:
        """Return those of `rows` to which the scorer gives any weight."""
        weights = self.metadata.get("sample_weight")
        return rows if weights is None else rows[weights[rows] > 0]

    def __call__(self, estimator: BaseEstimator, X: object, rows: Array) -> float:
        n = len(self.labels)
        metadata = {
            name: np.asarray(value)[rows] if np.shape(value)[:1] == (n,) else value
            for name, value in self.metadata.items()
        }
        return self.scorer(estimator, X, self.labels[rows], **metadata)


def _requests(consumer: object, method: str) -> State:
    """Return what `consumer` has asked for or declined, where routing is enabled."""
    if not get_config()["enable_metadata_routing"]:
        return {}
    return dict(
        getattr(getattr(get_routing_for_object(consumer), method, None), "requests", {})
    )


def _takes_weights(scorer: Callable[..., float]) -> bool:
    # What make_scorer returns takes anything, so ask the metric inside it.
    parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters
    return any(
        p.name == "sample_weight" or p.kind == p.VAR_KEYWORD for p in parameters.values()
    )


def route(
    splitter: object, scorer: Callable[..., float] | None, given: State, n_chips: int
) -> tuple[State, dict[str, Any]]:
    """Return the metadata for the splitter, and for the scorer.

    Unless they have said otherwise, the splitter gets `groups`, and the scorer
    `sample_weight` if it can take it.
    """
    given = {name: value for name, value in given.items() if value is not None}
    for_split, for_score = _requests(splitter, "split"), _requests(scorer, "score")
    if for_split.get("groups") is None:
        for_split["groups"] = True
    if (
        scorer is not None
        and "sample_weight" in given
        and for_score.get("sample_weight") is None
    ):
        for_score["sample_weight"] = _takes_weights(scorer)
        weights = as_weights(given["sample_weight"], n_chips)
        if not for_score["sample_weight"] and weights is not None and np.ptp(weights):
            warn(
                f"The scoring {scorer!r} does not support sample_weight, so the weights count "
                "in fitting but not in scoring. Give it a parameter sample_weight."
            )
    sources = [
        {name: name if alias is True else alias for name, alias in requests.items() if alias}
        for requests in (for_split, for_score)
    ]
    if unused := set(given) - {"sample_weight", "groups"}.union(*(s.values() for s in sources)):
        raise TypeError(
            f"fit got {sorted(unused)}, which neither the splitter nor the scorer has "
            "requested. Use sklearn.set_config(enable_metadata_routing=True), and their "
            "set_split_request or set_score_request."
        )
    split, score = ({k: given[v] for k, v in names.items() if v in given} for names in sources)
    if "sample_weight" in score:
        score["sample_weight"] = as_weights(score["sample_weight"], n_chips)
    return split, score
