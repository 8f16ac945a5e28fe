"""Check X and find its array, without copying it or looking at its values."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from .._common import Array, is_dask
from .._geometry.layout import ChipLayout
from .._geometry.values import mask_error, unmasked


def as_chips(X: Any) -> Any:
    """Return X as a real NumPy array, or as a Dask array chunked only by samples."""
    if hasattr(X, "columns") and hasattr(X, "sparse"):
        raise TypeError("Sparse DataFrames are not supported. Use X.sparse.to_dense().")
    if sparse.issparse(X):
        raise TypeError(
            "Sparse input is not supported, since chips are dense. Use X.toarray()."
        )
    if hasattr(X, "to_dask_array"):
        X = X.to_dask_array(lengths=True)
    elif hasattr(X, "dims") and is_dask(getattr(X, "data", None)):  # xarray on Dask
        X = X.data
    chips: Any = known_chunks(X) if is_dask(X) else _to_numpy(X)
    check_real_dtype(chips.dtype, "X")
    if chips.ndim < 2:
        raise ValueError(
            f"Expected a stack of chips, got a {chips.ndim}D array of shape "
            f"{chips.shape}. Reshape your data: X[None] if it is one chip, or "
            "X[:, None] if each chip is one value."
        )
    if not chips.size:
        kind = "feature" if len(chips) else "sample"
        raise ValueError(
            f"Found array with 0 {kind}(s) (shape={chips.shape}) while a minimum of 1 "
            "is required."
        )
    if is_dask(chips):
        return chips.rechunk(dict.fromkeys(range(1, chips.ndim), -1))
    return chips


def known_chunks(array: Any) -> Any:
    """Return a Dask array whose chunk sizes are known, leaving the user's as it is."""
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def check_real_dtype(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported. Pass the magnitude, numpy.abs({name}), or "
            "its logarithm."
        )
    if dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must be numeric, but has dtype {dtype}. Convert it to numbers first."
        )


def _holds_mask(values: Any) -> bool:
    """Look inside nested lists too, since NumPy would drop their masks."""
    if isinstance(values, np.ndarray) and values.dtype != object:
        return bool(np.ma.is_masked(values))
    if not isinstance(values, list | tuple | np.ndarray) or not len(values):
        return False
    return not np.isscalar(values[0]) and any(map(_holds_mask, values))


def _to_numpy(X: Any) -> Array:
    if hasattr(X, "columns") and hasattr(X, "dtypes"):
        if any(getattr(dtype, "kind", "") == "c" for dtype in X.dtypes):
            check_real_dtype(np.dtype(complex), "X")
        return check_array(X, ensure_all_finite=False, input_name="X")
    if isinstance(X, np.ndarray):
        X = unmasked(X)
        if X.dtype == object and X.ndim == 1:
            X = list(X)  # perhaps one chip in each cell
    elif hasattr(X, "iloc") and X.dtype == object:
        X = list(X)
    if isinstance(X, list | tuple) and _holds_mask(X):
        raise mask_error("X")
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


def check_feature_names(estimator: Any, X: Any, reset: bool) -> None:
    """Record or compare a DataFrame's column names, as scikit-learn does."""
    validate_data(estimator, X, reset=reset, skip_check_array=True, ensure_2d=False)


def as_fitted_chips(estimator: Any, X: Any, layout: ChipLayout) -> Any:
    """Return `as_chips(X)`, if its chips are like those that `estimator` was fitted to."""
    check_feature_names(estimator, X, reset=False)
    chips = as_chips(X)
    shape, name = chips.shape[1:], type(estimator).__name__
    if layout.accepts(shape):
        return chips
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


def map_chips(
    function: Callable[[Array], Array],
    chips: Any,
    shape: tuple[int, ...],
    dtype: Any = np.float64,
) -> Any:
    """Apply `function`, whose result for a chip has `shape`; lazily for Dask arrays."""
    if not is_dask(chips):
        return function(chips)
    from .dask_input import map_chunks

    return map_chunks(function, chips, shape, dtype)
