"""Train one stage: without each fold, for held-out results, and on all the marks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ..._utils.aliases import Array
from ..._utils.progress import progress
from ..._utils.threads import map_in_threads
from ..candidates import Candidates
from ..features.filters import init_features
from ..features.group import axis_preserving_subgroup, has_quarter_turns
from ..features.roi import ChipCutter, RoiExtractor
from ..refiner import Stage
from .backprop import Parameters, TunableStage
from .designs import StageDesign
from .examples import Examples, cut_examples
from .ridge import ALL, RidgeSettings, resolve_scores, solve_heads
from .sampling import RoiCounts, RoiSampler, concatenate_rois
from .settings import Settings
from .tuning import tune

# It takes the parameters to start from, and the fold to leave out.
_Tuner: TypeAlias = Callable[[Parameters, int], tuple[Parameters, Stage]]

_ROTATION_JITTER = 0.17  # in radians: the typical error of a dominant orientation
_N_FILTER_CHIPS = 200  # of targets and of background, from which the filters are cut
# With more marks than this, more examples are drawn, up to a limit in number and one in bytes.
_FEW_TARGETS, _MOST_GROWTH, _ROUND_BYTES = 150, 2.5, 4e7
_LEAST_EFFORT = 0.25  # below which no fewer examples are drawn
_TARGETS_AT_BOX_RIDGE = 200  # a design's box ridge is for so many, and falls as there are more


def chip_symmetry(group: Array, is_dense: bool) -> tuple[Array, bool, float]:
    """Return a stage's group, whether its chips are aligned, and their rotation jitter.

    If a quarter turn leaves a target a target, any other turn is taken to as well. A dense
    stage then learns from all angles. The others turn each chip to its dominant orientation,
    and need only the elements that keep that orientation.
    """
    if not has_quarter_turns(group):
        return group, False, 0.0
    if is_dense:
        return group, False, np.pi
    return axis_preserving_subgroup(group), True, _ROTATION_JITTER


def filter_chips(sampler: RoiSampler, cutter: ChipCutter, jitter: float) -> tuple[Array, Array]:
    """Return some chips of targets, and the same with as many from anywhere."""
    on_targets = sampler.around_targets(_N_FILTER_CHIPS, 0, 0.5)
    rois = concatenate_rois(on_targets, sampler.anywhere(_N_FILTER_CHIPS))
    examples = cut_examples(sampler, cutter, rois, jitter)
    return examples.batch(examples.labels > 0), examples.batch(slice(None))


def example_growth(sampler: RoiSampler, counts: RoiCounts, side: int, effort: float) -> float:
    """Return the factor by which one round of sampling exceeds its `counts`."""
    # A short tuning would never get round to them all.
    wanted = (max(sampler.n_targets / _FEW_TARGETS, 1) * max(effort, _LEAST_EFFORT)) ** 0.5
    chip_bytes = 2 * side**2 * len(sampler.tiles[0].image.values)
    return min(wanted, _MOST_GROWTH, max(_ROUND_BYTES / (chip_bytes * counts.total), 1))


def ridge_for_marks(settings: RidgeSettings, n_targets: int) -> RidgeSettings:
    scarcity = float(np.clip(_TARGETS_AT_BOX_RIDGE / n_targets, 0.3, 3))
    return replace(settings, box_ridge=settings.box_ridge * scarcity)


class StageTrainer:
    """Holds a stage's examples, and what has been trained on them.

    `stages` has one without each fold, and the closed form on `ALL`. `members` are those that
    have been trained on all the marks.
    """

    def __init__(self, design: StageDesign, sampler: RoiSampler, settings: Settings) -> None:
        """Cut the filters from the marked targets."""
        self._design, self._sampler, self._settings = design, sampler, settings
        group, aligned, self._jitter = chip_symmetry(settings.group, design.is_dense)
        cutter = ChipCutter(design.side, design.diagonal, aligned, group)
        targets, chips = filter_chips(sampler, cutter, self._jitter)
        features, layers = init_features(
            targets, chips, design.diagonal, group, design.widths, sampler.rng
        )
        self._extractor = RoiExtractor(features, design.diagonal, aligned)
        n_classes = len(sampler.scales.ranges)
        objectness = design.ridge.objectness if n_classes > 1 else 0.0
        self._tunable = TunableStage.of(features, layers, chips, n_classes, objectness)
        self._growth = example_growth(sampler, design.rois, design.side, settings.effort)
        self._rounds: list[Examples] = []
        self._parameters: dict[int, Parameters] = {}
        self.stages: dict[int, Stage] = {}
        self.members: list[Stage] = []

    @property
    def _examples(self) -> Examples:
        if len(self._rounds) > 1:
            self._rounds = [Examples.concatenate(self._rounds)]
        return self._rounds[0]

    def add_examples(self, found: list[Candidates] | None = None) -> None:
        """Sample a round of examples, some of them from what was `found` in each tile."""
        design, sampler, mined = self._design, self._sampler, None
        if found is not None:
            mine = sampler.hard_negatives if design.is_dense else sampler.best
            mined = mine(found, int(self._growth * design.rois.mined))
        rois = sampler.sample(design.rois, self._growth, mined)
        examples = cut_examples(sampler, self._extractor.cutter, rois, self._jitter)
        is_square = sampler.scales.size is not None  # a point has no shape to learn
        self._rounds.append(examples.with_square_boxes() if is_square else examples)

    def solve(self) -> None:
        """Solve linear heads in closed form, on the filters as they were cut."""
        design = self._design
        tick = progress(self._design.name, 1, self._settings.verbose)
        ridge = design.ridge
        if not design.is_dense:
            ridge = ridge_for_marks(ridge, self._sampler.n_targets)
        heads = solve_heads(
            self._extractor.features, self._examples, self._tunable.n_classes, ridge
        )
        self.stages = {fold: Stage(self._extractor, head) for fold, head in heads.items()}
        self.members = [self.stages[ALL]]
        tick(1)

    def tune_folds(self) -> None:
        """Tune the stage of each fold from its closed form, on the other folds' examples."""
        if not self._settings.effort:
            return
        # All folds start with the same hidden units, so that their parameters can be averaged.
        shape = (self._design.n_hidden, len(self._tunable.centre) + 1)
        hidden = self._sampler.rng.standard_normal(shape).astype(np.float32)
        folds = [fold for fold in self.stages if fold != ALL]
        label = "tuning for held-out marks"
        tuners = self._tuners(len(folds), self._design.schedule.fold_steps, label)

        def task(fold: int, tuner: _Tuner) -> None:
            start = self._tunable.initial_parameters(self.stages[fold].head, hidden)
            self._parameters[fold], self.stages[fold] = tuner(start, fold)

        run_together([partial(task, *pair) for pair in zip(folds, tuners, strict=True)])

    def final_tasks(self, found: list[Candidates]) -> list[Callable[[], None]]:
        """Return the work that tunes each member on all the marks.

        A lone member starts from the mean of the folds. Several start from the folds in turn,
        since an ensemble gains by their differences.
        """
        if not self._settings.effort:
            return []
        self.add_examples(found)
        starts = [self._parameters[fold] for fold in sorted(self._parameters)]
        n_members = self._design.n_members
        if n_members == 1:
            starts = [{name: np.mean([s[name] for s in starts], axis=0) for name in starts[0]}]
        self.members *= n_members  # each is replaced once it is tuned

        def task(number: int, tuner: _Tuner) -> None:
            self.members[number] = tuner(starts[number % len(starts)], ALL)[1]

        tuners = self._tuners(n_members, self._design.schedule.final_steps, "tuning")
        return [partial(task, *pair) for pair in enumerate(tuners)]

    def _tuners(self, count: int, n_steps: int, label: str) -> list[_Tuner]:
        """Return functions that tune once. Seeds are drawn here, so threads change nothing."""
        design, examples = self._design, self._examples
        # More marks repay more steps, but a fit is to stay short, so these grow slowly.
        growth = min(max(self._sampler.n_targets / _FEW_TARGETS, 1) ** 0.125, _MOST_GROWTH)
        n_steps = math.ceil(n_steps * growth)
        tick = progress(f"{design.name}, {label}", n_steps * count, self._settings.verbose)

        def tuner(seed: int, start: Parameters, left_out: int) -> tuple[Parameters, Stage]:
            rows = np.flatnonzero(examples.folds != left_out)
            tuned = tune(self._tunable, start, examples, rows, design, n_steps, seed, tick)
            features, head = self._tunable.build(tuned)
            head = resolve_scores(
                features,
                head,
                examples,
                rows,
                design.ridge.ridge,
                design.fisher_share,
                design.is_dense,
            )
            return tuned, Stage(replace(self._extractor, features=features), head)

        return [partial(tuner, self._sampler.rng.randint(2**31)) for _ in range(count)]


def run_together(tasks: Sequence[Callable[[], None]]) -> None:
    map_in_threads(lambda task: task(), tasks)
