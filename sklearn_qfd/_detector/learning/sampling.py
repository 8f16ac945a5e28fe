"""Sample the ROIs that a stage trains on, and assign labels to them.

A set of ROIs is a list with one array of them for each training tile.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._scenes.targets import counted_mask, in_marked_area
from ..._utils.aliases import Array
from ..._utils.blocks import WORK_VALUES, slices
from ..candidates import Candidates
from ..scales import Scales
from .tiles import LoadedTile, class_indices

RoiSet = list[Array]

# An ROI is at distance 1 from a target if it is off by so many diagonals, or octaves.
UNIT = np.array([0.15, 0.15, 0.45])
# An ROI is a target within the first distance, and background beyond the second. Its box is
# regressed within the third.
POSITIVE, NEGATIVE, REGRESSED = 1.0, 1.7, 1.8
_FARTHEST_NEAR_NEGATIVE = 3.3
_MINED_PER_TARGET = 6
LEFT_OUT = -1


@dataclass(frozen=True)
class AssignedRois:
    """Each ROI's label (0 is background), and the box to regress."""

    rows: Array  # the indices of these ROIs among those given
    rois: Array
    labels: Array
    boxes: Array  # of the nearest mark, encoded
    box_labels: Array  # the label of that mark, or 0 if it is too far to regress


