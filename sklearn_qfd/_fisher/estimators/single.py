"""The base of classifiers for one subgroup, with `fit` and `partial_fit`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays.chips import read_fitted_chips
from ..._arrays.labelled import label_chips
from ..._arrays.labels import as_labels, as_priors, distinct_labels
from ..._arrays.statistics_pass import statistics_pass
from ..._utils.aliases import Array, State
from ..._utils.checks import check_memory, check_real
from ..._utils.warning import warn
from ..features import FeatureCost
from ..folds import N_FOLDS
from ..plan import plan_fit, primal_bytes
from ..shrinkage import default_shrinkages
from ..stream import Stream
from ..training import Problem, fit_one
from .classifier import BaseFisher
from .transformer import chips_for_fit, column_names, cost_within_limit

if TYPE_CHECKING:
    from typing_extensions import Self


class SingleFit(BaseFisher):
    """A classifier for the one `subgroup` that it is given."""

    subgroup: str
    shrinkage: float | str | None

    def _n_folds(self, n_classes: int) -> int:
        """Count the folds in which a stream cross-validates its shrinkage."""
        return N_FOLDS

    def _fixed_shrinkage(self) -> float | None:
        """Return γ, or None if it is to be chosen."""
        if isinstance(self.shrinkage, str):
            if self.shrinkage == "auto":
                return None
            raise ValueError(
                f"shrinkage must be 'auto', None or from 0 to 1; got {self.shrinkage!r}."
            )
        if self.shrinkage is None:
            return 0.0
        return check_real(self.shrinkage, "shrinkage, if not 'auto' or None,", 0, 1)

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the discriminant. If this fails, any earlier fit stays as it was.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            The chips, shaped or flat. Memory maps, HDF5 and Zarr arrays are read block
            by block, and Dask arrays on their workers.
        y : array-like of shape (n_chips,)
            Labels of at least two classes.
        sample_weight : array-like of shape (n_chips,), default=None
            How many times each chip counts.

        Returns
        -------
        self : object
        """
        self._check_shared_parameters()
        shrinkage = self._fixed_shrinkage()
        chips, subgroup = chips_for_fit(self, X, self.subgroup)
        spec, names = self._spec_for(chips, subgroup), column_names(X)
        cost = cost_within_limit(spec, subgroup, self.memory_limit)
        data = label_chips(chips.array, y, sample_weight, self.verbose)
        priors = as_priors(self.priors, data.classes)
        tried = default_shrinkages(cost.n_terms) if shrinkage is None else np.empty(0)
        plan = plan_fit(self._request(data, chips.layout), subgroup, cost, tried)

        statistics = statistics_pass(data, chips.layout, chips.shape_is_guessed)
        problem = Problem(data, statistics, spec, priors, self._multinomial_calibration)
        with spec.caching([subgroup]):
            features, model = fit_one(problem, plan, shrinkage)
        self._store(features, names, data.classes, model)
        return self

    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Add a batch of chips. The model is solved when it is next used.

        With no or fixed shrinkage, the result is that of one `fit` on all batches.
        With "auto", γ is chosen by cross-validation on moments, and the
        probabilities follow the Gaussian rule on the held-out moments. A filter
        bank is fixed by the first batch, so make that a fair sample of some hundreds
        of chips. A rejected batch changes nothing. `fit` keeps no moments, so a call
        after it starts afresh, with a warning.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            The chips, shaped or flat.
        y : array-like of shape (n_chips,)
            Their labels; a batch may lack any class.
        classes : array-like of shape (n_classes,), default=None
            Every label that will occur. Required on the first call. A class has
            probability 0 until some of its chips have come.
        sample_weight : array-like of shape (n_chips,), default=None
            How many times each chip counts.

        Returns
        -------
        self : object
        """
        self._check_shared_parameters()
        shrinkage = self._fixed_shrinkage()
        if self.solver == "dual":
            raise ValueError("partial_fit works with moments. Use solver='primal' or 'auto'.")
        earlier = getattr(self, "_fitted", None)
        declared = self._declared_classes(classes, continuing=isinstance(earlier, Stream))
        settings: State = {"shrinkage": shrinkage, "priors": as_priors(self.priors, declared)}
        if isinstance(earlier, Stream):
            self._check_can_continue(earlier, shrinkage)
            features = self._next_batch_features(earlier.features)
            array = read_fitted_chips(self, X, features.layout, sized=True)
            data = label_chips(array, y, sample_weight, self.verbose, declared)
            stream = replace(earlier, features=features, **settings)
            self._fitted = stream.add(data, statistics_pass(data, features.layout, label=None))
            return self

        chips, subgroup = chips_for_fit(self, X, self.subgroup)
        spec, k = self._spec_for(chips, subgroup), len(declared)
        cost = cost_within_limit(spec, subgroup, self.memory_limit)
        n_folds = self._n_folds(k) if shrinkage is None else 1
        self._check_room_for_stream(cost, n_folds, k)
        data = label_chips(chips.array, y, sample_weight, self.verbose, declared)
        statistics = statistics_pass(data, chips.layout, chips.shape_is_guessed, label=None)
        (features,) = spec.fit(data.parts, statistics, [subgroup])
        stream = Stream(features, cost.n_terms, k, n_folds, **settings).add(data, statistics)
        if earlier is not None:
            warn(
                "fit keeps no moments, so partial_fit starts afresh and forgets the chips "
                "given to fit. Use partial_fit for every batch, the first too."
            )
        self._store(features, column_names(X), declared, stream)
        return self

    def _declared_classes(self, classes: ArrayLike | None, continuing: bool) -> Array:
        if classes is None:
            if not hasattr(self, "classes_"):
                raise ValueError(
                    "classes must be passed on the first call to partial_fit: list every "
                    "label that will occur."
                )
            return self.classes_
        declared = distinct_labels(as_labels(classes, "classes"))
        if continuing and not np.array_equal(declared, self.classes_):
            raise ValueError(
                f"classes={declared.tolist()} is not the same as on the first call to "
                f"partial_fit, {self.classes_.tolist()}. Leave it None, or start on a clone."
            )
        if len(declared) < 2:
            raise ValueError("classes must list at least two labels, not one class.")
        return declared

    def _check_room_for_stream(self, cost: FeatureCost, n_folds: int, n_classes: int) -> None:
        check_memory(
            # The old moments, the batch's and their merger exist at once.
            primal_bytes(cost, 3 * n_folds * n_classes),
            self.memory_limit,
            f"partial_fit with {cost.n_terms:,} coefficients and {n_classes} classes",
            f"{cost.remedy}, or a fixed shrinkage",
        )

    def _check_can_continue(self, stream: Stream, shrinkage: float | None) -> None:
        changed = [
            name
            for name, first in self.transformer_.get_params().items()
            if name not in ("memory_limit", "verbose", "device")
            and getattr(self, name) is not first
            and not np.array_equal(getattr(self, name), first)
        ]
        if shrinkage is None and stream.n_folds == 1:
            changed.append("shrinkage (to 'auto')")
        if changed:
            raise ValueError(
                f"{' and '.join(changed)} changed since the first call to partial_fit. "
                "Restore the setting, or start again on a clone."
            )
