"""The dual solver: an n×n system made from the chips' inner products.

With Z the (n, d) features, every direction is Zᵀα. Taking each class's mean
from its rows and scaling them by √v is a map J, and C = (JZ)ᵀ(JZ).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._arrays.partitions import ChipSubset
from .._utils.aliases import Array
from .._utils.blocks import slices
from .._utils.progress import progress
from .duplicates import ChipOrbits
from .features import FeatureMap, Kernel
from .leave_one_out import HeldOut, HeldOutAccumulator, member_products
from .loader import FeatureLoader
from .plan import Plan
from .response import Response
from .shrinkage import ROUNDING, ScatterTraces, ShiftedSystem
from .solution import Solution, class_contrasts
from .spectrum import eigh


def kernel_of(
    features: FeatureMap, sample: ChipSubset, loader: FeatureLoader, plan: Plan, verbose: bool
) -> Kernel:
    """Return the chips' inner products: by a short cut, or else from the features."""
    if plan.cost.kernel:
        tick = progress("inner products", len(sample) ** 2, verbose)
        return features.kernel(sample.read(slice(None)), tick)
    terms = loader.terms(features, len(sample))
    rows = np.empty((len(sample), plan.cost.n_terms))
    tick = progress("features", len(sample), verbose)
    for span in slices(len(sample), min(plan.block, 512)):
        block = terms.compute(loader(sample, np.arange(span.start, span.stop)), None)[:-1]
        rows[span] = (block if terms.to_features is None else terms.to_features @ block).T
        tick(span.stop - span.start)
    mean = sample.weights / sample.weights.sum() @ rows
    rows -= mean
    root = features.prior_root(mean)
    rows = rows if root is None else rows @ root

    def response(weights: Array, offset: Array) -> Response:
        coefficients = rows.T @ weights
        if root is not None:
            coefficients = root @ coefficients
        return features.response(coefficients, offset + mean @ coefficients)

    return Kernel(rows @ rows.T, response)


class DualSystem:
    """Fisher's problem for few chips with many coefficients, from their `gram` matrix."""

    def __init__(
        self,
        gram: Array,
        copies: ChipOrbits,
        class_totals: Array,
        n_terms: int,
        block: int,
        verbose: bool = False,
    ) -> None:
        k, self._class_totals = len(class_totals), class_totals
        self._targets = class_contrasts(k)
        self._block = block
        self._verbose = verbose
        self._gram, self._copies, sample = gram, copies, copies.sample

        self._labels = sample.labels
        share = sample.weights / class_totals[sample.labels]
        self._averaging = np.eye(k)[sample.labels] * share[:, None]  # Zᵀ· gives the means
        self._contrasts = self._averaging @ self._targets
        self._root = np.sqrt(share / k)

        to_means = self._gram @ self._averaging
        self._to_contrasts = to_means @ self._targets
        size = float(self._root**2 @ self._gram.diagonal())
        trace = size - float(np.sum(self._averaging * to_means)) / k
        between = float(np.sum(self._contrasts * self._to_contrasts)) / k
        self.spread = ScatterTraces(trace, between, n_terms, ROUNDING * size)

    def _within(self, columns: Array) -> Array:
        """Apply J."""
        out = (self._averaging.T @ columns)[self._labels]
        np.subtract(columns, out, out=out)
        out *= self._root[:, None]
        return out

    def _within_transposed(self, columns: Array) -> Array:
        scaled = columns * self._root[:, None]
        indicators = np.eye(len(self._targets))[self._labels]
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
            weights,
            self._root**2 @ responses,
            self._contrasts.T @ responses,
            deviations.T @ deviations,
            shrinkage,
            "dual",
        )

    def held_out(self, shrinkages: Array, kept: Array) -> HeldOut:
        """Use I − H = E·diag(λ/(eigenvalue + λ))·Eᵀ, in which nothing cancels as λ → 0."""
        root = self._root
        means = self._gram @ root**2
        total = self._gram - means
        total -= (means - means @ root**2)[:, None]
        total *= root
        total *= root[:, None]
        values, vectors = eigh(total.T)
        del total
        vectors -= np.outer(root, root @ vectors)  # less its part along the intercept
        ridges = self.spread.ridges(shrinkages)[:, None]
        gains = ridges / (np.maximum(values, 0.0) + ridges)
        targets = (self._targets[self._labels].T * root) @ vectors
        regressions = (gains[:, None] * targets).reshape(-1, len(root))

        tick = progress("leave-one-out", len(root), self._verbose)
        accumulator = HeldOutAccumulator(
            self._copies, self._targets, self._class_totals, len(gains), kept
        )
        for members in self._copies.batches(self._block):
            rows = vectors[members.ravel()].T
            residuals = (regressions @ rows).reshape(len(gains), -1, *members.shape)
            complement = member_products(rows, gains, members.shape[1])
            accumulator.add(members, complement, np.moveaxis(residuals, 1, -1))
            tick(members.size)
        return accumulator.result()
