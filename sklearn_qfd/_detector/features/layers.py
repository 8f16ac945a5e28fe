"""Two convolutional layers, and the features that they give a position.

A layer is, in plain NumPy, for maps of shape (height, width, channels):

    patches = sliding_window_view(maps @ basis, (3, 3), axis=(0, 1))
    energy = np.maximum(np.einsum("yxcij,ijcf->yxf", patches, filters) + bias, 0) ** 2
    windows = sliding_window_view(energy, (3, 3), axis=(0, 1))[::2, ::2]
    (np.einsum("yxfij,i,j->yxf", windows, [1, 2, 1], [1, 2, 1]) + 0.01) ** 0.25

The features of a position are both layers' maps on a grid around it, four pixels apart.

The code below holds maps as (channels, height, width, images). With the images last, every
step is a matrix product or a pass over long runs of memory, for a batch of chips as for a
scene.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..._utils.aliases import Array
from ..._utils.blocks import WORK_VALUES, even_slices
from ..._utils.float32 import empty_aligned, rectify
from .group import copy_indices

STRIDE = 4  # pixels between the grid's points
FLOOR = 0.01  # keeps the root from magnifying noise


def stack_patches(maps: Array) -> Array:
    """Return each 3×3 patch as a column, followed by a 1: (9c + 1, h − 2, w − 2, n)."""
    depth, height, width, n = maps.shape
    patches = empty_aligned(9 * depth + 1, height - 2, width - 2, n)
    shape = (3, 3, depth, height - 2, width - 2, n)
    patches[:-1].reshape(shape)[...] = as_strided(maps, shape, maps.strides[1:3] + maps.strides)
    patches[-1] = 1
    return patches


def mix_channels(matrix: Array, maps: Array) -> Array:
    """Multiply the first axis of `maps` by `matrix`."""
    out = empty_aligned(len(matrix), *maps.shape[1:])
    np.matmul(matrix, maps.reshape(len(maps), -1), out=out.reshape(len(matrix), -1))
    return out


@cache
def pooling_matrix(side: int) -> Array:
    """Return the matrix that sums with the weights 1, 2, 1 at every second of `side` places."""
    places = np.arange(side) - np.arange(1, side - 1, 2)[:, None]
    return np.maximum(2 - np.abs(places), 0).astype(np.float32)


def pool(energy: Array) -> Array:
    """Sum contiguous (c, 2h + 1, 2w + 1, n) maps with the weights 1, 2, 1 along both axes."""
    depth, height, width, n = energy.shape
    # Overlapping views of three rows each, which BLAS sums in one pass.
    map_bytes, row_bytes = energy.strides[:2]
    strides = (map_bytes, 2 * row_bytes, row_bytes, energy.itemsize)
    triples = np.ndarray((depth, height // 2, 3, width * n), energy.dtype, energy, 0, strides)
    rows = pooling_matrix(3)[0] @ triples
    if n > 1:
        return pooling_matrix(width) @ rows.reshape(depth, -1, width, n)
    # For a scene, that matrix would be mostly zeros. So the rows are summed as one long line,
    # and the sums across their ends are dropped.
    line = rows.ravel()
    pairs = line[:-1] + line[1:]
    np.add(pairs[:-1], pairs[1:], out=line[:-2])
    return rows[:, :, :-2:2, None]


@dataclass(frozen=True)
class ConvLayer:
    """A projection of the channels, then 3×3 filters whose energy is pooled and rooted."""

    basis: Array  # (channels, components)
    filters: Array  # (9 × components + 1, filters), with the biases last

    @cached_property
    def _keeps_channels(self) -> bool:
        n_channels, n_components = self.basis.shape
        return n_channels == n_components and np.array_equal(self.basis, np.eye(n_channels))

    def project(self, maps: Array) -> Array:
        return maps if self._keeps_channels else mix_channels(self.basis.T, maps)

    def __call__(self, maps: Array) -> Array:
        """Go from (c, 2h + 3, 2w + 3, n) to (filters, h, w, n), a strip at a time."""
        components, depth = self.project(maps), self.filters.shape[1]
        height, width, n = (maps.shape[1] - 3) // 2, (maps.shape[2] - 3) // 2, maps.shape[3]
        out = np.empty((depth, height, width, n), np.float32)
        n_rows = max(WORK_VALUES // (2 * width * n * (depth + len(self.filters))), 8)
        for rows in even_slices(height, n_rows):
            patches = stack_patches(components[:, 2 * rows.start : 2 * rows.stop + 3])
            energy = rectify(mix_channels(self.filters.T, patches))
            energy *= energy
            out[:, rows] = pool(energy)
        out += FLOOR
        return np.sqrt(np.sqrt(out, out=out), out=out)


@dataclass(frozen=True)
class ConvFeatures:
    """The features of chips of one `side`, which is one more than a multiple of four."""

    first: ConvLayer
    second: ConvLayer
    group: Array
    side: int
    gains: Array  # of the two layers' features

    def _grids(self, images: Array) -> tuple[Array, Array]:
        maps = self.first(images)
        return maps[:, ::2, ::2], self.second(maps)

    @cached_property
    def taps(self) -> list[tuple[int, Array]]:
        """For each layer, its grid's side and the (copies, features) indices into that grid.

        Each value of a grid belongs to exactly one copy.
        """
        taps = []
        for layer, side in ((self.first, self.side // 4), (self.second, self.side // 4 - 2)):
            depth = layer.filters.shape[1]
            indices = copy_indices(self.group, side, depth)[:, :, : depth // len(self.group)]
            pixel, channel = np.divmod(indices.reshape(len(indices), -1), depth)
            taps.append((side, channel * side**2 + pixel))
        return taps

    def blocks(self, chips: Array) -> list[Array]:
        """Return each layer's (copies, features, n) of (c, side, side, n) chips."""
        return [
            grid.reshape(-1, chips.shape[3]).take(indices, axis=0) * gain
            for grid, (_, indices), gain in zip(
                self._grids(chips), self.taps, self.gains, strict=True
            )
        ]

    def copies(self, chips: Array) -> Array:
        return np.concatenate(self.blocks(chips), axis=1)

    def scan(self, image: Array) -> DenseFeatures:
        """Compute the maps of a (c, H, W) image, from which any position's features follow."""
        height, width = ((n - self.side) // STRIDE + 1 for n in image.shape[1:])
        grids = [
            grid[..., 0] * gain
            for grid, gain in zip(self._grids(image[..., None]), self.gains, strict=True)
        ]
        return DenseFeatures(grids, self.taps, (height, width))


@dataclass(frozen=True)
class DenseFeatures:
    """The features of the chips at every fourth pixel of an image."""

    grids: list[Array]  # each layer's (channels, rows, columns)
    taps: list[tuple[int, Array]]  # as in `ConvFeatures`
    shape: tuple[int, int]

    def linear(self, weights: Array) -> Array:
        """Return the (outputs, *shape) products of (d, outputs) weights with the copies' mean.

        This is a convolution of the grids, so no position's features are gathered.
        """
        (height, width), n_outputs, start = self.shape, weights.shape[1], 0
        total = np.zeros((n_outputs, height, width), np.float32)
        for grid, (side, indices) in zip(self.grids, self.taps, strict=True):
            kernel = np.empty((indices.size, n_outputs), np.float32)
            kernel[indices] = weights[start : start + indices.shape[1]] / len(indices)
            start += indices.shape[1]
            terms = mix_channels(kernel.reshape(len(grid), -1).T, grid)
            terms = terms.reshape(side, side, n_outputs, *grid.shape[1:])
            # The kernel's rows are summed first, and then its columns, each at its own shift.
            by_column: Any = sum(terms[row, :, :, row : row + height] for row in range(side))
            for column in range(side):
                total += by_column[column, :, :, column : column + width]
        return total

    def copies(self, rows: Array, columns: Array) -> Array:
        """Return the (copies, d, n) features of the positions in these rows and columns."""
        blocks = []
        for grid, (side, indices) in zip(self.grids, self.taps, strict=True):
            depth, _, width = grid.shape
            window = np.add.outer(width * np.arange(side), np.arange(side)).reshape(-1, 1)
            pixels = window + (rows * width + columns)
            windows = grid.reshape(depth, -1).take(pixels, axis=1, mode="clip")
            blocks.append(windows.reshape(-1, len(rows)).take(indices, axis=0))
        return np.concatenate(blocks, axis=1)
