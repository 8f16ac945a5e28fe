"""How a detector is trained."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._arrays.standardisation import TrainingStatistics
from .._scenes.drift import PixelSummary
from .._scenes.scene import Scene
from .._scenes.targets import Targets
from .._utils.aliases import Array
from .calibration import Calibration
from .candidates import Candidates
from .counting import CountingRule
from .evaluation import loose_criterion, match_criterion
from .imagery import warn_of_mixed_units
from .learning import designs
from .learning.crops import random_crops
from .learning.data import TrainingSet, load_training_set
from .learning.held_out import HeldOutScanner, widened
from .learning.marks import are_thin, scales_for_marks
from .learning.outlines import OutlineFigures, fit_outliner
from .learning.partial import with_alternate_folds, with_pseudo_labels
from .learning.rescoring import fit_rescorer
from .learning.ridge import ALL
from .learning.sampling import RoiSampler
from .learning.scenes import on_common_grid, usual_pixel_size
from .learning.settings import Settings
from .learning.stage_trainer import StageTrainer, run_together
from .learning.tiles import N_FOLDS, LoadedTile
from .marked_share import MarkedShare
from .model import DetectorModel
from .proposer import Proposer
from .refiner import Refiner, Stage
from .reliability import Reliability
from .scales import Scales
from .suppression import non_maximum_suppression

# With partial marks, for each round of pseudo-labelling: its effort relative to the fit's, and
# the share of the unmarked targets that it then labels. The first round is short, so that it
# cannot learn by heart which targets happen to be marked, and it labels only the surest.
_LABELLING_ROUNDS = ((0.3, 0.4), (1.0, 0.7))
_FIRST_GUESS_OF_SHARE = 0.2  # which only sets how many proposals the first round refines


@dataclass(frozen=True)
class TrainingResult:
    model: DetectorModel
    statistics: TrainingStatistics  # of the bands, for the drift check
    reliability: Reliability
    held_out: str  # what the folds were made of
    summaries: list[PixelSummary]  # of each scene
    pixel_size: float | None  # to which the scenes were brought, in metres
    outline_figures: OutlineFigures


def train_detector(
    scenes: Sequence[Scene], marks: Sequence[Targets], groups: Array | None, settings: Settings
) -> TrainingResult:
    """Fit a detector, and measure it on marks that were held out.

    The tiles are dealt into two folds, and each stage is first trained without each fold. So
    every tile can be scanned by stages that were neither solved nor tuned on its marks, as in
    cross-validation. The scores' calibration, the threshold and the reported figures come only
    from such scans. Both folds do share their scales and the filters that they start from,
    which are a few dozen patches of 3×3 cut from the marks of both.

    1. Bring the scenes to one size of pixel, and choose the scales to scan and the stages'
       sizes, from those of the marks.
    2. Measure each scene's exposure. Read its marked parts as tiles, and deal them into folds.
    3. Train the first stage: solve it in closed form, mine hard negatives, solve it again, and
       tune it by gradient descent. Random crops of the tiles are learnt from too.
    4. Train the second stage in the same way, on the held-out proposals.
    5. Detect in each tile, with the stages that were trained without it.
    6. If there is a backbone, train a third stage on those detections.
    7. Calibrate the scores and choose the threshold.
    8. Tune the folds' stages further, on all the marks. The second stages stay apart as an
       ensemble, and also learn from the held-out detections.
    9. Scan the tiles with that final model, to adjust the level of its scores and its counts.
    10. If outlines are wanted, solve the discriminants that draw them.

    With an `effort` of 0 nothing is tuned, and the closed form on all the marks is the result.
    With partial marks, steps 3 to 5 are first run to find the targets that have no mark.
    """
    # 1. Choose the scales. Detail finer than the second stage's chips show is averaged away.
    pixel_size = usual_pixel_size(scenes, marks)
    sources = [on_common_grid(*pair, pixel_size) for pair in zip(scenes, marks, strict=True)]
    marks = [source.marks for source in sources]
    scales = scales_for_marks(marks, [source.scene for source in sources], settings.size)
    settings = replace(settings, are_targets_thin=are_thin(marks))
    design = designs.design_for(settings.effort, scales, settings.are_targets_thin)
    step = max(int(2 ** (scales.octaves[0] - 0.25) / design.second.diagonal), 1)

    # 2. Read the tiles.
    measured, exposures, summaries = zip(
        *(source.measure(step) for source in sources), strict=True
    )
    warn_of_mixed_units(scenes, summaries)
    scenes = [source.scene for source in measured]
    data = load_training_set(scenes, marks, exposures, groups, scales, step, settings)
    tiles, shares = (
        _complete_marks(data, scales, settings) if settings.is_partial else (data.tiles, [])
    )

    # 3 and 4. Train the stages.
    folds = _train_folds(
        [*tiles, *random_crops(tiles, data.bands, settings.rng)], scales, settings
    )

    # 5. Detect in held-out tiles.
    found = folds.detect(folds.second.stages)

    # 6. Train the backbone's stage.
    rescorer = None
    if settings.network is not None:
        rescorer, found = fit_rescorer(
            settings.network, folds.sampler, folds.scanner, settings.group, found
        )

    # 7. Calibrate, on the marks that people made.
    detections = data.to_targets(found[: len(tiles)], scales)
    matches = data.match(detections, match_criterion(settings.size))
    on_target = data.match(detections, loose_criterion(settings.size))
    if not on_target.is_hit.any():
        raise ValueError(
            "No held-out mark was found, so there is nothing to calibrate the scores on. Check "
            "that the marks lie on their targets and that the images show them, and mark more."
        )
    marked = MarkedShare.mean_of([*shares, MarkedShare.of(on_target, settings.is_partial)])
    reliability = Reliability(matches, marked, settings.is_partial)
    calibration = Calibration.fit(matches, len(scales.ranges), reliability.share)
    reliability = replace(reliability, results=calibration.apply(matches))
    counting = CountingRule.fit(on_target, calibration, reliability.share)

    # 8. Tune on all the marks.
    first, second = folds.first, folds.second
    run_together(second.final_tasks(found) + first.final_tasks(folds.proposals))

    proposer = Proposer(*first.members[0], scales, folds.min_score, design.peaks)
    refiner = Refiner(second.members, scales, design.passes)
    model = DetectorModel(
        data.bands, proposer, refiner, design.suppression, rescorer, calibration, counting
    )

    # 9. Adjust the scores and the counts.
    found = replace(folds.scanner, tiles=tiles).each_tile(
        "counts", lambda number: _detect_in_tile(model, tiles[number])
    )
    seen = data.match(data.to_targets(found, scales), match_criterion(settings.size))
    shortfall = counting.score_shortfall(seen, calibration, reliability.share)
    adjusted = calibration.for_lower_scores(shortfall)
    counting = counting.with_seen_counts(adjusted.apply(seen), reliability.share)

    # 10. Learn outlines.
    reported = [
        held_out[calibration.of_targets(held_out) >= calibration.threshold]
        for held_out in detections
    ]
    outliner, figures = fit_outliner(data.tiles, reported, settings)
    model = replace(model, calibration=adjusted, counting=counting, outliner=outliner)
    return TrainingResult(
        model, data.statistics, reliability, data.held_out, list(summaries), pixel_size, figures
    )


def _detect_in_tile(model: DetectorModel, loaded: LoadedTile) -> Candidates:
    image, region = loaded.image, widened(loaded.tile.region, model.scales)
    found = model.refiner.refine(image, model.proposer.propose(image, region))
    found = non_maximum_suppression(found, model.suppression)
    return found if model.rescorer is None else model.rescorer.rescore(found, image, region)


@dataclass(frozen=True)
class _FoldStages:
    """Both stages, trained without each fold, and the held-out proposals in each tile."""

    sampler: RoiSampler
    scanner: HeldOutScanner
    first: StageTrainer
    second: StageTrainer
    proposals: list[Candidates]
    min_score: float

    def detect(self, *choices: dict[int, Stage]) -> list[Candidates]:
        """Detect in each tile, with the second stage that each choice gives to its fold."""
        refined = [
            self.scanner.refine(stages, self.proposals, self.min_score) for stages in choices
        ]
        rule = self.scanner.design.suppression
        return [
            non_maximum_suppression(Candidates.concatenate(boxes), rule)
            for boxes in zip(*refined, strict=True)
        ]


def _train_folds(
    tiles: Sequence[LoadedTile], scales: Scales, settings: Settings, marked_share: float = 1.0
) -> _FoldStages:
    sampler = RoiSampler(tiles, scales, settings.rng)
    design = designs.design_for(settings.effort, scales, settings.are_targets_thin)
    scanner = HeldOutScanner(tiles, scales, design, settings.verbose)

    # 3. Train the first stage.
    first = StageTrainer(design.first, sampler, settings)
    first.add_examples()
    first.solve()
    first.add_examples(scanner.propose(first.stages))
    first.solve()
    first.tune_folds()
    proposals = scanner.propose(first.stages)
    min_score = scanner.min_score(proposals, sampler.n_targets / marked_share)

    # 4. Train the second stage.
    second = StageTrainer(design.second, sampler, settings)
    second.add_examples(proposals)
    second.solve()
    second.tune_folds()
    return _FoldStages(sampler, scanner, first, second, proposals, min_score)


def _complete_marks(
    data: TrainingSet, scales: Scales, settings: Settings
) -> tuple[list[LoadedTile], list[MarkedShare]]:
    """Return the tiles with pseudo-labels, and each round's estimate of the marked share."""
    tiles = data.tiles
    shares: list[MarkedShare] = []
    # The closed form learns nothing by heart, so it needs no short round.
    for effort, sure_share in _LABELLING_ROUNDS[0 if settings.effort else 1 :]:
        round_settings = replace(settings, effort=effort * settings.effort)
        labelled = 1.0 if shares else _FIRST_GUESS_OF_SHARE
        folds = _train_folds(with_alternate_folds(tiles), scales, round_settings, labelled)
        stages = folds.second.stages
        held_out = data.to_targets(folds.detect(stages), scales)
        on_target = data.match(held_out, loose_criterion(settings.size))
        shares.append(MarkedShare.of(on_target, settings.is_partial))
        # Pseudo-labels need not be held out, and are better for drawing on all the marks.
        voters = range(N_FOLDS) if round_settings.effort else [ALL]
        found = folds.detect(*(dict.fromkeys(stages, stages[fold]) for fold in voters))
        tiles = with_pseudo_labels(
            data.tiles,
            data.to_targets(found, scales),
            MarkedShare.mean_of(shares).value,
            sure_share,
            loose_criterion(settings.size),
        )
    return tiles, shares
