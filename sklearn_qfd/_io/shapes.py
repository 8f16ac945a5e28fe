"""From the rings of marks, in pixels, to the outlines of targets and of regions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._outlines.checking import CheckedOutlines, NoArea, as_outline
from .._outlines.polygons import area, box_corners, is_upright_box
from .._utils.aliases import Array
from .annotations import Mark
from .collector import PlacedMarks

_ROUNDING = 0.02  # in pixels, by which a box may be out of true after a change of units


def target_outlines(marks: Sequence[Mark]) -> CheckedOutlines | None:
    """Return the outer ring of each mark's largest part, or None if all marks are boxes.

    Many formats have only polygons in which to store boxes. So an upright rectangle is no
    outline, unless most of the polygons are other shapes.
    """
    outlines = CheckedOutlines(map(_largest_part, marks))
    is_box = [o is not None and is_upright_box(o, _ROUNDING) for o in outlines]
    if 2 * sum(is_box) >= sum(outline is not None for outline in outlines):
        pairs = zip(outlines, is_box, strict=True)
        outlines = CheckedOutlines(None if box else outline for outline, box in pairs)
    return outlines if any(outline is not None for outline in outlines) else None


def _largest_part(mark: Mark) -> Array | None:
    parts, error = [], None
    for outer, *_ in mark.rings:
        try:
            parts.append(as_outline(outer, f"{mark.location}: the outline"))
        except NoArea as no_area:
            error = no_area
    if error and not parts and not mark.has_stated_box:
        raise error
    return max(parts, key=area, default=None)


def region_outlines(regions: PlacedMarks) -> CheckedOutlines | None:
    """Return a polygon for each part of each region, or None if all are upright boxes."""
    polygons = CheckedOutlines()
    are_boxes = True
    for mark, box in regions:
        parts = [part for part in mark.rings if len(part[0]) > 2] or [[box_corners(box)]]
        polygons += map(with_holes, parts)
        are_boxes &= len(parts) == len(parts[0]) == 1 and is_upright_box(parts[0][0], _ROUNDING)
    return None if are_boxes else polygons


def with_holes(rings: Sequence[Array]) -> Array:
    """Join an outer ring and its holes into one polygon, by cuts that go there and back."""
    start = rings[0][:1]
    return np.vstack(
        [rings[0], *(np.vstack([start, hole, hole[:1], start]) for hole in rings[1:])]
    )
