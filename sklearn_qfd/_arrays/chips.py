"""Check X and find its array and layout, without copying it or looking at its values."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from .._geometry.lattice import Lattice
from .._geometry.layout import ChipLayout
from .._geometry.reading import read_layout
from .._utils.aliases import Array
from .._utils.optional import is_dask
from . import named_axes
from .band_names import fitted_order, names_along
from .containers import open_array
from .fill_values import check_attributes
from .named_axes import Names
from .stores import Store
from .values import as_unmasked, check_real_dtype


@dataclass(frozen=True)
class Chips:
    """A NumPy array, a `Store`, or a Dask array chunked only by chips; and its reading."""

    array: Any
    layout: ChipLayout
    # The rows came flat, and only their length says that they are square images.
    shape_is_guessed: bool = False


def read_chips(
    X: Any,
    lattice: Lattice | str,
    subgroup: object,
    chip_shape: Sequence[int] | None,
    channel_axis: object,
) -> Chips:
    """Read the chips of a fit, as docs/reference/shapes.md lays down."""
    array, names = _chips_first(X, sized=True)
    if names is not None:
        channel_axis = _named_channel_axis(X, names, channel_axis, chip_shape)
    layout = read_layout(array.shape[1:], lattice, subgroup, chip_shape, channel_axis)
    if names is not None and array.shape[1:] == layout.shape:
        bands = (
            None if layout.channel_axis is None else names_along(X, names[layout.channel_axis])
        )
        layout = replace(layout, axis_names=names, band_names=bands)
    unshaped = array.ndim == 2 and chip_shape is None and isinstance(lattice, str)
    guessed = (
        unshaped and layout.is_image and layout.n_inputs > 4 and subgroup not in ("none", "C1")
    )
    return Chips(check_attributes(_whole_chips(array), X), layout, guessed)


def read_fitted_chips(
    estimator: BaseEstimator, X: Any, layout: ChipLayout, sized: bool = False
) -> Any:
    """Return the array of X, if its chips are like those that `estimator` was fitted to."""
    check_feature_names(estimator, X, reset=False)
    chips, names = _chips_first(X, sized)
    if names is not None:
        order = _fitted_order(names, layout)
        if layout.channel_axis is not None and layout.channel_axis < len(order):
            bands = names[order[layout.channel_axis]]
            if (places := fitted_order(names_along(X, bands), layout.band_names)) is not None:
                chips = _chips_first(X.isel({bands: places}), sized)[0]
        chips = chips.transpose([0, *(1 + axis for axis in order)])
    shape, name = chips.shape[1:], type(estimator).__name__
    if layout.accepts(shape):
        return check_attributes(_whole_chips(chips), X)
    n_values = int(np.prod(shape))
    message = f"X has chips of shape {shape}, but {name} was fitted on shape {layout.shape}."
    if n_values != layout.n_inputs:
        message = (
            f"X has {n_values} features, but {name} is expecting {layout.n_inputs} "
            f"features as input. {message}"
        )
    if layout.accepts(chips.shape):
        raise ValueError(f"{message} For one chip, add a sample axis: X[None].")
    raise ValueError(f"{message} Crop or transpose the chips to match, or refit.")


def check_feature_names(estimator: BaseEstimator, X: Any, reset: bool) -> None:
    """Record or compare a DataFrame's column names, as scikit-learn does."""
    validate_data(estimator, X, reset=reset, skip_check_array=True, ensure_2d=False)


def map_chips(
    function: Callable[[Array], Array],
    chips: Any,
    shape: tuple[int, ...],
    dtype: DTypeLike = np.float64,
) -> Any:
    """Apply `function`, whose result for a chip has `shape`; lazily for Dask arrays."""
    if not is_dask(chips):
        return function(chips)
    from .on_dask.chips import map_chunks

    return map_chunks(function, chips, shape, dtype)


def n_mapped_at_once(chips: Any) -> int:
    """Return the most chips whose results `map_chips` holds in one array."""
    return int(np.nan_to_num(chips.chunks[0]).max()) if is_dask(chips) else len(chips)


