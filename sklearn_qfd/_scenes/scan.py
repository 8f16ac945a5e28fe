"""Score every window of a scene, tile by tile."""

from __future__ import annotations

import itertools
import math
from functools import cached_property
from typing import Any
from uuid import uuid4

import numpy as np
from joblib import effective_n_jobs
from numpy.lib.stride_tricks import sliding_window_view

from .. import _blocks
from .._blocks import slices
from .._common import Array
from .._fisher.discriminant import Discriminant
from .._invariants.folded import FoldedForm
from .._invariants.response import HUGE
from .._progress import progress
from .._threads import for_each, spare_threads


def read_pixels(pixels: Array, fill: Array) -> tuple[Array, Array]:
    """Return (..., c) pixels as floats with `fill` for no-data, and where that was."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.asarray(pixels).astype(np.float64, copy=False)
    missing = ~np.isfinite(values)
    if np.ma.is_masked(pixels):
        missing |= np.ma.getmaskarray(pixels)
    if missing.any():
        values = np.where(missing, fill, values)
    return values, np.asarray(missing.any(axis=-1))


class Scanner:
    """A discriminant on image chips, applied to scenes of shape (H, W, c)."""

    def __init__(self, model: Discriminant) -> None:
        self.model, self.layout = model, model.response.layout
        self.response: Any = model.response
        self.size = self.layout.spatial_shape
        self.n_scores = len(model.score_offset)

    @cached_property
    def _folded(self) -> FoldedForm | None:
        """Built on first use, since scoring candidates has no need of it."""
        form = self.response.form
        return None if form is None else FoldedForm(form, self.layout)

    def responses(self, chips: Array) -> Array:
        """Evaluate chips of shape (n, h, w, c)."""
        if self.layout.channel_axis is not None:
            chips = np.moveaxis(chips, -1, 1 + self.layout.channel_axis)
        return self.model.response(chips)

    def _window_by_window(self, tile: Array) -> Array:
        windows = np.moveaxis(sliding_window_view(tile, self.size, axis=(0, 1)), 2, -1)
        n_rows, n_columns = windows.shape[:2]
        out = np.empty((n_rows * n_columns, len(self.model.response.offset)))
        for span in slices(len(out), _blocks.WORK_VALUES // self.layout.n_inputs):
            out[span] = self.responses(
                windows[np.divmod(np.arange(span.start, span.stop), n_columns)]
            )
        return out.reshape(n_rows, n_columns, -1)

    def _score_tile(self, pixels: Array) -> Array:
        levels = self.response.levels
        tile, missing = read_pixels(pixels, levels)
        responses = None
        if self._folded is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                responses = self._folded(tile - levels)
        # The general path also knows what to do about overflow.
        if responses is None or not np.abs(responses).max() < HUGE:
            responses = self._window_by_window(tile)
        scores = self.model.scores_of(responses).reshape(*responses.shape[:2], -1)
        if missing.any():
            for axis, size in enumerate(self.size):
                missing = sliding_window_view(missing, size, axis=axis).max(axis=-1)
            scores[missing] = np.nan
        return scores

    def scan(self, image: Array, n_jobs: int | None = 1, verbose: bool = False) -> Array:
        """Return the (H, W, n_scores) scores of the chips centred on the pixels."""
        height, width = self.size
        out = np.full((*image.shape[:2], self.n_scores), np.nan)
        n_rows, n_columns = image.shape[0] - height + 1, image.shape[1] - width + 1
        if n_rows < 1 or n_columns < 1:
            return out
        inside = out[height // 2 :, width // 2 :]

        tick = progress("scan", n_rows * n_columns, verbose)

        def fill(tile: tuple[slice, slice]) -> None:
            rows, columns = tile
            covered = (
                slice(rows.start, rows.stop + height - 1),
                slice(columns.start, columns.stop + width - 1),
            )
            inside[rows, columns] = self._score_tile(image[covered])
            tick((rows.stop - rows.start) * (columns.stop - columns.start))

        tile_width = math.ceil(n_columns / math.ceil(n_columns / _blocks.TILE_WIDTH))
        depth = max(self.layout.n_channels, self.n_scores)
        tile_height = max(_blocks.TILE_VALUES // (tile_width * depth), height)
        tiles = itertools.product(slices(n_rows, tile_height), slices(n_columns, tile_width))
        if n_jobs is None:
            small_products = self._folded is not None and self._folded.uses_one_thread
            n_jobs = spare_threads() if small_products else 1
        for_each(fill, list(tiles), effective_n_jobs(n_jobs) if n_jobs < 0 else n_jobs)
        return out

    def scan_lazily(self, image: Any) -> Any:
        """Return `scan` of a Dask array, as a Dask array."""
        import dask.array as da

        from .._inputs.on_dask.parts import opaque

        if image.shape[0] < self.size[0] or image.shape[1] < self.size[1]:
            return da.full((*image.shape[:2], self.n_scores), np.nan)
        depth = {0: self.size[0] // 2, 1: self.size[1] // 2, 2: 0}
        padded = da.overlap.overlap(image.rechunk({2: -1}), depth, boundary="none")
        scores = da.map_blocks(
            _scan_block,
            padded,
            scanner=opaque(self),
            name=f"response-map-{uuid4().hex}",
            chunks=(*padded.chunks[:2], (self.n_scores,)),
            meta=np.empty((0, 0, 0)),
        )
        return da.overlap.trim_internal(scores, depth, boundary="none")


def _scan_block(block: Array, scanner: Scanner) -> Array:
    return scanner.scan(block)
