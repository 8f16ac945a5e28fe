"""The ranges of unchecked counts, and the intervals of checked ones.

Checked counts follow DISCount (G. Perez, S. Maji and D. Sheldon, "DISCount: counting in large
image collections with detector-based importance sampling", AAAI 2024). They depart from it in
that windows are drawn without replacement, so that checking all of them gives the exact count.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from .._utils.aliases import Array

_COVERAGE = 0.95
# A sample seldom holds the few windows that are full of missed targets. So the upper end lies
# this many times as far off as the lower, in the logarithm.
_SKEW = 1.3
_PRIOR_DISPERSION = (
    0.6  # the variance of a window's error over its count, before any is checked
)


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


NO_COUNT = Estimate(math.nan, math.nan, math.nan)


def unchecked(count: float, n_sure: int, error_range: tuple[float, float]) -> Estimate:
    """Return the detector's own count, with the range that should hold nine times in ten.

    `n_sure` detections score above half of all the held-out targets. With hardly any of those,
    the count may be made of false alarms alone.
    """
    under, over = error_range
    chance = (
        math.sqrt(count) / 2
    )  # which targets are missed, and which clutter is taken for one
    by_sure = 4 * (n_sure - math.sqrt(n_sure) - 1)
    low = min(count - math.hypot(count - count / (1 + over), chance), by_sure)
    high = count + math.hypot(count / (1 + under) - count, 1 + 2 * chance)
    return Estimate(count, float(np.maximum(low, 0)), high)


def odds_against(chances: Array, n_drawn: int) -> Array:
    """Return each window's odds against being among so many, drawn by their `chances`.

    A window is among them with the probability 1 − exp(−chance × t), for the t that makes those
    add up (B. Rosén, "Asymptotic theory for order sampling", 1997). A checked window then
    stands for itself, and for as many unchecked ones as its odds.
    """
    if n_drawn >= len(chances):
        return np.zeros(len(chances))
    level = brentq(lambda t: -np.expm1(-chances * t).sum() - n_drawn, 0, 50 / chances.min())
    return 1 / np.expm1(np.minimum(chances * level, 50))


@dataclass(frozen=True)
class Sample:
    """The checked windows of one zone, group or class, and what is expected of the others."""

    true: Array
    expected: Array  # by the detector, with a floor for what it misses
    odds: Array  # from `odds_against`
    unchecked: float  # the sum of what is expected of the other windows

    @property
    def _scale(self) -> float:
        """The targets that one more, seen in a window of odds 1, would add to the remainder."""
        return self.unchecked / float(self.odds @ self.expected)

    @property
    def remainder(self) -> float:
        """The targets in the unchecked windows, by the ratio of true to expected counts."""
        return self._scale * float(self.odds @ self.true) if self.unchecked else 0.0

    def estimate(self, remainder: float | None = None) -> Estimate:
        """Return the count, and Student's interval on the logarithm of the remainder."""
        seen, n = float(self.true.sum()), len(self.true)
        if not self.unchecked:
            return Estimate(seen, seen, seen)
        if n < 2:
            return Estimate(seen + self.remainder, seen, math.inf)
        remainder = self.remainder if remainder is None else remainder
        weights = self._scale**2 * self.odds * (1 + self.odds)
        # However well the windows agree, the next might be off by one.
        errors = self.true - self.expected * remainder / self.unchecked
        deviation = math.sqrt(n / (n - 1) * weights @ errors**2 + weights.mean())
        reach = float(stdtrit(n - 1, (1 + _COVERAGE) / 2)) * deviation
        # With few targets the logarithm says little, and the rule of three takes over.
        unit = self._scale * float(self.odds.mean())
        shifted = remainder + 3 * unit
        low = remainder * math.exp(-reach / remainder) if remainder else 0.0
        high = remainder + max(shifted * math.expm1(_SKEW * reach / shifted), 3 * unit)
        return Estimate(seen + remainder, seen + low, seen + high)


def ratio(above: Estimate, below: Estimate) -> Estimate:
    """Divide two independent estimates, and join their intervals on the scale of logarithms."""
    with np.errstate(divide="ignore", invalid="ignore"):
        (top, top_low, top_high), (bottom, bottom_low, bottom_high) = np.log(
            np.array([above, below])
        )
        if not np.isfinite(top - bottom):
            return Estimate(
                *np.exp([top - bottom, top_low - bottom_high, top_high - bottom_low]).tolist()
            )
        down, up = (
            np.hypot(top - top_low, bottom_high - bottom),
            np.hypot(top_high - top, bottom - bottom_low),
        )
        return Estimate(*np.exp(top - bottom + np.array([0, -down, up])).tolist())


def windows_needed(
    chances: Array, expected: Array, n_checked: int, reach: float | None, wanted: float
) -> int:
    """Return how many more windows narrow an interval from `reach` to `wanted`, in targets.

    The variance of a window's error is taken to go with its expected count. With no `reach`
    yet, a typical one is assumed.
    """

    def spread(n: int) -> float:
        return math.sqrt(expected @ odds_against(chances, n))

    factor = (
        2 * math.sqrt(_PRIOR_DISPERSION) if reach is None else reach / (spread(n_checked) or 1)
    )
    low, high = max(n_checked, 2), len(chances)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if factor * spread(middle) <= wanted else (middle + 1, high)
    return min(low, len(chances)) - n_checked
