"""The whole fit: build the linear systems, try the shrinkages, and calibrate."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays.labelled import LabelledChips
from .._arrays.partitions import LocalPartition, Partitions
from .._arrays.standardisation import PixelStatistics
from .._utils.aliases import Array
from .._utils.progress import Tick
from .calibration import Calibration, gaussian_rule, logistic_rule
from .discriminant import Discriminant
from .dual import DualSystem, kernel_of
from .duplicates import find_orbits
from .features import FeatureMap, FeatureSpec, Kernel
from .leave_one_out import HeldOut
from .loader import FeatureLoader
from .moments import Moments, class_moments, merge_each
from .plan import Plan
from .primal import MomentSystem, hold_out_part
from .response import Response
from .shrinkage import best_index
from .solution import Solution


@dataclass(frozen=True)
class Problem:
    """What is to be fitted, whatever the subgroup."""

    data: LabelledChips
    statistics: PixelStatistics
    spec: FeatureSpec[FeatureMap]
    priors: Array | None
    multinomial: bool  # see `logistic_rule`

    @property
    def class_priors(self) -> Array:
        totals = self.statistics.class_weights
        return totals / totals.sum() if self.priors is None else self.priors


@dataclass(frozen=True)
class ShrinkageTrial:
    """The leave-one-out errors of some shrinkages, and the responses of those `kept`."""

    shrinkages: Array
    errors: Array
    counts: Array
    kept: Array
    held_out: Partitions

    @property
    def best(self) -> int:
        return best_index(self.errors, self.shrinkages)


@dataclass(frozen=True)
class SubgroupFit:
    """One subgroup's features, reduced to a system from which any shrinkage can be solved."""

    problem: Problem
    plan: Plan
    features: FeatureMap
    loader: FeatureLoader
    system: MomentSystem | DualSystem
    kernel: Kernel | None  # of the dual system

    def response(self, solution: Solution) -> Response:
        if self.kernel is not None:
            return self.kernel.response(solution.weights, solution.offset)
        return self.features.response(solution.weights, solution.offset)

    def solve_fixed(self, shrinkage: float) -> Discriminant:
        """Solve for one shrinkage, with probabilities by the Gaussian rule."""
        solution = self.system.solve(shrinkage)
        solution.warn_if_degenerate(self.system.spread)
        return self.assemble(solution, gaussian_rule(solution.between))

    def likeliest_shrinkages(self, shrinkages: Array) -> Array:
        """Return the indices of as many `shrinkages` as the plan can keep responses for."""
        kept, guess = np.arange(len(shrinkages)), 0
        if self.plan.n_kept < len(kept) and isinstance(self.system, MomentSystem):
            guess = int(
                np.argmin(self.system.guess_errors(shrinkages, self.problem.data.n_chips))
            )
        # With heavy tails, the guess is more often too low than too high, so aim one step up.
        return np.sort(np.argsort(np.abs(kept - guess - 1), kind="stable")[: self.plan.n_kept])

    def solve_and_calibrate(
        self, trial: ShrinkageTrial, index: int
    ) -> tuple[Discriminant, Array]:
        """Solve for one of a trial's shrinkages, and calibrate on held-out responses.

        Also return the map from the trial's responses to the discriminant's.
        """
        if index not in trial.kept:
            (trial,) = leave_one_out_trials([self], [trial.shrinkages[[index]]])
            index = 0
        solution = self.system.solve(float(trial.shrinkages[index]), pseudoinverse=False)
        column = int(np.searchsorted(trial.kept, index))
        problem, to_fisher = self.problem, self.to_fisher(solution)
        calibration = logistic_rule(
            solution,
            trial.held_out,
            column,
            to_fisher,
            problem.statistics.class_weights,
            trial.counts,
            problem.multinomial,
        )
        return self.assemble(solution, calibration), to_fisher

    def to_fisher(self, solution: Solution) -> Array:
        """Return the matrix that takes the regression's responses to this solution's."""
        return self.system.spread.ridge_to_fisher(solution.shrinkage, solution.between)

    def assemble(self, solution: Solution, calibration: Calibration) -> Discriminant:
        priors = self.problem.class_priors
        return Discriminant.assemble(self.response(solution), solution, calibration, priors)


def fit_one(
    problem: Problem, plan: Plan, shrinkage: float | None
) -> tuple[FeatureMap, Discriminant]:
    """Fit one subgroup with a fixed shrinkage, or with None the best of the plan's."""
    (training,) = build_systems(problem, [plan])
    if shrinkage is not None:
        return training.features, training.solve_fixed(shrinkage)
    (trial,) = leave_one_out_trials([training], [plan.shrinkages])
    return training.features, training.solve_and_calibrate(trial, trial.best)[0]


