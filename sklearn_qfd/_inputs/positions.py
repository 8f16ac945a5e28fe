"""Check positions, boxes and the label of the targets."""

from typing import Any

import numpy as np

from .._common import Array, warn
from .arrays import gathered

_BACKGROUNDS = {
    *("background", "bg", "clutter", "water", "sea", "ocean", "land", "noise", "other"),
    *("none", "no", "negative", "neg", "false", "normal", "empty", "healthy", "rest", "0"),
}


def as_rows(values: Any, name: str, widths: tuple[int, ...] = (2,)) -> Array:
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
    rows = np.asarray(gathered(values, name))
    if not rows.size:
        return np.empty((0, widths[0]))
    if rows.ndim != 2 or rows.shape[1] not in widths or rows.dtype.kind not in "iuf":
        shapes = " or ".join(f"(n, {width})" for width in widths)
        raise ValueError(
            f"{name} must be numbers of shape {shapes}, a (row, column) in each row; got "
            f"shape {rows.shape} and dtype {rows.dtype}. For a mask, use numpy.argwhere."
        )
    if not np.isfinite(rows).all() or (rows[:, 2:] < 0).any():
        raise ValueError(f"{name} holds NaN, infinity or a negative size. Drop those rows.")
    return rows.astype(np.float64)


def as_positions(positions: Any, shape: tuple[int, ...], name: str) -> Array:
    """Return (n, 2) whole (row, column) positions inside an image of `shape`."""
    rows = as_rows(positions, name)
    rounded = np.floor(rows + 0.5)
    outside = ~((rounded >= 0) & (rounded < shape[:2])).all(axis=1)
    if outside.any():
        raise ValueError(
            f"{name} holds {rows[np.argmax(outside)].tolist()}, which is outside the "
            f"image of shape {shape[:2]}. Positions are (row, column)."
        )
    return rounded.astype(np.intp)


def warn_if_target_is_doubtful(labels: list[Any], second_share: float | None) -> None:
    """Warn unless the second of two sorted labels is plainly the target.

    It is, by convention, among numbers and truth values. A name is, if the other is a
    word for background; or if it is no such word itself, and is the rarer class.
    """
    if not isinstance(labels[1], str | bytes):
        return
    first, second = (_is_background(label) for label in labels)
    rarer = second_share is not None and second_share < 0.4
    if second or not (first or rarer):
        warn(
            f"pos_label was left out, so {labels[1]!r} is taken for the target only because "
            f"it sorts after {labels[0]!r}. Pass pos_label to say which is."
        )


def _is_background(label: str | bytes) -> bool:
    word = (label.decode(errors="replace") if isinstance(label, bytes) else label).lower()
    negated = word.startswith(("non", "not", "no_", "no-", "no "))
    return negated or word in _BACKGROUNDS
