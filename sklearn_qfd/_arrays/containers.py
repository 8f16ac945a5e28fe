"""Find the array inside a container, such as xarray, Dask or HDF5, and keep any mask."""

from typing import Any

import numpy as np

from .._utils.aliases import Array
from .._utils.optional import is_dask
from .rasters import Raster, is_raster
from .stores import Store, is_store
from .values import check_unmasked

_NESTED = (list, tuple, np.ndarray)
_SCALARS = (int, float, complex, str, bytes, np.generic, type(None))


def open_array(values: Any, sized: bool = True) -> Any:
    """Return a Dask array, a `Store`, or else `values` with any mask.

    No values are read, except to look for masks in lists and to find the sizes of Dask's
    chunks. If `sized` is false, a Dask array's length may stay unknown.
    """
    if hasattr(values, "to_dask_array"):
        values = values.to_dask_array()
    elif hasattr(values, "dims") and hasattr(values, "variable"):  # xarray
        # xarray has no public way to ask whether `data` would load a whole file.
        on_disk = values.chunks is None and not getattr(values, "_in_memory", True)
        values = Store(values.variable) if on_disk else values.data
    elif _has_own_mask(values):
        return np.ma.array(np.asarray(values.data), mask=_mask_of(values))
    if is_dask(values):
        unknown = np.isnan(values.shape if sized else values.shape[1:]).any()
        return values.copy().compute_chunk_sizes() if unknown else values
    if is_raster(values):
        return Store(Raster(values))
    if is_store(values):
        return Store(values)
    return _with_mask(values) if _hides_mask(values) else values


def to_memory(values: Any, name: str) -> Any:
    """Bring labels, scores or positions into memory, and refuse them if any is masked."""
    values = open_array(values)
    if is_dask(values):
        values = values.compute()
    elif isinstance(values, Store):
        values = values[()]
    check_unmasked(values, name)
    return np.asarray(values) if isinstance(values, np.ma.MaskedArray) else values


def as_numbers(values: Any, name: str) -> Array:
    """Return a small array of real numbers, in its own dtype."""
    array = np.asarray(to_memory(values, name))
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers; got dtype {array.dtype}.")
    return array


def _has_own_mask(values: Any) -> bool:
    """Recognise a class that keeps a mask beside its data, as astropy's `CCDData` does."""
    mask = getattr(values, "mask", None)
    is_mask = isinstance(mask, np.ndarray | np.bool_ | bool)
    return is_mask and hasattr(values, "data") and not np.ma.isMA(values)


def _mask_of(values: Any) -> Array:
    return np.broadcast_to(np.asarray(values.mask, bool), np.shape(values.data))


def _hides_mask(values: Any) -> bool:
    """Look inside lists and arrays of objects, since NumPy would drop the masks there."""
    if hasattr(values, "iloc") and getattr(values, "dtype", None) == np.dtype(object):
        values = values.to_numpy()
    if isinstance(values, np.ndarray):
        values = values.ravel() if values.dtype == object else ()
    if not isinstance(values, _NESTED):
        return False
    if all(issubclass(kind, _SCALARS) for kind in set(map(type, values))):
        return False
    return any(np.ma.is_masked(_as_numpy(item)) or _hides_mask(item) for item in values)


def _as_numpy(item: Any) -> Any:
    if _has_own_mask(item):
        return open_array(item)
    return item.compute() if is_dask(item) else item


def _with_mask(values: Any) -> Array:
    if not _hides_mask(values):
        return np.ma.asarray(_as_numpy(values))
    return np.ma.stack([_with_mask(item) for item in values])
