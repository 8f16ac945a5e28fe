"""Checks on the marks that any reader has put on the images: do they look like targets?"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._utils.warning import warn, warn_about
from .collector import PlacedMarks

_STRAY_SHARE = 0.3  # boxes of no area are slips if they are fewer than this, and else points
# Marks that all lie within this share of their images' sides suggest other units, if so many.
_CORNER, _N_IN_CORNER = 0.26, 8
# A box is no target if it holds so many others, and is so many times their area.
_N_ENCLOSED, _ENCLOSING_AREA = 3, 50


def without_stray_clicks(images: Sequence[PlacedMarks]) -> list[PlacedMarks]:
    """Drop the few boxes that have no area, as a click leaves them where a drag was meant."""
    boxes = [(mark, box) for placed in images for mark, box in placed if len(mark.outline) > 1]
    strays = [mark for mark, box in boxes if not box[2:].any() and mark.score is None]
    if len(strays) >= _STRAY_SHARE * len(boxes):
        return list(images)
    for mark in strays:
        message = (
            f"{mark.location}: the box has no area, and is left out. Draw it again, or "
            "remove it."
        )
        warn_about(mark.location, "boxes of no area", message)
    dropped = set(map(id, strays))
    return [[entry for entry in placed if id(entry[0]) not in dropped] for placed in images]


def warn_if_in_a_corner(
    images: Sequence[PlacedMarks], shapes: Sequence[tuple[int, int]]
) -> None:
    """Marks in percent, in microns or on a reduced copy all fall near the image's origin."""
    reaches = [
        (mark, np.max((box[:2] + box[2:] / 2) / shape))
        for placed, shape in zip(images, shapes, strict=True)
        for mark, box in placed
    ]
    if len(reaches) >= _N_IN_CORNER and (reach := max(r for _, r in reaches)) < _CORNER:
        warn(
            f"{reaches[0][0].location}: all {len(reaches)} marks lie in the top left "
            f"{reach:.0%} of their images' sides. If they are not in pixels, pass units=. If "
            "only that part was marked, outline it and pass regions=."
        )


def warn_of_enclosing_boxes(images: Sequence[PlacedMarks]) -> None:
    """A box around many far smaller ones is likely the outline of the area that was marked."""
    for placed in images:
        targets = [entry for entry in placed if not (entry[0].ignored or entry[0].is_region)]
        if len(targets) <= _N_ENCLOSED:
            continue
        boxes = np.array([box for _, box in targets])
        areas = boxes[:, 2:].prod(axis=1)
        mark, largest = targets[int(areas.argmax())]
        inside = (np.abs(boxes[:, :2] - largest[:2]) < largest[2:] / 2).all(axis=1)
        n_inside = np.sum(inside & (_ENCLOSING_AREA * areas < areas.max()))
        if n_inside >= max(_N_ENCLOSED, len(targets) / 2):
            message = (
                f"{mark.location}: this box is read as a target, but holds {n_inside} others. "
                "If it outlines where marking is complete, give it a label and pass that as "
                "regions=."
            )
            warn_about(mark.location, "boxes around other marks", message)
