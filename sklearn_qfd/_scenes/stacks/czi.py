"""Zeiss' CZI files, through Zeiss' own library, which also puts a mosaic's tiles together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._utils.aliases import Array
from ..._utils.optional import import_extra
from ..microscopy import pixel_scale
from .series import CHANNEL, PLANE, TIME, Series

_AXES = {TIME: "T", PLANE: "Z", CHANNEL: "C"}


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    czi = import_extra("pylibCZIrw.czi", "czi")
    try:
        with czi.open_czi(str(path.absolute())) as file:
            yield file
    except RuntimeError as error:
        raise OSError(f"{path.name} is damaged, or is no CZI file ({error}).") from error


def read(path: Path) -> list[Series]:
    """Return a series for each of what ZEN calls scenes."""
    with _opened(path) as file:
        bounds, about = file.total_bounding_box, ElementTree.fromstring(file.raw_metadata)
        areas = file.scenes_bounding_rectangle_no_pyramid or {
            None: file.total_bounding_rectangle_no_pyramid
        }
    known = (*_AXES.values(), "X", "Y")
    if others := [axis for axis, (a, b) in bounds.items() if axis not in known and b - a > 1]:
        raise ValueError(
            f"it has the axes {', '.join(others)}, besides times, planes and channels. Process "
            "it in ZEN first, or export it as OME-TIFF."
        )
    sizes = {role: bounds[axis][1] - bounds[axis][0] for role, axis in _AXES.items()}
    firsts = {axis: bounds[axis][0] for axis in _AXES.values()}
    sides = [about.findtext(f".//Scaling/Items/Distance[@Id='{a}']/Value", "") for a in "YX"]
    microns = pixel_scale([(side, "m") for side in sides], "um")
    image = ".//Information/Image/Dimensions"
    names = [channel.get("Name", "") for channel in about.findall(f"{image}/Channels/Channel")]
    titles = {
        s.get("Index"): s.get("Name", "") for s in about.findall(f"{image}/S/Scenes/Scene")
    }
    return [
        Series(
            sizes,
            partial(_Plane, path.absolute(), scene, tuple(area), firsts),
            names,
            microns,
            titles.get(str(scene), ""),
        )
        for scene, area in areas.items()
    ]


class _Plane:
    """One plane as (band, row, column). The file is open only while it is read."""

    def __init__(
        self,
        path: Path,
        scene: int | None,
        area: tuple[int, ...],
        firsts: Mapping[str, int],
        indices: Mapping[str, int],
    ) -> None:
        self._path, self._scene, (self._left, self._top, width, height) = path, scene, area
        self._plane = {axis: firsts[axis] + indices[role] for role, axis in _AXES.items()}
        corner = self._read(0, 0, 1, 1)
        self.shape, self.dtype = (len(corner), height, width), corner.dtype

    def _read(self, top: int, left: int, height: int, width: int) -> Array:
        with _opened(self._path) as file:
            area = (self._left + left, self._top + top, width, height)
            values = file.read(area, self._plane, self._scene)
        return np.moveaxis(values, 2, 0)[::-1]  # colours are stored with blue first

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        rows, columns = (range(n)[k] for k, n in zip(key[1:], self.shape[1:], strict=True))
        return self._read(rows.start, columns.start, len(rows), len(columns))[key[0]]
