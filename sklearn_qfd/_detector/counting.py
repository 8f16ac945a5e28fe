"""How detections add up to a count, which allows for misses and false alarms."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .._metrics.results import MatchResults
from .._utils.aliases import Array

# A detection's weight rises through the threshold this much faster than its probability does,
# so that the many faint peaks of a large empty scene add up to little.
_SHARPNESS = 2.0
_PRIOR_COUNT = 3.0  # a class's factor is drawn towards the common one, as by so many targets
_SEEN_SHARE = 0.35  # of the factors' logarithms; the rest comes from held-out detections


@dataclass(frozen=True)
class CountingRule:
    """A detection stands for ``factors[class] * expit(sharpness * (log_odds - middle))``.

    The sum over a scene is its count. Doubtful detections count for a part, which allows for
    false alarms, and the factor makes up for the targets that were missed.
    """

    factors: Array
    sharpness: float
    middle: float

    def weights(self, log_odds: Array, labels: Array) -> Array:
        return self.factors[labels] * expit(self.sharpness * (log_odds - self.middle))

    @classmethod
    def fit(
        cls, results: MatchResults, n_classes: int, threshold: float, share: float = 1.0
    ) -> CountingRule:
        """Make `results` in log-odds add up to their targets, of which a `share` was marked."""
        plain = cls(np.ones(n_classes), _SHARPNESS, threshold)
        labels = results.labels.astype(int)
        weights = results.weights * plain.weights(results.scores, labels)
        counted = np.bincount(labels, weights, n_classes)
        true = (
            np.bincount(results.true_labels.astype(int), results.true_weights, n_classes)
            / share
        )
        common, prior = (true.sum() + 1) / (counted.sum() + 1), _PRIOR_COUNT / share
        return replace(plain, factors=(true + prior * common) / (counted + prior))

    def with_seen_counts(self, seen: MatchResults, share: float) -> CountingRule:
        """Draw the factors towards the final model's, on scenes that it has `seen`.

        The held-out factors are of models with half the marks. If one of those failed, they
        make up for misses that the final model does not have. The seen scenes err the other
        way.
        """
        flattering = self.fit(seen, len(self.factors), self.middle, share).factors
        return replace(self, factors=self.factors * (flattering / self.factors) ** _SEEN_SHARE)
