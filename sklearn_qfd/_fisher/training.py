"""The whole fit: standardise, build a system, choose the shrinkage, calibrate."""

from __future__ import annotations

import operator
from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._progress import Tick
from .calibration import Calibration, gaussian_rule, logistic_rule
from .discriminant import Discriminant
from .dual import DualSystem
from .leave_one_out import HeldOut
from .primal import PrimalSystem
from .problem import Problem, Solver
from .sample import OnePart, Parts
from .shrinkage import best_candidate
from .solution import Solution
from .standard import PixelStatistics, pixel_statistics

# Held-out responses are kept for every candidate while they fit in this many numbers
# (and always for a few), so that calibration seldom needs another pass over the chips.
_KEPT_RESPONSES = 2**22
_LEAST_KEPT = 5


@dataclass(frozen=True)
class Trial:
    """The leave-one-out errors of some shrinkages, and responses for those `kept`."""

    shrinkages: Array
    errors: Array
    counts: Array
    kept: Array
    held_out: Parts

    @property
    def best(self) -> int:
        return best_candidate(self.errors, self.shrinkages)


def _summary(part: HeldOut, tick: Tick) -> Array:
    return np.concatenate([part.errors, part.counts])


class Training:
    """One data set, reduced to a system from which any shrinkage can be solved."""

    def __init__(
        self, problem: Problem, parts: Parts, n_chips: int, solver: Solver, priors: Array | None
    ) -> None:
        self.problem, self._n_chips = problem, n_chips
        layout = problem.layout
        statistics = parts.reduce(
            "standardising", pixel_statistics, PixelStatistics.merge, layout, problem.n_classes
        )
        self._totals = totals = statistics.class_weights
        self.priors = totals / totals.sum() if priors is None else priors
        self._frame = frame = statistics.frame(problem.orbits.group, layout.n_channels)
        self.system: PrimalSystem | DualSystem
        if solver == "dual" and isinstance(parts, OnePart):
            self.system = DualSystem(problem, parts.part, frame, totals, parts.verbose)
        else:
            self.system = PrimalSystem(problem, parts, frame, totals, n_chips)

    def fixed(self, shrinkage: float) -> Discriminant:
        """Solve for one shrinkage, with probabilities by the Gaussian rule."""
        solution = self.system.solve(shrinkage)
        return self._assemble(solution, gaussian_rule(solution.between, self.problem.contrasts))

    def try_out(self, shrinkages: Array, keep_all: bool = False) -> Trial:
        """Hold out each chip in turn, for all `shrinkages` in one pass."""
        kept = np.arange(len(shrinkages))
        room = max(
            _KEPT_RESPONSES // (self._n_chips * (self.problem.n_classes - 1)), _LEAST_KEPT
        )
        if room < len(kept) and not keep_all and isinstance(self.system, PrimalSystem):
            guess = np.argmin(self.system.guess_errors(shrinkages, self._n_chips))
            # Heavy tails make the guess too low more often than too high.
            kept = np.sort(np.argsort(np.abs(kept - guess - 1), kind="stable")[:room])
        held_out = self.system.held_out(shrinkages, kept)
        errors, counts = np.split(
            held_out.reduce(None, _summary, operator.add), [len(shrinkages)]
        )
        return Trial(shrinkages, errors, counts, kept, held_out)

    def calibrated(self, trial: Trial, index: int) -> Discriminant:
        """Solve for one of a trial's shrinkages, and calibrate on held-out responses."""
        if index not in trial.kept:
            trial, index = self.try_out(trial.shrinkages[[index]]), 0
        return self.calibrated_with_map(trial, index)[0]

    def calibrated_with_map(self, trial: Trial, index: int) -> tuple[Discriminant, Array]:
        """Also return the map from the trial's responses to the discriminant's."""
        solution = self.system.solve(float(trial.shrinkages[index]), pseudoinverse=False)
        to_fisher = self.system.spread.ridge_to_fisher(solution.shrinkage, solution.between)
        contrasts = self.problem.contrasts
        if trial.counts.min() < 2:
            # Holding out a class's only chip shows nothing about that class.
            calibration = gaussian_rule(solution.between, contrasts)
        else:
            column = int(np.searchsorted(trial.kept, index))
            calibration = logistic_rule(
                trial.held_out, column, contrasts @ to_fisher, self._totals, trial.counts
            )
        return self._assemble(solution, calibration), to_fisher

    def _assemble(self, solution: Solution, calibration: Calibration) -> Discriminant:
        return Discriminant.assemble(
            self.problem, self._frame, solution, calibration, self.priors
        )
