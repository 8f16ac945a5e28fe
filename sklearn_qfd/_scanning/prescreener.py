"""A constant-false-alarm-rate prescreener: peaks that stand out from the ring around them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import correlate1d, maximum_filter

from .._scenes.drift import PixelSummary
from .._scenes.scene import Region, Scene, missing_values, pad_region
from .._utils.aliases import Array
from .._utils.blocks import WORK_VALUES, slices
from .peaks import centres_of_plateaus, within

_LEAST_BACKGROUND = 8  # pixels with data, for a deviation to mean anything
_ROUNDING = 2e-15  # by which the smoothed pixels of a flat top may differ, relatively


def _separable(values: Array, down: Array, across: Array) -> Array:
    """Filter by direct sums, since running sums would spread a bright pixel's rounding."""
    return correlate1d(
        correlate1d(values, across, 1, mode="constant"), down, 0, mode="constant"
    )


def _touches_another(mask: Array) -> Array:
    """Tell which pixels of a sparse mask have one of their eight neighbours in it."""
    rows, columns = np.nonzero(mask)
    windows = sliding_window_view(np.pad(mask, 1), (3, 3))
    touches = np.zeros_like(mask)
    touches[rows, columns] = windows[rows, columns].sum(axis=(1, 2)) > 1
    return touches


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

    def peaks(self, scene: Scene, region: Region) -> tuple[tuple[Array, Array], PixelSummary]:
        """Return the peaks in `region` that stand out or share a flat top, and contrasts."""
        around = scene.clip_region(pad_region(region, (self.margin, self.margin)))
        pixels = scene.read(around)
        valid: Any = ~missing_values(pixels).any(axis=2)
        # The contrast of the peaks that are single pixels, and that of the flat tops.
        best = np.full((2, *valid.shape), -np.inf)
        if valid.any():
            support = self._support(valid)
            for channel in np.moveaxis(np.asarray(pixels), 2, 0):
                contrast = self._peak_contrast(channel, support)
                is_flat = _touches_another(contrast > 0)
                np.fmax(best[0], np.where(is_flat, -np.inf, contrast), out=best[0])
                best[1][is_flat] = np.fmax(best[1][is_flat], contrast[is_flat])
        found = np.argwhere((best[0] >= self.threshold) & (best[0] > -np.inf) | (best[1] > 0))
        peaks = within(region, around, found, best[:, found[:, 0], found[:, 1]].T)
        return peaks, PixelSummary.of(pixels)

    def candidates(self, tiles: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
        """Join the tiles' peaks. A flat top, as of a saturated star, counts once."""
        positions, contrasts = map(np.concatenate, zip(*tiles, strict=True))
        single, flat = contrasts.T
        centres, top_contrasts = centres_of_plateaus(positions[flat > 0], flat[flat > 0])
        positions = np.vstack([positions, centres])
        contrasts = np.r_[single, top_contrasts]
        stands_out = (contrasts >= self.threshold) & (contrasts > -np.inf)
        return positions[stands_out], contrasts[stands_out]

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
            highest = maximum_filter(signed, 3, mode="nearest")
            peaks = np.nonzero(judged & (signed >= highest - _ROUNDING * np.abs(smooth)))
            with np.errstate(divide="ignore", invalid="ignore"):
                contrast = (smooth[peaks] - mean[peaks]) / np.sqrt(variance[peaks])
            cancelled = ~(variance[peaks] > 1e-7 * mean[peaks] ** 2 + 1e-280)
            if cancelled.any():
                places = np.transpose(peaks)[cancelled]
                contrast[cancelled] = self._direct_contrast(
                    np.where(valid, smooth, np.nan), places
                )
            # Beside an edge a value is noisier, and more easily a peak, so it is discounted.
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
