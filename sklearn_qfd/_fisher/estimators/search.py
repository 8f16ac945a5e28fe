"""The base of classifiers that choose their subgroup and their shrinkage together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

from ..._arrays.labelled import label_chips
from ..._arrays.labels import as_labels, as_priors
from ..._arrays.statistics_pass import statistics_pass
from ..._geometry.lattice import subgroup_name
from ..._utils.aliases import Array
from ..._utils.checks import check_real
from ..._utils.optional import is_dask
from ..._utils.threads import use_n_jobs
from ..discriminant import Discriminant
from ..features import FeatureMap, FeatureSpec
from ..plan import FitRequest, Plan, plan_fit
from ..search.evaluation import CrossValidation, Split
from ..search.scoring import BoundScorer, route
from ..search.selection import run_search
from ..shrinkage import default_shrinkages
from ..training import Problem
from .classifier import BaseFisher
from .transformer import chips_for_fit, column_names, cost_within_limit

if TYPE_CHECKING:
    from typing_extensions import Self


class Search(BaseFisher):
    """A classifier that tries `subgroups` and `shrinkages`, and keeps the best."""

    # The splitter asks for groups if it wants them.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": False}
    _single_kind: ClassVar[type[BaseFisher]]

    subgroups: str | Sequence[str]
    shrinkages: str | Sequence[float]
    cv: object
    scoring: str | Callable[..., float] | None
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
        weights = None if self._declines_weights() else sample_weight
        data = label_chips(array, y, weights, self.verbose and self.cv is None)
        priors, scorer = as_priors(self.priors, data.classes), self._scorer()
        tried = layout.lattice.subgroups() if everything else wanted
        subgroups = [*dict.fromkeys(subgroup_name(layout.lattice, name) for name in tried)]
        plans = self._plans(self._request(data, layout, scorer is not None), spec, subgroups)

        given = {"sample_weight": sample_weight, "groups": groups, **params}
        for_splitter, for_scorer = route(self.cv, scorer, given, len(array))
        bound = None if scorer is None else BoundScorer(scorer, as_labels(y), for_scorer)
        frame = X if hasattr(X, "columns") and hasattr(X, "iloc") else None
        splits = self._splits(array if frame is None else frame, bound, for_splitter)
        statistics = statistics_pass(data, layout, chips.shape_is_guessed)
        problem = Problem(data, statistics, spec, priors, self._multinomial_calibration)
        as_estimator = partial(_as_estimator, self._single(), None if frame is None else names)
        cv = CrossValidation(problem, layout, bound, splits, frame, as_estimator)
        # Open files cannot be sent to another process, and Dask has workers of its own.
        in_place = not isinstance(array, np.ndarray)
        with use_n_jobs(1 if self.n_jobs == 1 else None), spec.caching(subgroups):
            (features, model), report = run_search(
                cv, plans, self.n_jobs, self.memory_limit, in_place, self.verbose
            )
        self._store(features, names, data.classes, model, **report)
        return self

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
        return router.add(scorer=self._scorer(), method_mapping=to_score)

    def _declines_weights(self) -> bool:
        """Tell whether weights that were routed here are meant for the scorer alone."""
        routing = get_config()["enable_metadata_routing"]
        return routing and super().get_metadata_routing().fit.requests["sample_weight"] is False

    def _scorer(self) -> Callable[..., float] | None:
        if self.cv is None and self.scoring is None:
            return None
        return check_scoring(self, self.scoring or "accuracy")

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
        if not (
            self.scoring is None or isinstance(self.scoring, str) or callable(self.scoring)
        ):
            raise TypeError(f"scoring must be one name or scorer; got {self.scoring!r}.")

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
        self, X: Any, scorer: BoundScorer | None, metadata: dict[str, Any]
    ) -> list[Split]:
        if self.cv is None or scorer is None:
            return []
        splitter, rows = check_cv(self.cv, scorer.labels, classifier=True), np.arange(len(X))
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
