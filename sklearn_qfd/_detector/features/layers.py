"""Two layers of maps, and the features that they give a position.

A layer is, in plain NumPy, for maps of shape (height, width, channels):

    patches = sliding_window_view(maps @ basis, (3, 3), axis=(0, 1))
    energy = np.maximum(np.einsum("yxcij,ijcf->yxf", patches, filters) + bias, 0) ** 2
    windows = sliding_window_view(energy, (3, 3), axis=(0, 1))[::2, ::2]
    (np.einsum("yxfij,i,j->yxf", windows, [1, 2, 1], [1, 2, 1]) + 0.01) ** 0.25

The features of a position are both layers' maps on a grid around it, four pixels apart.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._utils.aliases import Array
from ..._utils.blocks import RESPONSE_VALUES, even_slices, slices
from ..._utils.float32 import rectify
from .group import copy_indices

STRIDE = 4  # pixels between the grid's points
FLOOR = 0.01  # keeps the root from magnifying noise


def row_triples(maps: Array) -> Array:
    """View (n, h, w, c) maps as (n, h, w − 2, 3c): each pixel with the next two in its row."""
    n, height, _, depth = maps.shape
    return sliding_window_view(maps.reshape(n, height, -1), 3 * depth, axis=2)[:, :, ::depth]


def stack_patches(triples: Array) -> Array:
    """Stack three rows of runs into flat 3×3 patches, each followed by a 1."""
    n, height, width, length = triples.shape
    patches = np.empty((n, height - 2, width, 3 * length + 1), np.float32)
    for row in range(3):
        patches[..., length * row : length * (row + 1)] = triples[:, row : height - 2 + row]
    patches[..., -1] = 1
    return patches


def _pool_rows(values: Array, out: Array | None = None) -> Array:
    """Sum along the second axis with the weights 1, 2, 1, at every second place."""
    pooled = np.add(values[:, :-2:2], values[:, 2::2], out=out)
    pooled += values[:, 1::2]
    pooled += values[:, 1::2]
    return pooled


@dataclass(frozen=True)
class ConvLayer:
    basis: Array  # (channels, components)
    filters: Array  # (9 × components + 1, filters), with the biases last

    def project(self, maps: Array) -> Array:
        return (maps.reshape(-1, maps.shape[3]) @ self.basis).reshape(*maps.shape[:3], -1)

    def __call__(self, maps: Array) -> Array:
        """Go from (n, 2h + 3, 2w + 3, c) to (n, h, w, filters), a cacheful at a time."""
        triples, depth = row_triples(self.project(maps)), self.filters.shape[1]
        n, height, width = len(maps), (maps.shape[1] - 3) // 2, (maps.shape[2] - 3) // 2
        out = np.empty((n, height, width, depth), np.float32)
        n_rows = max(RESPONSE_VALUES // (4 * width * (depth + len(self.filters))), 4)
        for images in slices(n, n_rows // height):
            for rows in even_slices(height, n_rows):
                patches = stack_patches(triples[images, 2 * rows.start : 2 * rows.stop + 3])
                energy = rectify(patches.reshape(-1, len(self.filters)) @ self.filters)
                energy *= energy
                halved = _pool_rows(energy.reshape(*patches.shape[:3], depth))
                pooled = out[images, rows].reshape(-1, width, depth)  # whole rows, so a view
                _pool_rows(halved.reshape(len(pooled), -1, depth), pooled)
                pooled += FLOOR
                np.sqrt(np.sqrt(pooled, out=pooled), out=pooled)
        return out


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
    def _taps(self) -> list[tuple[int, Array]]:
        """Each grid's side, and where each copy's features lie in it."""
        taps = []
        for layer, side in ((self.first, self.side // 4), (self.second, self.side // 4 - 2)):
            depth = layer.filters.shape[1]
            indices = copy_indices(self.group, side, depth)[:, :, : depth // len(self.group)]
            taps.append((side, indices.reshape(len(indices), -1)))
        return taps

    def blocks(self, chips: Array) -> list[Array]:
        """Return each layer's (n, copies, features) of (n, side, side, c) chips."""
        return [
            grid.reshape(len(chips), -1).take(indices, axis=1) * gain
            for grid, (_, indices), gain in zip(
                self._grids(chips), self._taps, self.gains, strict=True
            )
        ]

    def copies(self, chips: Array) -> Array:
        return np.concatenate(self.blocks(chips), axis=2)

    def kernels(self, weights: Array) -> list[Array]:
        """Spread (copies, features, outputs) weights over the grids, for `scan`."""
        kernels, start = [], 0
        for (side, indices), gain in zip(self._taps, self.gains, strict=True):
            kernel = np.empty((indices.size, weights.shape[2]), np.float32)
            kernel[indices] = gain * weights[:, start : start + indices.shape[1]]
            start += indices.shape[1]
            kernels.append(
                kernel.reshape(side, side, -1, weights.shape[2]).swapaxes(2, 3).copy()
            )
        return kernels

    def scan(self, image: Array, kernels: list[Array]) -> Array:
        """Sum weights times `copies` for the chip at every fourth pixel: (outputs, h, w)."""
        height, width = ((n - self.side) // STRIDE + 1 for n in image.shape[:2])
        total = np.zeros((kernels[0].shape[2], height, width), np.float32)
        for (grid,), kernel in zip(self._grids(image[None]), kernels, strict=True):
            depth = grid.shape[2]
            terms = kernel.reshape(-1, depth) @ grid.reshape(-1, depth).T
            terms = terms.reshape(*kernel.shape[:3], *grid.shape[:2])
            for row, column in np.ndindex(kernel.shape[:2]):
                total += terms[row, column, :, row : row + height, column : column + width]
        return total
