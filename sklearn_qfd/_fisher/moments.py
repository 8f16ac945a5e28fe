"""Class means and within-class scatter of the invariant features, which merge exactly."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._common import Array, slices
from .._invariants.features import Features
from .._progress import Tick
from .problem import Problem, block_length
from .sample import Sample
from .standard import Frame

# Classes are gathered within spans of rows, so that a file is read once, in order.
_SPAN = 2**16


@dataclass(frozen=True)
class Moments:
    """Weights (K,), means (K, d), and the scatter about them summed over classes."""

    weights: Array
    means: Array
    scatter: Array

    def merge(self, other: Moments) -> Moments:
        """Combine by Chan's rule, which subtracts no large sums from each other."""
        weights = self.weights + other.weights
        share = other.weights / np.where(weights > 0, weights, 1.0)
        step = other.means - self.means
        scatter = (step.T * (self.weights * share)) @ step
        scatter += self.scatter
        scatter += other.scatter
        return Moments(weights, self.means + share[:, None] * step, scatter)

    def mapped(
        self, matrix: sparse.csr_array, constant: Array | float = 0.0
    ) -> Moments:
        """Return the moments of ``matrix @ features + constant``."""
        scatter = matrix @ np.ascontiguousarray((matrix @ self.scatter).T)
        return Moments(self.weights, (matrix @ self.means.T).T + constant, scatter)


def _class_blocks(labels: Array, length: int) -> Iterator[tuple[int, Array]]:
    for span in slices(len(labels), _SPAN):
        for label in np.flatnonzero(np.bincount(labels[span])):
            members = span.start + np.flatnonzero(labels[span] == label)
            for block in np.array_split(members, -(-len(members) // length)):
                yield int(label), block


def class_moments(
    sample: Sample,
    tick: Tick,
    problem: Problem,
    frame: Frame,
    features: Features,
    class_totals: Array,
) -> Moments:
    """Accumulate the moments of φ, with each class's weights divided by its total."""
    d = problem.orbits.n_terms
    length = min(block_length(d), max(len(sample), 1))
    buffer = np.empty((d + 1) * length)
    gram, product = np.zeros((d + 1, d + 1)), np.empty((d + 1, d + 1))
    # Features are taken about a first estimate of their class's mean, so that little
    # cancels later. Their row of ones makes the Gram product give the sums as well.
    origins, sums = (
        np.zeros((len(class_totals), d)),
        np.zeros((len(class_totals), d + 1)),
    )
    for label, block in _class_blocks(sample.labels, length):
        terms = features(frame.standardise(sample.read(block), problem.layout), buffer)
        weights = sample.weights[block] / class_totals[label]
        if not sums[label, d]:
            origins[label] = terms[:d] @ (weights / (weights.sum() or 1.0))
        terms[:d] -= origins[label][:, None]
        uniform = weights.min() == weights.max()
        if not uniform:
            terms *= np.sqrt(weights)
        np.matmul(terms, terms.T, out=product)
        if uniform:
            product *= weights[0]
        gram += product
        sums[label] += product[d]
        tick(len(block))
    del product, buffer
    totals = sums[:, d]
    shifts = sums[:, :d] / np.where(totals > 0, totals, 1.0)[:, None]
    scatter = gram[:d, :d] - sums[:, :d].T @ shifts
    del gram
    return Moments(totals, origins + shifts, scatter).mapped(features.to_orbits)
