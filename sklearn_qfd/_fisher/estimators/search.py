"""The base of classifiers that choose their subgroup and their shrinkage together."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

from ..._arrays.labelled import label_chips
from ..._arrays.labels import as_labels, as_priors
from ..._arrays.statistics_pass import statistics_pass
from ..._geometry.lattice import subgroup_name
from ..._utils.aliases import Array, State
from ..._utils.checks import check_real
from ..._utils.optional import is_dask
from ..._utils.threads import use_n_jobs
from ..discriminant import Discriminant
from ..features import FeatureMap, FeatureSpec
from ..plan import FitRequest, Plan, plan_fit
from ..search.evaluation import CrossValidation, Split
from ..search.results import Refit, deciding_metric
from ..search.scoring import ONLY_METRIC, BoundScorers, Scorer, route, scorers_of
from ..search.selection import Workers, run_search
from ..shrinkage import default_shrinkages
from ..training import Problem
from .classifier import BaseFisher
from .transformer import chips_for_fit, column_names, cost_within_limit

if TYPE_CHECKING:
    from typing_extensions import Self

Scoring = str | Scorer | Collection[str] | Mapping[str, str | Scorer] | None


class Search(BaseFisher):
    """A classifier that tries `subgroups` and `shrinkages`, and keeps the best."""

    # Also for subclasses whose own __init__ does not know of it.
    refit: Refit = True
    # The splitter asks for groups if it wants them.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": False}
    _single_kind: ClassVar[type[BaseFisher]]

    subgroups: str | Sequence[str]
    shrinkages: str | Sequence[float]
    cv: object
    scoring: Scoring
    n_jobs: int | None

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Score every candidate, and keep the best one, fitted to all the chips.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            The chips, shaped or flat. A Dask array needs `cv` and `scoring` None.
        y : array-like of shape (n_chips,)
            Labels of at least two classes.
        sample_weight : array-like of shape (n_chips,), default=None
            How many times each chip counts, in fitting, and in scoring unless the
            scorer cannot take weights or has declined them.
        groups : array-like of shape (n_chips,), default=None
            Passed to the splitter in `cv`.
        **params
            With metadata routing enabled, what the splitter or the scorer has requested.

        Returns
        -------
        self : object
        """
        self._check_shared_parameters()
        everything = isinstance(self.subgroups, str) and self.subgroups == "all"
        wanted = ["full"] if everything else _as_list(self.subgroups, "subgroups", "all")
        # Chips are read once, for the subgroup that asks the most of their shape.
        strictest = max(wanted, key=lambda name: (name not in ("none", "C1"), name != "full"))
        chips, strictest = chips_for_fit(self, X, strictest)
        names, array, layout = column_names(X), chips.array, chips.layout
        spec = self._spec_for(chips, strictest)
        self._check_plan(is_dask(array), groups)
        scorers = self._scorers()
        if scorers and not callable(
            self.scoring
        ):  # whose metrics are known only once it has run
            deciding_metric(self.refit, list(scorers))
        weights = None if self._declines_weights() else sample_weight
        data = label_chips(array, y, weights, self.verbose and self.cv is None)
        priors = as_priors(self.priors, data.classes)
        tried = layout.lattice.subgroups() if everything else wanted
        subgroups = [*dict.fromkeys(subgroup_name(layout.lattice, name) for name in tried)]
        plans = self._plans(self._request(data, layout, bool(scorers)), spec, subgroups)

        given = {"sample_weight": sample_weight, "groups": groups, **params}
        for_splitter, for_scorers = route(self.cv, scorers, given, len(array))
        bound = BoundScorers(scorers, as_labels(y), for_scorers) if scorers else None
        frame = X if hasattr(X, "columns") and hasattr(X, "iloc") else None
        splits = self._splits(array if frame is None else frame, bound, for_splitter)
        statistics = statistics_pass(data, layout, chips.shape_is_guessed)
        problem = Problem(data, statistics, spec, priors, self._multinomial_calibration)
        as_estimator = partial(_as_estimator, self._single(), None if frame is None else names)
        cv = CrossValidation(problem, layout, bound, splits, frame, as_estimator)
        # Open files cannot be sent to another process, and Dask has workers of its own.
        workers = Workers(self.n_jobs, not isinstance(array, np.ndarray), self.verbose)
        with use_n_jobs(1 if self.n_jobs == 1 else None), spec.caching(subgroups):
            winner, report = run_search(cv, plans, self.refit, workers, self.memory_limit)
        # An earlier fit may have left attributes that this one has none of.
        for name in [name for name in vars(self) if name.endswith("_") or name == "_fitted"]:
            del self.__dict__[name]
        if winner is None:
            self.__dict__.update(report)
        else:
            self._store(winner[0], names, data.classes, winner[1], **report)
        return self

    @cached_property
    def best_estimator_(self) -> BaseFisher:
        """The winner as a plain classifier, which predicts exactly as this search does."""
        model = self._model
        winner = self._single().set_params(subgroup=self.subgroup_, shrinkage=model.shrinkage)
        shared = ("transformer_", "classes_", "lattice_", "subgroup_", "n_features_in_")
        for name in (*shared, "feature_names_in_", "_fitted"):
            if name in vars(self):
                setattr(winner, name, vars(self)[name])
        return winner

    def _check_fitted(self) -> None:
        if "cv_results_" in vars(self) and "_fitted" not in vars(self):
            raise NotFittedError(
                f"This {type(self).__name__} was fitted with refit=False, so it has no model. "
                "Fit it with refit=True, or with the name of the metric that is to choose."
            )
        super()._check_fitted()

    def __dir__(self) -> list[str]:
        is_fitted = self.__sklearn_is_fitted__()
        return [name for name in super().__dir__() if is_fitted or name != "best_estimator_"]

    def __getstate__(self) -> State:
        self.__dict__.pop("best_estimator_", None)  # it is made again when it is asked for
        return super().__getstate__()

    def get_metadata_routing(self) -> MetadataRouter:
        """Say which metadata `fit` uses itself, and which its splitter and scorer ask for.

        Returns
        -------
        routing : sklearn.utils.metadata_routing.MetadataRouter
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        router.add(
            splitter=self.cv, method_mapping=MethodMapping().add(caller="fit", callee="split")
        )
        to_score = MethodMapping().add(caller="fit", callee="score")
        for name, scorer in self._scorers().items():
            key = "scorer" if name == ONLY_METRIC else f"scorer_{name}"
            router.add(**{key: scorer}, method_mapping=to_score)
        return router

    def _declines_weights(self) -> bool:
        """Tell whether weights that were routed here are meant for the scorer alone."""
        routing = get_config()["enable_metadata_routing"]
        return routing and super().get_metadata_routing().fit.requests["sample_weight"] is False

    def _scorers(self) -> dict[str, Scorer]:
        """Return each metric's scorer; there is none for the leave-one-out error."""
        if self.scoring is None:
            return {} if self.cv is None else scorers_of(self, "accuracy")
        return scorers_of(self, self.scoring)

    def _single(self) -> BaseFisher:
        """Return the plain classifier with this search's settings."""
        names = set(self._single_kind().get_params()) - {"subgroup", "shrinkage"}
        return self._single_kind(**{name: getattr(self, name) for name in names})

    def _check_plan(self, on_dask: bool, groups: ArrayLike | None) -> None:
        if groups is not None and self.cv is None:
            raise ValueError(
                "groups needs a splitter, since cv=None holds out single chips. Pass "
                "cv=GroupKFold() or the like."
            )
        if on_dask and (self.cv is not None or self.scoring is not None):
            raise ValueError(
                "A search on a Dask array uses the leave-one-out error. Leave cv and "
                "scoring None, or pass X.compute()."
            )
        if not (isinstance(self.refit, bool | np.bool_ | str) or callable(self.refit)):
            raise TypeError(
                f"refit must be True, False, a metric's name or a function; got {self.refit!r}."
            )

    def _plans(
        self, request: FitRequest, spec: FeatureSpec[FeatureMap], subgroups: list[str]
    ) -> list[Plan]:
        given, plans = None, []
        if not (isinstance(self.shrinkages, str) and self.shrinkages == "auto"):
            values = _as_list(self.shrinkages, "shrinkages", "auto")
            given = np.array([check_real(g, "Each of shrinkages", 0, 1) for g in values])
        for name in subgroups:
            cost = cost_within_limit(spec, name, self.memory_limit)
            shrinkages = default_shrinkages(cost.n_terms) if given is None else given
            plans.append(plan_fit(request, name, cost, shrinkages))
        return plans

    def _splits(
        self, X: Any, scorer: BoundScorers | None, metadata: dict[str, Any]
    ) -> list[Split]:
        if self.cv is None or scorer is None:
            return []
        splitter = check_cv(self.cv, scorer.labels, classifier=True)
        rows = np.arange(len(X))
        found = splitter.split(X, scorer.labels, metadata.pop("groups", None), **metadata)
        if not (splits := [(rows[a], rows[b]) for a, b in found]):
            raise ValueError("cv gave no splits. Pass a splitter, or a list of splits.")
        return splits


def _as_estimator(
    template: BaseFisher,
    names: Array | None,
    features: FeatureMap,
    classes: Array,
    model: Discriminant,
) -> BaseFisher:
    """Return a classifier with the parameters of `template` that holds a candidate."""
    changes = {"subgroup": features.subgroup, "shrinkage": model.shrinkage}
    estimator = type(template)(**template.get_params(deep=False) | changes)
    estimator._store(features, names, classes, model)
    return estimator


def _as_list(values: Any, name: str, keyword: str) -> list[Any]:
    listed = [values] if np.ndim(values) == 0 else list(values)
    if not listed:
        raise ValueError(f"{name} is empty. List at least one, or pass {keyword!r}.")
    return listed