def assign_labels(loaded: LoadedTile, rois: Array, scales: Scales) -> AssignedRois:
    """Label ROIs by their nearest mark. Those at a middling distance are left out."""
    marks, ideal = loaded.marks, scales.rois(loaded.boxes)
    nearest, distance = np.zeros(len(rois), int), np.full(len(rois), np.inf)
    doubtful = np.zeros(len(rois), bool)
    for span in slices(len(rois) if len(marks) else 0, WORK_VALUES // max(len(marks), 1)):
        offsets = rois[span, None, :3] - ideal[:, :3]
        inside = (np.abs(offsets[..., :2]) < np.asarray(marks)[:, 2:] / 2).all(axis=2)
        offsets[..., :2] /= 2 ** ideal[:, 2:3]
        if scales.size is not None:
            offsets[..., 2] = 0
        distances = np.linalg.norm(offsets / UNIT, axis=2)
        nearest[span] = distances.argmin(axis=1)
        distance[span] = distances.min(axis=1)
        doubtful[span] = ((inside | (distances < NEGATIVE)) & marks.ignored).any(axis=1)
    labels = np.where((distance > NEGATIVE) & ~doubtful, 0, LEFT_OUT)
    labels[~in_marked_area(rois[:, :2], marks)] = LEFT_OUT
    boxes, box_labels = rois, np.zeros(len(rois), int)
    if len(marks):
        # A target counts only in its own tile, so that it belongs to one fold.
        classes = np.where(counted_mask(marks), class_indices(marks) + 1, 0)[nearest]
        labels = np.where((classes > 0) & (distance < POSITIVE), classes, labels)
        boxes = loaded.boxes[nearest]
        box_labels = np.where(distance < REGRESSED, classes, 0)
    kept = ((labels != LEFT_OUT) | (box_labels > 0)) & loaded.image.has_data(rois[:, :2])
    rows = np.flatnonzero(kept)
    return AssignedRois(rows, rois[rows], labels[rows], boxes[rows], box_labels[rows])


@dataclass(frozen=True)
class RoiCounts:
    """How many ROIs of each kind one round of sampling draws, for a small training set."""

    targets: int
    near_negatives: int
    random: int
    mined: int  # from what the stages so far have found
    reach: float  # of the ROIs around targets, as a distance from them

    @property
    def total(self) -> int:
        return self.targets + self.near_negatives + self.random + self.mined


@dataclass(frozen=True)
class RoiSampler:
    """Draws sets of ROIs from the training tiles."""

    tiles: Sequence[LoadedTile]
    scales: Scales
    rng: np.random.RandomState

    def _split_by_tile(self, rois: Array, owners: Array) -> RoiSet:
        return [rois[owners == number] for number in range(len(self.tiles))]

    @property
    def n_targets(self) -> int:
        return sum(len(loaded.tile.labels) for loaded in self.tiles)

    def sample(self, counts: RoiCounts, growth: float, mined: RoiSet | None = None) -> RoiSet:
        """Return `growth` times the `counts` of ROIs, and any that were `mined`."""
        return concatenate_rois(
            self.around_targets(int(growth * counts.targets), 0, counts.reach),
            self.around_targets(
                int(growth * counts.near_negatives), 1, _FARTHEST_NEAR_NEGATIVE
            ),
            self.anywhere(int(growth * counts.random)),
            *([] if mined is None else [mined]),
        )

    def around_targets(self, count: int, least: float, most: float) -> RoiSet:
        """Sample ROIs between two distances from the targets, oversampling rare classes."""
        boxes, labels, weights, owners = [], [], [], []
        for number, loaded in enumerate(self.tiles):
            counts = counted_mask(loaded.marks)
            boxes.append(loaded.boxes[counts])
            labels.append(loaded.tile.labels)
            weights.append(loaded.mark_weights[counts])
            owners.append(np.full(counts.sum(), number))
        classes, weight = np.concatenate(labels), np.concatenate(weights)
        chances = np.cumsum(weight * np.bincount(classes, weight)[classes] ** -0.5)
        # Evenly spaced draws, so that no target is passed over by chance.
        chosen = chances.searchsorted(
            (np.arange(count) + self.rng.rand()) / count * chances[-1]
        )
        rois = self.scales.rois(np.vstack(boxes)[chosen])
        steps = self.rng.normal(size=(count, 3))
        lengths = least + (most - least) * self.rng.rand(count, 1) ** (1 if least else 1 / 2)
        steps *= UNIT * lengths / np.linalg.norm(steps, axis=1, keepdims=True)
        steps[:, :2] *= 2 ** rois[:, 2:3]
        rois[:, :3] += steps
        # Stay near the scales that are scanned, since no others will be met.
        rois[:, 2] = np.clip(rois[:, 2], *(self.scales.octaves[[0, -1]] + [-0.45, 0.45]))
        return self._split_by_tile(rois, np.concatenate(owners)[chosen])

    def anywhere(self, count: int) -> RoiSet:
        boxes = np.array([loaded.tile.box for loaded in self.tiles])
        areas = boxes[:, 2:].prod(axis=1)
        owners = self.rng.choice(len(boxes), count, p=areas / areas.sum())
        rois = np.zeros((count, 4))
        rois[:, :2] = boxes[owners, :2] + (self.rng.rand(count, 2) - 0.5) * boxes[owners, 2:]
        rois[:, 2] = self.rng.choice(self.scales.octaves, count)
        return self._split_by_tile(rois, owners)

    def best(self, proposals: list[Candidates], count: int) -> RoiSet:
        """Return about `count` of the proposals that score highest.

        With many marks, the very highest would be only the easiest targets, or those that were
        left unmarked by mistake. So they are sampled from as many as a scan would refine.
        """
        n_wanted = max(count, _MINED_PER_TARGET * self.n_targets)
        least = score_reached_by(n_wanted, proposals)
        rois = [self.scales.rois(found.boxes[found.best >= least]) for found in proposals]
        n_found = sum(map(len, rois))
        if n_wanted == count or n_found <= count:
            return rois
        return [part[self.rng.rand(len(part)) < count / n_found] for part in rois]

    def hard_negatives(self, proposals: list[Candidates], count: int) -> RoiSet:
        """Return the `count` highest-scoring proposals that are background."""
        false = []
        for loaded, found in zip(self.tiles, proposals, strict=True):
            assigned = assign_labels(loaded, self.scales.rois(found.boxes), self.scales)
            false.append(found[assigned.rows[assigned.labels == 0]])
        return self.best(false, count)


def score_reached_by(count: float, found: list[Candidates]) -> float:
    """Return the least score among the best `count`, or −∞ if there are no more than that."""
    scores = np.concatenate([candidates.best for candidates in found])
    return float(np.sort(scores)[-int(count)]) if len(scores) > count else -np.inf


def concatenate_rois(*sets: RoiSet) -> RoiSet:
    return [np.vstack(parts) for parts in zip(*sets, strict=True)]
