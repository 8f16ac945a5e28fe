"""One image of a microscope's file, with all its axes, and a scene's channels within it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ..._utils.aliases import Array
from ..microscopy import PixelScale

POSITION, TIME, PLANE, CHANNEL = "position", "time", "plane", "channel"
PAGE = "page"  # an axis of which the file does not say what it is


@dataclass(frozen=True)
class Series:
    """The `sizes` of its axes, but for rows and columns, and how to get at its pixels."""

    sizes: Mapping[str, int]
    # From an index on each axis to a (band, row, column) array that is read when sliced.
    at: Callable[[Mapping[str, int]], Any]
    channel_names: Sequence[str] = ()
    microns: PixelScale | None = None
    name: str = ""
    files: Sequence[str] = ()  # those that hold its pixels, if they are linked


class Channels:
    """A scene's channels, sliced as one array of (band, row, column).

    Each channel is a list of planes, whose `projection` is taken if there are several.
    """

    chunks = None

    def __init__(
        self, channels: Sequence[Sequence[Any]], series: Series, projection: str | None
    ) -> None:
        self._channels, self._projection = channels, projection
        firsts = [planes[0] for planes in channels]
        self.shape = (sum(plane.shape[0] for plane in firsts), *firsts[0].shape[1:])
        self.dtype = np.result_type(*(plane.dtype for plane in firsts))
        if projection == "mean":
            self.dtype = np.result_type(self.dtype, np.float32)
        self.microns, self.files = series.microns, tuple(series.files)
        self.names = series.channel_names if len(series.channel_names) == self.shape[0] else ()

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        window = (slice(None), *key[1:])
        return np.concatenate([self._project(c, window) for c in self._channels])[key[0]]

    def _project(self, planes: Sequence[Any], window: tuple[slice, ...]) -> Array:
        pieces = (np.asarray(plane[window], self.dtype) for plane in planes)
        if self._projection == "mean":
            return reduce(np.add, pieces) / self.dtype.type(len(planes))
        return reduce(np.maximum, pieces)


class Slab:
    """The (band, row, column) part of a larger array at `indices` on its leading `axes`.

    After those come its rows and columns, and then any colours.
    """

    def __init__(self, array: Any, axes: Sequence[str], indices: Mapping[str, int]) -> None:
        self._array, self._indices = array, tuple(indices[axis] for axis in axes)
        rows, columns, *samples = array.shape[len(axes) :]
        self.shape, self.dtype = (samples[0] if samples else 1, rows, columns), array.dtype

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        values = np.asarray(self._array[(*self._indices, *key[1:])])
        return np.moveaxis(np.atleast_3d(values), 2, 0)[key[0]]
