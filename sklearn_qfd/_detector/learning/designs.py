"""The sizes of the stages, and how each is trained. None of this is needed to scan.

The values were chosen by validation within the training scenes of the benchmark's sets.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..features.filters import LayerWidths
from ..proposer import PeakRule
from ..refiner import Passes
from ..scales import Scales
from ..suppression import Suppression
from .ridge import RidgeSettings
from .sampling import RoiCounts


@dataclass(frozen=True)
class Schedule:
    """Gradient descent at an `effort` of 1."""

    fold_steps: int  # without each fold
    final_steps: int  # on all the marks, from the mean of the folds' parameters
    batch: int
    filter_rate: float
    weight_decay: float  # of the head, in each step at the full rate
    clutter: float  # the greatest strength with which other background is added to a chip


@dataclass(frozen=True)
class StageDesign:
    """All that makes one stage differ from the other."""

    name: str  # in the progress lines
    is_dense: bool  # whether it scans every position, and not only candidates
    side: int  # of a chip
    diagonal: float  # of a target, in the chip's pixels
    widths: LayerWidths
    n_hidden: int
    rois: RoiCounts
    ridge: RidgeSettings
    schedule: Schedule
    fisher_share: float  # of the scores after tuning; the rest is the tuned head's


FIRST = StageDesign(
    name="first stage",
    is_dense=True,
    side=21,
    diagonal=12.0,
    widths=LayerWidths(first=2, components=8, second=8),
    n_hidden=16,
    rois=RoiCounts(targets=800, near_negatives=800, random=600, mined=1400, reach=1.0),
    ridge=RidgeSettings(ridge=0.01, box_ridge=0.1, n_box_outputs=3),
    schedule=Schedule(170, 550, batch=48, filter_rate=0.03, weight_decay=0.001, clutter=0.0),
    fisher_share=0.5,
)
SECOND = StageDesign(
    name="second stage",
    is_dense=False,
    side=25,
    diagonal=20.0,
    widths=LayerWidths(first=4, components=12, second=16),
    n_hidden=64,
    rois=RoiCounts(targets=2500, near_negatives=500, random=200, mined=2800, reach=1.5),
    ridge=RidgeSettings(ridge=0.3, box_ridge=1.0, n_box_outputs=9),
    schedule=Schedule(330, 580, batch=24, filter_rate=0.015, weight_decay=0.01, clutter=0.3),
    fisher_share=0.5,
)
BACKBONE_ROIS = RoiCounts(targets=800, near_negatives=200, random=100, mined=1200, reach=1.0)
BACKBONE_RIDGE = RidgeSettings(ridge=1.0, box_ridge=2.0, n_box_outputs=5)

PASSES = Passes(proposal_share=0.1, second_score=0.55, second_step=0.5)


@dataclass(frozen=True)
class MarkDesign:
    """What differs between targets that are marked by boxes and by points."""

    peaks: PeakRule
    proposals_per_mark: float  # that the second stage is given
    suppression: Suppression


BOXES = MarkDesign(
    PeakRule(tolerance=0.15, same_iou=0.65, skips_blank=True),
    proposals_per_mark=4.0,
    suppression=Suppression(same_iou=0.6, overlap_penalty=0.8, nesting_penalty=0.1),
)
# A point need not be placed as exactly as a box, so fewer proposals will do. It is often off
# its target's centre, and many targets exceed the stated size, so a small overlap means one
# target.
POINTS = MarkDesign(
    PeakRule(tolerance=0.05, same_iou=0.5, skips_blank=True),
    proposals_per_mark=3.0,
    suppression=Suppression(same_iou=0.2, overlap_penalty=0.8, nesting_penalty=0.1),
)


def mark_design(scales: Scales) -> MarkDesign:
    return BOXES if scales.size is None else POINTS
