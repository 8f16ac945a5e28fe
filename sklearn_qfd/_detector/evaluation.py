"""Compare what a scan has found in a scene with that scene's marks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._metrics.matching import GroundTruth, MatchCriterion
from .._metrics.results import MatchResults
from .._scenes.targets import Targets, counted_mask, in_marked_area, replace_fields
from .._utils.aliases import Array
from .scanner import ScanResult

_LOOSE_IOU = 0.25


def match_criterion(size: Array | None) -> MatchCriterion:
    """A box is hit by an IoU of 0.5, and a point within half the diagonal of its `size`."""
    return MatchCriterion(None if size is None else float(np.hypot(*size)) / 2, 0.5)


def loose_criterion(size: Array | None) -> MatchCriterion:
    """Ask only whether a detection is on a marked target, whatever its box and its class."""
    return MatchCriterion(match_criterion(size).radius, _LOOSE_IOU, needs_class=False)


@dataclass(frozen=True)
class MarkedScan:
    """The `result` of scanning a scene, beside that scene's `marks`."""

    result: ScanResult
    marks: Targets

    @property
    def counts(self) -> Array:
        """The counts within the marks' regions, without what lies on ignored marks."""
        found, marks = self.result.found, self.marks
        is_ignored = np.append(marks.ignored, False)[self._nearest_marks(found)]
        is_counted = in_marked_area(found.positions, marks) & ~is_ignored
        return self.result.shares[is_counted].sum(axis=0)

    def _nearest_marks(self, found: Targets) -> Array:
        """Return the index of the mark that each detection is on, or −1."""
        criterion = loose_criterion(self.result.point_size)
        return criterion.match(found, GroundTruth(self.marks), one_to_one=False)

    def unmarked(self, threshold: float) -> Targets:
        """Return the detections that lie where marking is complete, and on no mark."""
        found = self.result.above(threshold)
        is_marked = self._nearest_marks(found) >= 0
        return found[~is_marked & in_marked_area(found.positions, self.marks)]

    def missed(self, threshold: float) -> Targets:
        """Return the marks that no detection hits, with the best score of any that is near."""
        result, marks = self.result, self.marks
        hits = match_criterion(result.point_size).match(
            result.above(threshold), GroundTruth(marks)
        )
        scores = np.full(len(marks), -np.inf)
        nearest = self._nearest_marks(result.found)
        np.maximum.at(
            scores, nearest[nearest >= 0], np.asarray(result.found.scores)[nearest >= 0]
        )
        is_missed = counted_mask(marks) & ~np.isin(np.arange(len(marks)), hits)
        return replace_fields(marks, scores=scores)[is_missed]


def match_scans(scans: Sequence[MarkedScan], outlines: bool = False) -> MatchResults:
    return MatchResults.of(
        [scan.result.found for scan in scans],
        [GroundTruth(scan.marks) for scan in scans],
        [replace(match_criterion(scan.result.point_size), outlines=outlines) for scan in scans],
    )
