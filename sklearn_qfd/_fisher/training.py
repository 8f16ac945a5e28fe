"""The whole fit: build systems, try the shrinkages, calibrate."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._common import Array
from .._inputs.labelled import Labelled
from .._inputs.sample import OnePart, Parts
from .._inputs.standard import PixelStatistics
from .._progress import Tick
from .calibration import Calibration, gaussian_rule, logistic_rule
from .discriminant import Discriminant
from .dual import DualSystem
from .feature_map import FeatureMap
from .leave_one_out import HeldOut
from .moments import Moments, class_moments, merge_each
from .plan import Plan
from .primal import MomentSystem, hold_out_part
from .problem import Problem
from .reader import Reader
from .shrinkage import best_index
from .solution import Solution


@dataclass(frozen=True)
class Trial:
    """The held-out errors of some shrinkages, and responses for those `kept`."""

    shrinkages: Array
    errors: Array
    counts: Array
    kept: Array
    held_out: Parts

    @property
    def best(self) -> int:
        return best_index(self.errors, self.shrinkages)


@dataclass(frozen=True)
class Training:
    """One data set, reduced to a system from which any shrinkage can be solved."""

    data: Labelled
    class_totals: Array
    priors: Array
    plan: Plan
    reader: Reader
    system: MomentSystem | DualSystem

    @property
    def problem(self) -> Problem:
        return self.system.problem

    def fixed(self, shrinkage: float, warn: bool = True) -> Discriminant:
        """Solve for one shrinkage, with probabilities by the Gaussian rule."""
        solution = self.system.solve(shrinkage)
        if warn:
            solution.warn_if_void(self.system.spread)
        return self._assemble(solution, gaussian_rule(solution.between, self.problem.contrasts))

    def likeliest(self, shrinkages: Array) -> Array:
        """Return the indices of as many `shrinkages` as the plan can keep responses for."""
        kept, guess = np.arange(len(shrinkages)), 0
        if self.plan.n_kept < len(kept) and isinstance(self.system, MomentSystem):
            guess = int(np.argmin(self.system.guess_errors(shrinkages, self.data.n_chips)))
        # Heavy tails make the guess too low more often than too high.
        return np.sort(np.argsort(np.abs(kept - guess - 1), kind="stable")[: self.plan.n_kept])

    def calibrated(self, trial: Trial, index: int) -> tuple[Discriminant, Array]:
        """Solve for one of a trial's shrinkages, and calibrate on held-out responses.

        Also return the map from the trial's responses to the discriminant's.
        """
        if index not in trial.kept:
            (trial,), index = try_out([self], [trial.shrinkages[[index]]]), 0
        solution = self.system.solve(float(trial.shrinkages[index]), pseudoinverse=False)
        column = int(np.searchsorted(trial.kept, index))
        return self.calibrated_on(
            solution, trial.held_out, column, self.class_totals, trial.counts
        )

    def calibrated_on(
        self, solution: Solution, held_out: Parts, column: int, totals: Array, counts: Array
    ) -> tuple[Discriminant, Array]:
        to_fisher = self.system.spread.ridge_to_fisher(solution.shrinkage, solution.between)
        if counts.min() < 2:
            # Holding out a class's only chip shows nothing about that class.
            calibration = gaussian_rule(solution.between, self.problem.contrasts)
        else:
            calibration = logistic_rule(
                self.problem, held_out, column, to_fisher, totals, counts
            )
        return self._assemble(solution, calibration), to_fisher

    def _assemble(self, solution: Solution, calibration: Calibration) -> Discriminant:
        return Discriminant.assemble(self.problem, solution, calibration, self.priors)


def start_training(
    data: Labelled,
    statistics: PixelStatistics,
    problems: Sequence[Problem],
    plans: Sequence[Plan],
    priors: Array | None,
) -> list[Training]:
    """Build the systems of problems that differ only in subgroup, sharing what they can."""
    shared = problems[0].features.adapted_to(data.parts, statistics)
    maps = shared.together([problem.features.subgroup for problem in problems])
    problems = [
        replace(problem, features=features.adapted_to(data.parts, statistics))
        for problem, features in zip(problems, maps, strict=True)
    ]
    reader = Reader(problems[0].features, sum(plan.cache_bytes for plan in plans))
    totals = statistics.class_weights
    primal = [
        p.features for p, plan in zip(problems, plans, strict=True) if plan.solver == "primal"
    ]
    block = min(plan.block for plan in plans)
    moments = _moments(data, primal, reader, totals * len(totals), block) if primal else {}

    trainings, frequencies = [], totals / totals.sum()
    for problem, plan in zip(problems, plans, strict=True):
        system: MomentSystem | DualSystem
        if plan.solver == "primal":
            own = moments.pop(problem.features.subgroup)
            root = problem.features.prior_root(frequencies @ own.means)
            system = MomentSystem(problem, own.means, own.scatter, root)
        else:
            assert isinstance(data.parts, OnePart)
            system = DualSystem(problem, data.parts, reader, totals, plan.block)
        used = frequencies if priors is None else priors
        trainings.append(Training(data, totals, used, plan, reader, system))
    return trainings


def _moments(
    data: Labelled, maps: Sequence[FeatureMap], reader: Reader, totals: Array, block: int
) -> dict[str, Moments]:
    """Gather only those moments that follow from no others."""
    gathered: list[FeatureMap] = []
    derived: list[tuple[FeatureMap, FeatureMap]] = []
    for features in sorted(maps, key=lambda features: -features.n_terms):
        earlier = [*gathered, *(own for own, _ in derived)]
        if sources := [other for other in earlier if features.follows_from(other)]:
            derived.append((features, min(sources, key=lambda other: other.n_terms)))
        else:
            gathered.append(features)
    wanted = [(features.terms(data.n_chips), features.n_terms) for features in gathered]
    found = data.parts.reduce(
        "moments", class_moments, merge_each, reader, wanted, totals, block
    )
    moments = {features.subgroup: own for features, own in zip(gathered, found, strict=True)}
    for features, source in derived:
        moments[features.subgroup] = moments[source.subgroup].mapped(
            *features.change_from(source)
        )
    return moments


def try_out(trainings: Sequence[Training], shrinkages: Sequence[Array]) -> list[Trial]:
    """Hold out each chip in turn, for all trainings and their `shrinkages` in one pass."""
    kept = [t.likeliest(own) for t, own in zip(trainings, shrinkages, strict=True)]
    held_out: dict[int, Parts] = {}
    paths = {}
    for i, training in enumerate(trainings):
        if isinstance(training.system, DualSystem):
            held_out[i] = OnePart(training.system.held_out(shrinkages[i], kept[i]))
        else:
            paths[i] = training.system.path(shrinkages[i], kept[i], training.data.n_chips)
    if paths:
        first, block = trainings[min(paths)], min(trainings[i].plan.block for i in paths)
        shared = (first.problem.features, first.reader, [*paths.values()], first.class_totals)
        together = first.data.parts.map("leave-one-out", hold_out_part, *shared, block)
        held_out |= {i: together.map(None, _pick, place) for place, i in enumerate(paths)}
    trials = []
    for i, own in enumerate(shrinkages):
        errors, counts = np.split(held_out[i].reduce(None, _summary, operator.add), [len(own)])
        trials.append(Trial(own, errors, counts, kept[i], held_out[i]))
    return trials


def _pick(results: list[HeldOut], tick: Tick, place: int) -> HeldOut:
    return results[place]


def _summary(part: HeldOut, tick: Tick) -> Array:
    return np.concatenate([part.errors, part.counts])
