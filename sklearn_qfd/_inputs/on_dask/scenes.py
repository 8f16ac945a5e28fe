"""Work on a Dask scene chunk by chunk, each with the rim that it needs of its neighbours."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np

from ..._common import Array
from ..scenes import Region, Scene
from ..values import concatenated
from .parts import opaque


def chunk_edges(scene: Scene) -> list[Array]:
    """Return where the chunks start and end, along the rows and along the columns."""
    return [np.cumsum([0, *sizes]) for sizes in scene.pixels.chunks[:2]]


def _whole_pixels(scene: Scene) -> Any:
    return scene.pixels.rechunk({2: -1}) if scene.pixels.ndim == 3 else scene.pixels


def compute_on_pieces(
    scene: Scene, work: Callable[[Scene, Any], Any], tasks: Sequence[tuple[Region, Any]]
) -> list[Any]:
    """Return ``work(piece, argument)`` for each box of the image and its argument."""
    edges, pixels = chunk_edges(scene), _whole_pixels(scene)
    chunks = pixels.to_delayed().reshape(pixels.numblocks[:2])
    shared, results = opaque(work), []
    for box, argument in tasks:
        spans = [
            slice(np.searchsorted(e, s.start, "right") - 1, np.searchsorted(e, s.stop))
            for e, s in zip(edges, box, strict=True)
        ]
        starts = [e[span].tolist() for e, span in zip(edges, spans, strict=True)]
        where = opaque(_Piece(replace(scene, pixels=None), box, starts, argument))
        own = chunks[tuple(spans)].ravel()
        results.append(dask.delayed(_on_piece, pure=False)(shared, where, *own))
    return list(dask.compute(*results))


class _Piece:
    """A box of the image, and how to cut it from the chunks that it touches."""

    def __init__(
        self, scene: Scene, box: Region, starts: list[list[int]], argument: Any
    ) -> None:
        self.scene, self.box, self.starts, self.argument = scene, box, starts, argument

    def cut_from(self, chunks: Sequence[Array]) -> Scene:
        rows, columns = (
            [slice(max(span.start - start, 0), span.stop - start) for start in starts]
            for span, starts in zip(self.box, self.starts, strict=True)
        )
        waiting = iter(chunks)
        strips = [concatenated([next(waiting)[r, c] for c in columns], axis=1) for r in rows]
        pixels = concatenated(strips)
        return replace(self.scene, pixels=pixels, origin=(self.box[0].start, self.box[1].start))


def _on_piece(work: Callable[[Scene, Any], Any], piece: _Piece, *chunks: Array) -> Any:
    return work(piece.cut_from(chunks), piece.argument)


def lazy_map(
    scene: Scene, work: Callable[[Scene, Region], Array], margins: tuple[int, int], like: Array
) -> Any:
    """Return the lazy image of ``work(piece, region)``; `like` is an empty one of it."""
    pixels, depth = _whole_pixels(scene), {}
    for axis, margin in enumerate(margins):
        # One more than the margin, since a mirror image leaves out the edge pixel.
        least = min(margin + 1, scene.shape[axis])
        pixels = pixels.rechunk(
            {axis: da.overlap.ensure_minimum_chunksize(least, pixels.chunks[axis])}
        )
        depth[axis] = margin if pixels.numblocks[axis] > 1 else 0
    edges = chunk_edges(replace(scene, pixels=pixels))
    return da.map_overlap(
        _on_block,
        pixels,
        depth=depth,
        boundary="none",
        trim=False,  # `work` computes no rim, so there is none to trim
        job=opaque(_Blocks(replace(scene, pixels=None), work, edges, margins)),
        name=f"sklearn-qfd-{uuid4().hex}",
        chunks=(*pixels.chunks[:2], *like.shape[2:]),
        drop_axis=[2] if like.ndim < pixels.ndim else [],
        new_axis=[2] if like.ndim > pixels.ndim else None,
        meta=like[(slice(0),) * like.ndim],
    )


class _Blocks:
    def __init__(
        self,
        scene: Scene,
        work: Callable[[Scene, Region], Array],
        edges: list[Array],
        margins: tuple[int, int],
    ) -> None:
        self.scene, self.work, self.edges, self.margins = scene, work, edges, margins


def _on_block(block: Array, job: _Blocks, block_id: Any = None) -> Array:
    rows, columns = (
        slice(int(e[i]), int(e[i + 1])) for e, i in zip(job.edges, block_id, strict=False)
    )
    origin = (max(rows.start - job.margins[0], 0), max(columns.start - job.margins[1], 0))
    return job.work(replace(job.scene, pixels=block, origin=origin), (rows, columns))
