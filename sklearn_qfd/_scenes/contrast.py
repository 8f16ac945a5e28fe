"""A constant-false-alarm-rate prescreener: peaks that stand out from the ring around them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import correlate1d, maximum_filter

from .._common import Array
from .._inputs.scenes import Region, Scene, grown, missing_values
from .peaks import within

_LEAST_BACKGROUND = 8  # pixels with data, for a deviation to mean anything


def _separable(values: Array, down: Array, across: Array) -> Array:
    """Sum directly: running sums would carry a bright pixel's rounding along its row."""
    return correlate1d(
        correlate1d(values, across, 1, mode="constant"), down, 0, mode="constant"
    )


@dataclass(frozen=True)
class Prescreener:
    threshold: float
    smoothing: float
    guard: int
    background: int

    @property
    def margin(self) -> int:
        return self.guard + self.background + math.ceil(3 * self.smoothing)

    def peaks(self, scene: Scene, region: Region) -> tuple[Array, Array]:
        """Return the candidates in `region`, and their contrasts."""
        around = scene.clipped(grown(region, (self.margin, self.margin)))
        pixels = scene.read(around)
        valid: Any = ~missing_values(pixels).any(axis=2)
        best = np.full(valid.shape, -np.inf)
        if valid.any():
            cover, count = self._smoothed(1.0 * valid), self._ring_sums(1.0 * valid)
            for channel in np.moveaxis(np.asarray(pixels), 2, 0):
                best = np.fmax(best, self._peak_contrast(channel, valid, cover, count))
        found = np.argwhere((best >= self.threshold) & (best > -np.inf))
        return within(region, around, found, best[tuple(found.T)])

    def _smoothed(self, values: Array) -> Array:
        reach = math.ceil(3 * self.smoothing)
        kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(self.smoothing, 1e-9)) ** 2)
        return _separable(values, kernel, kernel)

    def _ring_sums(self, values: Array) -> Array:
        distance = np.abs(
            np.arange(-self.guard - self.background, self.guard + self.background + 1)
        )
        outer, inner = 1.0 * (distance > self.guard), np.ones(2 * self.guard + 1)
        return _separable(values, outer, np.ones(len(outer))) + _separable(values, inner, outer)

    def _peak_contrast(self, channel: Array, valid: Array, cover: Array, count: Array) -> Array:
        """Return the contrast of each local maximum, and −∞ elsewhere.

        `cover` is `valid` smoothed, and `count` its sum over each ring.
        """
        values = np.where(valid, channel, 0).astype(np.float64)
        # A power of two rounds nothing, and keeps the squares within range.
        values = np.ldexp(values, -np.frexp(np.abs(values).max())[1])
        with np.errstate(divide="ignore", invalid="ignore"):
            smooth = self._smoothed(values) / cover
            level = np.median(smooth[valid][:: max(valid.size // 1000, 1)])
            centred = np.where(valid, smooth - level, 0.0)
            mean = self._ring_sums(centred) / count
            variance = self._ring_sums(centred**2) / count - mean**2
            # Where all is flat, rounding must not pass for contrast.
            floor = 1e-14 * mean**2 + (1e-13 * (mean + level)) ** 2
            contrast = (centred - mean) / np.sqrt(np.maximum(variance, floor))
        excess = np.abs(centred - mean) > 1e-13 * (abs(level) + np.abs(mean))
        smooth[~valid] = -np.inf
        peak = valid & (smooth == maximum_filter(smooth, 3, mode="nearest"))
        return np.where(peak & excess & (count >= _LEAST_BACKGROUND), contrast, -np.inf)
