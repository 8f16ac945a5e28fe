"""Check the marks of the training scenes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._scenes.scene import Scene
from ..._scenes.targets import Targets, counted_mask, point_mask, replace_fields, sizes_of
from ..._utils.aliases import Array
from ..._utils.checks import check_real
from ..._utils.warning import first_few, warn
from ..boxes import encode_boxes
from ..scales import Scales, choose_scales
from .tiles import box_of, class_indices, marked_regions

MIN_TARGETS, MIN_OF_A_CLASS, MAX_CLASSES = 10, 2, 64
THIN_ASPECT = (
    2.0  # targets are thin if a fifth of their boxes are so many times as long as wide
)


def as_point_size(size: Any) -> Array | None:
    """Return the parameter `size` as (height, width), or None if it was not given."""
    if size is None:
        return None
    sides = [size, size] if np.ndim(size) == 0 else list(size)
    if len(sides) != 2:
        raise ValueError(f"size must be a side or (height, width); got {size!r}.")
    return np.array([check_real(side, "size, in pixels,", 1, 1e5) for side in sides])


def with_sizes(marks: Targets, size: Array | None) -> Targets:
    """Give points the stated size. No box is less than a pixel wide."""
    sizes, points = sizes_of(marks).copy(), point_mask(marks)
    if points.any():
        if size is None:
            raise ValueError(
                "Some marks are points, which do not say how large a target is. Pass "
                "size=, a typical target's width in pixels, or mark boxes."
            )
        sizes[points] = size
    return replace_fields(marks, sizes=np.maximum(sizes, 1))


def check_marks(
    targets: Sequence[Targets], scenes: Sequence[Scene], size: Array | None
) -> tuple[list[Targets], Array | None]:
    """Return the marks with numbered classes and whole-pixel regions, and the classes."""
    marks = []
    for number, (scene_marks, scene) in enumerate(zip(targets, scenes, strict=True)):
        regions = [box_of(region) for region in marked_regions(scene_marks, scene.shape)]
        with_sizes(scene_marks, size)
        _check_inside(scene_marks, scene.shape, number)
        if scene_marks.regions is not None and len(scene_marks.regions) and not regions:
            raise ValueError(
                f"The regions of scene {number} lie outside its {scene.shape} pixels. Each is "
                "its centre's (row, column), then (height, width), in pixels."
            )
        positions = np.clip(scene_marks.positions, -0.499, np.subtract(scene.shape, 0.501))
        marks.append(replace_fields(scene_marks, positions=positions, regions=regions))
    classes = _classes(marks)
    if classes is None:
        return [
            replace_fields(scene_marks, labels=np.zeros(len(scene_marks), int))
            for scene_marks in marks
        ], None
    numbers = {label: number for number, label in enumerate(classes.tolist())}
    for number, scene_marks in enumerate(marks):
        labels = (
            [None] * len(scene_marks)
            if scene_marks.labels is None
            else scene_marks.labels.tolist()
        )
        # A class that is too rare, or only ever doubtful, is none to find.
        known = np.array([numbers.get(label, -1) for label in labels], int)
        marks[number] = replace_fields(
            scene_marks, labels=known.clip(0), ignored=scene_marks.ignored | (known < 0)
        )
    return marks, classes


def check_comparable(
    marks: Sequence[Targets], classes: Array | None, size: Array | None
) -> None:
    """Before a scan, refuse points of no stated size, and warn of classes that are unknown."""
    for scene_marks in marks:
        with_sizes(scene_marks, size)
    counted = (counted_marks(scene_marks).labels for scene_marks in marks)
    marked = {label for labels in counted if labels is not None for label in labels.tolist()}
    if classes is not None and (unknown := sorted(marked - set(classes.tolist()), key=str)):
        warn(
            f"The detector has no class {first_few(list(map(repr, unknown)))}, so those marks "
            f"count as missed. Its classes are {first_few(classes.tolist(), 8)}; rename the "
            "marks if they mean the same."
        )


def counted_marks(marks: Targets) -> Targets:
    return marks[counted_mask(marks)]


def _check_inside(marks: Targets, shape: tuple[int, int], number: int) -> None:
    outside = ((marks.positions < -1) | (marks.positions > shape)).any(axis=1)
    if outside.any():
        raise ValueError(
            f"{outside.sum()} of the marks of scene {number} lie outside its {shape[0]} rows "
            f"and {shape[1]} columns, as does {marks.positions[np.argmax(outside)].tolist()}. "
            "A position is a centre's (row, column), in pixels; Targets.from_corners takes "
            "x and y."
        )


def _classes(marks: Sequence[Targets]) -> Array | None:
    """Return the sorted classes that have enough marks, or None if there are no labels."""
    sure = [counted for counted in map(counted_marks, marks) if len(counted)]
    if (total := sum(map(len, sure))) < MIN_TARGETS:
        others = sum(map(len, marks)) - total
        besides = (
            f", besides {others} that are ignored or outside the regions" if others else ""
        )
        raise ValueError(
            f"There are {total} marked targets{besides}, and at least {MIN_TARGETS} are "
            "needed. Mark more."
        )
    kinds = {
        None if counted.labels is None else counted.labels.dtype.kind == "U" for counted in sure
    }
    if len(kinds) > 1:
        raise ValueError(
            "The scenes' marks are not labelled alike. Give all of them names, all of them "
            "numbers, or none of them labels."
        )
    if kinds == {None}:
        return None
    labels = np.concatenate([counted.labels for counted in sure if counted.labels is not None])
    classes, counts = np.unique(labels, return_counts=True)
    if len(classes) > MAX_CLASSES:
        raise ValueError(
            f"The marks have {len(classes)} classes, and the limit is {MAX_CLASSES}. Merge "
            "some, or drop the labels if they only number the targets."
        )
    is_rare = counts < MIN_OF_A_CLASS
    rare = (
        f"Only one mark has the label {' or '.join(map(repr, classes[is_rare].tolist()[:5]))}"
    )
    if counts[~is_rare].sum() < MIN_TARGETS:
        raise ValueError(f"{rare}, and too few marks are left. Mark more, or merge classes.")
    if is_rare.any():
        warn(f"{rare}, so it is ignored. Mark more of it, or correct its label.")
    return classes[~is_rare]


def are_thin(marks: Sequence[Targets]) -> bool:
    """Tell whether targets are long and thin, as shows in the boxes of those that lie level."""
    sizes = np.vstack([sizes_of(counted_marks(scene_marks)) for scene_marks in marks]) + 1
    return bool(np.percentile(sizes.max(axis=1) / sizes.min(axis=1), 80) > THIN_ASPECT)


def scales_for_marks(
    marks: Sequence[Targets], scenes: Sequence[Scene], size: Array | None
) -> Scales:
    """Choose the scales from the marks that count, of which points have the stated `size`."""
    counted = [counted_marks(scene_marks) for scene_marks in marks]
    boxes = np.vstack([np.asarray(with_sizes(scene_marks, size)) for scene_marks in counted])
    labels = np.concatenate([class_indices(scene_marks) for scene_marks in counted])
    only_points = all(point_mask(scene_marks).all() for scene_marks in counted)
    shapes = np.repeat([scene.shape for scene in scenes], list(map(len, counted)), axis=0)
    # A target that the edge cuts is larger than its box, so it says little of the scales.
    low, high = boxes[:, :2] - boxes[:, 2:] / 2, boxes[:, :2] + boxes[:, 2:] / 2
    is_whole = ((low > 0.5) & (high < shapes - 1.5)).all(axis=1)
    used = is_whole | (np.bincount(labels, is_whole) < np.bincount(labels) / 3)[labels]
    scales = choose_scales(encode_boxes(boxes[used])[:, 2], labels[used], only_points)
    return replace(scales, size=size) if only_points else scales
