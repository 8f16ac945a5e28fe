"""Exact leave-one-out responses for every shrinkage at once.

Fisher's directions are those of a ridge regression on class contrasts t, with weights
v that balance the classes. If H is its symmetric hat matrix and e = √v·(t − fit), then
refitting without an orbit G of copies leaves the residuals (I − H_GG)⁻¹ e_G there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._utils.aliases import Array
from .duplicates import ChipOrbits


@dataclass(frozen=True)
class HeldOut:
    """The held-out results for one part of the data, whose repeats have been merged."""

    errors: Array  # (L,) this part's share of the balanced squared error
    responses: Array  # (kept ridges, K − 1, n), without the regression's intercept
    labels: Array
    weights: Array
    counts: Array  # (K,) orbits in each class
    owner: Array | slice  # from the n here to the part's chips as they were given

    def __len__(self) -> int:
        return len(self.labels)


def member_products(factors: Array, gains: Array, size: int) -> Array:
    """Return Σ_j gains[l, j]·factors[j, a]·factors[j, b] for a, b in each orbit.

    `factors` is (J, f·size) and is overwritten; the result is (L, f, size, size).
    """
    if size == 1:
        return (gains @ np.square(factors, out=factors))[:, :, None, None]
    grouped = factors.reshape(len(factors), -1, size)
    out = np.empty((len(gains), grouped.shape[1], size, size))
    for a in range(size):
        for b in range(a + 1):
            out[:, :, a, b] = out[:, :, b, a] = gains @ (grouped[..., a] * grouped[..., b])
    return out


class HeldOutAccumulator:
    """Sums every ridge's held-out error, and keeps the responses for those at `kept`."""

    def __init__(
        self,
        copies: ChipOrbits,
        contrasts: Array,
        class_totals: Array,
        n_ridges: int,
        kept: Array,
    ) -> None:
        self._copies, self._contrasts, self._kept = copies, contrasts, kept
        self._totals = class_totals
        self._responses = np.empty((len(kept), len(contrasts) - 1, len(copies.sample)))
        self._errors = np.zeros(n_ridges)

    def _weights(self, members: Array) -> Array:
        sample = self._copies.sample
        return (
            sample.weights[members] / self._totals[sample.labels[members]] / len(self._totals)
        )

    def root_weights(self, members: Array) -> Array:
        return np.sqrt(np.maximum(self._weights(members), 1e-200))

    def add(self, members: Array, complement: Array, residuals: Array) -> None:
        """Take f orbits of m `members`: I − H_GG (L, f, m, m) and e_G (L, f, m, K − 1)."""
        # I − H is positive definite, but rounding may leave it a hair short.
        if members.shape[1] == 1:
            residuals /= np.maximum(complement, 1e-15)
        else:
            residuals = np.linalg.solve(
                complement + 1e-15 * np.eye(members.shape[1]), residuals
            )
        self._errors += np.einsum("lfmk,lfmk->l", residuals, residuals)

        # Leaving chips out tips the intercept towards the other classes. That says
        # nothing of the chips, and would mislead the calibration.
        weights, root = self._weights(members), self.root_weights(members)
        targets = self._contrasts[self._copies.sample.labels[members]]
        remaining = np.maximum(1 - weights.sum(axis=1), 1e-15)[:, None, None]
        intercept = -np.sum(weights[..., None] * targets, axis=1, keepdims=True) / remaining
        held_out = targets - intercept - residuals[self._kept] / root[..., None]
        self._responses[:, :, members] = np.moveaxis(held_out, -1, 1)

    def result(self) -> HeldOut:
        copies, sample = self._copies, self._copies.sample
        counts = copies.counts(len(self._totals))
        return HeldOut(
            self._errors, self._responses, sample.labels, sample.weights, counts, copies.owner
        )
