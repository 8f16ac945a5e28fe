"""How a detector is trained."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._arrays.standardisation import TrainingStatistics
from .._metrics.results import MatchResults
from .._scenes.scene import Scene
from .._scenes.targets import Targets
from .._utils.aliases import Array
from .calibration import Calibration
from .learning.data import load_training_set
from .learning.marks import scales_for_marks
from .learning.settings import Settings
from .learning.stage_trainer import ALL
from .learning.stages import SECOND, StageFitter
from .model import DetectorModel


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

    Each stage is solved once without each fold, and once on everything. So every tile can be
    scanned by a model that has not seen it, as in cross-validation.

    1. Choose the scales to scan, from the sizes of the marks.
    2. Read the marked parts of the scenes as tiles, and deal them into folds.
    3. Train the first stage on targets, near negatives, random places and hard negatives.
    4. Train the second stage on targets, near negatives and the held-out proposals.
    5. Detect in each tile, with the stages that have not seen it.
    6. If there is a backbone, train a third stage on those detections.
    7. Calibrate the scores and choose the threshold, from the held-out detections.
    """
    # 1. Choose the scales. Detail finer than the second stage's chips show is averaged away.
    scales = scales_for_marks(marks, settings.size)
    step = max(int(2 ** (scales.octaves[0] - 0.25) / SECOND.diagonal), 1)

    # 2. Read the tiles.
    data = load_training_set(scenes, marks, groups, scales, step, settings)
    stages = StageFitter(data.tiles, scales, settings.group, settings.rng, settings.verbose)

    # 3. Train the first stage.
    proposers = stages.fit_proposers()
    proposals = stages.held_out_proposals("proposals", proposers)
    min_score = stages.min_proposal_score(proposals)

    # 4. Train the second stage.
    refiners = stages.fit_refiners(proposals)

    # 5. Detect in held-out tiles.
    found = stages.held_out_detections(refiners, proposals, min_score)

    # 6. Train the backbone's stage.
    rescorer = None
    if settings.network is not None:
        rescorer, found = stages.fit_rescorer(settings.network, found)

    # 7. Calibrate.
    matches = data.match(found, scales, settings.size)
    calibration = Calibration.fit(matches, len(scales.ranges))

    proposer = replace(proposers[ALL], min_score=min_score)
    model = DetectorModel(data.bands, proposer, refiners[ALL], rescorer, calibration)
    return TrainingResult(model, data.statistics, calibration.apply(matches), data.held_out)
