"""Keep one detection of each target, and only those on ground that counts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._outlines.polygons import box_corners
from .._scenes.boxes import overlaps
from .._utils.aliases import Array
from .ground import Ground
from .scanning import SurveyedScene

# Two boxes are one target if they share this much of the smaller, which an edge may have cut.
_SAME_TARGET = 0.5


def kept_detections(
    ground: Ground, scans: Sequence[SurveyedScene | None]
) -> tuple[list[Array], int]:
    """Tell which detections of each scene count, and return the number of listed repeats too.

    A detection counts in the scene that owns its ground. But two scenes place one target a
    little differently, so near a border both might own it, or neither. Listed detections are
    therefore paired across scenes, and of each pair the one that lies deeper in its scene is
    kept.
    """
    is_paired, is_beaten = (
        [np.zeros(len(scan.found) if scan else 0, bool) for scan in scans] for _ in range(2)
    )
    for first, others in enumerate(ground.neighbours):
        for second in (other for other in others if other > first):
            rows, rivals = _pairs(ground, scans, first, second)
            ours, theirs = (
                ground.depth(scene, _listed_boxes(scans[scene])[chosen, :2])
                for scene, chosen in ((first, rows), (second, rivals))
            )
            is_paired[first][rows] = is_paired[second][rivals] = True
            is_beaten[first][rows[ours < theirs]] = True
            is_beaten[second][rivals[ours >= theirs]] = True
    masks, n_repeats = [], 0
    for scene, scan in enumerate(scans):
        positions = scan.found.positions if scan else np.empty((0, 2))
        is_first = np.where(is_paired[scene], ~is_beaten[scene], ground.owns(scene, positions))
        is_in_zone = ground.members(scene, positions)[None]
        masks.append(is_first & is_in_zone)
        n_repeats += int((~is_first & is_in_zone)[: scan.n_listed].sum()) if scan else 0
    return masks, n_repeats


def _listed_boxes(scan: SurveyedScene | None) -> Array:
    assert scan is not None
    return np.asarray(scan.found)[: scan.n_listed].reshape(-1, 4)


def _pairs(
    ground: Ground, scans: Sequence[SurveyedScene | None], first: int, second: int
) -> tuple[Array, Array]:
    """Return the rows of two scenes' listed detections that are each other's best match."""
    corners = box_corners(_listed_boxes(scans[first])).reshape(-1, 2)
    moved = np.nan_to_num(ground.move(corners, first, second), nan=-1e9).reshape(-1, 4, 2)
    ours, theirs = (
        np.hstack([moved.mean(axis=1), np.ptp(moved, axis=1)]),
        _listed_boxes(scans[second]),
    )
    rows, rivals, common, iou = overlaps(ours, theirs)
    smaller = np.minimum(ours[rows, 2:].prod(axis=1), theirs[rivals, 2:].prod(axis=1))
    order = np.argsort(-iou, kind="stable")
    order = order[(common > _SAME_TARGET * smaller)[order]]
    best = [order[np.unique(side[order], return_index=True)[1]] for side in (rows, rivals)]
    mutual = np.intersect1d(*best)
    return rows[mutual], rivals[mutual]
