"""Class means and within-class scatter of the invariant features, which merge exactly."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._arrays.partitions import ChipSubset
from .._utils.aliases import Array
from .._utils.blocks import CACHED_VALUES, SPAN_ROWS, slices
from .._utils.linalg import gram_product
from .._utils.progress import Tick
from .features import Terms
from .loader import FeatureLoader


@dataclass(frozen=True)
class Moments:
    """Weights (K,), means (K, d), and the scatter about them summed over classes."""

    weights: Array
    means: Array
    scatter: Array

    @classmethod
    def of(cls, block: Array, labels: Array, weights: Array, n_classes: int) -> Moments:
        """Take the moments of a plain (n, d) block, with products in its own precision."""
        members = np.eye(n_classes)[labels] * weights[:, None]
        totals = members.sum(axis=0)
        means = (members / np.where(totals > 0, totals, 1.0)).T.astype(block.dtype) @ block
        deviations = block - means[labels]
        deviations *= np.sqrt(weights)[:, None]
        scatter = gram_product(deviations)
        return cls(totals, means.astype(np.float64), scatter.astype(np.float64))

    def merge(self, other: Moments) -> Moments:
        """Combine by Chan's rule, which subtracts no large sums from each other."""
        weights = self.weights + other.weights
        share = other.weights / np.where(weights > 0, weights, 1.0)
        step = other.means - self.means
        scatter = (step.T * (self.weights * share)) @ step
        scatter += self.scatter
        scatter += other.scatter
        return Moments(weights, self.means + share[:, None] * step, scatter)

    def transform(self, matrix: sparse.csr_array, constant: Array | float = 0.0) -> Moments:
        """Return the moments of ``matrix @ features + constant``."""
        half = matrix @ self.scatter
        scatter = np.empty((len(half),) * 2)
        # In strips, whose transposes are made in the cache.
        for rows in slices(len(half), CACHED_VALUES // len(self.scatter)):
            scatter[:, rows] = matrix @ np.ascontiguousarray(half[rows].T)
        return Moments(self.weights, (matrix @ self.means.T).T + constant, scatter)


def merge_each(left: list[Moments], right: list[Moments]) -> list[Moments]:
    return [a.merge(b) for a, b in zip(left, right, strict=True)]


def _class_blocks(labels: Array, length: int) -> Iterator[tuple[int, Array]]:
    for span in slices(len(labels), SPAN_ROWS):
        for label in np.flatnonzero(np.bincount(labels[span])):
            members = span.start + np.flatnonzero(labels[span] == label)
            for block in np.array_split(members, -(-len(members) // length)):
                yield int(label), block


def _origin(terms: Array, weights: Array, uniform: bool) -> Array:
    """Return a point near the features' mean. If zero is near, it saves a subtraction."""
    mean = terms[:, :64].mean(axis=1)
    if uniform and (mean**2 <= 16 * terms[:, :64].var(axis=1)).all():
        return np.zeros(len(terms))
    return terms @ (weights / (weights.sum() or 1.0))


class _Sums:
    """Accumulates products of terms about a point near each class's mean, for precision.

    The terms have a row of ones, so their Gram product holds their sums as well.
    """

    def __init__(self, d: int, n_classes: int) -> None:
        self._gram = np.zeros((d + 1, d + 1))
        self._origins, self._sums = np.zeros((n_classes, d)), np.zeros((n_classes, d + 1))

    def add(self, terms: Array, label: int, weights: Array, spare: Array) -> None:
        d, uniform = len(terms) - 1, weights.min() == weights.max()
        if not self._sums[label, d]:
            self._origins[label] = _origin(terms[:d], weights, uniform)
        if self._origins[label].any():
            terms[:d] -= self._origins[label][:, None]
        if not uniform:
            terms *= np.sqrt(weights)
        product = np.matmul(terms, terms.T, out=spare[: (d + 1) ** 2].reshape(d + 1, -1))
        if uniform:
            product *= weights[0]
        self._gram += product
        self._sums[label] += product[d]

    def moments(self, spare: Array) -> Moments:
        d = len(self._gram) - 1
        totals, sums, scatter = self._sums[:, d], self._sums[:, :d], self._gram[:d, :d]
        shifts = sums / np.where(totals > 0, totals, 1.0)[:, None]
        scatter -= np.matmul(sums.T, shifts, out=spare[: d * d].reshape(d, d))
        return Moments(totals, self._origins + shifts, scatter)


def class_moments(
    sample: ChipSubset,
    tick: Tick,
    loader: FeatureLoader,
    wanted: Sequence[tuple[Terms, int]],
    class_totals: Array,
    block: int,
) -> list[Moments]:
    """Accumulate the moments of φ for each (terms, d), in one pass over the chips.

    Each class's weights are divided by its total.
    """
    block = min(block, max(len(sample), 1))
    widest = 1 + max(d for _, d in wanted)
    buffer, spare = np.empty(widest * block), np.empty(widest**2)
    sums = [_Sums(d, len(class_totals)) for _, d in wanted]
    for label, members in _class_blocks(sample.labels, block):
        prepared = loader(sample, members)
        weights = sample.weights[members] / class_totals[label]
        for (terms, _), accumulator in zip(wanted, sums, strict=True):
            accumulator.add(terms.compute(prepared, buffer), label, weights, spare)
        tick(len(members))
    results = []
    for terms, _ in wanted:
        moments, to_features = sums.pop(0).moments(spare), terms.to_features
        results.append(moments if to_features is None else moments.transform(to_features))
    return results
