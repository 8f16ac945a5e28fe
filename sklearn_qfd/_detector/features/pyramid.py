"""An image pyramid of part of a scene, from which turned chips are cut.

All positions are the scene's own (row, column). Every grid is symmetric about the scene's
centre, so that a turned or mirrored scene has the same pixels, moved. Beyond its edge, a
scene is continued by its outermost pixels.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._utils.aliases import Array

# Sizes are often round numbers, and rounding must not decide on their level.
_LEVEL_SLACK = 0.013


def cubic_kernel(distance: Array, width: float) -> Array:
    """Keys's interpolating kernel, widened so that it also averages what it shrinks."""
    d = np.minimum(distance / width, 2)
    return np.where(d < 1, (1.5 * d - 2.5) * d**2 + 1, -0.5 * (d - 1) * (d - 2) ** 2)


def area_kernel(distance: Array, width: float) -> Array:
    return np.clip((width + 1) / 2 - distance, 0, 1)


def resample(
    values: Array,
    places: tuple[Array, Array],
    width: float,
    kernel: Callable[[Array, float], Array] = cubic_kernel,
) -> Array:
    """Return (h, w, c) `values` at fractional rows and columns, averaged over `width`."""
    width = max(width, 1.0)
    reach = int(np.ceil(2 * width if kernel is cubic_kernel else (width + 1) / 2))
    taps = np.arange(1 - reach, reach + 1)
    low, high = (np.floor(places[1][[0, -1]]).astype(int) + taps[[0, -1]]).clip(
        0, values.shape[1] - 1
    )
    values = values[:, low : high + 1]
    for wanted in (places[0], places[1] - low):
        indices = np.floor(wanted).astype(np.int32)[:, None] + taps
        weights = kernel(np.abs(indices - wanted[:, None]), width)
        weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        starts = len(taps) * np.arange(len(wanted) + 1)
        matrix = sparse.csr_matrix(
            (weights.ravel(), indices.clip(0, len(values) - 1).ravel(), starts),
            shape=(len(wanted), len(values)),
        )
        rows = matrix @ values.reshape(len(values), -1)
        values = _transpose(rows.reshape(len(wanted), *values.shape[1:]))
    return values


def _transpose(values: Array) -> Array:
    """Swap rows for columns. Whole pixels move several times faster than their channels."""
    pixels = values.view(f"V{values.itemsize * values.shape[2]}")[..., 0]
    return np.ascontiguousarray(pixels.T)[..., None].view(values.dtype)


@dataclass(frozen=True)
class PyramidLevel:
    """(h, w, c) float32 `values`, whose pixels lie `step` apart, the first at `origin`."""

    values: Array
    origin: Array
    step: float
    scene_shape: tuple[int, int]
    valid: Array | None = None  # where there is data, if not everywhere

    @property
    def centre(self) -> Array:
        return (np.array(self.scene_shape) - 1) / 2

    def rescale(self, step: float, first: Array, last: Array) -> PyramidLevel:
        """Return the pixels from `first` to `last` steps away from the scene's centre."""
        rows, columns = (
            (centre + step * np.arange(low, high + 1) - origin) / self.step
            for centre, origin, low, high in zip(
                self.centre, self.origin, first, last, strict=True
            )
        )
        values = resample(self.values, (rows, columns), step / self.step)
        return PyramidLevel(values, self.centre + step * first, step, self.scene_shape)

    def downsample(self, step: float) -> PyramidLevel:
        end = self.origin + self.step * np.array(self.values.shape[:2])
        first, last = (np.array([self.origin, end]) - self.centre) // step + [[-2], [3]]
        return self.rescale(step, first, last)

    def has_data(self, positions: Array) -> Array:
        if self.valid is None:
            return np.ones(len(positions), bool)
        # Both roundings, since a position between two pixels belongs to neither alone.
        places, last = (positions - self.origin) / self.step, np.array(self.valid.shape) - 1
        low, high = (np.rint(places + e).astype(int).clip(0, last).T for e in (-1e-3, 1e-3))
        corners = [self.valid[a[0], b[1]] for a in (low, high) for b in (low, high)]
        return np.all(corners, axis=0)

    def sample(self, centres: Array, frames: Array, side: int) -> Array:
        """Interpolate (n, side, side, c) chips, whose pixel u lies at centre + frame·u."""
        height, width, depth = self.values.shape
        offsets = np.indices((side, side), np.float32).reshape(2, -1) - np.float32(side - 1) / 2
        middle = (centres - self.origin) / self.step
        whole = np.floor(middle).astype(np.float32)[:, :, None]
        # Small numbers, so that rounding does not depend on where the picture starts.
        places = (frames / self.step).astype(np.float32) @ offsets
        places += (middle % 1).astype(np.float32)[:, :, None]
        corners = np.floor(places)
        down, across = (places - corners).swapaxes(0, 1)
        rows, columns = (corners + whole).astype(np.int32).swapaxes(0, 1)
        upper, lower = (np.clip(row, 0, height - 1) * width for row in (rows, rows + 1))
        left, right = (np.clip(column, 0, width - 1) for column in (columns, columns + 1))
        down, across = (
            np.repeat(share, depth).reshape(*rows.shape, -1) for share in (down, across)
        )
        pixels = self.values.reshape(-1, depth)
        top, bottom = (
            _interpolate(pixels.take(row + left, 0), pixels.take(row + right, 0), across)
            for row in (upper, lower)
        )
        return _interpolate(top, bottom, down).reshape(-1, side, side, depth)


def _interpolate(start: Array, end: Array, share: Array) -> Array:
    end -= start
    end *= share
    end += start
    return end


class Pyramid:
    """A base image, and smaller ones in steps of √2 that are made when first needed."""

    def __init__(self, base: PyramidLevel) -> None:
        self.base, self._levels = base, {0: base}

    def chips(self, centres: Array, steps: Array, frames: Array, side: int) -> Array:
        """Cut chips whose pixels are `steps` apart, along the columns of their `frames`."""
        chips = np.empty((len(centres), side, side, self.base.values.shape[2]), np.float32)
        levels = np.maximum(np.floor(2 * np.log2(steps / self.base.step) + _LEVEL_SLACK), 0)
        for level in np.unique(levels).astype(int).tolist():
            if level not in self._levels:
                self._levels[level] = self.base.downsample(self.base.step * 2 ** (level / 2))
            at_level = levels == level
            scaled = frames[at_level] * steps[at_level, None, None]
            chips[at_level] = self._levels[level].sample(centres[at_level], scaled, side)
        return chips
