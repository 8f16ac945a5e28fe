"""Hand a search's metadata to its splitter and its scorer, as `GridSearchCV` does."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import check_scoring
from sklearn.utils.metadata_routing import get_routing_for_object

from ..._arrays.labels import as_weights
from ..._utils.aliases import Array, State
from ..._utils.warning import warn
from ..scores import labels_from, log_probabilities_from, probabilities_from

ONLY_METRIC = "score"  # the name of a single metric, as in "mean_test_score"
Scorer = Callable[..., Any]
Scores = dict[str, float]  # by the metric's name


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

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"With cv=None, a scorer is shown only held-out scores, and a classifier that has "
            f"no {name!r}. Pass cv=5 or a splitter to score whole models."
        )


def scorers_of(estimator: BaseEstimator, scoring: Any) -> dict[str, Scorer]:
    """Return the scorer of each metric that `scoring` names, as `GridSearchCV` reads it."""
    if isinstance(scoring, str) or callable(scoring):
        return {ONLY_METRIC: check_scoring(estimator, scoring)}
    if isinstance(scoring, list | tuple | set) and all(isinstance(s, str) for s in scoring):
        scoring = {
            name: name for name in (sorted if isinstance(scoring, set) else list)(scoring)
        }
    if not (
        isinstance(scoring, Mapping) and scoring and all(isinstance(s, str) for s in scoring)
    ):
        raise TypeError(
            "scoring must be a name or a scorer, a list of names, or a dict of scorers by "
            f"name; got {scoring!r}."
        )
    return {name: check_scoring(estimator, scorer) for name, scorer in scoring.items()}


@dataclass(frozen=True)
class BoundScorers:
    """The scorers, with the labels of all the chips and each scorer's metadata."""

    scorers: dict[str, Scorer]
    labels: Array
    metadata: dict[str, State]

    def weighted_rows(self, rows: Array) -> Array:
        """Return those of `rows` to which some scorer gives any weight."""
        weights = [entries.get("sample_weight") for entries in self.metadata.values()]
        if any(entry is None for entry in weights):
            return rows
        return rows[np.any([np.asarray(entry)[rows] > 0 for entry in weights], axis=0)]

    def __call__(
        self, estimator: BaseEstimator, X: object, rows: Array, failures: list[Exception]
    ) -> Scores:
        """Return each metric's score. One that fails has none, and adds to `failures`."""
        scores: Scores = {}
        n = len(self.labels)
        for name, scorer in self.scorers.items():
            metadata = {
                key: np.asarray(value)[rows] if np.shape(value)[:1] == (n,) else value
                for key, value in self.metadata[name].items()
            }
            try:
                result = scorer(estimator, X, self.labels[rows], **metadata)
                named = result if isinstance(result, Mapping) else {name: result}
                scores |= {metric: float(value) for metric, value in named.items()}
            except Exception as error:  # a scorer may raise anything on an odd fold
                failures.append(error)
        return scores


def _requests(consumer: object, method: str) -> State:
    """Return what `consumer` has asked for or declined, where routing is enabled."""
    if not get_config()["enable_metadata_routing"]:
        return {}
    return dict(
        getattr(getattr(get_routing_for_object(consumer), method, None), "requests", {})
    )


def _takes_weights(scorer: Scorer) -> bool:
    # What make_scorer returns takes anything, so ask the metric inside it.
    parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters
    return any(
        p.name == "sample_weight" or p.kind == p.VAR_KEYWORD for p in parameters.values()
    )


def _scorer_requests(scorer: Scorer, given: State, n_chips: int) -> State:
    requests = _requests(scorer, "score")
    if "sample_weight" in given and requests.get("sample_weight") is None:
        requests["sample_weight"] = _takes_weights(scorer)
        weights = as_weights(given["sample_weight"], n_chips)
        if not requests["sample_weight"] and weights is not None and np.ptp(weights):
            warn(
                f"The scoring {scorer!r} does not support sample_weight, so the weights count "
                "in fitting but not in scoring. Give it a parameter sample_weight."
            )
    return requests


def route(
    splitter: object, scorers: dict[str, Scorer], given: State, n_chips: int
) -> tuple[State, dict[str, State]]:
    """Return the metadata for the splitter, and for each scorer.

    Unless they have said otherwise, the splitter gets `groups`, and a scorer
    `sample_weight` if it can take it.
    """
    given = {name: value for name, value in given.items() if value is not None}
    used = {"sample_weight", "groups"}

    def supply(requests: State) -> State:
        sources = {name: name if alias is True else alias for name, alias in requests.items()}
        used.update(filter(None, sources.values()))
        supplied = {name: given[key] for name, key in sources.items() if key in given}
        if "sample_weight" in supplied:
            supplied["sample_weight"] = as_weights(supplied["sample_weight"], n_chips)
        return supplied

    split_requests = _requests(splitter, "split")
    if split_requests.get("groups") is None:
        split_requests["groups"] = True
    for_splitter = supply(split_requests)
    for_scorers = {
        name: supply(_scorer_requests(scorer, given, n_chips))
        for name, scorer in scorers.items()
    }
    if unused := set(given) - used:
        raise TypeError(
            f"fit got {sorted(unused)}, which neither the splitter nor the scorer has "
            "requested. Use sklearn.set_config(enable_metadata_routing=True), and their "
            "set_split_request or set_score_request."
        )
    return for_splitter, for_scorers
