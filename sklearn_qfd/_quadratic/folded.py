"""Slide a quadratic form over an image, folding the windows along their mirrors.

A form with a mirror symmetry has no terms between the sums and the differences of
mirrored pixels. With both mirrors it falls into four blocks: a quarter of the work.
The image is taken as one long line, so every step is a long, contiguous NumPy call.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import DTypeLike

from .._geometry.layout import ChipLayout
from .._utils.aliases import Array
from .._utils.blocks import slices
from .form import QuadraticForm

# Windows in one matrix product. BLAS runs products of up to about a million
# multiplications on the calling thread, without repacking them.
_RUN = 392
_STRIP = 27
_WIDEST_SMALL = 10**6 // (_RUN * _STRIP)
# Folded values in one NumPy call: enough to repay releasing the GIL, yet in cache.
_CALL_BYTES = 1_920_000


@dataclass(frozen=True)
class _Fold:
    """The first `count` taps along an axis, each plus `sign` times its mirror image."""

    size: int
    sign: int  # 0 where there is no mirror

    @property
    def count(self) -> int:
        return {0: self.size, 1: (self.size + 1) // 2, -1: self.size // 2}[self.sign]

    def unfolding(self) -> Array:
        """Return the (size, count) matrix that puts folded taps back."""
        taps = np.eye(self.size)
        folding = (taps + self.sign * taps[::-1])[: self.count]
        return folding.T / np.sum(folding**2, axis=1)

    def apply(self, taps: Array, out: Array) -> Array:
        """Fold the first axis of `taps` into `out`."""
        near, far = taps[: self.count], taps[::-1][: self.count]
        if not self.sign:
            return np.positive(near, out=out)
        return (np.add if self.sign > 0 else np.subtract)(near, far, out=out)


@dataclass(frozen=True)
class _Block:
    """The part of the form that acts on one fold of the rows and one of the columns."""

    rows: _Fold
    linear: Array | None
    # For each output, the upper triangle in strips of rows that start at the diagonal.
    strips: list[list[tuple[slice, Array]]]


def _strips(matrix: Array, dtype: DTypeLike) -> list[tuple[slice, Array]]:
    n = len(matrix)
    triangle = np.triu(matrix) + np.triu(matrix, 1)
    height = _STRIP if n <= _WIDEST_SMALL else -(-n // 4)
    return [
        (rows, triangle[rows, rows.start :].astype(dtype, order="C"))
        for rows in slices(n, height)
    ]


def _is_mirrored(filters: Array, axis: int) -> bool:
    """Test filters of shape (outputs, h, w, c[, h, w, c]), each channel on its own scale."""
    spatial = tuple(a for a in (1, 2, 4, 5) if a < filters.ndim)
    flipped = np.flip(filters, tuple(a for a in (axis, axis + 3) if a < filters.ndim))
    scale = np.abs(filters).max(axis=spatial, keepdims=True)
    return bool((np.abs(filters - flipped) <= 1e-13 * scale).all())


class FoldedForm:
    """A `QuadraticForm` on image chips, prepared for sliding."""

    def __init__(self, form: QuadraticForm, layout: ChipLayout, dtype: DTypeLike) -> None:
        self._constant, self._dtype = form.constant, np.dtype(dtype)
        self._height, self._width = layout.spatial_shape
        shape = (self._height, self._width, layout.n_channels)
        order = layout.input_index.ravel()
        linear = form.linear[:, order]
        quadratic = form.quadratic[:, order][:, :, order] if len(form.quadratic) else None

        def folds(axis: int) -> list[_Fold]:
            size = shape[axis - 1]
            if (
                size > 1
                and quadratic is not None
                and _is_mirrored(linear.reshape(-1, *shape), axis)
                and _is_mirrored(quadratic.reshape(-1, *shape, *shape), axis)
            ):
                return [_Fold(size, 1), _Fold(size, -1)]
            return [_Fold(size, 0)]

        def block(rows: _Fold, columns: _Fold) -> _Block:
            if quadratic is None:
                return _Block(rows, linear.astype(dtype), [])
            spatial = np.kron(rows.unfolding(), columns.unfolding())
            unfold = np.kron(spatial, np.eye(layout.n_channels))
            odd = rows.sign < 0 or columns.sign < 0
            return _Block(
                rows,
                None if odd else (linear @ unfold).astype(dtype),
                [_strips(matrix, dtype) for matrix in unfold.T @ quadratic @ unfold],
            )

        row_folds, column_folds = folds(1), folds(2)
        self._blocks = {c: [block(r, c) for r in row_folds] for c in column_folds}
        self._widest = row_folds[0].count * column_folds[0].count * layout.n_channels

    @property
    def uses_one_thread(self) -> bool:
        """Tell whether the products are too small for BLAS to share among threads."""
        return self._widest <= _WIDEST_SMALL

    def __call__(self, tile: Array, scale: Array | float = 1.0) -> Array:
        """Return (rows, columns, outputs) for all windows inside an (H, W, c) tile·scale."""
        stride, n_channels = tile.shape[1:]
        n_rows = len(tile) - self._height + 1
        # Windows that wrap round the tile's edge are computed too, and cut off below.
        n_runs = -(-n_rows * stride // _RUN)
        length = n_runs * _RUN + (self._height - 1) * stride
        line = np.zeros((n_channels, length + self._width - 1), self._dtype)
        bands = line[:, : len(tile) * stride].reshape(n_channels, -1, stride)
        np.multiply(np.moveaxis(tile, 2, 0), np.reshape(scale, (-1, 1, 1)), out=bands)
        taps = as_strided(
            line, (self._width, n_channels, length), (line.itemsize, *line.strides)
        )

        out = np.empty((len(self._constant), n_runs * _RUN), self._dtype)
        out[:] = self._constant[:, None]
        runs_per_call = max(1, _CALL_BYTES // (self._widest * _RUN * line.itemsize))
        buffers = np.empty((2, self._widest * runs_per_call * _RUN), self._dtype)
        for columns, blocks in self._blocks.items():
            # Columns are folded once, and shared by all the windows that cover a row.
            folded = columns.apply(
                taps, np.empty((columns.count, n_channels, length), self._dtype)
            )
            shape = (self._height, columns.count * n_channels, out.shape[1])
            windows = as_strided(folded, shape, np.array([stride, length, 1]) * line.itemsize)
            for span in slices(out.shape[1], runs_per_call * _RUN):
                for block in blocks:
                    _accumulate(block, windows[:, :, span], buffers, out[:, span])
        valid = out[:, : n_rows * stride].reshape(-1, n_rows, stride)
        return np.moveaxis(valid[:, :, : stride - self._width + 1], 0, -1)


def _accumulate(block: _Block, windows: Array, buffers: Array, out: Array) -> None:
    """Add one block's terms for (height, folded columns, n) `windows` to `out`."""
    width, n = block.rows.count * windows.shape[1], windows.shape[2]
    values, products = (buffer[: width * n].reshape(width, n) for buffer in buffers)
    block.rows.apply(windows, values.reshape(block.rows.count, -1, n))

    def by_runs(array: Array) -> Array:
        return array.reshape(len(array), -1, _RUN).transpose(1, 0, 2)

    if block.linear is not None:
        out += (block.linear @ by_runs(values)).transpose(1, 0, 2).reshape(out.shape)
    for output, strips in enumerate(block.strips):
        for rows, strip in strips:
            np.matmul(strip, by_runs(values[rows.start :]), out=by_runs(products[rows]))
        out[output] += np.einsum("vn,vn->n", values, products)
