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

    def mapped(self, matrix: sparse.csr_array, constant: Array | float = 0.0) -> Moments:
        """Return the moments of ``matrix @ features + constant``."""
        scatter = matrix @ np.ascontiguousarray((matrix @ self.scatter).T)
        return Moments(self.weights, (matrix @ self.means.T).T + constant, scatter)


def _class_blocks(labels: Array, length: int) -> Iterator[tuple[int, Array]]:
    for span in slices(len(labels), _SPAN):
        for label in np.flatnonzero(np.bincount(labels[span])):
            members = span.start + np.flatnonzero(labels[span] == label)
            for block in np.array_split(members, -(-len(members) // length)):
                yield int(label), block


def _origin(terms: Array, weights: Array, uniform: bool) -> Array:
    """Return a point near the features' mean; zero, which saves a pass, if that is near."""
    mean = terms[:, :64].mean(axis=1)
    if uniform and (mean**2 <= 16 * terms[:, :64].var(axis=1)).all():
        return np.zeros(len(terms))
    return terms @ (weights / (weights.sum() or 1.0))


def class_moments(
    sample: Sample,
    tick: Tick,
    problem: Problem,
    frame: Frame,
    features: Features,
    class_totals: Array,
) -> Moments:
    """Accumulate the moments of φ, with each class's weights divided by its total."""
    d, k = problem.orbits.n_terms, len(class_totals)
    length = min(block_length(d), max(len(sample), 1))
    buffer = np.empty((d + 1) * length)
    gram, product = np.zeros((d + 1, d + 1)), np.empty((d + 1, d + 1))
    # Features are taken about a point near their class's mean, so that little
    # cancels later. Their row of ones makes the Gram product give the sums as well.
    origins, sums = np.zeros((k, d)), np.zeros((k, d + 1))
    for label, block in _class_blocks(sample.labels, length):
        terms = features(frame.standardise(sample.read(block), problem.layout), buffer)
        weights = sample.weights[block] / class_totals[label]
        uniform = weights.min() == weights.max()
        if not sums[label, d]:
            origins[label] = _origin(terms[:d], weights, uniform)
        if origins[label].any():
            terms[:d] -= origins[label][:, None]
        if not uniform:
            terms *= np.sqrt(weights)
        np.matmul(terms, terms.T, out=product)
        if uniform:
            product *= weights[0]
        gram += product
        sums[label] += product[d]
        tick(len(block))
    totals = sums[:, d]
    shifts = sums[:, :d] / np.where(totals > 0, totals, 1.0)[:, None]
    scatter = gram[:d, :d]
    scatter -= np.matmul(sums[:, :d].T, shifts, out=product[:d, :d])
    return Moments(totals, origins + shifts, scatter).mapped(features.to_orbits)
