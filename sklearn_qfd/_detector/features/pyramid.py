"""An image pyramid of part of a scene, from which turned chips are cut.

All positions are the scene's own (row, column). Every grid is symmetric about the scene's
centre, so that a turned or mirrored scene has the same pixels, moved. Beyond its edge, a
level is continued by its outermost pixels.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from ..._utils.aliases import Array
from ..._utils.blocks import even_slices

# Sizes are often round numbers, and rounding must not decide on their level.
_LEVEL_SLACK = 0.013
_CACHED_MATRICES = 64  # of about 200 kB each
_BAND = 56  # about the number of inputs of one matrix product in resampling


def cubic_kernel(distance: Array, width: float) -> Array:
    """Keys's interpolating kernel, widened so that it also averages what it shrinks."""
    d = np.minimum(distance / width, 2)
    return np.where(d < 1, (1.5 * d - 2.5) * d**2 + 1, -0.5 * (d - 1) * (d - 2) ** 2)


def area_kernel(distance: Array, width: float) -> Array:
    return np.clip((width + 1) / 2 - distance, 0, 1)


def resample(
    values: Array,
    places: tuple[Array, Array],
    width: float | Array,
    kernel: Callable[[Array, float], Array] = cubic_kernel,
) -> Array:
    """Return (c, h, w) `values` at rising rows and columns, averaged over `width` of each."""
    rows, columns = (np.asarray(axis, np.float64) for axis in places)
    depth, height, n_columns = values.shape
    row_width, column_width = np.full(2, width).tolist()
    across = _interpolation_bands(columns.tobytes(), n_columns, column_width, kernel)
    left, right = across[0][1].start, across[-1][1].stop
    halfway = np.empty((depth, len(rows), right - left), np.float32)
    down = _interpolation_bands(rows.tobytes(), height, row_width, kernel)
    for outputs, inputs, matrix in down:
        np.matmul(matrix, values[:, inputs, left:right], out=halfway[:, outputs])
    halfway = halfway.reshape(-1, right - left)
    out = np.empty((len(halfway), len(columns)), np.float32)
    for outputs, inputs, matrix in across:
        np.matmul(
            halfway[:, inputs.start - left : inputs.stop - left], matrix.T, out=out[:, outputs]
        )
    return out.reshape(depth, len(rows), -1)


@lru_cache(maxsize=_CACHED_MATRICES)
def _interpolation_bands(
    packed_places: bytes, size: int, width: float, kernel: Callable[[Array, float], Array]
) -> list[tuple[slice, slice, Array]]:
    """Return the dense blocks of a banded interpolation matrix, with their rows and columns.

    The blocks in one row of a scan, and all images of one size, need the same matrices.
    """
    places, bands = np.frombuffer(packed_places), []
    width = max(width, 1.0)
    reach = math.ceil(2 * width if kernel is cubic_kernel else (width + 1) / 2)
    indices = np.floor(places).astype(np.intp)[:, None] + np.arange(1 - reach, reach + 1)
    weights = kernel(np.abs(indices - places[:, None]).astype(np.float32), width)
    weights /= weights.sum(axis=1, keepdims=True)
    indices = np.minimum(np.maximum(indices, 0), size - 1)
    for span in even_slices(len(places), max(int(_BAND / width), 16)):
        n = span.stop - span.start
        low = indices[span.start, 0]
        high = indices[span.stop - 1, -1]
        cells = indices[span] + (np.arange(n) * (high + 1 - low) - low)[:, None]
        matrix = np.bincount(cells.ravel(), weights[span].ravel(), n * (high + 1 - low))
        bands.append((span, slice(low, high + 1), matrix.reshape(n, -1).astype(np.float32)))
    return bands


@dataclass(frozen=True)
class PyramidLevel:
    """(c, h, w) float32 `values`, whose pixels lie `step` apart, the first at `origin`."""

    values: Array
    origin: Array
    step: float
    scene_shape: tuple[int, int]
    valid: Array | None = None  # where there is data, if not everywhere
    smaller: dict[int, PyramidLevel] | None = None  # where all its pyramids keep their levels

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
        end = self.origin + self.step * np.array(self.values.shape[1:])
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
        """Interpolate (c, side, side, n) chips, whose pixel u lies at centre + frame·u."""
        depth, height, width = self.values.shape
        middle = ((centres - self.origin) / self.step).T
        # Small numbers, so that rounding does not depend on where the image starts.
        affine = np.concatenate([frames.transpose(1, 2, 0) / self.step, middle[:, None] % 1], 1)
        places = _chip_grid(side) @ affine.astype(np.float32)
        whole = np.floor(middle)[:, None].astype(np.float32)
        last = np.array([height - 1, width - 1], np.float32)[:, None, None]
        np.minimum(np.maximum(places, -whole, out=places), last - whole, out=places)
        corners = np.floor(places)
        down, across = np.subtract(places, corners, out=places)
        rows, columns = np.add(corners, whole, out=corners).astype(np.int32)
        # Past the last row or column, a neighbour has no weight, so any pixel may stand in.
        first = (rows * width + columns).astype(np.intp)
        chips = np.empty((depth, *first.shape), np.float32)
        for plane, chip in zip(self.values.reshape(depth, -1), chips, strict=True):
            upper_left, upper_right, lower_left, lower_right = (
                plane[min(offset, len(plane) - 1) :].take(first, mode="clip")
                for offset in (0, 1, width, width + 1)
            )
            top = _interpolate(upper_left, upper_right, across)
            bottom = _interpolate(lower_left, lower_right, across)
            chip[...] = _interpolate(top, bottom, down)
        return chips.reshape(depth, side, side, -1)


@cache
def _chip_grid(side: int) -> Array:
    """Return (row, column, 1) for each pixel of a chip, measured from its centre."""
    offsets = np.indices((side, side)).reshape(2, -1).T - (side - 1) / 2
    return np.column_stack([offsets, np.ones(side**2)]).astype(np.float32)


def _interpolate(start: Array, end: Array, share: Array) -> Array:
    end -= start
    end *= share
    end += start
    return end


class Pyramid:
    """A base image, and smaller ones in steps of √2 that are made when first needed."""

    def __init__(self, base: PyramidLevel) -> None:
        self.base, self._smaller = base, {} if base.smaller is None else base.smaller

    def chips(self, centres: Array, steps: Array, frames: Array, side: int) -> Array:
        """Cut (c, side, side, n) chips whose pixels are `steps` apart along their `frames`."""
        levels = np.maximum(np.floor(2 * np.log2(steps / self.base.step) + _LEVEL_SLACK), 0)
        frames, pieces = frames * steps[:, None, None], []
        for level in sorted(set(levels.astype(int).tolist())):
            if level and level not in self._smaller:
                self._smaller[level] = self.base.downsample(self.base.step * 2 ** (level / 2))
            image, at_level = self._smaller.get(level, self.base), levels == level
            pieces.append(image.sample(centres[at_level], frames[at_level], side))
        chips = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=3)
        if (levels[1:] >= levels[:-1]).all():
            return chips
        return chips.take(np.argsort(np.argsort(levels, kind="stable")), axis=3)
