"""Check outlines as users give them, and repair those that cross themselves."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from .._utils.aliases import Array
from .._utils.blocks import FORMED_VALUES
from .overlap import runs
from .polygons import area, clip_outline, convex_hull, cross, following

MAX_VERTICES = 100_000
# As shares of an outline's size: the width below which it has no area, how far vertices are
# moved so that edges which touch either cross or part, and the gap left at a crossing.
_THINNEST, _JITTER, _GAP = 1e-6, 1e-8, 1e-4
# A scribble with more crossings than this, or with so many more for each vertex fewer, is
# replaced by its convex hull.
_MOST_CROSSINGS, _MOST_WORK = 1000, 2_000_000


class NoArea(ValueError):
    """Raised for an outline that encloses nothing."""


class CheckedOutlines(list[Array | None]):
    """Outlines that are known to be sound, so that copies and slices need no second check."""


def as_outlines(outlines: object, n_targets: int | None = None) -> CheckedOutlines:
    """Return a sound outline, or None, for each target."""
    if isinstance(outlines, str) or not isinstance(outlines, Iterable):
        raise ValueError("outlines must be a list with each target's vertices, or None for it.")
    checked = CheckedOutlines(
        outlines
        if isinstance(outlines, CheckedOutlines)
        else (
            None if outline is None else as_outline(outline, f"Outline {number}")
            for number, outline in enumerate(outlines)
        )
    )
    if n_targets not in (None, len(checked)):
        raise ValueError(
            f"There are {len(checked)} outlines for {n_targets} positions. Give one for each, "
            "or None for a target that has none."
        )
    return checked


def as_vertices(values: object, name: str) -> Array:
    """Return finite (k, 2) vertices that do not lie on one line, without repeats."""
    try:
        vertices = np.array(values, np.float64)
    except (TypeError, ValueError):
        vertices = np.empty(0)
    if vertices.ndim != 2 or vertices.shape[1] != 2:
        raise ValueError(
            f"{name} must be numbers of shape (k, 2), a (row, column) in each row."
        )
    if not np.isfinite(vertices).all():
        raise ValueError(f"{name} holds NaN or infinity. Correct it, or drop that target.")
    vertices = vertices[(vertices != following(vertices)).any(axis=1)]
    if len(vertices) > MAX_VERTICES:
        raise ValueError(
            f"{name} has {len(vertices):,} vertices, and the limit is {MAX_VERTICES:,}. "
            "Simplify it."
        )
    if len(vertices) < 3 or _lie_on_a_line(vertices):
        raise _no_area(name)
    return vertices


def as_outline(values: object, name: str) -> Array:
    """Return an outline that encloses some area, and neither crosses nor touches itself."""
    outline = as_vertices(values, name)
    if _first_meeting(outline) is None:
        return outline
    outline = _uncrossed(outline)
    if area(outline) < _THINNEST * np.ptp(outline, axis=0).max() ** 2:
        raise _no_area(name)
    return outline


def outline_within(outline: Array, shape: tuple[int, int]) -> Array | None:
    """Return what a scene shows of a sound outline, or None if that has no area."""
    if (clipped := clip_outline(outline, shape)) is outline:
        return outline
    try:
        return as_outline(clipped, "The outline")
    except NoArea:
        return None


def _no_area(name: str) -> NoArea:
    return NoArea(f"{name} has no area. Draw it again, or mark a box or a point in its place.")


def _lie_on_a_line(vertices: Array) -> bool:
    offsets = vertices - vertices[0]
    farthest = offsets[np.abs(offsets).sum(axis=1).argmax()]
    return bool(np.abs(cross(offsets, farthest)).max() <= _THINNEST * (farthest @ farthest))


def _edges_at_the_same_rows(lows: Array, highs: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the pairs of edges whose rows overlap, a limited number at a time."""
    order = np.argsort(lows)
    starts = np.arange(1, len(order) + 1)
    stops = lows[order].searchsorted(highs[order], "right")
    batches = np.cumsum(stops - starts) // (FORMED_VALUES // 8)
    for members in np.split(starts - 1, np.flatnonzero(np.diff(batches)) + 1):
        owners, others = runs(starts[members], stops[members])
        yield order[members[owners]], order[others]


def _first_meeting(outline: Array) -> tuple[int, int] | None:
    """Return two edges that cross or touch and are not neighbours, if there are any."""
    ends, k = following(outline), len(outline)
    lows, highs, steps = np.minimum(outline, ends), np.maximum(outline, ends), ends - outline
    axis = int(np.abs(steps).sum(axis=0).argmin())  # along which fewer edges overlap

    def straddles(edge: Array, line: Array) -> Array:
        start, end = (cross(steps[line], tip[edge] - outline[line]) for tip in (outline, ends))
        return start * end <= 0

    for i, j in _edges_at_the_same_rows(lows[:, axis], highs[:, axis]):
        are_near = (lows[i, 1 - axis] <= highs[j, 1 - axis]) & (
            lows[j, 1 - axis] <= highs[i, 1 - axis]
        )
        are_near &= (np.abs(i - j) > 1) & (np.abs(i - j) < k - 1)
        i, j = i[are_near], j[are_near]
        if len(i) and (meet := straddles(i, j) & straddles(j, i)).any():
            first, second = sorted((int(i[meet][0]), int(j[meet][0])))
            return first, second
    return None


def _uncrossed(given: Array) -> Array:
    """Undo each crossing by running the loop beyond it backwards.

    The outline then turns away at that point, and encloses the same ground: both halves of a
    figure of eight are kept, joined by a narrow neck.
    """
    size = np.ptp(given, axis=0).max()
    outline = given + _JITTER * size * np.random.RandomState(0).uniform(-1, 1, given.shape)
    for _ in range(min(_MOST_CROSSINGS, _MOST_WORK // len(given))):
        if (meeting := _first_meeting(outline)) is None:
            return outline
        i, j = meeting
        a, b, c, d = outline[[i, i + 1, j, (j + 1) % len(outline)]]
        if not (turn := cross(b - a, d - c)):
            break
        crossing = a + (b - a) * cross(c - a, d - c) / turn
        before, after = (crossing + _GAP * (p + q - 2 * crossing) for p, q in ((a, c), (b, d)))
        outline = np.vstack(
            [outline[: i + 1], before, outline[j:i:-1], after, outline[j + 1 :]]
        )
    return convex_hull(given)
