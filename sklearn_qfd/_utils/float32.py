"""Two fast operations on float32 arrays, for the inner loops of the filters."""

import math

import numpy as np

from .aliases import Array

_LONG_ROW = 2**13  # NumPy would copy shorter rows through a buffer


def empty_aligned(*shape: int) -> Array:
    """Return an empty float32 array that starts on a cache line, which speeds BLAS up."""
    size = math.prod(shape)
    raw = np.empty(size + 16, np.float32)
    return raw[-raw.ctypes.data % 64 // 4 :][:size].reshape(shape)


_ZEROS = empty_aligned(_LONG_ROW)
_ZEROS[:] = 0


def rectify(values: Array) -> Array:
    """Apply a ReLU to contiguous `values`, in place.

    NumPy takes the maximum with an array of zeros faster than that with a scalar.
    """
    flat, whole = values.reshape(-1), values.size - values.size % _LONG_ROW
    rows, rest = flat[:whole].reshape(-1, _LONG_ROW), flat[whole:]
    np.maximum(rows, _ZEROS, out=rows)
    np.maximum(rest, _ZEROS[: len(rest)], out=rest)
    return values