def _chips_first(X: object, sized: bool) -> tuple[Any, Names | None]:
    """Return a real array whose first axis counts chips, and the other axes' names."""
    chips, names = _as_array(X, sized), named_axes.names_of(X)
    check_real_dtype(chips.dtype, "X")
    if chips.ndim < 2:
        raise ValueError(
            f"Expected a stack of chips, got a {chips.ndim}D array of shape "
            f"{chips.shape}. Reshape your data: X[None] if it is one chip, or "
            "X[:, None] if each chip is one value."
        )
    if names is not None:
        order = named_axes.axis_order(chips.ndim, named_axes.chips_axis(names), 0)
        chips = chips.transpose(order)
        names = tuple(names[axis] for axis in order[1:])
    if not chips.size:
        kind = "feature" if len(chips) else "sample"
        raise ValueError(
            f"Found array with 0 {kind}(s) (shape={chips.shape}) while a minimum of 1 "
            "is required."
        )
    return chips, names


def _whole_chips(chips: Any) -> Any:
    return chips.rechunk(dict.fromkeys(range(1, chips.ndim), -1)) if is_dask(chips) else chips


def _named_channel_axis(
    X: Any, names: Names, given: object, chip_shape: Sequence[int] | None
) -> Any:
    """Return `channel_axis` for the array whose chips come first."""
    named, dims = named_axes.channels_axis(names), tuple(map(str, X.dims))
    if isinstance(given, str):
        if given != "auto":
            return given
        if named is not None:
            return 1 + named
        imagery = len(names) > 1 and chip_shape is None and named_axes.all_spatial(names)
        return None if imagery else given
    if isinstance(given, numbers.Integral) and -len(dims) <= int(given) < len(dims):
        name = dims[int(given)]
        if named is not None and name != names[named]:
            raise named_axes.contradiction(given, dims, "X")
        if name in names and chip_shape is None:
            return 1 + names.index(name)
    return given


def _fitted_order(names: Names, layout: ChipLayout) -> list[int]:
    """Return the order that puts a chip's named axes as they were in the fit."""
    if layout.axis_names is not None and sorted(names) == sorted(layout.axis_names):
        return [names.index(name) for name in layout.axis_names]
    named, last = named_axes.channels_axis(names), len(names) - 1
    if named is None:
        return list(range(len(names)))
    if layout.channel_axis is None:
        has_further_axis = len(names) > len(layout.shape) and not layout.shapeless
        return named_axes.axis_order(len(names), named, last if has_further_axis else named)
    return named_axes.axis_order(len(names), named, min(layout.channel_axis, last))


def _as_array(X: Any, sized: bool) -> Any:
    """Return X as a NumPy array, a `Store` or a Dask array. Sparse and ragged X is refused."""
    if hasattr(X, "columns") and hasattr(X, "sparse"):
        raise TypeError("Sparse DataFrames are not supported. Use X.sparse.to_dense().")
    if sparse.issparse(X):
        raise TypeError(
            "Sparse input is not supported, since chips are dense. Use X.toarray()."
        )
    X = open_array(X, sized)
    if is_dask(X) or isinstance(X, Store):
        return X
    if hasattr(X, "columns") and hasattr(X, "dtypes"):
        if any(getattr(dtype, "kind", "") == "c" for dtype in X.dtypes):
            check_real_dtype(np.dtype(complex), "X")
        return check_array(X, ensure_all_finite=False, input_name="X")
    if isinstance(X, np.ndarray):
        X = as_unmasked(X)
        if X.dtype == object and X.ndim == 1:
            X = list(X)  # perhaps one chip in each cell
    elif hasattr(X, "iloc") and X.dtype == object:
        X = list(X)
    try:
        chips = np.asarray(X)
    except ValueError as error:
        raise ValueError(
            "X is ragged: its chips differ in shape. Crop or pad them to one shape."
        ) from error
    if chips.dtype != object or not chips.ndim:
        return chips
    if any(isinstance(value, complex | np.complexfloating) for value in chips.flat):
        check_real_dtype(np.dtype(complex), "X")
    try:
        return chips.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise type(error)(f"X must hold only numbers: {error}") from error
