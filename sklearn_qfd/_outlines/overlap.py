"""Which points lie inside an outline, and the exact area that two outlines share."""

from __future__ import annotations

import numpy as np

from .._utils.aliases import Array
from .polygons import area, following, signed_area


def runs(starts: Array, stops: Array) -> tuple[Array, Array]:
    """Return every (i, n) for which ``starts[i] <= n < stops[i]``."""
    counts = np.maximum(stops - starts, 0)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (starts - np.cumsum(counts) + counts)[owners]


def values_within(lows: Array, highs: Array, values: Array) -> tuple[Array, Array]:
    """Return every (i, j) for which ``lows[i] <= values[j] < highs[i]``."""
    order = np.argsort(values)
    ordered = values[order]
    owners, places = runs(ordered.searchsorted(lows), ordered.searchsorted(highs))
    return owners, order[places]


class Edges:
    """The edges of an outline that are not level, each as its column at any of its rows."""

    def __init__(self, outline: Array) -> None:
        ends = following(outline)
        is_sloping = outline[:, 0] != ends[:, 0]
        self._starts, ends = outline[is_sloping], ends[is_sloping]
        down, across = (ends - self._starts).T
        self._slopes, self.signs = across / down, np.sign(down)
        self.tops = np.minimum(self._starts[:, 0], ends[:, 0])
        self.bottoms = np.maximum(self._starts[:, 0], ends[:, 0])

    def columns(self, edges: Array, rows: Array) -> Array:
        return self._starts[edges, 1] + (rows - self._starts[edges, 0]) * self._slopes[edges]


def contains(outline: Array, points: Array) -> Array:
    """Tell which points have an odd number of edges on their left.

    A point on a top or a left edge is inside, so outlines that abut share none.
    """
    edges = Edges(outline)
    crossed, owners = values_within(edges.tops, edges.bottoms, points[:, 0])
    is_left = edges.columns(crossed, points[owners, 0]) <= points[owners, 1]
    return np.bincount(owners[is_left], minlength=len(points)) % 2 == 1


def shared_area(first: Array, second: Array) -> float:
    """Return the area inside both outlines.

    An outline is a signed sum of the strips to the left of its edges. So the area that two
    share is a signed sum, over pairs of edges, of the strip to the left of both.
    """
    a, b = Edges(first - first[0]), Edges(second - first[0])
    i, j = values_within(a.tops, a.bottoms, b.tops)
    later_j, later_i = values_within(np.nextafter(b.tops, np.inf), b.bottoms, a.tops)
    i, j = np.concatenate([i, later_i]), np.concatenate([j, later_j])
    rows = np.array([np.maximum(a.tops[i], b.tops[j]), np.minimum(a.bottoms[i], b.bottoms[j])])
    # The lesser of two columns is their mean less half their distance, and the means cancel.
    above, below = a.columns(i, rows) - b.columns(j, rows)
    total, crosses = np.abs(above) + np.abs(below), above * below < 0
    distances = (
        np.where(crosses, (above**2 + below**2) / np.where(crosses, total, 1), total) / 2
    )
    signed = -(a.signs[i] * b.signs[j] * (rows[1] - rows[0])) @ distances / 2
    return max(float(signed * np.sign(signed_area(first) * signed_area(second))), 0.0)


def outline_iou(first: Array, second: Array) -> float:
    """Return the area that two outlines share, over the area that they cover."""
    common = shared_area(first, second)
    return common / (area(first) + area(second) - common)
