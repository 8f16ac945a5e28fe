"""Check the fields of `Targets`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays.containers import as_numbers, to_memory
from .._outlines.checking import CheckedOutlines, as_vertices
from .._outlines.polygons import bounding_box
from .._utils.aliases import Array


def as_scores(scores: object, n_positions: int) -> Array:
    values = as_numbers(scores, "scores").astype(np.float64)
    if values.shape != (n_positions,) or np.isnan(values).any():
        raise ValueError(
            f"scores must be {n_positions} numbers, one for each of the positions, and no NaN; "
            f"got shape {values.shape}."
        )
    return values


def boxes_around(outlines: Sequence[Any]) -> Array:
    return np.reshape([bounding_box(outline) for outline in outlines], (-1, 4))


def as_region_outlines(polygons: Iterable[ArrayLike] | None) -> Any:
    """Regions are not repaired, so they may have holes, as `contains` counts them."""
    if polygons is None or isinstance(polygons, CheckedOutlines):
        return polygons
    return CheckedOutlines(as_vertices(p, f"Region {n}") for n, p in enumerate(polygons))


def as_sizes(sizes: ArrayLike, n: int) -> Array:
    values = as_numbers(sizes, "sizes").astype(np.float64)
    values = values if values.size else np.empty((0, 2))
    if values.shape != (n, 2):
        raise ValueError(
            f"sizes must have shape ({n}, 2), a (height, width) for each position; got "
            f"{values.shape}."
        )
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("sizes holds NaN, infinity or a negative size. Drop those targets.")
    return values


def as_labels(labels: ArrayLike, n: int) -> Array:
    labels = to_memory(labels, "labels")
    # As objects, or NumPy would make names of the numbers in a list that has both.
    values = np.array(labels, dtype=None if isinstance(labels, np.ndarray) else object)
    if values.shape != (n,):
        raise ValueError(f"labels must have shape ({n},), one for each of the positions.")
    if values.dtype.kind in "biuU":
        return values
    plain = np.array(values.tolist())
    n_names = sum(isinstance(v, str) for v in values)
    if n_names != n and (n_names or plain.dtype.kind not in "biuf" or np.isnan(plain).any()):
        raise ValueError("labels must be all names or all numbers, with none missing.")
    return plain


def as_flags(ignored: ArrayLike, n: int) -> Array:
    values = as_numbers(ignored, "ignored")
    if values.shape != (n,) or not ((values == 0) | (values == 1)).all():
        raise ValueError(f"ignored must be {n} flags, True or False for each of the positions.")
    return values.astype(bool)
