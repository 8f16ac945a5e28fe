"""Join scenes of one band each, such as a file's variables or the files of channels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arrays import band_names
from .._arrays.decoding import RasterDecoding
from .._arrays.stores import Store
from .._utils.aliases import Array
from .scene import Scene


def join_bands(planes: list[Scene], names: Sequence[object]) -> Scene:
    """Return one scene that lies where the first does. Each band keeps its own decoding."""
    pixels, named = Store(_Planes(planes)), band_names.distinct(names)
    return replace(planes[0], pixels=pixels, decoding=RasterDecoding(), band_names=named)


class _Planes:
    """Scenes of one band each, sliced as one array of (row, column, band)."""

    def __init__(self, planes: list[Scene]) -> None:
        self._planes, self.shape = planes, (*planes[0].shape, len(planes))
        self.dtype = np.result_type(*(plane.dtype for plane in planes))

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        rows, columns = (
            slice(*k.indices(n)) for k, n in zip(key[:2], self.shape, strict=False)
        )
        planes = [plane.read((rows, columns)) for plane in self._planes[key[2]]]
        return np.ma.concatenate(planes, axis=2).astype(self.dtype)
