"""Scenes on another grid of pixels: square ones, or those of the other training scenes."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from .._arrays.decoding import RasterDecoding
from .._arrays.stores import Store
from .._scenes.scene import Region, Scene, missing_values
from .._utils.aliases import Array
from .._utils.blocks import FORMED_VALUES, slices
from .._utils.optional import is_dask
from .features.pyramid import resample

SAME_SIZE = 1.05  # pixel sizes within this factor count as the same
_DASK_CHUNK = 1024


def stretch_scene(scene: Scene, factors: Array) -> Scene:
    """Return the scene with `factors` times its rows and its columns. Nothing is read yet."""
    height, width = np.maximum(np.rint(factors * scene.shape), 1).astype(int).tolist()
    grid = _Grid(scene.shape, (height, width))
    if is_dask(scene.pixels):
        from .._scenes.on_dask import lazy_pieces

        rows, columns = (list(slices(side, _DASK_CHUNK)) for side in grid.shape)
        regions = [list(itertools.product([row], columns)) for row in rows]
        like = np.empty((0, 0, scene.n_channels), np.float32)
        pixels = lazy_pieces(scene, grid.read, regions, grid.source_of, like)
    else:
        pixels = Store(_StretchedPixels(scene, grid))
    return replace(
        scene,
        pixels=pixels,
        shape=grid.shape,
        decoding=RasterDecoding(),
        georeference=None,
        microns=None,
    )


def squaring_factors(scene: Scene) -> Array | None:
    """Return the factors that make a scene's pixels square, or None if they are."""
    if (sides := scene.pixel_sides) is None or max(sides) / min(sides) <= SAME_SIZE:
        return None
    return np.array(sides) / math.sqrt(math.prod(sides))


@dataclass(frozen=True)
class _Grid:
    """Pixels of a new `shape`, which cover the same ground as those of the `source`."""

    source: tuple[int, int]
    shape: tuple[int, int]

    def _places(self, region: Region) -> list[Array]:
        return [
            (np.arange(span.start, span.stop) + 0.5) * old / new - 0.5
            for span, old, new in zip(region, self.source, self.shape, strict=True)
        ]

    def source_of(self, region: Region) -> Region:
        reach = math.ceil(2 * max(*np.divide(self.source, self.shape), 1)) + 1
        rows, columns = (
            slice(max(int(places[0]) - reach, 0), min(int(places[-1]) + reach + 1, size))
            for places, size in zip(self._places(region), self.source, strict=True)
        )
        return rows, columns

    def read(self, scene: Scene, region: Region) -> Array:
        """Return (rows, columns, bands) of the new grid, with NaN at no-data."""
        widths, top = np.divide(self.source, self.shape), region[0].start
        row_values = (region[1].stop - region[1].start) * widths.prod() * scene.n_channels
        strips = []
        for strip in slices(region[0].stop - top, int(FORMED_VALUES / row_values)):
            part = slice(top + strip.start, top + strip.stop), region[1]
            source = self.source_of(part)
            rows, columns = (
                p - s.start for p, s in zip(self._places(part), source, strict=True)
            )
            pixels = np.moveaxis(scene.read(source), 2, 0)
            has_data = ~missing_values(pixels)
            planes = np.concatenate([np.where(has_data, pixels, 0), has_data], dtype=np.float32)
            values, cover = np.split(resample(planes, (rows, columns), widths), 2)
            strips.append(values / np.where(cover > 0.5, cover, np.nan))
        return np.moveaxis(np.concatenate(strips, axis=1), 0, 2)


class _StretchedPixels:
    """A scene on a new grid, sliced as one array of (row, column, band)."""

    dtype = np.dtype(np.float32)

    def __init__(self, scene: Scene, grid: _Grid) -> None:
        self._scene, self._grid, self.shape = scene, grid, (*grid.shape, scene.n_channels)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        rows, columns = (
            slice(*k.indices(n)[:2]) for k, n in zip(key[:2], self.shape, strict=False)
        )
        return self._grid.read(self._scene, (rows, columns))[..., key[2]]
