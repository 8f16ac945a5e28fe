"""The public `SymmetryTransformer`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._arrays.chips import map_chips, n_mapped_at_once, read_fitted_chips
from .._arrays.flat_rows import PixelCorrelations
from .._arrays.partitions import ChipSubset
from .._arrays.values import as_float_rows, check_finite
from .._fisher.estimators.transformer import (
    ChipTransformer,
    check_input_features,
    chips_for_fit,
    column_names,
    store_fit,
)
from .._geometry.lattice import Lattice
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array, State
from .._utils.blocks import WORK_VALUES, slices
from .._utils.checks import DEFAULT_MEMORY_LIMIT, MAX_DEGREE, check_int, check_memory
from .._utils.optional import is_dask
from .._utils.public import public_class
from .._utils.saving import stamp, unstamp
from .features import PolynomialMap, PolynomialSpec, orbit_sums
from .orbits import Orbits
from .response import PolynomialResponse


@public_class
class SymmetryTransformer(ChipTransformer):
    """Polynomial features of chips that rotations and reflections leave unchanged.

    The output is z = Dᵀ[x; x⊗x; …] of the raw pixels: the sum of the terms in each
    orbit of the group, linear terms first. D is the degeneracy matrix of
    R. S. Caprari, "Geometric symmetry in the quadratic Fisher discriminant operating
    on image pixels", arXiv cs/0601102.

    Parameters
    ----------
    lattice : {"auto", "square", "hexagonal", "cubic"} or Lattice, default="auto"
        How the chips were sampled. "auto" takes images and rows of k² values as
        square, and warns that other rows get no symmetry. "hexagonal" takes
        hexagons in spiral order, and resamples images onto one. "cubic" takes voxels.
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
    feature_names_in_ : ndarray of shape (`n_features_in_`,)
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
        chips, subgroup = chips_for_fit(self, X, self.subgroup)
        array, layout = chips.array, chips.layout
        features = self._spec(layout).restore(subgroup, None)
        if not is_dask(array):
            if array.dtype.kind == "f":
                for rows in slices(len(array), WORK_VALUES // layout.n_inputs):
                    check_finite(as_float_rows(array[rows]))
            if chips.shape_is_guessed:
                everything = ChipSubset(array, np.arange(len(array)), np.empty(0), np.empty(0))
                PixelCorrelations.of(everything, layout.shape[0]).warn_if_no_image()
        self._store_features(features, column_names(X))
        return self

    def _spec(self, layout: ChipLayout) -> PolynomialSpec:
        return PolynomialSpec(layout, check_int(self.degree, "degree", high=MAX_DEGREE))

    def _store_features(self, features: PolynomialMap, names: Array | None) -> None:
        layout, orbits = features.layout, features.orbits
        fitted = {"_layout": layout, "_orbits": orbits, "n_output_features_": orbits.n_terms}
        store_fit(self, layout, features.subgroup, names, **fitted)

    def _saved_features(self, state: State | None) -> PolynomialMap:
        return PolynomialSpec(self._layout, self._orbits.degree).restore(self.subgroup_, state)

    def _saved_response(self, state: State) -> PolynomialResponse:
        return self._saved_features(state).response_from_state(state)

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
        Z : ndarray of shape (n_chips, `n_output_features_`)
            In float64; lazy if `X` is a Dask array.
        """
        check_is_fitted(self)
        chips = read_fitted_chips(self, X, self._layout)
        n_held = n_mapped_at_once(chips)
        self._check_room(8.0 * n_held * self.n_output_features_, "the output")
        function = partial(_orbit_sums, self._layout, self._orbits)
        return map_chips(function, chips, (self.n_output_features_,))

    def degeneracy_matrix(self) -> sparse.csr_array:
        """Return the 0/1 matrix D that ties the coefficients together.

        Returns
        -------
        D : scipy.sparse.csr_array of shape (N + N² + …, `n_output_features_`)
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
        names : ndarray of str objects of shape (`n_output_features_`,)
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

    def __getstate__(self) -> State:
        state = dict(vars(self))
        if "_orbits" in state:
            state |= {
                "_layout": self._layout.to_state(),
                "_degree": state.pop("_orbits").degree,
            }
        return stamp(self, state)

    def __setstate__(self, state: State) -> None:
        state = unstamp(self, state)
        if "_layout" in state:
            state["_layout"] = layout = ChipLayout.from_state(state["_layout"])
            state["_orbits"] = Orbits(
                layout.value_group(state["subgroup_"]), state.pop("_degree")
            )
        self.__dict__.update(state)


def _orbit_sums(layout: ChipLayout, orbits: Orbits, chips: Array) -> Array:
    out = np.empty((len(chips), orbits.n_terms))
    for rows in slices(len(chips), WORK_VALUES // 2 // max(orbits.n_terms, layout.n_inputs)):
        flat = as_float_rows(chips[rows])
        check_finite(flat)
        orbit_sums(layout, orbits, flat, out[rows])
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
