"""TIFFs with a page for each channel, of which GDAL would show only the first."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays.rasters import RasterFile
from .._arrays.stores import MappedFile
from .._geometry.reading import looks_channels_first
from .._utils.aliases import Array
from .._utils.optional import import_extra
from .._utils.warning import warn_about
from .microscopy import PixelScale, channel_names, declared_pixel_scale


class TiffPages:
    """Parts of a file, each of (band, row, column), sliced as one array."""

    chunks = None

    def __init__(
        self, parts: Sequence[Any], microns: PixelScale | None, names: Sequence[str] = ()
    ) -> None:
        self._parts, self.microns = parts, microns
        self.shape = (sum(part.shape[0] for part in parts), *parts[0].shape[1:])
        self.names = list(names) if len(names) == self.shape[0] else None
        self.dtype = np.result_type(*(part.dtype for part in parts))

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        pieces = [np.asarray(part[(slice(None), *key[1:])]) for part in self._parts]
        return np.concatenate(pieces)[key[0]]


def has_pages(raster: RasterFile) -> bool:
    # In a very large file, ImageJ lists only the first page, and states how many follow it.
    description = raster.dataset.tags().get("TIFFTAG_IMAGEDESCRIPTION", "")
    stated = re.match(r"ImageJ=.*\nimages=(\d+)", description)
    return len(raster.dataset.subdatasets) > 1 or (stated is not None and int(stated[1]) > 1)


def open_pages(path: Path, first: RasterFile, pages_are_bands: bool) -> tuple[Any, int] | None:
    """Return the pages as an array with its axis of bands, or None if they are previews."""
    tifffile = import_extra("tifffile", "io")
    microns = declared_pixel_scale(first.dataset.tags())
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        alike = [other for other in file.series if other.shape == series.shape]
        shape, axes = series.shape, series.axes
        if file.is_ome and not pages_are_bands:
            _check_one_series(path, len(file.series), len(alike))
        names = channel_names(file.ome_metadata or "")
        if len(alike) > 1:
            shape, axes = (len(alike), *shape), "I" + axes
        elif shape == series.keyframe.shape:
            return None
        others = [axis for axis in axes if axis not in "YX"]
        if len(others) != 1 or (others[0] in "ZT" and not pages_are_bands):
            raise ValueError(
                f"{path} is a stack of shape {shape} (axes {axes}), and a scene is one plane "
                "with its channels. Save one plane or a projection, or read it with tifffile."
            )
        # With no axis declared, an array was saved as it lay in memory, perhaps a row to a
        # page.
        if others == ["Q"] and not looks_channels_first(shape):
            return series.asarray(), 2
        pages = [page for other in alike for page in other.pages]
        if len(pages) < shape[0] and series.dataoffset is not None:  # the pages lie end to end
            if len(file.pages) < shape[0]:
                return TiffPages([MappedFile(tifffile.memmap(path, mode="r"))], microns), 0
            pages = file.pages[: shape[0]]
        # GDAL knows more kinds of compression, and reads a part of a page at a time.
        parts = [
            RasterFile(f"GTIFF_DIR:off:{page.offset}:{page.parent.filehandle.path}")
            for page in pages
        ]
    return TiffPages(parts, microns, names), 0


def _check_one_series(path: Path, n_series: int, n_alike: int) -> None:
    """Each series of an OME-TIFF is a place of its own, and never a channel."""
    remedy = "Export each series to a file of its own, as Bio-Formats' bfconvert does."
    if n_alike > 1:
        raise ValueError(
            f"{path} holds {n_series} series, such as stage positions, and a scene is one. "
            f"{remedy} If they are channels of one place, pass channel_axis=0 to open_scene."
        )
    if n_series > 1:
        message = f"{path} holds {n_series} series, and only the first is read. {remedy}"
        warn_about(path.name, "files of several series", message)
