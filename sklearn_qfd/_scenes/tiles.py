"""Go over a scene in tiles, wherever its pixels lie."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from .._utils import blocks
from .._utils.aliases import Array
from .._utils.optional import is_dask
from .._utils.progress import progress
from .._utils.threads import map_in_threads
from .drift import PixelSummary
from .scene import Region, Scene, pad_region
from .tile_mapper import TILE_MAPPER

Result = TypeVar("Result")
Kept = TypeVar("Kept")


@dataclass(frozen=True)
class TiledScan(Generic[Result]):
    """Runs `work` on each tile of a scene. It may read `margins` more pixels on every side."""

    work: Callable[[Scene, Region], Result]
    margins: tuple[int, int]
    depth: int  # numbers held for each pixel
    gains_from_threads: bool = True
    verbose: bool = False
    tile: tuple[int, int] | None = None
    within: Array | None = (
        None  # plain boxes; if given, `results` leaves out what lies beyond them
    )

    def _tiles(self, region: Region) -> list[Region]:
        n_columns = region[1].stop - region[1].start
        width = math.ceil(n_columns / math.ceil(n_columns / blocks.TILE_WIDTH))
        height = max(blocks.TILE_VALUES // (width * self.depth), 4 * self.margins[0], 1)
        rows, columns = (
            [slice(i, min(i + step, span.stop)) for i in range(span.start, span.stop, step)]
            for span, step in zip(region, self.tile or (height, width), strict=True)
        )
        tiles = [(down, across) for down in rows for across in columns]
        if self.within is None:
            return tiles
        return [part for tile in tiles if (part := _part_within(tile, self.within))]

    def _each_tile(
        self, region: Region, do: Callable[[Region], Kept], quiet: bool
    ) -> list[Kept]:
        tiles = self._tiles(region)
        tick = progress("scan", sum(map(_area, tiles)), self.verbose and not quiet)

        def do_and_report(tile: Region) -> Kept:
            result = do(tile)
            tick(_area(tile))
            return result

        return map_in_threads(do_and_report, tiles, self.gains_from_threads)

    def _collect(self, scene: Scene, region: Region, quiet: bool = True) -> list[Result]:
        return self._each_tile(region, partial(self.work, scene), quiet)

    def _paint(
        self: TiledScan[tuple[Array, PixelSummary]],
        like: Array,
        scene: Scene,
        region: Region,
        quiet: bool = True,
    ) -> tuple[Array, PixelSummary]:
        top, left = region[0].start, region[1].start
        out = np.empty(
            (region[0].stop - top, region[1].stop - left, *like.shape[2:]), like.dtype
        )
        if np.ma.isMA(like):
            out = np.ma.array(out, mask=True)

        def paint(tile: Region) -> PixelSummary:
            rows, columns = tile
            place = np.s_[
                rows.start - top : rows.stop - top, columns.start - left : columns.stop - left
            ]
            out[place], summary = self.work(scene, tile)
            return summary

        return out, PixelSummary.total(self._each_tile(region, paint, quiet))

    def results(self, scene: Scene) -> list[Result]:
        """Return every tile's result."""
        if not is_dask(scene.pixels):
            if (share_out := TILE_MAPPER.get()) is not None:
                return share_out(
                    partial(self.work, scene), self._tiles(scene.whole), self.verbose
                )
            return self._collect(scene, scene.whole, quiet=False)
        from .on_dask import chunk_regions, compute_on_pieces

        regions = [
            region for row in chunk_regions(scene) for region in row if self._tiles(region)
        ]
        tasks = [(self._source_of(scene, region), region) for region in regions]
        pieces = compute_on_pieces(
            scene, self._collect, tasks, "scan" if self.verbose else None
        )
        return [result for piece in pieces for result in piece]

    def image(
        self: TiledScan[tuple[Array, PixelSummary]], scene: Scene, like: Array
    ) -> tuple[Array, PixelSummary]:
        """Join the tiles' results into an image like the empty `like`, and their summaries.

        On Dask the image is lazy, so no pixel has been summed up.
        """
        if not is_dask(scene.pixels):
            return self._paint(like, scene, scene.whole, quiet=False)
        from .on_dask import chunk_regions, lazy_pieces

        paint, source_of = partial(self._paint_alone, like), partial(self._source_of, scene)
        return lazy_pieces(scene, paint, chunk_regions(scene), source_of, like), PixelSummary()

    def _paint_alone(
        self: TiledScan[tuple[Array, PixelSummary]], like: Array, scene: Scene, region: Region
    ) -> Array:
        return self._paint(like, scene, region)[0]

    def _source_of(self, scene: Scene, region: Region) -> Region:
        return scene.source_of(pad_region(region, self.margins))


def _part_within(tile: Region, boxes: Array) -> Region | None:
    """Return the box around all that a tile shares with these plain boxes, if anything."""
    first, end = np.array([[span.start, span.stop] for span in tile]).T
    starts = np.maximum(np.floor(boxes[:, :2] - boxes[:, 2:] / 2), first)
    stops = np.minimum(np.ceil(boxes[:, :2] + boxes[:, 2:] / 2) + 1, end)
    if not (is_met := (starts < stops).all(axis=1)).any():
        return None
    (top, left), (bottom, right) = starts[is_met].min(axis=0), stops[is_met].max(axis=0)
    return slice(int(top), int(bottom)), slice(int(left), int(right))


def _area(region: Region) -> int:
    return math.prod(span.stop - span.start for span in region)
