"""Check positions and boxes."""

import numpy as np

from .._arrays.containers import to_memory
from .._utils.aliases import Array
from .tables import named_columns


def as_rows(values: object, name: str, widths: tuple[int, ...] = (2,)) -> Array:
    """Return finite (n, width) floats, each row starting with a (row, column)."""
    if (
        isinstance(values, tuple)
        and len(values) == 2
        and all(getattr(part, "ndim", None) == 1 for part in values)
    ):
        raise ValueError(
            f"{name} is a pair of arrays, which could be rows and columns, as numpy.where "
            "gives, or two positions. Pass numpy.argwhere(mask), or an array of shape (n, 2)."
        )
    named = named_columns(values)
    rows = np.asarray(to_memory(values, name)) if named is None else named[1]
    if named is not None and rows.shape[1] not in widths and 2 in widths:
        rows = rows[:, :2]
    if not rows.size:
        return np.empty((0, rows.shape[-1] if rows.shape[-1] in widths else widths[0]))
    if rows.ndim != 2 or rows.shape[1] not in widths or rows.dtype.kind not in "iuf":
        shapes = " or ".join(f"(n, {width})" for width in widths)
        raise ValueError(
            f"{name} must be numbers of shape {shapes}, a (row, column) in each row; got "
            f"shape {rows.shape} and dtype {rows.dtype}. For a mask, use numpy.argwhere."
        )
    if not np.isfinite(rows).all() or (rows[:, 2:] < 0).any():
        raise ValueError(f"{name} holds NaN, infinity or a negative size. Drop those rows.")
    return rows.astype(np.float64)


def as_positions(positions: object, shape: tuple[int, ...], name: str) -> Array:
    """Return (n, 2) whole (row, column) positions inside an image of `shape`."""
    rows = as_rows(getattr(positions, "positions", positions), name)
    rounded = np.floor(rows + 0.5)
    outside = ~((rounded >= 0) & (rounded < shape[:2])).all(axis=1)
    if outside.any():
        raise ValueError(
            f"{name} holds {rows[np.argmax(outside)].tolist()}, which is outside the "
            f"image of shape {shape[:2]}. Positions are (row, column)."
        )
    return rounded.astype(np.intp)
