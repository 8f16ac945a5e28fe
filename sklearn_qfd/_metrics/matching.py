"""Pair the detections of one scene with its true targets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from .._outlines.overlap import outline_iou
from .._scenes.boxes import overlaps
from .._scenes.positions import as_rows
from .._scenes.targets import (
    Targets,
    as_targets,
    counted_mask,
    outlines_of,
    point_mask,
    replace_fields,
    sizes_of,
)
from .._utils.aliases import Array
from .._utils.checks import check_real
from .._utils.warning import warn_about
from .assignment import assign

POINT_RADIUS = 3.0
_SLACK = 1e-9  # a detection exactly on the rim is a hit

Pairs = tuple[Array, Array, Array]  # detections, targets that they hit, and costs


@dataclass(frozen=True)
class GroundTruth:
    """A scene's true targets. They are `discs` if they were given as rows of three numbers."""

    targets: Targets
    discs: bool = False

    @classmethod
    def of(cls, values: object) -> GroundTruth:
        if isinstance(values, Targets):
            return cls(values)
        discs = as_rows(values, "targets", (2, 3, 4)).shape[1] == 3
        return cls(as_targets(values, "targets"), discs)


def as_detections(positions: object, scores: object) -> Targets:
    """Take Targets, or rows of points or boxes; `scores` replace any that they have."""
    found = as_targets(positions, "positions", (2, 4))
    return found if scores is None else replace_fields(found, scores=scores)


@dataclass(frozen=True)
class MatchCriterion:
    """What counts as a hit: a distance within `radius`, or an overlap of at least `iou`.

    Only the detector sets both. `radius` is then for points, and `iou` for boxes.
    """

    radius: float | None = None
    iou: float | None = None
    needs_class: bool = True  # whether a detection must have the label of its target
    outlines: bool = False  # whether overlap is that of outlines, where both have one

    @classmethod
    def of(cls, radius: object, iou: object, outlines: object = False) -> MatchCriterion:
        if outlines and iou is None:
            raise ValueError("Outlines are matched by their overlap. Pass iou, usually 0.5.")
        if radius is not None and iou is not None:
            raise ValueError("Pass radius to match by distance or iou by overlap, not both.")
        return cls(
            None if radius is None else check_real(radius, "radius", 0.0),
            None if iou is None else check_real(iou, "iou", 0.0, 1.0),
            outlines=bool(outlines),
        )

    def match(self, found: Targets, truth: GroundTruth, one_to_one: bool = True) -> Array:
        """Let detections, the best first, each take the best free target that they hit.

        Those left over may share the targets that do not count.
        """
        if not len(found) or not len(truth.targets):
            return np.full(len(found), -1, dtype=np.intp)
        pairs = self._pairs(found, truth)
        rank = np.arange(len(found)) if found.scores is None else -found.scores
        alike = _same_class(found, truth.targets, pairs) if self.needs_class else True
        counted = counted_mask(truth.targets)[pairs[1]]

        def among(chosen: Array, exclusive: bool) -> Array:
            detection, target, cost = (column[chosen] for column in pairs)
            return assign(detection, target, cost, rank, np.asarray(found), exclusive)

        matches = among(alike & counted, one_to_one)
        return np.where(matches >= 0, matches, among(alike & ~counted, False))

    def _pairs(self, found: Targets, truth: GroundTruth) -> Pairs:
        is_point = point_mask(truth.targets)
        if self.iou is None:
            return _near(found, truth, self.radius)
        if found.sizes is None or truth.discs or (is_point.any() and self.radius is None):
            raise ValueError(
                "iou needs boxes, both as detections and as targets. Match points by radius."
            )
        near = _near(found, truth, self.radius) if is_point.any() else None
        if near is not None and is_point.all():
            return near
        detection, target, common, iou = overlaps(np.asarray(found), np.asarray(truth.targets))
        # An ignored box may stand for a crowd, so a detection inside it is not a false alarm.
        within = common / found.sizes[detection].prod(axis=1)
        if self.outlines:
            _use_outlines(iou, found, detection, truth.targets, target)
        hit = np.where(truth.targets.ignored[target], within, iou) >= self.iou - _SLACK
        pairs = [detection[hit], target[hit], -iou[hit]]
        if near is not None:
            pairs = [np.r_[a, b[is_point[near[1]]]] for a, b in zip(pairs, near, strict=True)]
        return pairs[0], pairs[1], pairs[2]


def _use_outlines(
    iou: Array, found: Targets, detection: Array, targets: Targets, target: Array
) -> None:
    """Replace the `iou` of each pair of boxes by that of their outlines, if they have them."""
    if found.outlines is None or targets.outlines is None:
        lacking = "detections" if found.outlines is None else "true targets"
        warn_about(
            lacking, "no outlines", f"Some {lacking} have no outlines, so boxes are matched."
        )
        return
    pairs = zip(outlines_of(found[detection]), outlines_of(targets[target]), strict=True)
    for place, (drawn, marked) in enumerate(pairs):
        if drawn is not None and marked is not None:
            iou[place] = outline_iou(drawn, marked)


def _near(found: Targets, truth: GroundTruth, radius: float | None) -> Pairs:
    targets, sizes = truth.targets, sizes_of(truth.targets)
    if radius is None:
        radius = POINT_RADIUS if targets.sizes is None else 0.0
    reach = sizes / 2 + radius + _SLACK
    near = KDTree(found.positions).query_ball_point(
        targets.positions, reach.max(axis=1), p=np.inf
    )
    target = np.repeat(np.arange(len(targets)), [len(neighbours) for neighbours in near])
    detection = np.concatenate(near).astype(np.intp)
    offsets = np.abs(found.positions[detection] - targets.positions[target])
    distance = np.hypot(*offsets.T)
    is_round = truth.discs | point_mask(targets)[target]
    hit = np.where(is_round, distance <= reach[target, 0], (offsets <= reach[target]).all(1))
    return detection[hit], target[hit], distance[hit]


def _same_class(found: Targets, targets: Targets, pairs: Pairs) -> Array:
    if found.labels is None or targets.labels is None:
        return np.ones(len(pairs[0]), bool)
    if (found.labels.dtype.kind == "U") != (targets.labels.dtype.kind == "U"):
        raise ValueError(
            f"A detection has the label {found.labels[0].item()!r} and a target "
            f"{targets.labels[0].item()!r}. Use names for both, or numbers for both."
        )
    return found.labels[pairs[0]] == targets.labels[pairs[1]]
