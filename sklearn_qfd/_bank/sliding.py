"""Slide a bank over an image, so that neighbouring windows share its finest layer.

The filters are moved here, and not the chips. A filter has one response at each pixel of
the image for each of 3×3 *kinds* of place in a window: the last row or column, the inside,
or the first, since taps beyond a window's edge fall back on it. Pooling is then a small
product along the rows, and another down the columns.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from .._blocks import slices
from .._common import Array
from .._geometry.grids import grid_shape
from .._geometry.layout import ChipLayout
from .averaging import Mover
from .bank import Bank, compressing
from .steps import Steps, Workspace, product, run

# Windows are done in blocks of so many rows and columns, whose maps stay in the cache.
_ROWS, _COLUMNS = 16, 16
_ROWS_OF_RESPONSES = 8
_RUN = 4  # windows of a row that one product pools


def can_slide(layout: ChipLayout, bank: Bank, mover: Mover) -> bool:
    shape = grid_shape(layout.lattice.points)
    plain = shape == layout.spatial_shape and not (layout.resampled or mover.turns)
    return plain and min(layout.spatial_shape) >= 4 and not bank.layers[0].blurs


def _by_kind(windows: Array, run: int) -> Array:
    """Spread (count, side) weights over (place, kind), for a `run` of neighbouring chips."""
    count, side = windows.shape
    kinds = np.r_[2, np.ones(side - 2, dtype=np.intp), 0]
    spread = np.zeros((run, count, side + run - 1, 3), np.float32)
    for shift in range(run):
        spread[shift][:, shift + np.arange(side), kinds] = windows
    return spread.reshape(run * count, -1)[:, 2:-2].copy()


@dataclass(frozen=True)
class _Copy:
    """The bank as it acts on one moved copy, in the image's own orientation."""

    element: Array
    filters: Array  # (3, channels·9 + 1, 3·filters), by the kinds of row and of column
    # To the outputs and the hidden layer's inputs: from the finest maps, and the rest.
    from_finest: Array
    from_others: Array


