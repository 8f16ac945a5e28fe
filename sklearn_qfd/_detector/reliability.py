"""The held-out figures at any threshold, and the ranges that new scenes are likely to give."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit, logit, stdtrit

from .._metrics.results import MatchResults
from .._utils.aliases import Array
from .counting import CountingRule
from .marked_share import MarkedShare

Range = tuple[float, float]

_COVERAGE = 0.9
# Held-out figures are of models that saw half the marks, and the final one sees them all. It
# may be better by this much, in the log-odds of precision or recall.
_FINAL_GAIN = 0.5
# It also differs by chance, by these deviations in those log-odds and in a count's logarithm.
_RATE_DEVIATION, _COUNT_DEVIATION = 0.2, 0.1
# A few scenes or marks may all agree, and still be unlike the rest. So a count's logarithm has
# these variances too, over their numbers.
_VARIANCE_OF_ONE_SCENE, _VARIANCE_OF_ONE_MARK = 0.2, 1.5


class HeldOutFigures(Protocol):
    """Precision and recall at a threshold, each with its likely range."""

    @property
    def median_hit(self) -> float: ...

    def precision(self, threshold: float) -> tuple[float, Range]: ...

    def recall(self, threshold: float) -> tuple[float, Range]: ...


@dataclass(frozen=True)
class Reliability:
    """Held-out `results` in log-odds, whose "scenes" are the units that were held out.

    A figure is a ratio of two sums over the units. Its range comes from how much the units
    differ, by Student's t, since the targets of one scene tend to succeed or fail together.
    """

    results: MatchResults
    marked: MarkedShare
    is_partial: bool

    @property
    def share(self) -> float:
        """The share of the targets that the marks are taken to be."""
        return self.marked.value if self.is_partial else 1.0

    @property
    def median_hit(self) -> float:
        scores = self.results.scores[self.results.is_hit]
        return float(np.median(scores)) if len(scores) else np.inf

    @property
    def average_precision(self) -> float:
        return self.results.for_marked_share(self.share).average_precision()

    def precision(self, threshold: float) -> tuple[float, Range]:
        passed = self.results.scores >= threshold
        hits, found = self._by_unit(passed & self.results.is_hit), self._by_unit(passed)
        if not found.any():
            return 0.0, (0.0, 1.0)
        rate, (low, high) = self._rate(hits, found)
        doubt = np.exp(self._t * np.sqrt(self._share_variance))
        # A real target is a hit only if it was marked.
        rate, low, high = np.minimum(
            np.array([rate, low / doubt, high * doubt]) / self.share, 1
        )
        return float(rate), (float(low), float(high))

    def recall(self, threshold: float) -> tuple[float, Range]:
        hits = self._by_unit((self.results.scores >= threshold) & self.results.is_hit)
        return self._rate(hits, self._marks)

    def count_error(self, counting: CountingRule, n_scenes: int) -> tuple[float, Range]:
        """Return the typical relative error of one unit's count, and the range of a total's.

        `n_scenes` is the number of marked scenes, or of their groups.
        """
        results = self.results
        counts = self._by_unit(counting.weights(results.scores, results.labels.astype(int)))
        true = self._marks / self.share
        counts = counts * true.sum() / (counts.sum() or 1)
        # Which targets were marked is chance too, and no error of the count.
        chance = np.sum(true * (1 / self.share - 1))
        error = np.sqrt(max(np.sum((counts - true) ** 2) - chance, 0) / len(true)) / true.mean()
        variance = _variance_of_ratio(counts, true) + self._share_variance + _COUNT_DEVIATION**2
        variance += (
            _VARIANCE_OF_ONE_SCENE / n_scenes + _VARIANCE_OF_ONE_MARK / self._marks.sum()
        )
        low, high = np.expm1(np.array([-1, 1]) * self._t * np.sqrt(variance))
        return float(error), (float(low), float(high))

    @property
    def _t(self) -> float:
        return float(stdtrit(max(self.results.n_scenes - 1, 1), (1 + _COVERAGE) / 2))

    @property
    def _share_variance(self) -> float:
        return self.marked.log_variance if self.is_partial else 0.0

    @property
    def _marks(self) -> Array:
        results = self.results
        return np.bincount(results.true_scenes, results.true_weights, results.n_scenes)

    def _by_unit(self, values: Array) -> Array:
        """Sum a value of each detection over each unit."""
        results = self.results
        return np.bincount(results.scenes, results.weights * values, results.n_scenes)

    def _rate(self, hits: Array, trials: Array) -> tuple[float, Range]:
        rate, n = hits.sum() / trials.sum(), trials.sum()
        centre = (hits.sum() + 0.5) / (n + 1)  # so that a perfect record has a range too
        spread = centre * (1 - centre)
        variance = max(_variance_of_ratio(hits, trials), spread / n) / spread**2
        reach = self._t * np.sqrt(variance + _RATE_DEVIATION**2)
        low, high = expit(logit(centre) + np.array([-reach, reach + _FINAL_GAIN]))
        return float(rate), (float(min(low, rate)), float(max(high, rate)))


def _variance_of_ratio(above: Array, below: Array) -> float:
    """Return the variance of ``above.sum() / below.sum()``, over samples of as many units."""
    residuals, n = above - below * above.sum() / below.sum(), len(above)
    return float(n / max(n - 1, 1) * (residuals @ residuals) / below.sum() ** 2)
