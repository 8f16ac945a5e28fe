"""Estimate the share of the targets that were marked, from held-out detections."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from .._metrics.results import MatchResults
from .._utils.warning import warn

# The detections that find this share of the marks are taken to be nearly all real targets. A
# higher one has less noise and errs lower, so it is only for marks that are said to be partial.
_SURE_RECALL, _SURE_RECALL_IF_PARTIAL = 0.35, 0.45
_LEAST_SHARE = 0.02
_DOUBTFUL_SHARE = 0.1  # marks that mean nothing give less than this
# Where targets are hard, half of even the surest detections may be false alarms. So a
# warning needs a share below the first figure, and one that is surely below the second.
_LOW_SHARE, _SURELY_BELOW, _CONFIDENCE = 0.4, 0.6, 0.95


@dataclass(frozen=True)
class MarkedShare:
    """Of the `n_sure` most confident detections, `n_marked` were on a mark.

    If the marks are a fair sample of the targets, that ratio is the share that was marked. It
    errs low, by as much as those detections include false alarms.
    """

    n_marked: float
    n_sure: float

    @classmethod
    def of(cls, results: MatchResults, is_partial: bool = False) -> MarkedShare:
        recall = _SURE_RECALL_IF_PARTIAL if is_partial else _SURE_RECALL
        _, hits, false_alarms = results.curve()
        if not hits.any():
            return cls(0.0, 0.0)
        last = hits.searchsorted(min(recall * results.true_weights.sum(), 0.9 * hits[-1]))
        return cls(float(hits[last]), float(hits[last] + false_alarms[last]))

    @classmethod
    def mean_of(cls, estimates: Sequence[MarkedShare]) -> MarkedShare:
        """Return the geometric mean of estimates by several detectors, of the same marks."""
        counts = [(entry.n_marked, entry.n_sure) for entry in estimates if entry.n_sure]
        return cls(*np.exp(np.log(counts).mean(axis=0)).tolist()) if counts else cls(0.0, 0.0)

    @property
    def value(self) -> float:
        return max(self.n_marked / self.n_sure, _LEAST_SHARE) if self.n_sure else 1.0

    @property
    def log_variance(self) -> float:
        """The variance of the logarithm of `value`."""
        return (1 - self.value) / max(self.n_marked, 1)

    def warn_if_low(self, is_partial: bool) -> None:
        """Warn that marks seem not to be complete, or too few even for partial ones."""
        if is_partial and self.value < _DOUBTFUL_SHARE:
            warn(
                f"Only {self.value:.0%} of the most confident held-out detections have a mark. "
                "Either so few of the targets were marked, or the detector cannot tell them "
                "from their background, and then its counts and figures mean nothing. Look at "
                "its detections, and mark more."
            )
        if is_partial or self.value >= _LOW_SHARE:
            return
        if (
            betaincinv(self.n_marked + 1, self.n_sure - self.n_marked, _CONFIDENCE)
            < _SURELY_BELOW
        ):
            warn(
                f"Only {self.value:.0%} of the most confident held-out detections have a mark. "
                "If many targets were left unmarked, they are learnt as background and counts "
                "will be too low: pass marking='partial'. If all are marked, the detector "
                "cannot yet tell them from their background, and needs more marked scenes."
            )
