"""The area, moments, hull and boxes of one outline."""

from __future__ import annotations

import numpy as np
from scipy.spatial import ConvexHull

from .._utils.aliases import Array

_AROUND = np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]]) / 2  # clockwise on the screen
_TIE = 1e-9


def following(outline: Array) -> Array:
    """Return the vertex at which each edge ends."""
    return np.concatenate([outline[1:], outline[:1]])


def cross(first: Array, second: Array) -> Array:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def signed_area(outline: Array) -> float:
    """Return the area, which is positive if the outline runs anticlockwise on the screen."""
    offsets = outline - outline[0]
    return float(cross(offsets[:-1], offsets[1:]).sum() / 2)


def area(outline: Array) -> float:
    return abs(signed_area(outline))


def perimeter(outline: Array) -> float:
    return float(np.hypot(*(following(outline) - outline).T).sum())


def moments(outline: Array) -> tuple[Array, Array]:
    """Return the centroid and the covariance of all the points inside."""
    starts = outline - outline[0]
    ends = following(starts)
    # Each edge makes a triangle with the first vertex, whose share of the area has a sign.
    shares, sums = cross(starts, ends), starts + ends
    shares = shares / shares.sum()
    centroid = shares @ sums / 3
    second = sum((points.T * shares) @ points for points in (starts, ends, sums)) / 12
    return outline[0] + centroid, second - np.outer(centroid, centroid)


def long_axis(covariance: Array) -> float:
    """Return the angle of the greatest spread, from the first axis towards the second."""
    return float(np.arctan2(2 * covariance[0, 1], covariance[0, 0] - covariance[1, 1]) / 2)


def convex_hull(outline: Array) -> Array:
    return outline[ConvexHull(outline - outline[0]).vertices]


def bounding_box(outline: Array) -> Array:
    """Return the upright box as (row, column, height, width), with its centre first."""
    low, high = outline.min(axis=0), outline.max(axis=0)
    return np.concatenate([(low + high) / 2, high - low])


def box_corners(boxes: Array) -> Array:
    """Return the (..., 4, 2) corners of upright boxes, from the top left on."""
    return boxes[..., None, :2] + _AROUND * boxes[..., None, 2:]


def turned_corners(centre: Array, sides: Array, angle: float) -> Array:
    """Return the corners of a box whose first side lies at `angle`, as in `long_axis`."""
    cos, sin = np.cos(angle), np.sin(angle)
    return centre + (_AROUND * sides) @ np.array([[cos, sin], [-sin, cos]])


def smallest_box(hull: Array) -> tuple[Array, Array, float]:
    """Return the centre, sides and angle of the turned box of least area around a convex hull.

    One side of that box lies along an edge of the hull, so each edge is tried.
    """
    points = (hull - hull[0]) @ np.array([1, 1j])
    edges = following(points) - points
    angles = np.angle(edges)
    # The edges' angles rise all the way round, so the farthest vertex in any direction is
    # found by a search among them.
    order = np.argsort(angles)
    reaches = []
    for quarter in range(4):
        normal = angles + quarter * np.pi / 2
        along = (normal + 1.5 * np.pi) % (2 * np.pi) - np.pi
        farthest = order[np.searchsorted(angles[order], along) % len(points)]
        reaches.append((points[farthest] * np.exp(-1j * normal)).real)
    ahead, left, behind, right = reaches
    lengths, widths = ahead + behind, left + right
    # Boxes of one area are common, as around a triangle. The narrowest does not depend on
    # where the outline starts.
    is_least = lengths * widths <= (1 + _TIE) * np.min(lengths * widths)
    best = int(np.argmin(np.where(is_least, np.minimum(lengths, widths), np.inf)))
    middle = ((ahead - behind) + 1j * (left - right))[best] / 2 * np.exp(1j * angles[best])
    sides = np.array([lengths[best], widths[best]])
    return hull[0] + [middle.real, middle.imag], sides, float(angles[best])


def is_upright_box(outline: Array, tolerance: float) -> bool:
    """Tell whether an outline is its own upright box, to within a distance."""
    box = bounding_box(outline)
    return bool(box[2:].prod() - area(outline) <= tolerance * box[2:].sum())


def clip_outline(outline: Array, shape: tuple[int, int]) -> Array:
    """Cut off what lies outside a scene, one side at a time (Sutherland and Hodgman)."""
    for axis, size in enumerate(shape):
        for sign, edge in (1, -0.5), (-1, size - 0.5):
            depths = sign * (outline[:, axis] - edge)
            if (depths >= 0).all():
                continue
            crosses = depths * following(depths) < 0
            shares = depths / np.where(crosses, depths - following(depths), 1)
            crossings = outline + shares[:, None] * (following(outline) - outline)
            crossings[:, axis] = edge
            is_kept = np.column_stack([depths >= 0, crosses])
            outline = np.stack([outline, crossings], axis=1)[is_kept]
    return outline


def without_straight_vertices(outline: Array) -> Array:
    """Drop the vertices at which an outline does not turn."""
    edges = following(outline) - outline
    return following(outline)[np.abs(cross(edges, following(edges))) > _TIE]
