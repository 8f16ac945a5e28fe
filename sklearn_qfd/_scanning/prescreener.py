"""A constant-false-alarm-rate prescreener: peaks that stand out from the ring around them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import correlate1d, maximum_filter

from .._scenes.scene import Region, Scene, missing_values, pad_region
from .._utils.aliases import Array
from .._utils.blocks import WORK_VALUES, slices
from .peaks import within

_LEAST_BACKGROUND = 8  # pixels with data, for a deviation to mean anything


def _separable(values: Array, down: Array, across: Array) -> Array:
    """Filter by direct sums, since running sums would spread a bright pixel's rounding."""
    return correlate1d(
        correlate1d(values, across, 1, mode="constant"), down, 0, mode="constant"
    )


@dataclass(frozen=True)
class _Support:
    """How much data each pixel's smoothing (`cover`) and ring (`count`) have."""

    valid: Array
    cover: Array
    count: Array
    noise: Array  # of the smoothed value, against that of one with all its neighbours


@dataclass(frozen=True)
class Prescreener:
    """The settings of `detection.find_candidates`, which describes them."""

    threshold: float
    smoothing: float
    guard: int
    background: int
    signs: tuple[int, ...]  # of the spots that are wanted

    @property
    def margin(self) -> int:
        return self.guard + self.background + math.ceil(3 * self.smoothing)

    def peaks(self, scene: Scene, region: Region) -> tuple[Array, Array]:
        """Return the candidates in `region`, and their contrasts."""
        around = scene.clip_region(pad_region(region, (self.margin, self.margin)))
        pixels = scene.read(around)
        valid: Any = ~missing_values(pixels).any(axis=2)
        best = np.full(valid.shape, -np.inf)
        if valid.any():
            support = self._support(valid)
            for channel in np.moveaxis(np.asarray(pixels), 2, 0):
                best = np.fmax(best, self._peak_contrast(channel, support))
        found = np.argwhere((best >= self.threshold) & (best > -np.inf))
        return within(region, around, found, best[tuple(found.T)])

    @property
    def _kernel(self) -> Array:
        reach = math.ceil(3 * self.smoothing)
        return np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(self.smoothing, 1e-9)) ** 2)

    @property
    def _beyond_guard(self) -> Array:
        reach = self.guard + self.background
        return np.abs(np.arange(-reach, reach + 1)) > self.guard

    def _ring_sums(self, values: Array) -> Array:
        outer, inner = 1.0 * self._beyond_guard, np.ones(2 * self.guard + 1)
        return _separable(values, outer, np.ones(len(outer))) + _separable(values, inner, outer)

    def _support(self, valid: Array) -> _Support:
        kernel, ones = self._kernel, 1.0 * valid
        cover, squares = (_separable(ones, weights, weights) for weights in (kernel, kernel**2))
        with np.errstate(divide="ignore", invalid="ignore"):
            noise = np.sqrt(squares) / cover * kernel.sum() ** 2 / (kernel @ kernel)
        return _Support(valid, cover, self._ring_sums(ones), np.maximum(noise, 1))

    def _peak_contrast(self, channel: Array, support: _Support) -> Array:
        """Return the contrast of each local extreme, and −∞ elsewhere."""
        valid, count = support.valid, support.count
        values = np.where(valid, channel, 0).astype(np.float64)
        # Scaling by a power of two is exact, and keeps the squares from overflowing.
        values = np.ldexp(values, -np.frexp(np.abs(values).max())[1])
        with np.errstate(divide="ignore", invalid="ignore"):
            smooth = np.where(
                valid, _separable(values, self._kernel, self._kernel) / support.cover, 0
            )
            mean = self._ring_sums(smooth) / count
            variance = self._ring_sums(smooth**2) / count - mean**2
        # In a flat area, rounding error must not be taken for contrast.
        judged = (
            valid
            & (count >= _LEAST_BACKGROUND)
            & (np.abs(smooth - mean) > 1e-13 * np.abs(mean))
        )
        best = np.full(valid.shape, -np.inf)
        for sign in self.signs:
            signed = np.where(valid, sign * smooth, -np.inf)
            peaks = np.nonzero(judged & (signed == maximum_filter(signed, 3, mode="nearest")))
            with np.errstate(divide="ignore", invalid="ignore"):
                contrast = (smooth[peaks] - mean[peaks]) / np.sqrt(variance[peaks])
            cancelled = ~(variance[peaks] > 1e-7 * mean[peaks] ** 2 + 1e-280)
            if cancelled.any():
                places = np.transpose(peaks)[cancelled]
                contrast[cancelled] = self._direct_contrast(
                    np.where(valid, smooth, np.nan), places
                )
            # Beside an edge a value is noisier, and is more easily a peak, so its contrast is
            # discounted.
            contrast *= sign / support.noise[peaks] ** 1.5
            best[peaks] = np.maximum(best[peaks], contrast)
        return best

    def _direct_contrast(self, smooth: Array, places: Array) -> Array:
        """Compute the contrast from its definition, for rings whose variance has cancelled."""
        beyond = self._beyond_guard
        windows = sliding_window_view(
            np.pad(smooth, len(beyond) // 2, constant_values=np.nan), (len(beyond),) * 2
        )
        contrast = np.empty(len(places))
        for span in slices(len(places), WORK_VALUES // len(beyond) ** 2):
            centres = tuple(places[span].T)
            rings = windows[centres][:, beyond[:, None] | beyond]
            unit = np.maximum(np.nanmax(np.abs(rings), axis=1), np.abs(smooth[centres]))
            rings /= unit[:, None]
            mean = np.nanmean(rings, axis=1)
            deviation = np.maximum(
                np.nanstd(rings, axis=1), 1e-13 * np.maximum(np.abs(mean), 1)
            )
            contrast[span] = (smooth[centres] / unit - mean) / deviation
        return contrast
