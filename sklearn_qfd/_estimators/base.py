"""What `SymmetricQFD` and `SymmetricQFDCV` share: prediction, inspection and saving."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from .._common import MAX_DEGREE, Array, check_memory, slices
from .._fisher.discriminant import Discriminant
from .._fisher.problem import Problem, Solver
from .._fisher.stream import Stream
from .._format import stamp, unstamp
from .._geometry.lattice import Lattice
from .._invariants.polynomial import Polynomial
from .chips import as_fitted_chips, map_chips
from .fitted import check_input_features, replace_fitted
from .labels import Labelled
from .scores import labels_from, log_probabilities_from, probabilities_from
from .transformer import SymmetryTransformer

_SOLVERS = ("auto", "primal", "dual")


def problem_of(transformer: SymmetryTransformer, classes: Array) -> Problem:
    degree = transformer._orbits.degree
    return Problem(transformer._layout, transformer.subgroup_, degree, len(classes))


class BaseQFD(ClassifierMixin, TransformerMixin, BaseEstimator):
    """A fitted symmetric Fisher discriminant; subclasses say how it is fitted."""

    lattice: str | Lattice
    degree: int
    chip_shape: Sequence[int] | None
    channel_axis: int | str | None
    priors: ArrayLike | None
    solver: str
    memory_limit: float
    verbose: bool

    classes_: Array
    transformer_: SymmetryTransformer
    n_features_in_: int
    _fitted: Discriminant | Stream

    def _check_shared_parameters(self) -> None:
        if not isinstance(self.solver, str) or self.solver not in _SOLVERS:
            raise ValueError(f"solver must be one of {_SOLVERS}; got {self.solver!r}.")
        if not isinstance(self.verbose, int | np.integer | np.bool_):
            raise TypeError(f"verbose must be True or False; got {self.verbose!r}.")

    def _choose_solver(self, problem: Problem, data: Labelled) -> Solver:
        if data.is_local:
            return problem.choose_solver(self.solver, data.n_chips, self.memory_limit)
        if self.solver == "dual":
            raise ValueError(
                "solver='dual' needs every chip in one process, and Dask arrays are never "
                "gathered. Use solver='primal', or pass X.compute()."
            )
        return problem.choose_solver("primal", data.n_chips, self.memory_limit)

    def _store(
        self,
        transformer: SymmetryTransformer,
        classes: Array,
        fitted: Discriminant | Stream,
        **more: Any,
    ) -> None:
        attributes = {
            "transformer_": transformer,
            "lattice_": transformer.lattice_,
            "subgroup_": transformer.subgroup_,
            "classes_": classes,
            "_fitted": fitted,
        }
        replace_fitted(self, transformer, attributes | more)

    @property
    def _model(self) -> Discriminant:
        check_is_fitted(self)
        fitted = self._fitted
        if isinstance(fitted, Discriminant):
            return fitted
        if np.count_nonzero(fitted.class_weights) < 2:
            raise NotFittedError(
                "partial_fit has seen chips of fewer than two classes. Give it chips of "
                "another class before using the model."
            )
        return fitted.discriminant

    def _from_scores(
        self,
        X: ArrayLike,
        convert: Callable[[Array], Array],
        shape: tuple[int, ...],
        dtype: Any,
    ) -> Array:
        model = self._model
        chips = as_fitted_chips(self, X, model.response.layout)
        return map_chips(
            partial(_convert_scores, model, convert, shape, dtype), chips, shape, dtype
        )

    def decision_function(self, X: ArrayLike) -> Array:
        """Score each chip; all its turned and mirrored copies score the same.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            Chips of the fitted shape, or the same flattened. For a Dask array, this
            and the other predictions are lazy.

        Returns
        -------
        scores : ndarray of shape (n_chips,) or (n_chips, n_classes)
            The log-odds of ``classes_[1]``; with more than two classes, the
            log-probability of each, up to a constant for each chip.
        """
        n_scores = len(self._model.score_offset)
        return self._from_scores(X, np.asarray, (n_scores,) if n_scores > 1 else (), np.float64)

    def predict(self, X: ArrayLike) -> Array:
        """Give each chip its most probable class.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            Chips of the fitted shape, or the same flattened.

        Returns
        -------
        y : ndarray of shape (n_chips,)
        """
        check_is_fitted(self)
        classes = self.classes_
        return self._from_scores(X, partial(labels_from, classes=classes), (), classes.dtype)

    def predict_proba(self, X: ArrayLike) -> Array:
        """Estimate the probability of each class.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            Chips of the fitted shape, or the same flattened.

        Returns
        -------
        probabilities : ndarray of shape (n_chips, n_classes)
        """
        return self._from_scores(X, probabilities_from, self.priors_.shape, np.float64)

    def predict_log_proba(self, X: ArrayLike) -> Array:
        """Estimate the logarithm of each class's probability, without underflow.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            Chips of the fitted shape, or the same flattened.

        Returns
        -------
        log_probabilities : ndarray of shape (n_chips, n_classes)
        """
        return self._from_scores(X, log_probabilities_from, self.priors_.shape, np.float64)

    def transform(self, X: ArrayLike) -> Array:
        """Project on the discriminant directions, the most separating first.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            Chips of the fitted shape, or the same flattened.

        Returns
        -------
        projection : ndarray of shape (n_chips, n_classes - 1)
            Centred on the mean of the class means, and of unit variance under the
            shrunk covariance.
        """
        model = self._model
        chips = as_fitted_chips(self, X, model.response.layout)
        return map_chips(model.project, chips, (len(self.classes_) - 1,))

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Name the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only checked against the names seen in `fit`.

        Returns
        -------
        names : ndarray of str objects of shape (n_classes - 1,)
        """
        check_is_fitted(self)
        check_input_features(self, input_features)
        stem = type(self).__name__.lower()
        return np.array([f"{stem}{i}" for i in range(len(self.classes_) - 1)], dtype=object)

    @property
    def shrinkage_(self) -> float:
        """The shrinkage γ that was used."""
        return self._model.shrinkage

    @property
    def solver_(self) -> str:
        """The solver that was used, "primal" or "dual"."""
        return self._model.solver

    @property
    def priors_(self) -> Array:
        """The classes' prior probabilities."""
        return self._model.priors.copy()

    @property
    def fisher_ratio_(self) -> float:
        """The paper's objective on the training set, along the first direction."""
        return self._model.fisher_ratio

    @property
    def intercept_(self) -> Array:
        """The score of a chip of zeros."""
        return self._model.scores(np.zeros((1, self.n_features_in_))).reshape(-1)

    @property
    def coef_(self) -> Array:
        """The weights of ``transformer_``'s output, one row for each score."""
        raw = self._raw_polynomial(MAX_DEGREE)
        return raw.coefficients.T / np.sqrt(raw.orbits.sizes)

    @property
    def linear_filter_(self) -> Array:
        """The weights of the raw pixels, shaped as a chip."""
        response = self._model.response
        linear = response.linear_on_pixels(self._raw_polynomial(1))
        linear = linear.reshape(-1, *response.layout.shape)
        return linear[0] if len(linear) == 1 else linear

    @property
    def quadratic_filter_(self) -> Array:
        """The symmetric weights of the products of two raw pixels."""
        n_bytes = 24.0 * len(self._model.score_offset) * self.n_features_in_**2
        quadratic = self._model.response.quadratic_on_pixels(self._raw_polynomial(2, n_bytes))
        return quadratic[0] if len(quadratic) == 1 else quadratic

    def _raw_polynomial(self, degree: int, more_bytes: float = 0.0) -> Polynomial:
        """Expand the scores in the raw pixels, up to `degree`."""
        model = self._model
        response, orbits = model.response, model.response.polynomial.orbits.up_to(degree)
        per_term = 2**orbits.degree * 64.0 + 32 * len(self.classes_)
        check_memory(
            orbits.table_bytes + per_term * orbits.n_terms + more_bytes,
            self.memory_limit,
            f"Writing out this model's {orbits.n_terms:,} coefficients",
            "Prediction does not need them; to inspect them use smaller chips",
        )
        raw = response.expanded_about(np.zeros(response.layout.n_channels), degree)
        return Polynomial(raw.orbits, raw.coefficients @ model.score_map)

    def __dir__(self) -> list[str]:
        # scikit-learn's version evaluates every attribute, and ours are computed.
        return sorted(object.__dir__(self))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if (fitted := state.pop("_fitted", None)) is not None:
            kind = "_stream" if isinstance(fitted, Stream) else "_discriminant"
            state[kind] = fitted.to_state()
        return stamp(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = unstamp(state)
        if "transformer_" in state:
            problem = problem_of(state["transformer_"], state["classes_"])
            if "_stream" in state:
                state["_fitted"] = Stream.from_state(state.pop("_stream"), problem)
            else:
                state["_fitted"] = Discriminant.from_state(state.pop("_discriminant"), problem)
        self.__dict__.update(state)


def _convert_scores(
    model: Discriminant,
    convert: Callable[[Array], Array],
    shape: tuple[int, ...],
    dtype: Any,
    chips: Array,
) -> Array:
    """Work in blocks, so that only the result is as long as the input."""
    out = np.empty((len(chips), *shape), dtype=dtype)
    for rows in slices(len(chips), 2**18 // len(model.score_offset)):
        out[rows] = convert(model.scores(chips[rows]))
    return out
