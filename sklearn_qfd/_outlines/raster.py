"""From an outline to the pixels inside it, and from pixels to an outline."""

from __future__ import annotations

import numpy as np

from .._utils.aliases import Array
from .overlap import Edges, runs
from .polygons import signed_area, without_straight_vertices

Window = tuple[slice, slice]

# The corners of a cell of four pixels, anticlockwise on the screen. Side s leads from corner s
# to the next.
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
_OFF_CORNER = 1e-3  # a contour keeps so far from a pixel's centre, or it could touch itself


def fill(outline: Array, within: Window) -> tuple[Window, Array]:
    """Return the part of `within` around an outline, and which pixels' centres lie inside."""
    first, last = np.array([[span.start, span.stop] for span in within]).T
    top, left = low = np.clip(np.ceil(outline.min(axis=0)), first, last).astype(int)
    bottom, right = np.clip(np.ceil(outline.max(axis=0)), low, last).astype(int)
    edges = Edges(outline)
    starts, stops = np.ceil([edges.tops, edges.bottoms]).clip(top, bottom).astype(int)
    crossed, rows = runs(starts, stops)
    columns = np.ceil(edges.columns(crossed, rows)).clip(left, right).astype(int)
    # Each edge turns the pixels on its right from outside to inside, or back.
    flips = np.zeros((bottom - top, right - left + 1), bool)
    np.logical_xor.at(flips, (rows - top, columns - left), True)
    is_inside = np.logical_xor.accumulate(flips[:, :-1], axis=1)
    return (slice(int(top), int(bottom)), slice(int(left), int(right))), is_inside


def contours(fields: Array) -> list[list[Array]]:
    """Return the outlines of the parts above 0 in each of (n, h, w) fields, the largest first.

    This is marching squares. Holes are filled, and beyond its edge a field is below 0.
    """
    padded = np.pad(fields, [(0, 0), (1, 1), (1, 1)], "edge")
    for border in padded[:, 0], padded[:, -1], padded[:, :, 0], padded[:, :, -1]:
        np.negative(np.abs(border), out=border)
    width = padded.shape[2]
    values, offsets = padded.ravel(), _CORNERS @ [width, 1]
    is_above = values > 0
    n_above = sum(is_above[o : len(values) - width - 1 + o].view(np.uint8) for o in offsets[:4])
    cells = np.flatnonzero(n_above % 4)  # by their top left pixels
    corners = values[cells[:, None] + offsets]
    is_inside = corners > 0

    # A contour enters a cell by a side that leads from inside to outside. It leaves by the next
    # side that leads back, or in a saddle whose middle is outside, by the one before.
    cell, entry = np.nonzero(is_inside[:, :-1] & ~is_inside[:, 1:])
    ahead = np.take_along_axis(is_inside[cell], (entry[:, None] + np.arange(2, 5)) % 4, axis=1)
    is_parted = ahead[:, 0] & ~ahead[:, 1] & (corners[cell, :4].sum(axis=1) < 0)
    way_out = (entry + np.where(is_parted, 3, 1 + ahead.argmax(axis=1))) % 4
    neighbours = cells[cell] + np.array([-1, width, 1, -width])[way_out]
    successors = np.searchsorted(4 * cells[cell] + entry, 4 * neighbours + (way_out + 2) % 4)

    inner, outer = corners[cell, entry].astype(float), corners[cell, entry + 1]
    shares = np.clip(inner / (inner - outer), _OFF_CORNER, 1 - _OFF_CORNER)[:, None]
    owners, *places = np.unravel_index(cells[cell], padded.shape)
    along = _CORNERS[entry] + shares * (_CORNERS[entry + 1] - _CORNERS[entry])
    points = np.transpose(places) - 1 + along
    parts: list[list[Array]] = [[] for _ in fields]
    for cycle in _cycles(successors.tolist()):
        if signed_area(outline := points[cycle]) > 0:  # a hole runs the other way
            parts[owners[cycle[0]]].append(outline)
    return [
        sorted(found, key=signed_area, reverse=True) if found[1:] else found for found in parts
    ]


def _cycles(successors: list[int]) -> list[list[int]]:
    cycles = []
    for start in range(len(successors)):
        cycle, place = [], start
        while (following := successors[place]) >= 0:
            cycle.append(place)
            successors[place] = -1
            place = following
        if cycle:
            cycles.append(cycle)
    return cycles


def trace(mask: Array) -> list[Array]:
    """Return the outlines of a mask's parts, which run halfway between its pixels and the rest.

    Filling one gives its pixels back. Pixels that touch at a corner are one part.
    """
    parts = contours(np.where(mask, np.float32(1), np.float32(-1))[None])[0]
    return [without_straight_vertices(part) for part in parts]
