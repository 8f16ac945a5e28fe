"""The public `SymmetryTransformer`."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._common import (
    DEFAULT_MEMORY_LIMIT,
    MAX_DEGREE,
    Array,
    check_int,
    check_memory,
    check_real,
    is_dask,
    slices,
)
from .._format import saved_by_public_name, stamp, unstamp
from .._geometry.lattice import Lattice
from .._geometry.layout import ChipLayout
from .._geometry.reading import read_layout
from .._geometry.values import as_float_rows, check_finite
from .._invariants.orbits import Orbits
from .chips import as_chips, as_fitted_chips, check_feature_names, map_chips
from .fitted import check_input_features, replace_fitted

_BLOCK_VALUES = 2**18


@saved_by_public_name
class SymmetryTransformer(TransformerMixin, BaseEstimator):
    """Polynomial features of chips that rotations and reflections leave unchanged.

    The output is z = Dᵀ[x; x⊗x; …] of the raw pixels: the sum of the terms in each
    orbit of the group, linear terms first. D is the degeneracy matrix of
    R. S. Caprari, "Geometric symmetry in the quadratic Fisher discriminant operating
    on image pixels", arXiv cs/0601102.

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
    memory_limit : float, default=8.0
        Output or tables of more GB than this are refused.

    Attributes
    ----------
    lattice_ : Lattice
        The lattice on which the terms are formed.
    subgroup_ : str
        The subgroup's name, with any alias resolved.
    n_output_features_ : int
        The number of terms.
    n_features_in_ : int
        The number of values in one chip.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The column names of X, if it had them and all were strings.

    Examples
    --------
    >>> from sklearn_qfd import SymmetryTransformer
    >>> chips = [[[1, 2], [3, 4]], [[2, 4], [1, 3]]]  # a chip, and the same turned
    >>> transformer = SymmetryTransformer()
    >>> transformer.fit_transform(chips).tolist()
    [[10.0, 30.0, 50.0, 20.0], [10.0, 30.0, 50.0, 20.0]]
    >>> transformer.get_feature_names_out().tolist()
    ['sum(r0c0)', 'sum(r0c0^2)', 'sum(r0c0 r0c1)', 'sum(r0c0 r1c1)']
    """

    lattice_: Lattice
    subgroup_: str
    n_output_features_: int
    n_features_in_: int
    _layout: ChipLayout
    _orbits: Orbits

    def __init__(
        self,
        lattice: str | Lattice = "auto",
        subgroup: str = "full",
        *,
        degree: int = 2,
        chip_shape: Sequence[int] | None = None,
        channel_axis: int | str | None = "auto",
        memory_limit: float = DEFAULT_MEMORY_LIMIT,
    ) -> None:
        self.lattice = lattice
        self.subgroup = subgroup
        self.degree = degree
        self.chip_shape = chip_shape
        self.channel_axis = channel_axis
        self.memory_limit = memory_limit

    def fit(self, X: ArrayLike, y: object = None) -> SymmetryTransformer:
        """Find the lattice and the subgroup; nothing is learnt from the values.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            The chips, shaped or flat.
        y : None
            Ignored.

        Returns
        -------
        self : SymmetryTransformer
        """
        chips = as_chips(X)
        fitted = unfitted_transformer(self, self.subgroup)._read(X, chips)
        if not is_dask(chips) and chips.dtype.kind == "f":
            for rows in slices(len(chips), _BLOCK_VALUES // fitted.n_features_in_):
                check_finite(chips[rows])
        names = ("lattice_", "subgroup_", "n_output_features_", "_layout", "_orbits")
        replace_fitted(self, fitted, {name: getattr(fitted, name) for name in names})
        return self

    def _read(self, X: Any, chips: Any) -> SymmetryTransformer:
        """Fit a new instance to the shape and column names of `X`."""
        check_int(self.degree, "degree", high=MAX_DEGREE)
        check_real(self.memory_limit, "memory_limit", 0.0)
        check_feature_names(self, X, reset=True)
        arguments = (self.lattice, self.subgroup, self.chip_shape, self.channel_axis)
        return self._place(read_layout(chips.shape[1:], *arguments))

    def _place(self, layout: ChipLayout) -> SymmetryTransformer:
        self._layout = layout
        self.lattice_ = layout.lattice
        self.subgroup_ = layout.lattice._names.resolve(self.subgroup)
        self._orbits = Orbits(layout.value_group(self.subgroup_), int(self.degree))
        self.n_output_features_ = self._orbits.n_terms
        self.n_features_in_ = layout.n_inputs
        return self

    def _with_subgroup(self, subgroup: str) -> SymmetryTransformer:
        """Return a fitted copy for another subgroup of the same chips."""
        return copy.copy(self).set_params(subgroup=subgroup)._place(self._layout)

    def _check_room(self, n_bytes: float, what: str) -> None:
        check_memory(
            n_bytes + self._orbits.table_bytes,
            self.memory_limit,
            f"With {self.n_output_features_:,} terms, {what}",
            "Use smaller or fewer chips, a lower degree or a larger subgroup",
        )

    def transform(self, X: ArrayLike) -> Array:
        """Sum the terms of each chip over each orbit.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            Chips of the fitted shape, or the same flattened.

        Returns
        -------
        Z : ndarray of shape (n_chips, n_output_features_)
            In float64; lazy if `X` is a Dask array.
        """
        check_is_fitted(self)
        chips = as_fitted_chips(self, X, self._layout)
        n_held = max(chips.chunks[0]) if is_dask(chips) else len(chips)
        self._check_room(8.0 * n_held * self.n_output_features_, "the output")
        function = partial(_orbit_sums, self._layout, self._orbits)
        return map_chips(function, chips, (self.n_output_features_,))

    def degeneracy_matrix(self) -> sparse.csr_array:
        """Return the 0/1 matrix D that ties the coefficients together.

        Returns
        -------
        D : scipy.sparse.csr_array of shape (N + N² + …, n_output_features_)
            Its rows follow ``[x; x⊗x; …]``, for x the flattened chip, or the
            hexagon's values if the chips are resampled.
        """
        check_is_fitted(self)
        layout, orbits = self._layout, self._orbits
        self._check_room(40.0 * orbits.n_values**orbits.degree, "the degeneracy matrix")
        if layout.resampled:
            return orbits.degeneracy_matrix(np.arange(layout.n_values))
        return orbits.degeneracy_matrix(np.argsort(layout.input_index.ravel()))

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Name each term by the first of the products that it sums.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Names of the chip's values. By default these are the fitted column names,
            or else ``r2c3`` in images and ``x7`` on other lattices, with ``_ch1`` for
            channels. Resampled pixels are always ``hex7``.

        Returns
        -------
        names : ndarray of str objects of shape (n_output_features_,)
        """
        check_is_fitted(self)
        self._check_room(100.0 * self.n_output_features_, "the list of names")
        values = _value_names(self._layout, check_input_features(self, input_features))
        names = []
        for level in self._orbits.levels:
            for factors, size in zip(level.factors.tolist(), level.sizes, strict=True):
                powers = Counter(factors).items()
                product = " ".join(values[i] + (f"^{n}" if n > 1 else "") for i, n in powers)
                names.append(f"sum({product})" if size > 1 else product)
        return np.array(names, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if "_layout" in state:
            state["_layout"] = self._layout.to_state()
            state["_degree"] = state.pop("_orbits").degree
        return stamp(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = unstamp(state)
        if "_layout" in state:
            layout = state["_layout"] = ChipLayout.from_state(state["_layout"])
            state["_orbits"] = Orbits(
                layout.value_group(state["subgroup_"]), state.pop("_degree")
            )
        self.__dict__.update(state)


def unfitted_transformer(estimator: Any, subgroup: str) -> SymmetryTransformer:
    """Return a transformer that reads chips as `estimator` is set to."""
    names = ("degree", "chip_shape", "channel_axis", "memory_limit")
    settings = {name: getattr(estimator, name) for name in names}
    return SymmetryTransformer(estimator.lattice, subgroup, **settings)


def _orbit_sums(layout: ChipLayout, orbits: Orbits, chips: Array) -> Array:
    out = np.empty((len(chips), orbits.n_terms))
    for rows in slices(len(chips), _BLOCK_VALUES // max(orbits.n_terms, layout.n_inputs)):
        flat, block = as_float_rows(chips[rows]), out[rows]
        check_finite(flat)
        with np.errstate(over="ignore", invalid="ignore"):
            orbits.group_sums(layout.to_lattice(flat), block.T)
            # In this order, whole numbers stay exact.
            block *= orbits.sizes
            block /= len(orbits.group)
        if not np.isfinite(block).all():
            raise ValueError("The powers of X overflow float64. Change its units.")
    return out


def _value_names(layout: ChipLayout, given: Array | None) -> list[str]:
    """Name the lattice's values."""
    if given is not None and not layout.resampled:
        return [str(name) for name in given[layout.input_index.ravel()]]
    if layout.is_image and not layout.resampled:
        pixels = [f"r{row}c{column}" for row, column in np.ndindex(layout.spatial_shape)]
    else:
        stem = "hex" if layout.resampled else "x"
        pixels = [f"{stem}{index}" for index in range(layout.lattice.n_pixels)]
    if layout.n_channels == 1:
        return pixels
    return [f"{pixel}_ch{c}" for pixel in pixels for c in range(layout.n_channels)]
