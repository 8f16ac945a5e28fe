"""Platt scaling and the choice of a threshold, from held-out detections."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from .._metrics.results import MatchResults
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

    def apply(self, results: MatchResults) -> MatchResults:
        return replace(results, scores=self(results.scores, results.labels.astype(int)))

    @classmethod
    def fit(cls, results: MatchResults, n_classes: int) -> Calibration:
        """Fit Platt's sigmoid to all classes, then to each, drawn towards the common one."""
        prior = _PRIOR_SLOPE * np.array([1, -_PRIOR_MIDDLE])
        common = _sigmoid(results, np.ones(len(results.scores), bool), prior, 0.01)
        each = [_sigmoid(results, results.labels == k, common, 0.1) for k in range(n_classes)]
        slopes, offsets = np.transpose(each)
        fitted = cls(slopes, offsets, 0.0)
        return replace(fitted, threshold=_best_threshold(fitted.apply(results)))


def _sigmoid(results: MatchResults, rows: Array, prior: Array, prior_weight: float) -> Array:
    """Return the (slope, offset) of a logistic regression, by Newton's method."""
    design = np.column_stack([results.scores[rows], np.ones(rows.sum())])
    hits, weights = results.is_hit[rows], results.weights[rows]
    # The penalty is on the slope, and on the log-odds at a middling score.
    change = np.array([[1, 0], [_PRIOR_MIDDLE, 1]]) * [[1], [3]]
    penalty, line = prior_weight * change.T @ change, np.zeros(2)
    for _ in range(30):
        chances = expit(design @ line)
        slope = design.T @ (weights * (hits - chances)) - penalty @ (line - prior)
        curvature = (design.T * (weights * chances * (1 - chances))) @ design + penalty
        line += np.linalg.solve(curvature, slope)
    # The slope is kept positive, so that chance cannot reverse the order of the detections.
    return line if line[0] > 1 else np.array([1, line[1] + (line[0] - 1) * _PRIOR_MIDDLE])


def _best_threshold(results: MatchResults) -> float:
    """Return the log-odds at which F1 is highest.

    A detection raises F1 if its chance of being a hit is over half of F1. That is steadier
    than the score at which the held-out curve happens to peak.
    """
    return float(logit(max(results.best_f1(), 0.2) / 2))
