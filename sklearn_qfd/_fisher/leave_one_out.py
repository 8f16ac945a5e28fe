"""Exact leave-one-out responses for every shrinkage at once.

Fisher's directions are those of a ridge regression on class contrasts t, with weights
v that balance the classes. If H is its symmetric hat matrix and e = √v·(t − fit), then
refitting without a family G leaves the residuals (I − H_GG)⁻¹ e_G there.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._common import Array
from .._progress import Tick
from .problem import Problem, block_length
from .repeats import Families


class RidgePath(Protocol):
    """A ridge regression solved for L ridges."""

    def residual_system(
        self, families: Families, members: Array, root_weights: Array
    ) -> tuple[Array, Array]:
        """Return I − H_GG as (L, f, m, m) and e_G as (L, f, m, K − 1).

        `members` and `root_weights` are (f, m): f families of m chips.
        """


@dataclass(frozen=True)
class HeldOut:
    """The held-out results for one part of the data."""

    errors: Array  # (L,) this part's share of the balanced squared error
    responses: Array  # (kept ridges, K − 1, n), without the regression's intercept
    labels: Array
    weights: Array
    counts: Array  # (K,) families in each class

    def __len__(self) -> int:
        return len(self.labels)


def family_products(factors: Array, gains: Array, size: int) -> Array:
    """Return Σ_j gains[l, j]·factors[j, a]·factors[j, b] for a, b in each family.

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


def hold_out(
    families: Families,
    tick: Tick,
    problem: Problem,
    path: RidgePath,
    class_totals: Array,
    n_ridges: int,
    kept: Array,
) -> HeldOut:
    """Score every ridge, and keep the responses for the ridges at indices `kept`."""
    sample, n_classes = families.sample, problem.n_classes
    responses = np.empty((len(kept), n_classes - 1, len(sample)))
    errors = np.zeros(n_ridges)
    for members in families.batches(block_length(min(problem.orbits.n_terms, len(sample)))):
        labels = sample.labels[members]
        weights = sample.weights[members] / class_totals[labels] / n_classes
        root = np.sqrt(np.maximum(weights, 1e-200))
        complement, residuals = path.residual_system(families, members, root)
        # I − H is positive definite, but rounding may leave it a hair short.
        if members.shape[1] == 1:
            residuals /= np.maximum(complement, 1e-15)
        else:
            residuals = np.linalg.solve(
                complement + 1e-15 * np.eye(members.shape[1]), residuals
            )
        errors += np.einsum("lfmk,lfmk->l", residuals, residuals)

        # Leaving chips out tips the intercept towards the other classes. That says
        # nothing of the chips, and would mislead the calibration.
        targets = problem.contrasts[labels]
        remaining = np.maximum(1 - weights.sum(axis=1), 1e-15)[:, None, None]
        intercept = -np.sum(weights[..., None] * targets, axis=1, keepdims=True) / remaining
        held_out = targets - intercept - residuals[kept] / root[..., None]
        responses[:, :, members] = np.moveaxis(held_out, -1, 1)
        tick(members.size)
    return HeldOut(errors, responses, sample.labels, sample.weights, families.counts(n_classes))
