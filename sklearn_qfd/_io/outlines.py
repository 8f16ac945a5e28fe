"""The outlines of the shapes that marking tools draw. Angles turn clockwise on the screen."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .._outlines.raster import trace
from .._utils.aliases import Array
from .annotations import Area, Point
from .text import number

MAX_MASK_PIXELS = 2**28
_ELLIPSE_VERTICES = 96  # with so many, its area is right to a thousandth


def area(
    parts: Iterable[Iterable[Sequence[Point]]], others: Sequence[Point] = ()
) -> list[Point]:
    """Return a shape from each part's rings, the outer one first. `others` widen its box."""
    points: list[Point] = []
    spans = []
    for rings in parts:
        part = []
        for ring in rings:
            part.append(slice(len(points), len(points) + len(ring)))
            points += ring
        # Two points are a line, and one point given many times is still a point.
        if part and len(set(points[part[0]])) > 2:
            spans.append(part)
    return Area([*points, *others], spans) if spans else [*points, *others]


def closed(points: Sequence[Point]) -> list[Point]:
    """Return the shape that one ring encloses."""
    return area([[points]])


def join(outlines: Iterable[Sequence[Point]]) -> list[Point]:
    """Return one shape that is made of several."""
    outlines = list(outlines)
    parts = [
        [outline[ring] for ring in part]
        for outline in outlines
        if isinstance(outline, Area)
        for part in outline.parts
    ]
    others = [
        point for outline in outlines if not isinstance(outline, Area) for point in outline
    ]
    return area(parts, others)


def with_box(shape: Area, corners: Sequence[Point]) -> Area:
    """Return a shape whose box is the stated one. Any vertex beyond that is moved onto it."""
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    return Area([*map(tuple, np.clip(shape, low, high).tolist()), *corners], shape.parts)


def of_mask(mask: Array, left: float, top: float) -> list[Point]:
    """Return the shape of a mask's pixels, of which the first has its corner at (left, top)."""
    rings = (ring[:, ::-1] + np.add([left, top], 0.5) for ring in trace(mask))
    return area([list(map(tuple, ring.tolist()))] for ring in rings)


def mask_of_runs(
    location: str, runs: Sequence[int], n_lines: int, length: int
) -> tuple[int, Array]:
    """Decode runs of background and target by turns, along `n_lines` lines of this `length`.

    Return the first line that holds any of the target, and a mask of the lines that do.
    """
    if min(runs, default=-1) < 0 or sum(runs) > n_lines * length:
        raise ValueError(f"{location}: the mask's runs do not fit its size. Export it again.")
    ends = np.cumsum(runs[: len(runs) // 2 * 2], dtype=np.int64).reshape(-1, 2)
    ends = ends[ends[:, 0] < ends[:, 1]]
    if not len(ends):
        return 0, np.zeros((1, 1), bool)
    first, last = int(ends[0, 0] // length), int(-(-ends[-1, 1] // length))
    if (last - first) * length > MAX_MASK_PIXELS:
        raise ValueError(f"{location}: the mask is over {MAX_MASK_PIXELS:,} pixels. Cut it up.")
    flips = np.zeros((last - first) * length + 1, bool)
    np.logical_xor.at(flips, ends.ravel() - first * length, True)
    return first, np.logical_xor.accumulate(flips[:-1]).reshape(-1, length)


def box(location: str, xmin: float, ymin: float, xmax: float, ymax: float) -> list[Point]:
    """Return the outline of a box, and refuse one that ends before it starts."""
    if xmax < xmin or ymax < ymin:
        raise ValueError(
            f"{location}: the box from ({xmin:g}, {ymin:g}) to ({xmax:g}, {ymax:g}) ends "
            "before it starts. Check the order of its numbers, and that no size stands for a "
            "corner."
        )
    return [(xmin, ymin), (xmax, ymin), (xmax, ymax), (xmin, ymax)]


def centred_box(location: str, x: float, y: float, width: float, height: float) -> list[Point]:
    return box(location, x - width / 2, y - height / 2, x + width / 2, y + height / 2)


def rotate(outline: Sequence[Point], degrees: float, pivot: Point | None = None) -> list[Point]:
    """Turn a ring about `pivot`, or else about the mean of its points."""
    if not degrees:
        return list(outline)
    points = [complex(*point) for point in outline]
    centre = sum(points) / len(points) if pivot is None else complex(*pivot)
    turn = complex(math.cos(math.radians(degrees)), math.sin(math.radians(degrees)))
    turned = (centre + (point - centre) * turn for point in points)
    return closed([(z.real, z.imag) for z in turned])


def ellipse(
    location: str, x: float, y: float, radius_x: float, radius_y: float, degrees: float = 0.0
) -> list[Point]:
    """Return a turned ellipse, with the exact box that holds it."""
    cos = math.cos(math.radians(degrees))
    sin = math.sin(math.radians(degrees))
    across = math.hypot(radius_x * cos, radius_y * sin)
    down = math.hypot(radius_x * sin, radius_y * cos)
    angles = np.linspace(0, 2 * math.pi, _ELLIPSE_VERTICES, endpoint=False)
    ring = (
        x
        + 1j * y
        + (radius_x * np.cos(angles) + 1j * radius_y * np.sin(angles)) * complex(cos, sin)
    )
    corners = centred_box(location, x, y, 2 * across, 2 * down)
    if not (radius_x and radius_y):
        return corners
    return area([[[(z.real, z.imag) for z in ring.tolist()]]], corners)


def polygon(location: str, coordinates: Iterable[object]) -> list[Point]:
    """Return the points of x, y, x, y, …"""
    values = [number(value, location, "a coordinate") for value in coordinates]
    if len(values) < 2 or len(values) % 2:
        raise ValueError(
            f"{location}: the shape lacks an x or a y. Draw it again, or remove it."
        )
    return list(zip(values[::2], values[1::2], strict=True))


def unknown_shape(location: str, kind: object) -> ValueError:
    return ValueError(
        f"{location}: a shape of the kind {str(kind)[:40]!r} cannot be read. Draw it as a box, "
        "a polygon or a point, or export masks."
    )
