"""The public `SymmetricQFD`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._common import DEFAULT_MEMORY_LIMIT, Array, check_memory, check_real
from .._fisher.folds import N_FOLDS
from .._fisher.shrinkage import default_candidates
from .._fisher.stream import Stream
from .._fisher.training import Training
from .._format import saved_by_public_name
from .._geometry.lattice import Lattice
from .base import BaseQFD, problem_of
from .chips import as_chips, as_fitted_chips
from .labels import as_labels, as_priors, distinct_labels, label_chips
from .transformer import SymmetryTransformer, unfitted_transformer


@saved_by_public_name
class SymmetricQFD(BaseQFD):
    """Quadratic Fisher discriminant with coefficients tied across a lattice's symmetries.

    With z the invariant terms of a chip, g the difference of the two classes' means
    of z, and C the sum of their covariances, the detector is f = C⁺g. It equals the
    detector trained on every turned and mirrored copy of the chips, and gives all
    copies one score. See R. S. Caprari, "Geometric symmetry in the quadratic Fisher
    discriminant operating on image pixels", arXiv cs/0601102.

    Parameters
    ----------
    lattice : {"auto", "square", "hexagonal"} or Lattice, default="auto"
        How the chips were sampled. "auto" takes images and rows of k² values as
        square, and warns that other rows get no symmetry. "hexagonal" takes
        hexagons in spiral order, and resamples images onto one.
    subgroup : str, default="full"
        The symmetries to impose: a name or an alias from `Lattice`.
    degree : int, default=2
        The highest degree of the terms, from 1 to 10.
    chip_shape : tuple of int, default=None
        The shape of one chip, channels included, when X has flat rows.
    channel_axis : int, None or "auto", default="auto"
        The axis of X that holds channels, or None if there is none. "auto" takes a
        further last axis, and refuses shapes that look channels-first.
    shrinkage : "auto", float in [0, 1] or None, default="auto"
        A float γ replaces C by (1 − γ)C + γ·tr(C)/d·I, in coordinates free of the
        pixels' units and offset. None or 0 is the paper's solution. Both get their
        probabilities from the Gaussian rule. "auto" chooses γ by exact
        leave-one-out, and calibrates the probabilities on the held-out responses.
    priors : array-like of shape (n_classes,), default=None
        The classes' relative frequencies in use; by default, those in training.
        They move only the intercepts.
    solver : {"auto", "primal", "dual"}, default="auto"
        Solve in the d coefficients or in the n chips; "auto" takes the cheaper.
    memory_limit : float, default=8.0
        A fit that would need more GB than this is refused before it starts.
    verbose : bool, default=False
        Print progress and the time left.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    transformer_ : SymmetryTransformer
        The scores are ``transformer_.transform(X) @ coef_.T + intercept_``.
    coef_ : ndarray of shape (1, d) or (n_classes, d)
        Computed on each access, as are `intercept_` and the filters.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The score of a chip of zeros.
    linear_filter_ : ndarray shaped as a chip
        b in the score ``intercept_ + b·x + xᵀWx`` of the raw, flattened chip x. With
        more than two classes, both filters have a leading axis of classes.
    quadratic_filter_ : ndarray of shape (n_features_in_, n_features_in_)
        The symmetric W. Terms of a higher degree are only in `coef_`.
    fisher_ratio_ : float
        (fᵀg)²/(fᵀCf) on the training set. With more classes, twice the ratio of
        between- to within-class variance along the first direction.
    shrinkage_ : float
        The γ that was used.
    priors_ : ndarray of shape (n_classes,)
        The priors that were used.
    solver_ : {"primal", "dual"}
        The solver that was used.
    lattice_ : Lattice
        The lattice on which the terms are formed.
    subgroup_ : str
        The subgroup's name, with any alias resolved.
    n_features_in_ : int
        The number of values in one chip.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The column names of X, if it had them and all were strings.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qfd import SymmetricQFD
    >>> from sklearn_qfd.datasets import make_sar_chips
    >>> X, y = make_sar_chips(600, random_state=0)
    >>> model = SymmetricQFD().fit(X, y)
    >>> model.coef_.shape
    (1, 476)
    >>> turned = np.rot90(X, axes=(1, 2))
    >>> np.allclose(model.decision_function(turned), model.decision_function(X))
    True
    """

    def __init__(
        self,
        lattice: str | Lattice = "auto",
        subgroup: str = "full",
        *,
        degree: int = 2,
        chip_shape: Sequence[int] | None = None,
        channel_axis: int | str | None = "auto",
        shrinkage: float | str | None = "auto",
        priors: ArrayLike | None = None,
        solver: str = "auto",
        memory_limit: float = DEFAULT_MEMORY_LIMIT,
        verbose: bool = False,
    ) -> None:
        self.lattice = lattice
        self.subgroup = subgroup
        self.degree = degree
        self.chip_shape = chip_shape
        self.channel_axis = channel_axis
        self.shrinkage = shrinkage
        self.priors = priors
        self.solver = solver
        self.memory_limit = memory_limit
        self.verbose = verbose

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

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> SymmetricQFD:
        """Fit the discriminant. If this fails, any earlier fit stays as it was.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            The chips, shaped or flat. Memory maps and integers are read block by
            block, and Dask arrays on their workers.
        y : array-like of shape (n_chips,)
            Labels of at least two classes.
        sample_weight : array-like of shape (n_chips,), default=None
            How many times each chip counts.

        Returns
        -------
        self : SymmetricQFD
        """
        self._check_shared_parameters()
        shrinkage = self._fixed_shrinkage()
        chips = as_chips(X)
        data = label_chips(chips, y, sample_weight, self.verbose)
        transformer = unfitted_transformer(self, self.subgroup)._read(X, chips)
        problem = problem_of(transformer, data.classes)
        priors = as_priors(self.priors, data.classes)
        solver = self._choose_solver(problem, data)

        training = Training(problem, data.parts, data.n_chips, solver, priors)
        if shrinkage is None:
            trial = training.try_out(default_candidates(problem.orbits.n_terms))
            model = training.calibrated(trial, trial.best)
        else:
            model = training.fixed(shrinkage)
        self._store(transformer, data.classes, model)
        return self

    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> SymmetricQFD:
        """Add a batch of chips. The model is solved when it is next used.

        With no or fixed shrinkage, the result is that of one `fit` on all batches.
        With "auto", γ is chosen by 4-fold cross-validation on moments, and the
        probabilities follow the Gaussian rule on the held-out moments. A rejected
        batch changes nothing. `fit` keeps no moments, so a call after it starts
        afresh, with a warning.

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
        self : SymmetricQFD
        """
        self._check_shared_parameters()
        shrinkage = self._fixed_shrinkage()
        if self.solver == "dual":
            raise ValueError("partial_fit works with moments. Use solver='primal' or 'auto'.")
        stream = getattr(self, "_fitted", None)
        chips = (
            as_chips(X)
            if stream is None
            else as_fitted_chips(self, X, self.transformer_._layout)
        )
        declared = self._declared_classes(classes, isinstance(stream, Stream))
        data = label_chips(chips, y, sample_weight, self.verbose, declared)

        if isinstance(stream, Stream):
            transformer = self.transformer_
            self._check_can_continue(stream, shrinkage)
        else:
            if stream is not None:
                warnings.warn(
                    "fit keeps no moments, so partial_fit starts afresh and forgets the "
                    "chips given to fit. Use partial_fit for every batch, the first too.",
                    stacklevel=2,
                )
            transformer = unfitted_transformer(self, self.subgroup)._read(X, chips)
            stream = self._new_stream(transformer, declared, shrinkage)
        stream = replace(stream, shrinkage=shrinkage, priors=as_priors(self.priors, declared))
        self._store(transformer, declared, stream.add(data.parts, data.n_chips))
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

    def _new_stream(
        self, transformer: SymmetryTransformer, classes: Array, shrinkage: float | None
    ) -> Stream:
        problem = problem_of(transformer, classes)
        n_folds = N_FOLDS if shrinkage is None else 1
        check_memory(
            # The old moments, the batch's and their merger exist at once.
            problem.primal_bytes(3 * n_folds * len(classes)),
            self.memory_limit,
            f"partial_fit with {problem.orbits.n_terms:,} coefficients",
            "Use smaller chips, a lower degree, a larger subgroup or a fixed shrinkage",
        )
        return Stream(problem, n_folds)

    def _check_can_continue(self, stream: Stream, shrinkage: float | None) -> None:
        names = ("lattice", "subgroup", "degree", "chip_shape", "channel_axis")
        changed = [
            name
            for name in names
            if not np.array_equal(getattr(self, name), getattr(self.transformer_, name))
        ]
        if shrinkage is None and stream.n_folds == 1:
            changed.append("shrinkage (to 'auto')")
        if changed:
            raise ValueError(
                f"{' and '.join(changed)} changed since the first call to partial_fit. "
                "Restore the setting, or start again on a clone."
            )
