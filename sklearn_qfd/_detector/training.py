"""How a detector is trained."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .._arrays.standardisation import TrainingStatistics
from .._metrics.results import MatchResults
from .._scenes.scene import Scene
from .._scenes.targets import Targets
from .._utils.aliases import Array
from .calibration import Calibration
from .learning import designs
from .learning.data import load_training_set
from .learning.held_out import HeldOutScanner
from .learning.marks import scales_for_marks
from .learning.rescoring import fit_rescorer
from .learning.ridge import ALL
from .learning.sampling import RoiSampler
from .learning.settings import Settings
from .learning.stage_trainer import StageTrainer, run_together
from .model import DetectorModel
from .proposer import Proposer
from .refiner import Refiner
from .suppression import non_maximum_suppression


@dataclass(frozen=True)
class TrainingResult:
    model: DetectorModel
    statistics: TrainingStatistics  # of the bands, for the drift check
    matches: MatchResults  # of the held-out detections, scored in log-odds
    held_out: str  # what the folds were made of


def train_detector(
    scenes: Sequence[Scene], marks: Sequence[Targets], groups: Array | None, settings: Settings
) -> TrainingResult:
    """Fit a detector, and measure it on marks that were held out.

    The tiles are dealt into two folds, and each stage is first trained without each fold. So
    every tile can be scanned by stages that have not seen its marks, as in cross-validation.
    The scores' calibration, the threshold and the reported figures come only from such scans.

    1. Choose the scales to scan, from the sizes of the marks.
    2. Read the marked parts of the scenes as tiles, and deal them into folds.
    3. Train the first stage: solve it in closed form, mine hard negatives, solve it again, and
       tune it by gradient descent.
    4. Train the second stage in the same way, on the held-out proposals.
    5. Detect in each tile, with the stages that have not seen it.
    6. If there is a backbone, train a third stage on those detections.
    7. Calibrate the scores and choose the threshold.
    8. Average the folds' stages, and tune them on all the marks.

    With an `effort` of 0 nothing is tuned, and the closed form on all the marks is the result.
    """
    # 1. Choose the scales. Detail finer than the second stage's chips show is averaged away.
    scales = scales_for_marks(marks, scenes, settings.size)
    design = designs.mark_design(scales)
    step = max(int(2 ** (scales.octaves[0] - 0.25) / designs.SECOND.diagonal), 1)

    # 2. Read the tiles.
    data = load_training_set(scenes, marks, groups, scales, step, settings)
    sampler = RoiSampler(data.tiles, scales, settings.rng)
    held_out = HeldOutScanner(data.tiles, scales, settings.verbose)

    # 3. Train the first stage.
    first = StageTrainer(designs.FIRST, sampler, settings)
    first.add_examples()
    first.solve()
    first.add_examples(held_out.propose(first.stages))
    first.solve()
    first.tune_folds()
    proposals = held_out.propose(first.stages)
    min_score = held_out.min_score(proposals)

    # 4. Train the second stage.
    second = StageTrainer(designs.SECOND, sampler, settings)
    second.add_examples(proposals)
    second.solve()
    second.tune_folds()

    # 5. Detect in held-out tiles.
    refined = held_out.refine(second.stages, proposals, min_score)
    found = [non_maximum_suppression(boxes, design.suppression) for boxes in refined]

    # 6. Train the backbone's stage.
    rescorer = None
    if settings.network is not None:
        rescorer, found = fit_rescorer(
            settings.network, sampler, held_out, settings.group, found
        )

    # 7. Calibrate.
    matches = data.match(found, scales, settings.size)
    calibration = Calibration.fit(matches, len(scales.ranges))

    # 8. Tune on all the marks.
    run_together(second.final_tasks(proposals) + first.final_tasks(proposals))

    proposer = Proposer(*first.stages[ALL], scales, min_score, design.peaks)
    refiner = Refiner(*second.stages[ALL], scales, designs.PASSES)
    model = DetectorModel(
        data.bands, proposer, refiner, design.suppression, rescorer, calibration
    )
    return TrainingResult(model, data.statistics, calibration.apply(matches), data.held_out)
