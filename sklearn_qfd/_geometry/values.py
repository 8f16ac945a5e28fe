"""Turn blocks of the user's values into floats, and refuse those that are no numbers."""

import numpy as np

from .._common import Array


def as_float_rows(block: Array) -> Array:
    """Return chips as native float64 rows; this may be a view, so never write to it."""
    flat = np.asarray(block).reshape(len(block), int(np.prod(block.shape[1:])))
    with np.errstate(over="ignore"):  # long doubles become infinite, and are refused
        return flat.astype(np.float64, copy=False)


def check_finite(values: Array) -> None:
    if not np.isfinite(values).all():
        cause = "NaN" if np.isnan(values).any() else "infinity (or too large a value)"
        raise ValueError(
            f"Input X contains {cause}. Drop those chips, or fill their bad pixels first."
        )


def unmasked(values: Array, name: str = "X") -> Array:
    """Return a plain array, unless something is masked."""
    if np.ma.is_masked(values):
        raise ValueError(
            f"{name} has values under a mask. Drop the masked chips, or fill them "
            "first, as with numpy.ma.filled."
        )
    return np.asarray(values)
