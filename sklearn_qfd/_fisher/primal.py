"""The primal solver: a d×d system made from the moments of the features."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common import Array
from .._invariants.features import Features
from .._invariants.polynomial import Polynomial
from .._progress import Tick
from .leave_one_out import HeldOut, family_products, hold_out
from .moments import Moments, class_moments
from .problem import Problem
from .repeats import Families, find_families
from .sample import Parts, Sample
from .shrinkage import ROUNDING, ShiftedSystem, Spread
from .solution import Solution
from .standard import Frame


class MomentSystem:
    """Fisher's problem, given the class means (K, d) and the mean covariance C."""

    def __init__(self, problem: Problem, means: Array, covariance: Array) -> None:
        self.problem = problem
        self.covariance = covariance
        self.centre = means.mean(axis=0)
        self.contrasts = (means - self.centre).T @ problem.contrasts
        between = float(np.sum(self.contrasts**2)) / problem.n_classes
        trace = float(np.trace(covariance))
        # The second term is the rounding of the features themselves.
        noise = ROUNDING * max(trace, 0.0) + ROUNDING**2 * float(np.sum(means**2))
        self.spread = Spread(trace, between, problem.orbits.n_terms, noise)
        self.shifted = ShiftedSystem(covariance, noise)

    def solve(self, shrinkage: float, pseudoinverse: bool = True) -> Solution:
        """Maximise the between-class variance over the shrunk within-class variance."""
        if shrinkage == 0 and pseudoinverse:
            directions = self.shifted.pseudo_solve(self.contrasts)
        else:
            factor, ridge = self.spread.split(shrinkage)
            directions = self.shifted.solve(self.contrasts, ridge) / factor
        return Solution(
            Polynomial(self.problem.orbits, directions),
            self.centre @ directions,
            self.contrasts.T @ directions,
            directions.T @ (self.covariance @ directions),
            shrinkage,
            "primal",
        )

    @cached_property
    def total_spectrum(self) -> tuple[Array, Array]:
        """Eigenvalues and eigenvectors of the balanced total scatter."""
        total = self.contrasts @ (self.contrasts.T / self.problem.n_classes)
        total += self.covariance
        values, vectors = np.linalg.eigh(total)
        return np.maximum(values, 0.0), vectors

    def ridge_path(self, shrinkages: Array) -> tuple[Array, Array]:
        """Return 1/(eigenvalue + λ) as (L, d), and the regressions as (L, K − 1, d)."""
        values, vectors = self.total_spectrum
        gains = 1 / (values + self.spread.ridges(shrinkages)[:, None])
        rotated = self.contrasts.T @ vectors / self.problem.n_classes
        scaled = (gains[:, None, :] * rotated).reshape(-1, len(values))
        return gains, (scaled @ vectors.T).reshape(len(gains), *rotated.shape)


@dataclass(frozen=True)
class _PrimalPath:
    """All that a worker needs for the leverages and fits of its chips."""

    problem: Problem
    frame: Frame
    features: Features
    gains: Array
    # From ψ and its row of ones to the d eigen-coordinates, then the L·(K − 1) fits.
    projection: Array

    def residual_system(
        self, families: Families, members: Array, root_weights: Array
    ) -> tuple[Array, Array]:
        sample, (n_ridges, d) = families.sample, self.gains.shape
        chips = self.frame.standardise(sample.read(members.ravel()), self.problem.layout)
        projected = self.projection @ self.features(chips)
        fits = np.moveaxis(projected[d:].reshape(n_ridges, -1, *members.shape), 1, -1)
        targets = self.problem.contrasts[sample.labels[members]]
        hat = 1 + family_products(projected[:d], self.gains, members.shape[1])
        hat *= root_weights[:, :, None] * root_weights[:, None, :]
        return np.eye(members.shape[1]) - hat, (targets - fits) * root_weights[..., None]


def _hold_out_part(
    sample: Sample, tick: Tick, path: _PrimalPath, class_totals: Array, kept: Array
) -> HeldOut:
    families = find_families(sample, path.problem)
    if n_merged := len(sample) - len(families.sample):
        tick(n_merged)
    return hold_out(families, tick, path.problem, path, class_totals, len(path.gains), kept)


class PrimalSystem(MomentSystem):
    """A `MomentSystem` that reads its chips once for moments, and again to hold out."""

    def __init__(
        self, problem: Problem, parts: Parts, frame: Frame, class_totals: Array, n_chips: int
    ) -> None:
        self._parts, self._frame, self._class_totals = parts, frame, class_totals
        self._features = problem.features(n_chips)
        shared = (problem, frame, self._features, class_totals * problem.n_classes)
        moments = parts.reduce("moments", class_moments, Moments.merge, *shared)
        super().__init__(problem, moments.means, moments.scatter)

    def guess_errors(self, shrinkages: Array, n_chips: int) -> Array:
        """Estimate the held-out errors by generalised cross-validation."""
        gains, regressions = self.ridge_path(shrinkages)
        k = self.problem.n_classes
        ridges = self.spread.ridges(shrinkages)
        explained = np.einsum("lkd,dk->l", regressions, self.contrasts) / k
        training = (k - 1) / k - explained - ridges * np.sum(regressions**2, axis=(1, 2))
        return training * (1 + 2 * (gains @ self.total_spectrum[0]) / n_chips)

    def held_out(self, shrinkages: Array, kept: Array) -> Parts:
        gains, regressions = self.ridge_path(shrinkages)
        columns = np.hstack(
            [self.total_spectrum[1], regressions.reshape(-1, len(self.centre)).T]
        )
        projection = np.vstack([self._features.to_orbits.T @ columns, -self.centre @ columns]).T
        del columns
        path = _PrimalPath(self.problem, self._frame, self._features, gains, projection)
        return self._parts.map("leave-one-out", _hold_out_part, path, self._class_totals, kept)
