"""A scene, read piece by piece wherever its pixels lie."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._arrays.decoding import Names, RasterDecoding
from .._arrays.orientation import Orientation
from .._arrays.stores import Store
from .._utils.aliases import Array
from .._utils.optional import is_dask
from .georeference import Georeference
from .microscopy import PixelScale

Region = tuple[slice, slice]  # rows and columns; they may reach beyond the scene


def reflect_indices(indices: Array, size: int) -> Array:
    """Fold indices into ``range(size)`` about the edge pixels, as `numpy.pad` does."""
    period = max(2 * size - 2, 1)
    return np.minimum(indices % period, period - indices % period)


def pad_region(region: Region, margins: tuple[int, int]) -> Region:
    """Return the region with `margins` more rows and columns on every side."""
    (rows, columns), (down, across) = region, margins
    return (
        slice(rows.start - down, rows.stop + down),
        slice(columns.start - across, columns.stop + across),
    )


@dataclass(frozen=True, eq=False, repr=False)
class Scene:
    """An image with any channels last, or the piece of one that starts at `origin`."""

    pixels: Any  # as they are stored
    shape: tuple[int, int]  # of the whole image
    decoding: RasterDecoding = field(default_factory=RasterDecoding)
    band_names: Names | None = None
    colours: Names | None = None  # what GDAL takes the bands for, often only by their order
    georeference: Georeference | None = None
    path: Path | None = None
    microns: PixelScale | None = None  # if it is from a microscope
    orientation: Orientation | None = None  # by which its stored pixels have been turned
    keeps_axis: bool = False  # a single channel has an axis in the chips that are cut
    origin: tuple[int, int] = (0, 0)
    files: tuple[str, ...] = ()  # all that its pixels and its tags are read from
    label: str = "the scene"  # what messages call it, if it has no file

    @property
    def n_channels(self) -> int:
        return self.decoding.count_bands(self.pixels.shape[2] if self.pixels.ndim == 3 else 1)

    @property
    def channel_shape(self) -> tuple[int, ...]:
        return (self.n_channels,) if self.n_channels > 1 or self.keeps_axis else ()

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.decoding(
            np.empty((0, *(self.pixels.shape[2:] or [1])), self.pixels.dtype)
        ).dtype

    @property
    def name(self) -> str:
        return self.label if self.path is None else self.path.name

    @property
    def tagged_colours(self) -> Names | None:
        """The bands' colours, unless the user has reordered them and so overruled the tags."""
        places = self.decoding.bands or ()
        return self.colours if list(places) == sorted(places) else None

    @property
    def pixel_steps(self) -> Array | None:
        """The metres east and north of a step down and of one to the right, if declared."""
        if self.microns is not None:
            return 1e-6 * np.array([[0, -self.microns.height], [self.microns.width, 0]])
        place = self.georeference
        # The coordinates of an array may be mere indices. Those of a file are taken for metres.
        if place is None or (place.crs is None and self.path is None):
            return None
        return place.ground_steps((np.array(self.shape) - 1) / 2)

    @property
    def pixel_sides(self) -> list[float] | None:
        """A pixel's height and width in metres, if the scene declares them."""
        return None if (steps := self.pixel_steps) is None else np.hypot(*steps.T).tolist()

    @property
    def pixel_size(self) -> float | None:
        """The side in metres of a square as large as a pixel, if the scene declares one."""
        return (
            None
            if (steps := self.pixel_steps) is None
            else math.sqrt(abs(np.linalg.det(steps)))
        )

    def without_pixels(self) -> Scene:
        """Return what describes the scene, so that no array or open file is held."""
        return replace(self, pixels=np.empty((0, 0, *self.pixels.shape[2:]), self.pixels.dtype))

    def select_bands(self, places: Iterable[int]) -> Scene:
        """Return the scene of some of these channels."""
        places = list(places)
        names, colours = (
            naming and tuple(naming[i] for i in places)
            for naming in (self.band_names, self.colours)
        )
        return replace(
            self, decoding=self.decoding.select_bands(places), band_names=names, colours=colours
        )

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        """Return all the values, with NaN for any no-data."""
        pixels = self.pixels.compute() if is_dask(self.pixels) else self.pixels
        values = replace(self, pixels=pixels).read(self.whole)
        if np.ma.is_masked(values):
            values = np.ma.filled(values.astype(np.result_type(values, np.float32)), np.nan)
        return np.asarray(values, dtype).reshape(*self.shape, *self.channel_shape)

    def __repr__(self) -> str:
        bands = ", ".join(self.band_names) if self.band_names else f"{self.n_channels} band(s)"
        return f"<Scene {self.path or ''} of {self.shape[0]}×{self.shape[1]} pixels: {bands}>"

    @property
    def whole(self) -> Region:
        return slice(0, self.shape[0]), slice(0, self.shape[1])

    def clip_region(self, region: Region) -> Region:
        rows, columns = (
            slice(max(span.start, 0), min(span.stop, size))
            for span, size in zip(region, self.shape, strict=True)
        )
        return rows, columns

    def source_of(self, region: Region) -> Region:
        """Return the region from which `region` takes its pixels, once reflected."""
        rows, columns = (slice(int(i.min()), int(i.max()) + 1) for i in self._indices(region))
        return rows, columns

    def _indices(self, region: Region) -> list[Array]:
        return [
            reflect_indices(np.arange(span.start, span.stop), size)
            for span, size in zip(region, self.shape, strict=True)
        ]

    def read(self, region: Region) -> Array:
        """Return (rows, columns, channels), masked at no-data and mirrored beyond the edges."""
        if self.clip_region(region) != region:
            rows, columns = self._indices(region)
            return self.at(rows[:, None], columns)
        top, left = self.origin
        return self._decode(self.pixels[_shift(region[0], top), _shift(region[1], left)])

    def at(self, rows: Array, columns: Array) -> Array:
        """Return the pixels at some indices inside the image, with an axis of channels."""
        rows, columns = rows - self.origin[0], columns - self.origin[1]
        if not isinstance(self.pixels, Store):
            return self._decode(self.pixels[rows, columns])
        top, left = int(rows.min()), int(columns.min())
        box = self.pixels[top : int(rows.max()) + 1, left : int(columns.max()) + 1]
        return self._decode(box[rows - top, columns - left])

    def _decode(self, values: Array) -> Array:
        return self.decoding(values[..., None] if self.pixels.ndim == 2 else values)


SceneLike: TypeAlias = ArrayLike | str | PathLike[str] | Scene


def _shift(span: slice, origin: int) -> slice:
    return slice(span.start - origin, span.stop - origin)


def missing_values(values: Array) -> Array:
    """Mark what is masked, NaN or infinite."""
    is_missing = ~np.isfinite(np.asarray(values))
    return is_missing | values.mask if isinstance(values, np.ma.MaskedArray) else is_missing
