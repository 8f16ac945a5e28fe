"""Cut the chips at some positions of a scene, wherever its pixels lie."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._arrays.stores import Store
from .._arrays.values import concatenate_masked
from .._scenes.drift import PixelSummary
from .._scenes.scene import Region, Scene, pad_region, reflect_indices
from .._utils import blocks
from .._utils.aliases import Array
from .._utils.optional import is_dask
from .._utils.progress import Tick, no_progress, progress


def chips_fit(positions: Array, size: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    corner = positions - np.array(size) // 2
    return ((corner >= 0) & (corner + size <= shape[:2])).all(axis=1)


def map_chips_at(
    scene: Scene,
    positions: Array,
    size: tuple[int, ...],
    function: Callable[[Array], tuple[Array, PixelSummary]],
    verbose: bool = False,
) -> tuple[Array, PixelSummary]:
    """Apply `function` to the (n, h, w, c) chips at some positions, and join its results.

    Chips are cut chunk by chunk, or for a store tile by tile, so that no pixel is read
    for each chip anew.
    """
    work = partial(_cut_and_apply, size, function)
    if is_dask(scene.pixels):
        from .._scenes.on_dask import chunk_edges, compute_on_pieces

        groups = _by_cell(positions, chunk_edges(scene))
        tasks = [(_box_around(scene, positions[g], size), positions[g]) for g in groups]
        results = compute_on_pieces(scene, work, tasks)
    else:
        groups, results = [np.arange(len(positions))], []
        if isinstance(scene.pixels, Store):
            side = max(math.isqrt(blocks.WORK_VALUES // scene.n_channels), *size)
            groups = _by_cell(positions, [np.arange(0, n, side) for n in scene.shape])
        tick = progress("candidates", len(positions), verbose)
        results = [work(scene, positions[group], tick) for group in groups]
    joined, summary = _join(results)
    return joined if len(groups) == 1 else joined[np.argsort(np.concatenate(groups))], summary


def _by_cell(positions: Array, edges: list[Array]) -> list[Array]:
    rows, columns = (
        np.searchsorted(e, p, "right") for e, p in zip(edges, positions.T, strict=True)
    )
    cells = rows * (len(edges[1]) + 1) + columns
    order = np.argsort(cells, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(cells[order])) + 1)


def _box_around(scene: Scene, positions: Array, size: tuple[int, ...]) -> Region:
    (top, left) = positions.min(axis=0)
    (bottom, right) = positions.max(axis=0) + 1
    around = pad_region((slice(top, bottom), slice(left, right)), (size[0] // 2, size[1] // 2))
    return scene.source_of(around)


def _cut_and_apply(
    size: tuple[int, ...],
    function: Callable[[Array], tuple[Array, PixelSummary]],
    scene: Scene,
    positions: Array,
    tick: Tick = no_progress,
) -> tuple[Array, PixelSummary]:
    """Cut the chips at `positions` a batch at a time, and join `function` of each batch."""
    results = []
    for span in blocks.slices(
        len(positions), blocks.WORK_VALUES // (math.prod(size) * scene.n_channels)
    ):
        rows, columns = (
            reflect_indices(
                positions[span, axis, None] + np.arange(side) - side // 2, scene.shape[axis]
            )
            for axis, side in enumerate(size)
        )
        results.append(function(scene.at(rows[:, :, None], columns[:, None, :])))
        tick(len(rows))
    return _join(results)


def _join(results: list[tuple[Array, PixelSummary]]) -> tuple[Array, PixelSummary]:
    arrays, summaries = zip(*results, strict=True)
    joined = arrays[0] if len(arrays) == 1 else concatenate_masked(arrays)
    return joined, PixelSummary.total(summaries)


def chips_themselves(chips: Array) -> tuple[Array, PixelSummary]:
    return chips, PixelSummary()
