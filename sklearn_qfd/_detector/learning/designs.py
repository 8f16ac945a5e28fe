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
    final_steps: int  # of each member, on all the marks
    batch: int
    filter_rate: float
    weight_decay: float  # of the head, in each step at the full rate
    clutter: float  # the greatest strength with which other background is added to a chip
    tint: float  # the typical strength with which a chip's channels are mixed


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
    n_members: int = 1  # that are tuned apart, and make an ensemble


FIRST = StageDesign(
    name="first stage",
    is_dense=True,
    side=21,
    diagonal=12.0,
    widths=LayerWidths(first=2, components=8, second=8),
    n_hidden=16,
    rois=RoiCounts(targets=800, near_negatives=800, random=600, mined=1400, reach=1.0),
    ridge=RidgeSettings(ridge=0.01, box_ridge=0.1, n_box_outputs=5, objectness=1.0),
    schedule=Schedule(
        120, 280, batch=48, filter_rate=0.03, weight_decay=0.001, clutter=0.0, tint=0.0
    ),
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
    schedule=Schedule(
        420, 750, batch=24, filter_rate=0.015, weight_decay=0.01, clutter=0.3, tint=0.25
    ),
    fisher_share=0.5,
)
BACKBONE_ROIS = RoiCounts(targets=800, near_negatives=200, random=100, mined=1200, reach=1.0)
BACKBONE_RIDGE = RidgeSettings(ridge=1.0, box_ridge=2.0, n_box_outputs=5, objectness=0.5)

PASSES = Passes(proposal_share=0.25, second_score=0.35, second_step=0.5)


@dataclass(frozen=True)
class Capacity:
    """What an effort buys, besides more steps. Each pair is of the first and second stage."""

    diagonals: tuple[float, float]  # of a target in the chips, at the most
    thin_diagonals: tuple[float, float]  # the same for thin targets, which coarse chips lose
    widths: tuple[LayerWidths, LayerWidths] = (FIRST.widths, SECOND.widths)
    n_hidden: tuple[int, int] = (FIRST.n_hidden, SECOND.n_hidden)
    n_members: int = 1  # of the second stage, over both its passes
    has_second_pass: bool = True
    proposals: float = 1.0  # as a multiple of the least number
    least_score: float = 0.15  # a proposal that scores less is never refined
    final_steps: float = 1.0  # as a multiple, since a lone member has the time for more


# The closed form is quick at any size, and has no tuning to make up for coarse chips.
_CLOSED_FORM = Capacity((12, 20), (12, 20))
_FINEST = (18, 26)
_WIDE = Capacity(_FINEST, _FINEST, (LayerWidths(3, 12, 12), LayerWidths(6, 16, 24)), (32, 96))
_WIDEST = Capacity(
    _FINEST, _FINEST, (LayerWidths(4, 12, 16), LayerWidths(8, 20, 32)), (48, 128)
)
# By the least effort that buys each. With few marks, members pay better than steps do.
CAPACITIES = {
    0.0: Capacity((10, 17), (10, 19), has_second_pass=False, least_score=0.17, final_steps=1.5),
    0.8: Capacity((13.2, 20), _FINEST, n_members=2, proposals=2.5),
    2.0: replace(_WIDE, n_members=2, proposals=4.0, least_score=0.1),
    4.0: replace(_WIDE, n_members=4, proposals=6.0, least_score=0.07),
    10.0: replace(_WIDEST, n_members=6, proposals=10.0, least_score=0.04),
}
# Enlarging a target by more than this shows the first stage nothing new, and costs its square.
_MOST_ENLARGEMENT = 1.05
_NEVER = 1e9  # a score that no box reaches
_STEPS_EXPONENT = 0.35  # of an effort above 1; the rest of it goes to capacity


@dataclass(frozen=True)
class Design:
    """All the choices of one fit."""

    first: StageDesign
    second: StageDesign
    peaks: PeakRule
    proposals_per_mark: float  # that the second stage is given
    least_score: float  # a proposal that scores less is never refined
    sure_score: float  # a proposal that scores above this is always refined
    suppression: Suppression
    passes: Passes


def design_for(effort: float, scales: Scales, are_thin: bool = False) -> Design:
    level = max(least for least in CAPACITIES if least <= effort)
    capacity = CAPACITIES[level] if effort else _CLOSED_FORM
    finest = max(_MOST_ENLARGEMENT * 2 ** scales.octaves[0], FIRST.diagonal)
    # A point has no shape to resolve, and need not be placed as exactly as a box.
    has_points = scales.size is not None
    useful = (FIRST.diagonal, SECOND.diagonal) if has_points else (finest, math.inf)
    wanted = capacity.thin_diagonals if are_thin else capacity.diagonals
    diagonals = list(map(min, wanted, useful))
    steps = min(effort, effort**_STEPS_EXPONENT)
    first, second = (
        _lengthened(_resized(*sizes), steps, steps * capacity.final_steps)
        for sizes in zip(
            (FIRST, SECOND), diagonals, capacity.widths, capacity.n_hidden, strict=True
        )
    )
    # A point has no box, which many proposals and a second pass would improve.
    proposals = capacity.proposals**0.5 if has_points else capacity.proposals
    n_members = math.ceil(capacity.n_members / 2) if has_points else capacity.n_members
    # A point is often off its target's centre, and many targets exceed the stated size, so a
    # small overlap means one target.
    return Design(
        first,
        replace(second, n_members=n_members),
        PeakRule(0.05, 0.5, skips_blank=True) if has_points else PeakRule(0.3, 0.65, True),
        (3.0 if has_points else 4.0) * proposals,
        capacity.least_score,
        max(0.35 - 0.1 * math.log2(proposals), capacity.least_score),
        Suppression(0.2 if has_points else 0.6, overlap_penalty=0.8, nesting_penalty=0.1),
        PASSES if capacity.has_second_pass else replace(PASSES, second_score=_NEVER),
    )


def _resized(
    stage: StageDesign, diagonal: float, widths: LayerWidths, n_hidden: int
) -> StageDesign:
    """Return a stage of another capacity, whose chips show about as much around a target."""
    side = STRIDE * int((stage.side - 1) * diagonal / stage.diagonal / STRIDE + 0.45) + 1
    return replace(stage, side=side, diagonal=diagonal, widths=widths, n_hidden=n_hidden)


def _lengthened(stage: StageDesign, fold_factor: float, final_factor: float) -> StageDesign:
    schedule = replace(
        stage.schedule,
        fold_steps=math.ceil(fold_factor * stage.schedule.fold_steps),
        final_steps=math.ceil(final_factor * stage.schedule.final_steps),
    )
    return replace(stage, schedule=schedule)
