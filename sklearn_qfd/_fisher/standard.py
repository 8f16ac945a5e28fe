"""Standard coordinates, in which the pixels' units and offset no longer show."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import Array, slices
from .._geometry.layout import ChipLayout
from .._geometry.values import check_finite, check_resolvable
from .._progress import Tick
from .sample import Sample

_BLOCK_VALUES = 2**17
_MAX_MAGNITUDE = 1e100


@dataclass(frozen=True)
class Frame:
    """The map ``(x − centre)·scale`` on lattice values; both arrays are invariant."""

    centre: Array
    scale: Array

    def standardise(self, flat: Array, layout: ChipLayout) -> Array:
        chips = layout.to_lattice(flat) - self.centre
        chips *= self.scale
        return chips

    def change_to(self, other: Frame) -> tuple[Array, Array]:
        """Return the scale and shift that take this frame's coordinates to `other`'s."""
        # A channel that was dead has only ever been at its centre.
        ratio = other.scale / np.where(self.scale > 0, self.scale, np.inf)
        return ratio, (self.centre - other.centre) * other.scale

    def is_near(self, other: Frame) -> bool:
        """Tell whether moments in this frame lose no precision on the way to `other`."""
        ratio, shift = self.change_to(other)
        alike = ((ratio > 0.25) & (ratio < 4)) | (self.scale == other.scale)
        return bool(alike.all() and shift @ shift < 1)


@dataclass(frozen=True)
class PixelStatistics:
    """Each class's weight, and the mean and variance of each lattice value."""

    class_weights: Array
    mean: Array
    variance: Array

    def merge(self, other: PixelStatistics) -> PixelStatistics:
        mine, theirs = self.class_weights.sum(), other.class_weights.sum()
        if not mine or not theirs:
            return self if mine else other
        keep, add = mine / (mine + theirs), theirs / (mine + theirs)
        with np.errstate(over="ignore", invalid="ignore"):  # refused in `frame`
            step = other.mean - self.mean
            variance = keep * self.variance + add * other.variance + keep * add * step**2
            mean = self.mean + add * step
        return PixelStatistics(self.class_weights + other.class_weights, mean, variance)

    def frame(self, group: Array, n_channels: int) -> Frame:
        """Centre on the symmetrised mean, even out the channels, and make E|x|² = 1."""
        with np.errstate(over="ignore", invalid="ignore"):
            # Copied from each orbit's least value, so that it is exactly invariant.
            centre = self.mean[group].mean(axis=0)[group.min(axis=0)]
            variance = self.variance + (self.mean - centre) ** 2
            spread = np.sqrt(variance.reshape(-1, n_channels).mean(axis=0))
        level = np.abs(centre).reshape(-1, n_channels).max(axis=0)
        size = np.maximum(level, spread)
        if not ((size == 0) | ((size > 1 / _MAX_MAGNITUDE) & (size < _MAX_MAGNITUDE))).all():
            raise ValueError(
                f"The values of X must lie between {1 / _MAX_MAGNITUDE:g} and "
                f"{_MAX_MAGNITUDE:g} in typical magnitude. Change their units."
            )
        # A dead channel has only rounding for spread, which must not be amplified.
        alive = spread > 64 * np.finfo(np.float64).eps * level
        n_pixels = len(centre) // n_channels
        scale = np.zeros(n_channels)
        scale[alive] = 1 / (spread[alive] * np.sqrt(n_pixels * alive.sum()))
        return Frame(centre, np.tile(scale, n_pixels))


def pixel_statistics(
    sample: Sample, tick: Tick, layout: ChipLayout, n_classes: int
) -> PixelStatistics:
    """Read every chip once; this is also where NaN and infinity are refused."""
    total = PixelStatistics(np.zeros(n_classes), *np.zeros((2, layout.n_values)))
    for rows in slices(len(sample), _BLOCK_VALUES // layout.n_inputs):
        if sample.source.dtype.kind in "iu" and sample.source.dtype.itemsize == 8:
            check_resolvable(sample.source[sample.rows[rows]])
        flat = sample.read(rows)
        values, weights = layout.to_lattice(flat), sample.weights[rows]
        share = weights / weights.sum()
        with np.errstate(over="ignore", invalid="ignore"):
            # Measured from a real chip, so that a constant has exactly no spread.
            origin = values[np.argmax(share)]
            deviations = values - origin
            shift = share @ deviations
            np.square(deviations, out=deviations)
            variance = np.maximum(share @ deviations - shift**2, 0.0)
        if layout.resampled or not np.isfinite(variance).all():
            check_finite(flat)
        class_weights = np.bincount(sample.labels[rows], weights, n_classes)
        total = total.merge(PixelStatistics(class_weights, origin + shift, variance))
        tick(len(flat))
    return total