class Slider:
    """Evaluates ``features @ coefficients − offset`` for every window of a tile."""

    uses_one_thread = True
    tile = (128, 64)  # tall, since each strip starts with rows that are only overlap

    def __init__(
        self, layout: ChipLayout, bank: Bank, mover: Mover, coefficients: Array, offset: Array
    ) -> None:
        self._bank, self._offset, self._size = bank, offset, layout.spatial_shape
        finest, (height, width) = bank.layers[0], self._size
        windows = finest.windows.reshape(-1, height, width)
        down, across = windows.sum(axis=2), windows.sum(axis=1)
        n_across = int(np.argmax(np.abs(down - down[0]).max(axis=1) > 1e-4))
        self._down, self._across = (
            _by_kind(down[::n_across], 1),
            _by_kind(across[:n_across], _RUN),
        )

        weights = (coefficients.T * bank.scales / len(mover.group)).astype(np.float32)
        self._from_hidden = weights[:, bank.n_maps :].copy()
        from_maps = np.vstack([weights[:, : bank.n_maps], np.asarray(bank.projection)])
        self._copies = [self._moved(element, from_maps) for element in mover.group]

    def _moved(self, element: Array, from_maps: Array) -> _Copy:
        finest, (height, width) = self._bank.layers[0], self._size
        n_filters, inverse = len(finest.filters), np.argsort(element)
        taps = finest.filters[:, :-1].reshape(n_filters, -1, 9)
        filters = np.zeros((3, taps.shape[1] * 9 + 1, 3, n_filters), np.float32)
        filters[:, -1] = finest.filters[:, -1]
        for row_kind, row in enumerate((height - 1, 1, 0)):
            for column_kind, column in enumerate((width - 1, 1, 0)):
                sources = element[finest.neighbours[inverse[row * width + column]]]
                where = (sources // width - row + 1) * 3 + sources % width - column + 1
                folded = taps @ np.eye(9, dtype=np.float32)[where]
                filters[row_kind, :-1, column_kind] = folded.reshape(n_filters, -1).T
        # Each window of the copy is one of the image's own.
        moved = finest.windows[:, inverse]
        source = np.abs(finest.windows[:, None] - moved).sum(axis=2).argmin(axis=1)
        own = from_maps[:, : finest.n_maps].reshape(len(from_maps), n_filters, -1)[:, :, source]
        from_finest = own.T.reshape(-1, len(from_maps)).copy()
        others = from_maps[:, finest.n_maps :].copy()
        return _Copy(element, filters.reshape(3, filters.shape[1], -1), from_finest, others)

    def __call__(self, tile: Array) -> Array:
        """Return (rows, columns, outputs) for all windows inside an (H, W, c) tile."""
        (height, width), bank = self._size, self._bank
        n_rows, n_columns = len(tile) - height + 1, tile.shape[1] - width + 1
        # Whole blocks, and a rim for the taps that no kind at an edge uses.
        padding = ((1, 1 + -n_rows % _ROWS), (1, 1 + -n_columns % _COLUMNS), (0, 0))
        image, work = np.pad(bank.standardise(tile), padding), Workspace()
        out = np.zeros((len(image) - height - 1, image.shape[1] - width - 1, len(self._offset)))

        # One strip of the image at a time comes to these buffers.
        finest = sliding_window_view(
            image[..., slice(*bank.layers[0].channels)], (3, 3), (0, 1)
        )
        patches = work("strip", len(finest), _COLUMNS + width - 1, 9 * finest.shape[2] + 1)
        patches[..., -1] = 1
        bands = work("bands", image.shape[2], *patches.shape[:2])
        scores = work("scores", len(out) // _ROWS, len(self._offset), _ROWS * _COLUMNS)
        steps = [
            step
            for copy in self._copies
            for step in self._strip(copy, patches, bands, scores, work)
        ]
        for columns in slices(out.shape[1], _COLUMNS):
            covered = slice(columns.start, columns.stop + width - 1)
            patches[..., :-1] = finest[:, covered].reshape(*patches.shape[:2], -1)
            bands[:], scores[:] = np.moveaxis(image[1:-1, 1:-1][:, covered], 2, 0), 0
            run(steps)
            out[:, columns] = scores.swapaxes(1, 2).reshape(len(out), _COLUMNS, -1)
        return out[:n_rows, :n_columns] - self._offset

    def _strip(
        self, copy: _Copy, patches: Array, bands: Array, scores: Array, work: Workspace
    ) -> Steps:
        """Lay out the adding of one copy's terms to the `scores` of a strip's blocks."""
        bank, overlap, n = self._bank, self._size[0] - 1, _ROWS * _COLUMNS
        n_outputs = len(self._offset)
        row_length = len(self._across) // _RUN * len(bank.layers[0].filters)
        by_rows = work("by rows", _ROWS + overlap, 3, _COLUMNS, row_length)
        strides = (by_rows.strides[0], by_rows.strides[2], by_rows.strides[1], 4)
        stacks = as_strided(
            by_rows[0, 2], (_ROWS, _COLUMNS, self._down.shape[1], row_length), strides
        )
        maps = work("finest", _ROWS, _COLUMNS, len(self._down), row_length)
        # The outputs, the hidden layer's inputs, and its row of ones.
        projected = work("projected", len(copy.from_others) + 1, n)
        projected[-1], more = 1, work("more", len(copy.from_others), n)
        moved = work("moved", len(bands), len(copy.element), _ROWS, _COLUMNS)
        others, hidden = (
            work("others", copy.from_others.shape[1], n),
            work("responses", self._from_hidden.shape[1], n),
        )
        own, first = projected[:n_outputs], work("first", n, len(more))
        each_block: Steps = [
            product(self._down, stacks, maps),
            *compressing(maps),
            product(maps.reshape(n, -1), copy.from_finest, first),
            *bank.mapping(moved.reshape(len(bands), -1, n), others, work, first=1),
            product(copy.from_others, others, more),
            partial(np.add, first.T, more, projected[:-1]),
            *bank.mixing(projected[n_outputs:], hidden, work),
            product(self._from_hidden, hidden, more[:n_outputs]),
            partial(np.add, own, more[:n_outputs], own),
        ]
        chips = np.moveaxis(sliding_window_view(bands, self._size, (1, 2)), (1, 2), (3, 4))
        down, across = np.divmod(copy.element, self._size[1])

        def move(rows: slice) -> None:
            moved[:] = chips[:, down, across, rows]

        steps = self._rows(copy, patches[:overlap], by_rows[_ROWS:], work)
        for number, total in enumerate(scores):
            rows = slice(number * _ROWS, (number + 1) * _ROWS)
            steps += [
                partial(move, rows),
                partial(np.copyto, by_rows[:overlap], by_rows[_ROWS:]),
            ]
            steps += self._rows(copy, patches[overlap:][rows], by_rows[overlap:], work)
            steps += [*each_block, partial(np.add, total, own, total)]
        return steps

    def _rows(self, copy: _Copy, patches: Array, out: Array, work: Workspace) -> Steps:
        """Lay out the energies under the windows of each row, by the kind of row."""
        n_filters = copy.filters.shape[2] // 3
        steps: Steps = []
        for rows in slices(len(patches), _ROWS_OF_RESPONSES):
            kinds = work(
                "responses", rows.stop - rows.start, 3, patches.shape[1], 3 * n_filters
            )
            shape = (*kinds.shape[:2], _COLUMNS // _RUN, self._across.shape[1], n_filters)
            strides = (*kinds.strides[:2], _RUN * kinds.strides[2], 4 * n_filters, 4)
            runs = as_strided(kinds[0, 0, 0, 2 * n_filters :], shape, strides)
            steps += [
                product(patches[rows, None], copy.filters, kinds),
                *work.rectifying(kinds),
                partial(np.square, kinds, kinds),
                product(self._across, runs, out[rows].reshape(*shape[:3], -1, n_filters)),
            ]
        return steps
