"""Compare what a scan has found in a scene with that scene's marks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._metrics.matching import GroundTruth, MatchCriterion
from .._metrics.results import MatchResults
from .._scenes.scene import Scene
from .._scenes.targets import Targets, counted_mask, in_regions, replace_fields
from .._utils.aliases import Array

_LOOSE_IOU = 0.25


def match_criterion(size: Array | None) -> MatchCriterion:
    """A box is hit by an IoU of 0.5, and a point within half the diagonal of its `size`."""
    return MatchCriterion(None if size is None else float(np.hypot(*size)) / 2, 0.5)


def loose_criterion(size: Array | None) -> MatchCriterion:
    """Ask only whether a detection is on a marked target, however poor its box."""
    return MatchCriterion(match_criterion(size).radius, _LOOSE_IOU)


def without_labels(targets: Targets) -> Targets:
    return replace_fields(targets, labels=None)


@dataclass(frozen=True)
class ScannedScene:
    """Every detection in a `scene`, whatever its score."""

    scene: Scene
    found: Targets
    shares: Array  # (n_found, n_classes): what each detection adds to each count
    point_size: Array | None  # of targets that are marked as points, in this scene's pixels

    @property
    def counts(self) -> Array:
        return self.shares.sum(axis=0)

    def counts_where_marked(self, marks: Targets) -> Array:
        """Return the counts within the marks' regions, without what lies on ignored marks."""
        nearest = self._nearest_marks(self.found, marks)
        is_ignored = np.append(marks.ignored, False)[nearest]
        return self.shares[in_regions(self.found.positions, marks.regions) & ~is_ignored].sum(
            axis=0
        )

    def above(self, threshold: float) -> Targets:
        return self.found[np.asarray(self.found.scores) >= threshold]

    def _nearest_marks(self, found: Targets, marks: Targets) -> Array:
        """Return the index of the mark that each detection is on, or −1."""
        criterion = loose_criterion(self.point_size)
        return criterion.match(without_labels(found), GroundTruth(marks), one_to_one=False)

    def unmarked(self, marks: Targets, threshold: float) -> Targets:
        """Return the detections that lie where marking is complete, and on no mark."""
        found = self.above(threshold)
        is_marked = self._nearest_marks(found, marks) >= 0
        return found[~is_marked & in_regions(found.positions, marks.regions)]

    def missed(self, marks: Targets, threshold: float) -> Targets:
        """Return the marks that no detection hits, with the best score of any that is near."""
        hits = match_criterion(self.point_size).match(self.above(threshold), GroundTruth(marks))
        scores, nearest = np.full(len(marks), -np.inf), self._nearest_marks(self.found, marks)
        np.maximum.at(
            scores, nearest[nearest >= 0], np.asarray(self.found.scores)[nearest >= 0]
        )
        is_missed = counted_mask(marks) & ~np.isin(np.arange(len(marks)), hits)
        return replace_fields(marks, scores=scores)[is_missed]


def match_scans(scanned: Sequence[ScannedScene], marks: Sequence[Targets]) -> MatchResults:
    return MatchResults.of(
        [scan.found for scan in scanned],
        [GroundTruth(scene_marks) for scene_marks in marks],
        [match_criterion(scan.point_size) for scan in scanned],
    )