def build_systems(problem: Problem, plans: Sequence[Plan]) -> list[SubgroupFit]:
    """Build the systems of some subgroups, which share their passes over the chips."""
    data, totals = problem.data, problem.statistics.class_weights
    maps = problem.spec.fit(data.parts, problem.statistics, [p.subgroup for p in plans])
    loader = FeatureLoader(maps, min(plan.n_cached for plan in plans))
    planned = list(zip(maps, plans, strict=True))
    primal = [(features, plan) for features, plan in planned if plan.solver == "primal"]
    block = min(plan.block for plan in plans)
    moments = _moments(data, primal, loader, totals * len(totals), block) if primal else {}

    trainings = []
    for features, plan in planned:
        system: MomentSystem | DualSystem
        kernel = None
        if plan.solver == "primal":
            subgroup_moments = moments.pop(plan.subgroup)
            root = features.prior_root(totals / totals.sum() @ subgroup_moments.means)
            system = MomentSystem(subgroup_moments.means, subgroup_moments.scatter, root)
        else:
            assert isinstance(data.parts, LocalPartition)
            copies = find_orbits(data.parts.part, features.layout, features.subgroup)
            verbose, n_terms = data.parts.verbose, plan.cost.n_terms
            kernel = kernel_of(features, copies.sample, loader, plan, verbose)
            system = DualSystem(kernel.gram, copies, totals, n_terms, plan.block, verbose)
        trainings.append(SubgroupFit(problem, plan, features, loader, system, kernel))
    return trainings


def _moments(
    data: LabelledChips,
    planned: list[tuple[FeatureMap, Plan]],
    loader: FeatureLoader,
    totals: Array,
    block: int,
) -> dict[str, Moments]:
    """Return each subgroup's moments. Those that follow from another's need no pass."""
    wanted, derived, larger = {}, [], list[FeatureMap]()
    for features, plan in sorted(planned, key=lambda pair: -pair[1].cost.n_terms):
        source = next(
            (other for other in reversed(larger) if features.follows_from(other)), None
        )
        larger.append(features)
        if source is not None:
            derived.append((features, source))
            continue
        wanted[plan.subgroup] = (loader.terms(features, data.n_chips), plan.cost.n_terms)
    shared = (loader, list(wanted.values()), totals, block)
    found = data.parts.reduce("moments", class_moments, merge_each, *shared)
    moments = dict(zip(wanted, found, strict=True))
    for coarser, source in derived:
        moments[coarser.subgroup] = moments[source.subgroup].transform(
            *coarser.change_from(source)
        )
    return moments


def leave_one_out_trials(
    trainings: Sequence[SubgroupFit], shrinkages: Sequence[Array]
) -> list[ShrinkageTrial]:
    """Hold out each chip in turn, for all trainings and their `shrinkages` in one pass."""
    kept = [
        t.likeliest_shrinkages(values) for t, values in zip(trainings, shrinkages, strict=True)
    ]
    problem, loader = trainings[0].problem, trainings[0].loader
    held_out: dict[int, Partitions] = {}
    paths = {}
    for i, training in enumerate(trainings):
        if isinstance(training.system, DualSystem):
            held_out[i] = LocalPartition(training.system.held_out(shrinkages[i], kept[i]))
        else:
            terms = loader.terms(training.features, problem.data.n_chips)
            paths[i] = training.system.path(shrinkages[i], kept[i], terms)
    if paths:
        features = trainings[min(paths)].features
        totals = problem.statistics.class_weights
        block = min(trainings[i].plan.block for i in paths)
        shared = (features, loader, [*paths.values()], totals, block)
        together = problem.data.parts.map("leave-one-out", hold_out_part, *shared)
        held_out |= {i: together.map(None, _pick, place) for place, i in enumerate(paths)}
    trials = []
    for i, values in enumerate(shrinkages):
        errors, counts = np.split(
            held_out[i].reduce(None, _summary, operator.add), [len(values)]
        )
        trials.append(ShrinkageTrial(values, errors, counts, kept[i], held_out[i]))
    return trials


def _pick(results: list[HeldOut], tick: Tick, place: int) -> HeldOut:
    return results[place]


def _summary(part: HeldOut, tick: Tick) -> Array:
    return np.concatenate([part.errors, part.counts])
