"""The dual solver: an n×n system made from the chips' inner products.

With Z the unformed (n, d) features, every direction is Zᵀα. Taking each class's mean
from its rows and scaling them by √v is a map J, and C = (JZ)ᵀ(JZ).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common import Array
from .._invariants.kernel import gram_matrix
from .._invariants.polynomial import KernelExpansion, Polynomial
from .._progress import progress
from .leave_one_out import family_products, hold_out
from .problem import Problem
from .repeats import Families, find_families
from .sample import OnePart, Parts, Sample
from .shrinkage import ROUNDING, ShiftedSystem, Spread
from .solution import Solution
from .standard import Frame

# Up to this many numbers, coefficients are kept even where the chips would be smaller.
_SMALL_MODEL = 50_000


@dataclass(frozen=True)
class _DualPath:
    """I − H = E·diag(λ/(eigenvalue + λ))·Eᵀ, in which nothing cancels as λ → 0."""

    vectors: Array  # E, less its part along the intercept
    gains: Array  # (L, n)
    regressions: Array  # (L·(K − 1), n): the gains times Eᵀ√v·t

    def residual_system(
        self, families: Families, members: Array, root_weights: Array
    ) -> tuple[Array, Array]:
        rows = self.vectors[members.ravel()].T
        residuals = (self.regressions @ rows).reshape(len(self.gains), -1, *members.shape)
        complement = family_products(rows, self.gains, members.shape[1])
        return complement, np.moveaxis(residuals, 1, -1)


class DualSystem:
    """Fisher's problem for few chips with many coefficients."""

    def __init__(
        self, problem: Problem, sample: Sample, frame: Frame, class_totals: Array, verbose: bool
    ) -> None:
        self.problem, self._class_totals, self._verbose = problem, class_totals, verbose
        self._families = find_families(sample, problem)
        sample, k = self._families.sample, problem.n_classes
        self._chips = frame.standardise(sample.read(slice(None)), problem.layout)
        tick = progress("inner products", len(sample) ** 2, verbose)
        self._gram = gram_matrix(self._chips, problem.orbits, tick)

        self._labels = sample.labels
        share = sample.weights / class_totals[sample.labels]
        self._averaging = np.eye(k)[sample.labels] * share[:, None]  # Zᵀ· gives the means
        self._contrasts = self._averaging @ problem.contrasts
        self._root = np.sqrt(share / k)

        to_means = self._gram @ self._averaging
        self._to_contrasts = to_means @ problem.contrasts
        size = float(self._root**2 @ self._gram.diagonal())
        trace = size - float(np.sum(self._averaging * to_means)) / k
        between = float(np.sum(self._contrasts * self._to_contrasts)) / k
        self.spread = Spread(trace, between, problem.orbits.n_terms, ROUNDING * size)

    def _within(self, columns: Array) -> Array:
        """Apply J."""
        out = (self._averaging.T @ columns)[self._labels]
        np.subtract(columns, out, out=out)
        out *= self._root[:, None]
        return out

    def _within_transposed(self, columns: Array) -> Array:
        scaled = columns * self._root[:, None]
        indicators = np.eye(self.problem.n_classes)[self._labels]
        return scaled - self._averaging @ (indicators.T @ scaled)

    @cached_property
    def shifted(self) -> ShiftedSystem:
        return ShiftedSystem(self._within(self._within(self._gram).T), self.spread.noise)

    def solve(self, shrinkage: float, pseudoinverse: bool = True) -> Solution:
        """Return the same solution as the primal solver, by Woodbury's identity."""
        right = self._within(self._to_contrasts)
        if shrinkage == 0 and pseudoinverse:
            inverse = self.shifted.pseudo_solve
            weights = self._within_transposed(inverse(inverse(right)))
        else:
            factor, ridge = self.spread.split(shrinkage)
            explained = self._within_transposed(self.shifted.solve(right, ridge))
            weights = (self._contrasts - explained) / (factor * ridge)
        responses = self._gram @ weights
        deviations = self._within(responses)
        return Solution(
            self._directions(weights),
            self._root**2 @ responses,
            self._contrasts.T @ responses,
            deviations.T @ deviations,
            shrinkage,
            "dual",
        )

    def _directions(self, weights: Array) -> Polynomial | KernelExpansion:
        """Keep the training chips only where the coefficients would be larger."""
        expansion = KernelExpansion(self.problem.orbits, self._chips, weights)
        n_coefficients = self.problem.orbits.n_terms * expansion.n_outputs
        if n_coefficients > max(self._chips.size, _SMALL_MODEL):
            return expansion
        return expansion.explicit()

    def held_out(self, shrinkages: Array, kept: Array) -> Parts:
        root = self._root
        means = self._gram @ root**2
        total = self._gram - means
        total -= (means - means @ root**2)[:, None]
        total *= root
        total *= root[:, None]
        values, vectors = np.linalg.eigh(total)
        del total
        vectors -= np.outer(root, root @ vectors)
        ridges = self.spread.ridges(shrinkages)[:, None]
        gains = ridges / (np.maximum(values, 0.0) + ridges)
        targets = (self.problem.contrasts[self._labels].T * root) @ vectors
        path = _DualPath(vectors, gains, (gains[:, None] * targets).reshape(-1, len(root)))
        tick = progress("leave-one-out", len(root), self._verbose)
        shared = (self.problem, path, self._class_totals, len(gains), kept)
        return OnePart(hold_out(self._families, tick, *shared))
