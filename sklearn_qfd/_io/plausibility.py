"""Checks on the marks that any reader has put on the images: do they look like targets?"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from .._utils.warning import warn, warn_about
from .collector import PlacedMarks

_STRAY_SHARE = 0.3  # boxes of no area are slips if they are fewer than this, and else points
# Marks that all lie within this share of their images' sides suggest other units, if so many.
_CORNER, _N_IN_CORNER = 0.26, 8
# A box is no target if it holds so many others, and is so many times their area.
_N_ENCLOSED, _ENCLOSING_AREA = 3, 50
# Twins differ in place and size by less than this share of their shorter side.
_TWIN_GAP, _N_TWINS = 0.15, 4
_FILLS = 0.95  # the share of both sides from which a mark fills its image
_N_CLASSES = 10  # from so many on, a class for nearly each mark is a numbering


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


def warn_of_filled_images(
    images: Sequence[PlacedMarks], shapes: Sequence[tuple[int, int]]
) -> None:
    """A mark as large as its image is a class of the whole image, or a mask's background."""
    for targets, shape in zip(map(_targets, images), shapes, strict=True):
        for mark in (
            mark for mark, box in targets if (box[2:] >= _FILLS * np.array(shape)).all()
        ):
            message = (
                f"{mark.location}: this mark fills its image, and is read as one target. If it "
                "is the background or the area that was marked, remove it, or pass regions=."
            )
            warn_about(mark.location, "marks that fill their images", message)


def warn_of_enclosing_boxes(images: Sequence[PlacedMarks]) -> None:
    """A box around many far smaller ones is likely the outline of the area that was marked."""
    for targets in map(_targets, images):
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


def _targets(placed: PlacedMarks) -> PlacedMarks:
    return [entry for entry in placed if not (entry[0].ignored or entry[0].is_region)]


def warn_of_pairs(images: Sequence[PlacedMarks]) -> None:
    """Two masks, two exports or two people's marks of one image give each target twice."""
    for targets in map(_targets, images):
        if len(targets) < _N_TWINS:
            continue
        boxes = np.array([box for _, box in targets])
        gaps = cKDTree(boxes).query(boxes, k=2, p=np.inf)[0][:, 1]
        n_twins = np.sum(gaps <= _TWIN_GAP * boxes[:, 2:].min(axis=1))
        if n_twins >= max(_N_TWINS, len(targets) / 2):
            location = targets[0][0].location
            message = (
                f"{location}: {n_twins} of this image's {len(targets)} marks come in nearly "
                "identical pairs. If it was marked twice, keep one file or one person's marks."
            )
            warn_about(location, "images whose marks come in pairs", message)


def warn_of_numbered_objects(images: Sequence[PlacedMarks]) -> None:
    """Tables of measurements often call the number of each object its label."""
    labels = [[str(mark.label) for mark, _ in _targets(placed)] for placed in images]
    n_classes = [len(set(own)) for own in labels]
    if max(n_classes, default=0) >= _N_CLASSES and sum(n_classes) >= 0.9 * sum(
        map(len, labels)
    ):
        warn(
            "Nearly each mark has a class of its own, so the labels may only number the "
            "objects. If so, remove that column, or name the column of classes with label=."
        )
