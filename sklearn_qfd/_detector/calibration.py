"""Platt scaling and the threshold, from held-out detections."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit

from .._metrics.results import MatchResults
from .._scenes.targets import Targets
from .._utils.aliases import Array

# a typical sigmoid, as the prior for when detections are few
_PRIOR_SLOPE, _PRIOR_MIDDLE = 10.0, 0.45


@dataclass(frozen=True)
class Calibration:
    """The log-odds that a detection is a hit are ``slopes[class] * score + offsets[class]``."""

    slopes: Array
    offsets: Array
    threshold: float  # in log-odds

    def __call__(self, scores: Array, labels: Array) -> Array:
        return self.slopes[labels] * scores + self.offsets[labels]

    def of_targets(self, found: Targets) -> Array:
        return self(np.asarray(found.scores), np.asarray(found.labels, int))

    def apply(self, results: MatchResults) -> MatchResults:
        return replace(results, scores=self(results.scores, results.labels.astype(int)))

    def for_lower_scores(self, shortfall: float) -> Calibration:
        """Return the calibration of a model whose raw scores are all lower by `shortfall`."""
        return replace(self, offsets=self.offsets + shortfall * self.slopes)

    @classmethod
    def fit(cls, results: MatchResults, n_classes: int, share: float = 1.0) -> Calibration:
        """Calibrate on held-out `results`, for which this `share` of the targets was marked.

        Platt's sigmoid is fitted to all classes, then to each, drawn towards the common one.
        """
        prior = _PRIOR_SLOPE * np.array([1, -_PRIOR_MIDDLE])
        every = np.ones(len(results.scores), bool)
        common = _sigmoid(results, every, share, prior, 0.01)
        each = [
            _sigmoid(results, results.labels == k, share, common, 0.1) for k in range(n_classes)
        ]
        slopes, offsets = np.transpose(each)
        calibrated = cls(slopes, offsets, 0.0).apply(results)
        return cls(slopes, offsets, _best_threshold(calibrated.for_marked_share(share)))


def _sigmoid(
    results: MatchResults, rows: Array, share: float, prior: Array, prior_weight: float
) -> Array:
    """Return the (slope, offset) of a logistic regression that levels off at `share`."""
    design = np.column_stack([results.scores[rows], np.ones(rows.sum())])
    hits, weights = results.is_hit[rows], results.weights[rows]
    # The penalty is on the slope, and on the log-odds at a middling score.
    change = np.array([[1, 0], [_PRIOR_MIDDLE, 1]]) * [[1], [3]]
    penalty = prior_weight * change.T @ change
    log_unmarked = np.log1p(-share) if share < 1 else -np.inf

    def loss_and_gradient(line: Array) -> tuple[float, Array]:
        log_odds, pull = design @ line, penalty @ (line - prior)
        # A detection with no mark is either false, or a target that nobody marked.
        log_no_mark = log_expit(-log_odds) + np.logaddexp(0, log_odds + log_unmarked)
        loss = -weights @ np.where(hits, log_expit(log_odds), log_no_mark)
        errors = expit(log_odds) - np.where(hits, 1, expit(log_odds + log_unmarked))
        return loss + pull @ (line - prior) / 2, design.T @ (weights * errors) + pull

    line = minimize(loss_and_gradient, prior, jac=True, method="BFGS", tol=1e-8).x
    # The slope is kept positive, so that chance cannot reverse the order of the detections.
    return line if line[0] > 1 else np.array([1, line[1] + (line[0] - 1) * _PRIOR_MIDDLE])


def _best_threshold(results: MatchResults) -> float:
    """Return the log-odds at which F1 is highest.

    A detection raises F1 if its chance of being a hit is over half of F1. That is steadier
    than the score at which the held-out curve happens to peak.
    """
    return float(logit(np.clip(results.best_f1(), 0.2, 1) / 2))
