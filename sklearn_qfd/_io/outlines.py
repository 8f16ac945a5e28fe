"""The outlines of the shapes that marking tools draw. Angles turn clockwise on the screen."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from .annotations import Point
from .text import number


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
    """Turn an outline about `pivot`, or else about the mean of its points."""
    if not degrees:
        return list(outline)
    points = [complex(*point) for point in outline]
    centre = sum(points) / len(points) if pivot is None else complex(*pivot)
    turn = complex(math.cos(math.radians(degrees)), math.sin(math.radians(degrees)))
    return [(z.real, z.imag) for z in (centre + (point - centre) * turn for point in points)]


def ellipse(
    location: str, x: float, y: float, radius_x: float, radius_y: float, degrees: float = 0.0
) -> list[Point]:
    """Return the box that just holds a turned ellipse."""
    cos = math.cos(math.radians(degrees))
    sin = math.sin(math.radians(degrees))
    across = math.hypot(radius_x * cos, radius_y * sin)
    down = math.hypot(radius_x * sin, radius_y * cos)
    return centred_box(location, x, y, 2 * across, 2 * down)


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
