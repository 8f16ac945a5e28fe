"""Bring every scene to one exposure, so that the same targets look the same in each.

A scene's level is its median, and its contrast the range of all but its most extreme values.
An empty scene has only noise to set that range, and stretching it would make targets of the
noise. So the contrast is never taken to be less than the noise allows.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._scenes.scene import Scene, missing_values
from .._utils.aliases import Array

MOST_GAIN = 8.0  # by which a scene may lie beyond the dullest or the brightest of training
_TAIL = 0.5  # the percent of the values at each end that do not set the contrast
_N_PIXELS = 12_000  # that are looked at, at the most
# A scene may be this much noisier, for its contrast, than is usual in training.
_NOISE_SLACK = 1.25
# A margin of one value lies along this much of the edge, and has at most so many pixels beside
# it for each pixel of the rest. A background of one value has far more.
_MARGIN_ON_EDGE, _MARGIN_OUTLINE = 0.1, 0.025
# A value beyond the first is a fill, and so is a margin below the second.
_HUGE, _FAR_BELOW = 1e29, -999


@dataclass(frozen=True)
class Exposure:
    """The level, the contrast and the noise of each band of a scene."""

    level: Array
    contrast: Array
    noise: Array
    fills: tuple[float, ...] = ()  # values that stand for no-data, though nothing says so

    @classmethod
    def of(cls, windows: Sequence[Array], lag: int) -> Exposure | None:
        """Measure a sample of a scene, or return None if it has no data.

        Noise is taken between pixels that lie `lag` apart, which is what the stages see.
        """
        plain = [np.asarray(window) for window in windows]
        gaps = list(map(_gaps, windows))
        fills = []
        for value in _extremes(plain, gaps):
            is_value = [
                (window[..., 0] == value) & ~gap
                for window, gap in zip(plain, gaps, strict=True)
            ]
            is_margin = _is_margin(is_value)
            if abs(value) > _HUGE or (value <= _FAR_BELOW and is_margin):
                fills.append(value)
            if is_margin or value in fills:
                gaps = [gap | mask for gap, mask in zip(gaps, is_value, strict=True)]
        stride = math.ceil((sum(gap.size for gap in gaps) / _N_PIXELS) ** 0.5)
        samples = [_sample(*pair, stride, lag) for pair in zip(plain, gaps, strict=True)]
        values, curvatures = map(np.hstack, zip(*samples, strict=True))
        if not values.size:
            return None
        ranks = np.array([_TAIL, 50, 100 - _TAIL]) / 100 * (values.shape[1] - 1)
        low, level, high = np.sort(values)[:, np.rint(ranks).astype(int)].T
        noise = _typical_size(curvatures) if curvatures.size else high - low
        return cls(level, high - low, noise, tuple(fills))

    def without_fills(self, scene: Scene) -> Scene:
        """Return the scene with its fill values declared as no-data."""
        if not self.fills or scene.decoding.scales is not None:
            return scene
        nodata = (*scene.decoding.nodata, *self.fills)
        return replace(scene, decoding=replace(scene.decoding, nodata=nodata))


def _gaps(window: Array) -> Array:
    """Tell which pixels lack a value in some band."""
    is_missing = missing_values(window)
    return np.asarray(is_missing.any(axis=2) if is_missing.any() else is_missing[..., 0])


def _extremes(windows: list[Array], gaps: list[Array]) -> set[float]:
    """Return the least and the greatest value of the first band."""
    bands = [
        w[..., 0][~gap] if gap.any() else w[..., 0]
        for w, gap in zip(windows, gaps, strict=True)
    ]
    ends = [end for band in bands if band.size for end in (band.min(), band.max())]
    return {float(min(ends)), float(max(ends))} if ends else set()


def _is_margin(masks: list[Array]) -> bool:
    """Tell whether the pixels of one value are a blank margin, and no part of the picture."""
    edges = np.concatenate([edge for m in masks for edge in (m[0], m[-1], m[:, 0], m[:, -1])])
    if edges.mean() < _MARGIN_ON_EDGE:
        return False
    outline = sum(
        np.count_nonzero(mask[1:] != mask[:-1]) + np.count_nonzero(mask[:, 1:] != mask[:, :-1])
        for mask in masks
    )
    return bool(outline < _MARGIN_OUTLINE * sum(np.count_nonzero(~mask) for mask in masks))


def _sample(window: Array, gaps: Array, stride: int, lag: int) -> tuple[Array, Array]:
    """Return (bands, n) values on a symmetric grid, and the Laplacian where it has one."""
    (height, width), pixels = gaps.shape, window.reshape(gaps.size, -1)
    rows, columns = _symmetric_grid(height, stride), _symmetric_grid(width, stride)
    places = np.add.outer(rows * width, columns)
    inner = places[(rows >= lag) & (rows < height - lag)]
    inner = inner[:, (columns >= lag) & (columns < width - lag)]
    crosses = np.add.outer(lag * np.array([0, 1, -1, width, -width]), inner.ravel())
    places = places.ravel()
    if gaps.any():
        places, crosses = (
            places[~gaps.take(places)],
            crosses[:, ~gaps.take(crosses).any(axis=0)],
        )
    centres, *neighbours = pixels.take(crosses, axis=0).astype(float)
    curvatures = np.abs(sum(neighbours) - 4 * centres)
    return pixels.take(places, axis=0).T.astype(float, order="C"), curvatures.T.copy()


def _symmetric_grid(size: int, stride: int) -> Array:
    first_half = np.arange((size - 1) // 2 - (stride - 1) // 2, -1, -stride)
    return np.union1d(first_half, size - 1 - first_half)


def _typical_size(magnitudes: Array) -> Array:
    """Return the mean of all but the largest tenth, which are the edges of targets.

    A median would be 0 wherever the noise is less than one grey level.
    """
    n_kept = max(int(0.9 * magnitudes.shape[1]), 1)
    return np.sort(magnitudes)[:, :n_kept].mean(axis=1)


@dataclass(frozen=True)
class ExposureRule:
    """Says by what gain a scene differs from the usual one of training."""

    contrast: Array  # of each band, in the usual scene
    noise: Array  # the most that a scene of gain 1 may have
    gains: Array  # the least and the greatest in training
    # If not, the training scenes' contrast came from what else they show, as land does beside
    # ships. Then only a gain beyond those of training is corrected.
    follows_every_scene: bool = True

    @classmethod
    def fit(cls, exposures: Sequence[Exposure], target_contrasts: Array) -> ExposureRule:
        """Fit to scenes with marks, in each of which the targets have some typical contrast."""
        contrasts, noises = (
            np.array([getattr(exposure, name) for exposure in exposures])
            for name in ("contrast", "noise")
        )
        contrast = np.median(contrasts, axis=0)
        plain = np.array([_mean_ratio(row, contrast) for row in contrasts])
        noise = np.median(noises / np.where(plain > 0, plain, np.inf)[:, None], axis=0)
        rule = cls(contrast, _NOISE_SLACK * noise, np.ones(2))
        gains = np.array([rule.measure(exposure) for exposure in exposures])
        is_known = (gains > 0) & (target_contrasts > 0)
        if not is_known.any():
            return rule
        gains, targets = gains[is_known], np.log(target_contrasts[is_known])
        is_harmful = np.std(targets - np.log(gains)) > 1.5 * np.std(targets) + 0.1
        ends = np.array([gains.min(), gains.max()])
        return replace(rule, gains=ends, follows_every_scene=not is_harmful)

    def measure(self, exposure: Exposure) -> float:
        """Return a scene's contrast over the usual one. A blank scene has 0."""
        by_noise = _mean_ratio(exposure.noise, self.noise)
        return max(_mean_ratio(exposure.contrast, self.contrast), by_noise)

    def gain(self, exposure: Exposure) -> float:
        """Return what to divide a scene's values by."""
        low, high = self.gains
        gain = np.clip(self.measure(exposure), low / MOST_GAIN, high * MOST_GAIN)
        return float(gain if self.follows_every_scene else gain / np.clip(gain, low, high))

    def can_correct(self, exposure: Exposure) -> bool:
        low, high = self.gains
        return bool(low / MOST_GAIN <= self.measure(exposure) <= high * MOST_GAIN)


def _mean_ratio(values: Array, usual: Array) -> float:
    """Return one ratio for all the bands, so that a gain changes no colour."""
    return float(np.mean(values[usual > 0] / usual[usual > 0])) if usual.any() else 0.0
