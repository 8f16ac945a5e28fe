"""Go over a scene in tiles, or to the chips at some positions, wherever its pixels lie."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from .. import _blocks
from .._common import Array, check_int, is_dask
from .._inputs.scenes import Region, Scene, grown, mirrored
from .._inputs.stores import Store
from .._inputs.values import concatenated
from .._progress import Tick, progress, silent
from .._threads import in_place_of_blas, spare_threads


def count_threads(n_jobs: Any, shares_well: bool) -> int:
    """Resolve `n_jobs`; None takes the spare threads for work that BLAS cannot share out."""
    if n_jobs is None:
        return spare_threads() if shares_well else 1
    n_jobs = check_int(n_jobs, "n_jobs", low=-(2**16))
    return effective_n_jobs(n_jobs) if n_jobs < 0 else n_jobs


@dataclass(frozen=True)
class Sweep:
    """Some `work` on each tile, which reads `margins` more pixels on every side."""

    work: Callable[[Scene, Region], Any]
    margins: tuple[int, int]
    depth: int  # numbers held for each pixel
    n_threads: int = 1
    verbose: bool = False
    tile: tuple[int, int] | None = None

    def _tiles(self, region: Region) -> list[Region]:
        rows, columns = region
        n_columns = columns.stop - columns.start
        width = math.ceil(n_columns / math.ceil(n_columns / _blocks.TILE_WIDTH))
        height = max(_blocks.TILE_VALUES // (width * self.depth), 4 * self.margins[0], 1)
        height, width = self.tile or (height, width)
        spans = (
            [
                slice(start, min(start + step, span.stop))
                for start in range(span.start, span.stop, step)
            ]
            for span, step in ((rows, height), (columns, width))
        )
        return list(itertools.product(*spans))  # type: ignore[arg-type]

    def _run(
        self, scene: Scene, region: Region, keep: Callable[[Region, Any], None], alone: bool
    ) -> None:
        tick: Tick = silent if alone else progress("scan", _area(region), self.verbose)

        def do(tile: Region) -> None:
            keep(tile, self.work(scene, tile))
            tick(_area(tile))

        in_place_of_blas(do, self._tiles(region), 1 if alone else self.n_threads)

    def _collect(self, scene: Scene, region: Region, alone: bool = True) -> list[Any]:
        results: list[Any] = []
        self._run(scene, region, lambda _, result: results.append(result), alone)
        return results

    def _paint(self, like: Array, scene: Scene, region: Region, alone: bool = True) -> Array:
        top, left = region[0].start, region[1].start
        out = np.empty(
            (region[0].stop - top, region[1].stop - left, *like.shape[2:]), like.dtype
        )
        if np.ma.isMA(like):
            out = np.ma.array(out, mask=True)

        def keep(tile: Region, values: Array) -> None:
            rows, columns = tile
            out[
                rows.start - top : rows.stop - top, columns.start - left : columns.stop - left
            ] = values

        self._run(scene, region, keep, alone)
        return out

    def results(self, scene: Scene) -> list[Any]:
        """Return every tile's result, in no particular order."""
        if not is_dask(scene.pixels):
            return self._collect(scene, _whole(scene), alone=False)
        from .._inputs.on_dask.scenes import chunk_edges, compute_on_pieces

        spans = (
            [slice(*ends) for ends in itertools.pairwise(np.unique(e).tolist())]
            for e in chunk_edges(scene)
        )
        regions: list[Any] = list(itertools.product(*spans))
        tasks = [(scene.source_of(grown(region, self.margins)), region) for region in regions]
        return [
            result for own in compute_on_pieces(scene, self._collect, tasks) for result in own
        ]

    def image(self, scene: Scene, like: Array) -> Any:
        """Join the tiles' results into an image like the empty `like`; lazily on Dask."""
        if not is_dask(scene.pixels):
            return self._paint(like, scene, _whole(scene), alone=False)
        from .._inputs.on_dask.scenes import lazy_map

        return lazy_map(scene, partial(self._paint, like), self.margins, like)


def _whole(scene: Scene) -> Region:
    return slice(0, scene.shape[0]), slice(0, scene.shape[1])


def _area(region: Region) -> int:
    return math.prod(span.stop - span.start for span in region)


def chips_fit(positions: Array, size: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    corner = positions - np.array(size) // 2
    return ((corner >= 0) & (corner + size <= shape[:2])).all(axis=1)


def map_chips_at(
    scene: Scene,
    positions: Array,
    size: tuple[int, ...],
    function: Callable[[Array], Array],
    verbose: bool = False,
) -> Array:
    """Apply `function` to the (n, h, w, c) chips at one or more positions.

    Chips are cut chunk by chunk, or for a store tile by tile, so that no pixel is read
    for each chip anew.
    """
    work = partial(_cut_and_apply, size, function)
    if is_dask(scene.pixels):
        from .._inputs.on_dask.scenes import chunk_edges, compute_on_pieces

        groups = _by_cell(positions, chunk_edges(scene))
        tasks = [(_box_around(scene, positions[g], size), positions[g]) for g in groups]
        results = compute_on_pieces(scene, work, tasks)
    else:
        groups, results = [np.arange(len(positions))], []
        if isinstance(scene.pixels, Store):
            side = max(math.isqrt(_blocks.WORK_VALUES // scene.n_channels), *size)
            groups = _by_cell(positions, [np.arange(0, n, side) for n in scene.shape])
        tick = progress("candidates", len(positions), verbose)
        results = [work(scene, positions[group], tick) for group in groups]
    joined = _joined(results)
    return joined if len(groups) == 1 else joined[np.argsort(np.concatenate(groups))]


def _by_cell(positions: Array, edges: list[Array]) -> list[Array]:
    rows, columns = (
        np.searchsorted(e, p, "right") for e, p in zip(edges, positions.T, strict=True)
    )
    cells = rows * (len(edges[1]) + 1) + columns
    order = np.argsort(cells, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(cells[order])) + 1)


def _box_around(scene: Scene, positions: Array, size: tuple[int, ...]) -> Region:
    (top, left), (bottom, right) = positions.min(axis=0), positions.max(axis=0) + 1
    around = grown((slice(top, bottom), slice(left, right)), (size[0] // 2, size[1] // 2))
    return scene.source_of(around)


def _cut_and_apply(
    size: tuple[int, ...],
    function: Callable[[Array], Array],
    scene: Scene,
    positions: Array,
    tick: Tick = silent,
) -> Array:
    results = []
    for span in _blocks.slices(
        len(positions), _blocks.WORK_VALUES // (math.prod(size) * scene.n_channels)
    ):
        rows, columns = (
            mirrored(
                positions[span, axis, None] + np.arange(side) - side // 2, scene.shape[axis]
            )
            for axis, side in enumerate(size)
        )
        results.append(function(scene.at(rows[:, :, None], columns[:, None, :])))
        tick(len(rows))
    return _joined(results)


def _joined(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else concatenated(arrays)
