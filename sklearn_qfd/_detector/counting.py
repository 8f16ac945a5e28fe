"""How detections add up to a count, which allows for misses and false alarms."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .._metrics.results import MatchResults
from .._utils.aliases import Array
from .calibration import Calibration

# A detection's weight rises through the threshold this much faster than its probability does,
# so that the many faint peaks of a large empty scene add up to little.
_SHARPNESS = 2.0
_PRIOR_COUNT = 3.0  # a class's factor is drawn towards the common one, as by so many targets
_SEEN_SHARE = 0.35  # of the factors' logarithms; the rest comes from held-out detections
_SHORTFALLS = np.linspace(0, 0.3, 61)  # in raw scores, which run from about 0 to 1


@dataclass(frozen=True)
class CountingRule:
    """A detection stands for ``factor * expit(sharpness * (log_odds - middle))`` targets.

    Each class has its own three numbers, and the sum over a scene is its count. Doubtful
    detections count for a part, which allows for false alarms. The factor makes up for the
    targets that were missed, or taken for another class.
    """

    factors: Array
    sharpness: Array
    middles: Array

    def weights(self, log_odds: Array, labels: Array) -> Array:
        steps = expit(self.sharpness[labels] * (log_odds - self.middles[labels]))
        return self.factors[labels] * steps

    @classmethod
    def fit(
        cls, results: MatchResults, calibration: Calibration, share: float = 1.0
    ) -> CountingRule:
        """Fit to held-out `results`, of whose targets this `share` was marked.

        A hit in them need only be on a target, since one with a poor box or the wrong class
        still counts. Their scores are raw, and the rule takes those of `calibration`.
        """
        on_target = Calibration.fit(results, len(calibration.slopes), share)
        raw_middles = (on_target.threshold - on_target.offsets) / on_target.slopes
        rule = cls(
            np.ones(len(raw_middles)),
            _SHARPNESS * on_target.slopes / calibration.slopes,
            calibration.slopes * raw_middles + calibration.offsets,
        )
        return replace(rule, factors=rule._factors(calibration.apply(results), share))

    def score_shortfall(
        self, seen: MatchResults, calibration: Calibration, share: float
    ) -> float:
        """Return how far the final model's raw scores lie below those that were calibrated.

        Further tuning on hard negatives may lower all scores. A model is flattered by scenes
        that it has `seen`, so if it counts too few even there, that is what has happened. The
        shortfall is what makes the count up. If it counts too many, nothing can be told.
        """
        ratios = [
            self._marks_over_count(calibration.for_lower_scores(shift).apply(seen), share)
            for shift in _SHORTFALLS
        ]
        # Where targets stand out, the count hardly follows the scores, and one that is missed
        # would call for a large shift. So a shift costs as much as an error of its size.
        return float(_SHORTFALLS[np.argmin(np.log(ratios) ** 2 + _SHORTFALLS**2)])

    def with_seen_counts(self, seen: MatchResults, share: float) -> CountingRule:
        """Draw the factors towards the final model's, on scenes that it has `seen`.

        The held-out factors are of models with half the marks. If one of those failed, they
        make up for misses that the final model does not have. The seen scenes err the other
        way, so a total that is short even there is made up in full.
        """
        flattering = self._factors(seen, share)
        drawn = self.factors * (flattering / self.factors) ** _SEEN_SHARE
        lacking = replace(self, factors=drawn)._marks_over_count(seen, share)
        return replace(self, factors=drawn * max(lacking, 1))

    def _marks_over_count(self, results: MatchResults, share: float) -> float:
        """Return the true total over this rule's, each plus 1 so that neither is 0."""
        count = results.weights @ self.weights(results.scores, results.labels.astype(int))
        return (results.true_weights.sum() / share + 1) / (count + 1)

    def _factors(self, results: MatchResults, share: float) -> Array:
        """Return the factors with which `results`, in log-odds, add up to their targets."""
        labels, n_classes = results.labels.astype(int), len(self.factors)
        weights = results.weights * self.weights(results.scores, labels) / self.factors[labels]
        counted = np.bincount(labels, weights, n_classes)
        true = (
            np.bincount(results.true_labels.astype(int), results.true_weights, n_classes)
            / share
        )
        common, prior = (true.sum() + 1) / (counted.sum() + 1), _PRIOR_COUNT / share
        return (true + prior * common) / (counted + prior)
