"""The sizes of the stages, and how each is trained. None of this is needed to scan.

`design_for` chooses them by the user's `effort` and the targets' size and shape. The values
were chosen by validation within the training scenes of the benchmark's sets.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..features.filters import LayerWidths
from ..features.layers import STRIDE
from ..proposer import PeakRule
from ..refiner import Passes
from ..scales import Scales
from ..suppression import Suppression
from .ridge import RidgeSettings
from .sampling import RoiCounts


@dataclass(frozen=True)
class Schedule:
    """Gradient descent. `FIRST` and `SECOND` have the steps of an `effort` of 1."""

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
    ridge=RidgeSettings(ridge=0.01, box_ridge=0.1, n_box_outputs=3, objectness=1.0),
    schedule=Schedule(120, 330, batch=48, filter_rate=0.03, weight_decay=0.001, clutter=0.0),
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
    ridge=RidgeSettings(ridge=0.3, box_ridge=1.0, n_box_outputs=9, objectness=0.5),
    schedule=Schedule(450, 1000, batch=24, filter_rate=0.015, weight_decay=0.01, clutter=0.3),
    fisher_share=0.5,
)
BACKBONE_ROIS = RoiCounts(targets=800, near_negatives=200, random=100, mined=1200, reach=1.0)
BACKBONE_RIDGE = RidgeSettings(ridge=1.0, box_ridge=2.0, n_box_outputs=5, objectness=0.5)

PASSES = Passes(proposal_share=0.25, second_score=0.55, second_step=0.5)


@dataclass(frozen=True)
class Capacity:
    """What an effort of at least `effort` buys, besides more steps."""

    effort: float
    diagonals: tuple[float, float]  # of a target in each stage's chips, at the most
    widths: tuple[LayerWidths, LayerWidths]
    n_hidden: tuple[int, int]
    proposals: float  # as a multiple of the usual number


CAPACITIES = [
    Capacity(0.0, (10.5, 17), (LayerWidths(2, 8, 8), LayerWidths(4, 12, 16)), (16, 64), 1.0),
    Capacity(0.8, (15, 20), (LayerWidths(2, 8, 8), LayerWidths(4, 12, 16)), (16, 64), 2.5),
    Capacity(2.0, (18, 26), (LayerWidths(3, 12, 12), LayerWidths(6, 16, 24)), (32, 96), 3.0),
    Capacity(10.0, (18, 26), (LayerWidths(4, 12, 16), LayerWidths(8, 20, 32)), (48, 128), 4.0),
]
# Enlarging a target by more than this shows the first stage nothing new, and costs its square.
_MOST_ENLARGEMENT = 1.05
_NEVER = 1e9  # a score that no box reaches
_STEPS_EXPONENT = 0.6  # of an effort above 1; the rest of it goes to capacity


@dataclass(frozen=True)
class Design:
    """All the choices of one fit."""

    first: StageDesign
    second: StageDesign
    peaks: PeakRule
    proposals_per_mark: float  # that the second stage is given
    sure_score: float  # a proposal that scores above this is always refined
    suppression: Suppression
    passes: Passes


def design_for(effort: float, scales: Scales, are_thin: bool = False) -> Design:
    capacity = [level for level in CAPACITIES if level.effort <= effort][-1]
    finest = max(_MOST_ENLARGEMENT * 2 ** scales.octaves[0], FIRST.diagonal)
    # A point has no shape to resolve, and need not be placed as exactly as a box.
    has_points = scales.size is not None
    useful = (FIRST.diagonal, SECOND.diagonal) if has_points else (finest, math.inf)
    # The closed form is quick at any size, and has no tuning to make up for coarse chips.
    wanted = capacity.diagonals if effort else (FIRST.diagonal, SECOND.diagonal)
    if are_thin and capacity is not CAPACITIES[0]:  # a thin target is lost in a coarse chip
        wanted = CAPACITIES[-1].diagonals
    is_quick = bool(effort) and capacity is CAPACITIES[0]
    diagonals = list(map(min, wanted, useful))
    first = _resized(FIRST, diagonals[0], capacity.widths[0], capacity.n_hidden[0], effort)
    second = _resized(SECOND, diagonals[1], capacity.widths[1], capacity.n_hidden[1], effort)
    # A point is often off its target's centre, and many targets exceed the stated size, so a
    # small overlap means one target.
    return Design(
        first,
        second,
        PeakRule(0.05, 0.5, skips_blank=True) if has_points else PeakRule(0.3, 0.65, True),
        (3.0 if has_points else 4.0) * capacity.proposals,
        0.35 - 0.1 * math.log2(capacity.proposals),
        Suppression(0.2 if has_points else 0.6, overlap_penalty=0.8, nesting_penalty=0.1),
        replace(PASSES, second_score=_NEVER) if is_quick else PASSES,
    )


def _resized(
    stage: StageDesign, diagonal: float, widths: LayerWidths, n_hidden: int, effort: float
) -> StageDesign:
    """Return a stage of another capacity, whose chips show about as much around a target."""
    steps = min(effort, effort**_STEPS_EXPONENT)
    schedule = replace(
        stage.schedule,
        fold_steps=math.ceil(steps * stage.schedule.fold_steps),
        final_steps=math.ceil(steps * stage.schedule.final_steps),
    )
    side = STRIDE * int((stage.side - 1) * diagonal / stage.diagonal / STRIDE + 0.45) + 1
    return replace(
        stage, side=side, diagonal=diagonal, widths=widths, n_hidden=n_hidden, schedule=schedule
    )
