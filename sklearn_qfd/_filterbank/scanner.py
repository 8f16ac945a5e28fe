"""Slide a bank over an image, so that neighbouring windows share its finest layer.

Here the filters are turned, and not the chips. A window pads its edge with its own outermost
pixels, so a filter's response at a pixel depends on the *kind* of place that the pixel has in
the window: the last row, the inside or the first row, and the same for columns. All 3×3 kinds
are computed for each pixel. Pooling is then a small product along the rows, and another down
the columns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._fisher.response import Scanner
from .._utils.aliases import Array
from .._utils.blocks import slices
from .._utils.float32 import empty_aligned, rectify
from .bank import Bank
from .fast import compress, hidden_terms, maps_of

# Windows are done in blocks of so many rows and columns, whose maps stay in the cache.
_ROWS, _COLUMNS = 16, 16
_ROWS_OF_RESPONSES = 8
_RUN = 4  # windows of a row that one product pools


def _by_kind(windows: Array, run: int) -> Array:
    """Spread (count, side) weights over (place, kind), for a `run` of neighbouring chips.

    The first place is only ever of the last kind, and the last of the first, so two
    entries at each end are left out.
    """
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


class BankScanner(Scanner):
    """Evaluates ``features @ coefficients − offset`` for every window of a tile."""

    tile = (128, 64)  # tall, since each strip starts with rows that are only overlap

    def __init__(
        self,
        bank: Bank,
        group: Array,
        size: tuple[int, ...],
        coefficients: Array,
        offset: Array,
    ) -> None:
        self._bank, self._offset, self._size = bank, offset, size
        windows = bank.layers[0].windows.reshape(-1, *self._size)
        down, across = windows.sum(axis=2), windows.sum(axis=1)
        n_across = int(np.argmax(np.abs(down - down[0]).max(axis=1) > 1e-4))
        self._down = _by_kind(down[::n_across], 1)
        self._across = _by_kind(across[:n_across], _RUN)

        weights = (coefficients.T * bank.scales / len(group)).astype(np.float32)
        from_maps, from_hidden = np.hsplit(weights, [bank.projection.shape[1]])
        self._from_hidden = from_hidden.copy()
        from_maps = np.vstack([from_maps, bank.projection])
        self._copies = [self._bank_for_copy(element, from_maps) for element in group]

    def _bank_for_copy(self, element: Array, from_maps: Array) -> _Copy:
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
        weights = from_maps[:, : finest.n_maps].reshape(len(from_maps), n_filters, -1)[
            :, :, source
        ]
        from_finest = weights.T.reshape(-1, len(from_maps)).copy()
        others = from_maps[:, finest.n_maps :].copy()
        return _Copy(element, filters.reshape(3, filters.shape[1], -1), from_finest, others)

    def __call__(self, tile: Array) -> Array:
        """Return (rows, columns, outputs) for all windows inside an (H, W, c) tile."""
        height, width = self._size
        n_rows, n_columns = len(tile) - height + 1, tile.shape[1] - width + 1
        # Whole blocks, and a rim for the taps that no kind at an edge uses.
        padding = ((1, 1 + -n_rows % _ROWS), (1, 1 + -n_columns % _COLUMNS), (0, 0))
        image = np.pad(self._bank.channels.standardise(tile), padding)
        starts = range(0, n_columns, _COLUMNS)
        strips = [self._strip(image[:, left : left + _COLUMNS + width + 1]) for left in starts]
        return np.hstack(strips)[:n_rows, :n_columns] - self._offset

    def _strip(self, image: Array) -> Array:
        """Return (rows, columns, outputs) for a strip that is one block wide."""
        finest, overlap = self._bank.layers[0], self._size[0] - 1
        taps = sliding_window_view(image[..., slice(*finest.channels)], (3, 3), (0, 1))
        patches = empty_aligned(*taps.shape[:2], finest.filters.shape[1])
        patches[..., :-1] = taps.reshape(*taps.shape[:2], -1)
        patches[..., -1] = 1
        bands = np.moveaxis(image[1:-1, 1:-1], 2, 0).copy()
        chips = np.moveaxis(sliding_window_view(bands, self._size, (1, 2)), (1, 2), (3, 4))

        # A block's rows, by kind, pooled along themselves; and each window's stack of them.
        n_pooled = len(self._across) // _RUN * len(finest.filters)
        by_rows = empty_aligned(_ROWS + overlap, 3, _COLUMNS, n_pooled)
        by_kind = by_rows.reshape(-1, _COLUMNS, n_pooled)[2:-2]
        stacks = sliding_window_view(by_kind, self._down.shape[1], 0)[::3].swapaxes(2, 3)
        pool_rows = _RowPooler(self._across, patches.shape[1], len(finest.filters))

        out = np.zeros((chips.shape[3], _COLUMNS, len(self._offset)), np.float32)
        for copy in self._copies:
            down, across = np.divmod(copy.element, self._size[1])
            pool_rows(patches[:overlap], copy.filters, by_rows[_ROWS:])
            for rows in slices(len(out), _ROWS):
                by_rows[:overlap] = by_rows[_ROWS:]  # these it shares with the last block
                pool_rows(patches[overlap:][rows], copy.filters, by_rows[overlap:])
                maps = empty_aligned(_ROWS, _COLUMNS, len(self._down), n_pooled)
                compress(np.matmul(self._down, stacks, out=maps))
                out[rows] += self._outputs(copy, maps, chips[:, down, across, rows])
        return out

    def _outputs(self, copy: _Copy, finest_maps: Array, moved: Array) -> Array:
        """Finish a block. The coarser layers see `moved` chips, as in any prediction."""
        bank, n, n_outputs = self._bank, _ROWS * _COLUMNS, len(self._offset)
        others = empty_aligned(copy.from_others.shape[1], n)
        maps_of(bank.layers[1:], np.ascontiguousarray(moved.reshape(len(moved), -1, n)), others)
        projected = (
            copy.from_others @ others + (finest_maps.reshape(n, -1) @ copy.from_finest).T
        )
        hidden = hidden_terms(bank, projected[n_outputs:], empty_aligned(len(bank.hidden), n))
        outputs = projected[:n_outputs] + self._from_hidden @ hidden
        return outputs.T.reshape(_ROWS, _COLUMNS, -1)


class _RowPooler:
    """Pools the finest filters' energies along rows, for each kind of row."""

    def __init__(self, across: Array, n_places: int, n_filters: int) -> None:
        self._across = across
        # (rows, kinds of row, places, kinds of column · filters), and its runs of windows.
        self._responses = empty_aligned(_ROWS_OF_RESPONSES, 3, n_places, 3 * n_filters)
        line = self._responses.reshape(_ROWS_OF_RESPONSES, 3, -1, n_filters)[:, :, 2:-2]
        runs = sliding_window_view(line, across.shape[1], axis=2)[:, :, :: 3 * _RUN]
        self._runs = runs.swapaxes(3, 4)

    def __call__(self, patches: Array, filters: Array, out: Array) -> None:
        for rows in slices(len(patches), _ROWS_OF_RESPONSES):
            n = rows.stop - rows.start
            responses, runs = self._responses[:n], self._runs[:n]
            np.matmul(patches[rows, None], filters, out=responses)
            np.square(rectify(responses), out=responses)
            np.matmul(
                self._across, runs, out=out[rows].reshape(*runs.shape[:3], -1, runs.shape[4])
            )
