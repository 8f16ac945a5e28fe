"""Rasters that GDAL decodes, sliced as arrays of (band, row, column)."""

from __future__ import annotations

import itertools
import os
import warnings
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._utils.aliases import Array, State
from .._utils.optional import import_extra
from .decoding import looks_like_alpha
from .orientation import Orientation

# GDAL would otherwise keep blocks up to a twentieth of the machine's memory.
# A file in strips needs more than one in tiles, since each strip serves a whole row of a scan.
_CACHE_BYTES, _CACHE_BYTES_FOR_TILES = 2**27, 2**25
_MOST_OPEN = 8
_OPEN: OrderedDict[tuple[object, int], Any] = OrderedDict()
_ALWAYS_TRUE_ALPHA = ("PNG", "WEBP", "GIF")


def is_raster(value: object) -> bool:
    """Recognise a dataset that rasterio has opened."""
    return all(hasattr(value, name) for name in ("read", "count", "dtypes", "nodata"))


@contextmanager
def _small_cache(dataset: Any) -> Iterator[None]:
    env = import_extra("rasterio.env", "io")
    before = env.get_gdal_config("GDAL_CACHEMAX")
    is_tiled = dataset.driver == "GTiff" and dataset.block_shapes[0][1] < dataset.width
    most = _CACHE_BYTES_FOR_TILES if is_tiled else _CACHE_BYTES
    chosen = "GDAL_CACHEMAX" in os.environ or (env.hasenv() and "GDAL_CACHEMAX" in env.getenv())
    env.set_gdal_config("GDAL_CACHEMAX", before if chosen else min(before, most))
    try:
        yield
    finally:
        env.set_gdal_config("GDAL_CACHEMAX", before)


def open_dataset(path: str) -> Any:
    """Open a file with rasterio, with no warning if it lies on no map."""
    rasterio = import_extra("rasterio", "io")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        return rasterio.open(path)


class Raster:
    """An open dataset, with its mask band applied. `RasterDecoding` does the rest."""

    def __init__(self, dataset: Any, orientation: Orientation | None = None) -> None:
        if not dataset.count:
            names = ", ".join(name.rpartition(":")[2] for name in dataset.subdatasets)
            raise ValueError(
                f"{dataset.name} holds no bands, but the variables {names or '(none)'}. Choose "
                "among them with open_scene(path, bands=[...])."
            )
        self._dataset, self.orientation = dataset, orientation
        sides = dataset.height, dataset.width
        self.shape = (
            dataset.count,
            *(sides if orientation is None else orientation.swap(sides)),
        )
        kinds = [name.replace("complex_int16", "complex64") for name in dataset.dtypes]
        self.dtype = np.result_type(*kinds)
        flags = [{flag.name for flag in band_flags} for band_flags in dataset.mask_flag_enums]
        self._has_mask = any(
            not band_flags & {"all_valid", "nodata", "alpha"} for band_flags in flags
        )
        # GDAL's NODATA_VALUES marks whole pixels, and shows only in the mask.
        self._has_mask |= any(band_flags == {"per_dataset", "nodata"} for band_flags in flags)

    @property
    def dataset(self) -> Any:
        return self._dataset

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        window = tuple(k.indices(n)[:2] for k, n in zip(key[1:], self.shape[1:], strict=True))
        dataset, turn = self.dataset, self.orientation
        window = window if turn is None else turn.stored_window(window, self.shape[1:])
        try:
            with _small_cache(dataset):
                if len(set(dataset.dtypes)) == 1:
                    values = dataset.read(window=window)
                else:
                    values = np.stack([dataset.read(i, window=window) for i in dataset.indexes])
                mask = (
                    dataset.read_masks(window=window) == 0 if self._has_mask else np.ma.nomask
                )
        except OSError as error:
            raise OSError(
                f"{dataset.name} cannot be read: {error.__cause__ or error}"
            ) from error
        values = np.ma.array(values, mask=mask)[key[0]]
        return values if turn is None else turn.show(values)

    def alpha(self) -> int | None:
        """Return the index of a true alpha band. GDAL calls any fourth band of bytes so."""
        roles = [role.name for role in self.dataset.colorinterp]
        if "alpha" not in roles or len(roles) == 1:
            return None
        band = roles.index("alpha")
        if self.dataset.driver in _ALWAYS_TRUE_ALPHA:
            return band
        samples = [
            self[(slice(band, band + 1), *window)] for window in sample_windows(self.shape[1:])
        ]
        return (
            band
            if looks_like_alpha(np.concatenate([np.ravel(sample) for sample in samples]))
            else None
        )

    def palette(self) -> Array | None:
        """Return the colour table, of one column if it is grey, masked where transparent."""
        if self.dataset.colorinterp[0].name != "palette":
            return None
        table = self.dataset.colormap(1)
        entries = np.array(
            [table.get(i, (0, 0, 0, 255)) for i in range(max(table) + 1)], np.uint8
        )
        colours = entries[:, :1] if (entries[:, :3] == entries[:, :1]).all() else entries[:, :3]
        # GDAL makes the entry of the no-data value transparent, but the caller may differ.
        hidden = (entries[:, 3] == 0) & (np.arange(len(entries)) != self.dataset.nodata)
        return np.ma.array(colours, mask=np.broadcast_to(hidden[:, None], colours.shape))


class RasterFile(Raster):
    """A raster that opens its file when read, so that thousands can be held and pickled.

    A photograph is turned as its viewers show it.
    """

    def __init__(self, path: str) -> None:
        self._path, self._token = path, object()
        super().__init__(self.dataset, Orientation.of(self.dataset))
        del self._dataset

    @property
    def dataset(self) -> Any:
        key = (self._token, os.getpid())  # a forked process must not share a file's position
        if key not in _OPEN:
            _OPEN[key] = open_dataset(self._path)
        _OPEN.move_to_end(key)
        while len(_OPEN) > _MOST_OPEN:
            _OPEN.popitem(last=False)[1].close()
        return _OPEN[key]

    def __del__(self, opened: Any = _OPEN, process: Any = os.getpid) -> None:
        if (dataset := opened.pop((self._token, process()), None)) is not None:
            dataset.close()

    def __setstate__(self, state: State) -> None:
        vars(self).update(state, _token=object())


def sample_windows(shape: tuple[int, ...], side: int = 96) -> list[tuple[slice, ...]]:
    """Return up to 5×5 windows, spread evenly over an image."""
    spans = [
        [
            slice(i, min(i + side, n))
            for i in np.linspace(0, max(n - side, 0), min(-(-n // side), 5), dtype=int).tolist()
        ]
        for n in shape
    ]
    return list(itertools.product(*spans))
