"""Arrays that stay on disk: HDF5, Zarr, NetCDF, lazy xarray and open rasters."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._utils import blocks
from .._utils.aliases import Array
from .values import concatenate_masked

# Not every reader may be shared among threads.
LOCK = threading.RLock()


def is_store(value: object) -> bool:
    """Recognise h5py datasets, Zarr arrays and NetCDF variables, without importing them."""
    chunked = hasattr(value, "chunks") or hasattr(value, "chunking")
    return chunked and all(hasattr(value, name) for name in ("shape", "dtype", "__getitem__"))


class MappedFile:
    """A memory map that is opened for each read, since an open one holds a file descriptor."""

    chunks = None

    def __init__(self, mapped: Any) -> None:
        self.shape, self.dtype = mapped.shape, mapped.dtype
        order: Any = "C" if mapped.flags.c_contiguous else "F"
        self._open = partial(
            np.memmap, mapped.filename, self.dtype, "r", mapped.offset, self.shape, order
        )

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        return np.array(self._open()[key])


class Store:
    """A read-only view of `source`, with its axes in `order`, that asks only for slices."""

    def __init__(self, source: Any, order: Sequence[int] | None = None) -> None:
        self._source = source
        self._order = tuple(range(len(source.shape)) if order is None else order)
        self.shape = tuple(int(source.shape[axis]) for axis in self._order)
        self.dtype = np.dtype(source.dtype)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self._slab: tuple[int, Array | None] = (-1, None)

    def __len__(self) -> int:
        return self.shape[0]

    def transpose(self, order: Sequence[int]) -> Store:
        return Store(self._source, [self._order[axis] for axis in order])

    def __getitem__(self, key: tuple[slice, ...] | slice | Array) -> Array:
        """Read a box, given a tuple of slices; or else rows, in any order."""
        if isinstance(key, tuple):
            return self._box(key)
        rows = np.arange(*key.indices(len(self))) if isinstance(key, slice) else key
        if not len(rows):
            return np.empty((0, *self.shape[1:]), self.dtype)
        length, order = self._slab_length(), np.argsort(rows, kind="stable")
        numbers, within = np.divmod(rows[order], length)
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
        pieces = [
            self._read_slab(int(numbers[start]), length)[offsets]
            for start, offsets in zip(starts, np.split(within, starts[1:]), strict=True)
        ]
        return concatenate_masked(pieces)[np.argsort(order)]

    def _box(self, key: tuple[slice, ...]) -> Array:
        source_key = [slice(None)] * self.ndim
        for axis, part in zip(self._order, key, strict=False):
            source_key[axis] = part
        with LOCK:
            return np.asanyarray(self._source[tuple(source_key)]).transpose(self._order)

    def _slab_length(self) -> int:
        row_bytes = max(self.size // len(self) * self.dtype.itemsize, 1)
        wanted = max(blocks.SLAB_BYTES // row_bytes, 1)
        chunks = getattr(self._source, "chunks", None)
        chunk = chunks[self._order[0]] if chunks else 1
        if chunk * row_bytes > blocks.LARGEST_SLAB_BYTES:
            return max(blocks.LARGEST_SLAB_BYTES // row_bytes, 1)
        return max(wanted // chunk, 1) * chunk

    def _read_slab(self, number: int, length: int) -> Array:
        """Return a slab of rows. The last one is kept, so that no chunk is unpacked twice."""
        held, slab = self._slab
        if held != number or slab is None:
            self._slab, slab = (-1, None), None  # so that two are never held
            slab = self._box((slice(number * length, (number + 1) * length),))
            self._slab = (number, slab)
        return slab
