"""Where a scene has data, kept small enough to hold for thousands of scenes."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.ndimage import distance_transform_edt

from .._scenes.scene import Region, Scene, missing_values
from .._scenes.tiles import TiledScan
from .._utils.aliases import Array

_MOST_CELLS = 2048  # along a side; up to that size, a cell is one pixel
_DEPTH_CELLS = 256  # along a side, of the map of distances from no-data
_TILE = 1024
_FULL = 255


@dataclass(frozen=True)
class Cover:
    """The share of each cell's pixels that have data, compressed. It is empty if all have."""

    shape: tuple[int, int]
    packed: bytes = b""

    @classmethod
    def of(cls, scene: Scene, within: Array | None) -> Cover:
        """Look at each tile of a scene, or at those that touch the boxes `within`."""
        cell = _cell_side(scene.shape)
        tiles = TiledScan(
            partial(_count_gaps, cell), (0, 0), 1, tile=(_TILE, _TILE), within=within
        )
        parts = [part for part in tiles.results(scene) if part is not None]
        if not parts:
            return cls(scene.shape)
        rows, columns = (np.bincount(np.arange(side) // cell) for side in scene.shape)
        gaps = np.zeros((len(rows), len(columns)), np.int32)
        for top, left, counts in parts:
            gaps[top : top + counts.shape[0], left : left + counts.shape[1]] += counts
        shares = _FULL - np.rint(_FULL * gaps / np.outer(rows, columns))
        return cls(scene.shape, zlib.compress(shares.astype(np.uint8).tobytes()))

    def share(self, positions: Array) -> Array:
        """Return the share of data around each position. Beyond the scene it is 0."""
        is_inside = ((positions >= -0.5) & (positions < np.subtract(self.shape, 0.5))).all(
            axis=1
        )
        shares = is_inside.astype(float)
        if self.packed:
            rows, columns = (
                ((positions[is_inside] + 0.5) // _cell_side(self.shape)).astype(int).T
            )
            shares[is_inside] = _unpack(self)[rows, columns] / _FULL
        return shares

    def depth(self, positions: Array) -> Array:
        """Return about how many pixels each position lies from every edge of the data, or 0.

        It is a harmonic sum over the edges, so that the nearest counts most, but not alone.
        """
        has_data = self.share(positions) > 0.5
        edges = positions[has_data] + 0.5
        distances = np.hstack([edges, self.shape - edges]) + 1e-6
        if self.packed:
            cell, from_gaps = _distances_from_gaps(self)
            rows, columns = (edges // cell).astype(int).T
            distances = np.column_stack([distances, cell * (from_gaps[rows, columns] + 0.1)])
        depths = np.zeros(len(positions))
        depths[has_data] = 1 / (1 / distances).sum(axis=1)
        return depths


def _cell_side(shape: tuple[int, int]) -> int:
    return -(-max(shape) // _MOST_CELLS)


def _count_gaps(cell: int, scene: Scene, region: Region) -> tuple[int, int, Array] | None:
    """Return a tile's first cell and the no-data in each of its cells, if it has any."""
    is_missing = missing_values(scene.read(region))
    if not is_missing.any():
        return None
    counts: Array = np.asarray(is_missing.any(axis=2), np.int32)
    for axis, span in enumerate(region):
        cells = np.arange(span.start, span.stop) // cell
        counts = np.add.reduceat(counts, np.unique(cells, return_index=True)[1], axis)
    return region[0].start // cell, region[1].start // cell, counts


@lru_cache(16)
def _unpack(cover: Cover) -> Array:
    n_rows = -(-cover.shape[0] // _cell_side(cover.shape))
    return np.frombuffer(zlib.decompress(cover.packed), np.uint8).reshape(n_rows, -1)


@lru_cache(64)
def _distances_from_gaps(cover: Cover) -> tuple[int, Array]:
    """Return a coarse cell's side in pixels, and each one's distance from one with no data."""
    shares = _unpack(cover)
    step = -(-max(shares.shape) // _DEPTH_CELLS)
    for axis in 0, 1:
        shares = np.maximum.reduceat(shares, np.arange(0, shares.shape[axis], step), axis)
    distances = (
        np.full(shares.shape, np.inf) if shares.all() else distance_transform_edt(shares)
    )
    return step * _cell_side(cover.shape), distances
