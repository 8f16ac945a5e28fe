"""Turn blocks of the user's values into floats, and refuse those that are no numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.aliases import Array


def as_float_rows(block: Array) -> Array:
    """Return chips as native float64 rows; this may be a view, so never write to it."""
    flat = as_unmasked(block).reshape(len(block), int(np.prod(block.shape[1:])))
    with np.errstate(over="ignore"):  # long doubles become infinite, and are refused
        return flat.astype(np.float64, copy=False)


def concatenate_masked(blocks: Sequence[Array], axis: int = 0) -> Array:
    """Join blocks with their masks, which `numpy.concatenate` would drop."""
    join: Any = np.ma.concatenate if any(map(np.ma.isMA, blocks)) else np.concatenate
    return join(blocks, axis=axis)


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


def check_finite(values: Array) -> None:
    if not np.isfinite(values).all():
        cause = "NaN" if np.isnan(values).any() else "infinity (or too large a value)"
        raise ValueError(
            f"Input X contains {cause}. Drop those chips, or fill their bad pixels first."
        )


def check_resolvable(values: Array) -> None:
    """Refuse 64-bit integers whose differences float64 would round away."""
    low, high = int(values.min()), int(values.max())
    if max(-low, high) > 2**53 and 0 < high - low < max(-low, high) >> 30:
        raise ValueError(
            "X holds integers above 2**53 that differ too little for float64 to tell them "
            "apart. Subtract their offset first."
        )


def check_unmasked(values: object, name: str) -> None:
    if np.ma.is_masked(values):
        raise ValueError(
            f"{name} has values under a mask. Drop the masked entries, or fill them first, "
            "as with numpy.ma.filled."
        )


def as_unmasked(values: object, name: str = "X") -> Array:
    """Return a plain array, unless something is masked."""
    check_unmasked(values, name)
    return np.asarray(values)
