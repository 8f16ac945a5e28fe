"""The statistics of training pixels, and the standardisation that removes their units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._geometry.layout import ChipLayout
from .._utils.aliases import Array, State

_MAX_MAGNITUDE = 1e100


@dataclass(frozen=True)
class Standardisation:
    """The map ``(x − centre)·scale`` on lattice values; both arrays are invariant."""

    centre: Array
    scale: Array

    def to_state(self) -> State:
        return {"centre": self.centre, "scale": self.scale}

    def apply(self, flat: Array, layout: ChipLayout) -> Array:
        chips = layout.to_lattice(flat) - self.centre
        chips *= self.scale
        return chips

    def change_to(self, other: Standardisation) -> tuple[Array, Array]:
        """Return the scale and shift that take these coordinates to `other`'s."""
        # A channel with no spread was always at its centre, so its ratio does not matter.
        ratio = other.scale / np.where(self.scale > 0, self.scale, np.inf)
        return ratio, (self.centre - other.centre) * other.scale

    def is_near(self, other: Standardisation) -> bool:
        """Tell whether moments in these coordinates lose no precision on the way to `other`."""
        ratio, shift = self.change_to(other)
        alike = ((ratio > 0.25) & (ratio < 4)) | (self.scale == other.scale)
        return bool(alike.all() and shift @ shift < 1)


@dataclass(frozen=True)
class PixelStatistics:
    """Each class's weight, and the mean and variance of each lattice value."""

    class_weights: Array
    mean: Array
    variance: Array

    @classmethod
    def of(cls, values: Array, weights: Array, class_weights: Array) -> PixelStatistics:
        share = weights / weights.sum()
        with np.errstate(over="ignore", invalid="ignore"):
            # Measured from a real chip, so that a constant has exactly no spread.
            origin = values[np.argmax(share)]
            deviations = values - origin
            shift = share @ deviations
            np.square(deviations, out=deviations)
            variance = np.maximum(share @ deviations - shift**2, 0.0)
            return cls(class_weights, origin + shift, variance)

    def to_state(self) -> State:
        return {
            "class_weights": self.class_weights,
            "mean": self.mean,
            "variance": self.variance,
        }

    @classmethod
    def from_state(cls, state: State) -> PixelStatistics:
        return cls(state["class_weights"], state["mean"], state["variance"])

    def merge(self, other: PixelStatistics) -> PixelStatistics:
        mine, theirs = self.class_weights.sum(), other.class_weights.sum()
        if not mine or not theirs:
            return self if mine else other
        keep, add = mine / (mine + theirs), theirs / (mine + theirs)
        with np.errstate(over="ignore", invalid="ignore"):  # refused in `standardisation`
            step = other.mean - self.mean
            variance = keep * self.variance + add * other.variance + keep * add * step**2
            mean = self.mean + add * step
        return PixelStatistics(self.class_weights + other.class_weights, mean, variance)

    def standardisation(self, group: Array, n_channels: int) -> Standardisation:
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
        # A constant channel's spread is only rounding error, which must not be amplified.
        alive = spread > 64 * np.finfo(np.float64).eps * level
        n_pixels = len(centre) // n_channels
        scale = np.zeros(n_channels)
        scale[alive] = 1 / (spread[alive] * np.sqrt(n_pixels * alive.sum()))
        return Standardisation(centre, np.tile(scale, n_pixels))


@dataclass(frozen=True)
class TrainingStatistics:
    """Each band's mean and standard deviation in training, after any pixelwise `functions`."""

    mean: Array
    deviation: Array
    functions: Sequence[np.ufunc] = ()

    def to_state(self) -> State:
        return {"mean": self.mean, "deviation": self.deviation, "functions": self.functions}

    @classmethod
    def from_state(cls, state: State) -> TrainingStatistics:
        return cls(state["mean"], state["deviation"], state["functions"])
