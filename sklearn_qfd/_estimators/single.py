"""Fitting one subgroup: at once, or batch by batch."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array, check_memory, check_real, warn
from .._fisher.folds import N_FOLDS
from .._fisher.plan import primal_bytes
from .._fisher.shrinkage import N_SHRINKAGES, default_shrinkages
from .._fisher.stream import Stream
from .._fisher.training import start_training, try_out
from .._inputs.chips import Chips, read_fitted_chips
from .._inputs.labelled import label_chips
from .._inputs.labels import as_labels, as_priors, distinct_labels
from .._inputs.survey import survey
from .base import BaseFisher
from .fitted import column_names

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
        chips, features = self._read(X, self.subgroup)
        names = column_names(X)
        data = label_chips(chips.array, y, sample_weight, self.verbose)
        problem, priors = (
            self._problem(features, data.classes),
            as_priors(self.priors, data.classes),
        )
        plan = self._plan(problem, data, N_SHRINKAGES if shrinkage is None else 0)

        statistics = survey(data, chips.layout, chips.shape_is_guessed)
        (training,) = start_training(data, statistics, [problem], [plan], priors)
        if shrinkage is None:
            (trial,) = try_out([training], [default_shrinkages(problem.n_terms)])
            model = training.calibrated(trial, trial.best)[0]
        else:
            model = training.fixed(shrinkage)
        self._store(training.problem.features, names, data.classes, model)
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
        if isinstance(earlier, Stream):
            self._check_can_continue(earlier, shrinkage)
            features = self._checked(earlier.problem.features)
            chips = Chips(read_fitted_chips(self, X, features.layout), features.layout)
            declared = self._declared_classes(classes, continuing=True)
            stream = replace(earlier, problem=self._problem(features, declared))
        else:
            chips, features = self._read(X, self.subgroup)
            declared = self._declared_classes(classes, continuing=False)
            stream = self._new_stream(features, declared, shrinkage)
        data = label_chips(chips.array, y, sample_weight, self.verbose, declared)
        stream = replace(stream, shrinkage=shrinkage, priors=as_priors(self.priors, declared))
        if not data.n_chips and features.prepared_bytes and not isinstance(earlier, Stream):
            raise ValueError(
                "Every sample_weight is zero, but the first batch fixes the filter bank. Give "
                "some of its chips a positive weight."
            )
        stream = stream.add(
            data, survey(data, chips.layout, chips.shape_is_guessed, label=None)
        )

        if isinstance(earlier, Stream):
            self._fitted = stream
            return self
        if earlier is not None:
            warn(
                "fit keeps no moments, so partial_fit starts afresh and forgets the chips "
                "given to fit. Use partial_fit for every batch, the first too."
            )
        self._store(stream.problem.features, column_names(X), declared, stream)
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

    def _new_stream(self, features: Any, classes: Array, shrinkage: float | None) -> Stream:
        problem = self._problem(features, classes)
        n_folds = self._n_folds(len(classes)) if shrinkage is None else 1
        check_memory(
            # The old moments, the batch's and their merger exist at once.
            primal_bytes(problem, 3 * n_folds * len(classes)),
            self.memory_limit,
            f"partial_fit with {problem.n_terms:,} coefficients and {len(classes)} classes",
            f"{features.remedy}, or a fixed shrinkage",
        )
        return Stream(problem, n_folds)

    def _check_can_continue(self, stream: Stream, shrinkage: float | None) -> None:
        changed = [
            name
            for name, first in self.transformer_.get_params().items()
            if name not in ("memory_limit", "verbose")
            and not np.array_equal(getattr(self, name), first)
        ]
        if shrinkage is None and stream.n_folds == 1:
            changed.append("shrinkage (to 'auto')")
        if changed:
            raise ValueError(
                f"{' and '.join(changed)} changed since the first call to partial_fit. "
                "Restore the setting, or start again on a clone."
            )
