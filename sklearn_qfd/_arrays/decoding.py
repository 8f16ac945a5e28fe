"""Decode a raster's stored numbers: no-data, alpha, colour table, bands, scale and offset."""

from __future__ import annotations

import base64
import numbers
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils.aliases import Array

Names = tuple[str, ...]


@dataclass(frozen=True)
class RasterDecoding:
    """The steps from stored (..., bands) numbers to values, applied in the order below."""

    nodata: tuple[Any, ...] = ()
    alpha: int | None = None  # a band that is 0 where there is no data
    palette: Array | None = None  # (entries, colours); a masked entry is transparent
    bands: tuple[int, ...] | None = None  # those that are kept, and in what order
    scales: Array | None = None  # (2, bands): the scale and the offset of each, kept or not

    def __call__(self, stored: Array) -> Array:
        values = np.asarray(stored)
        mask: Any = np.ma.getmask(stored)
        for marker in self.nodata:
            if (found := values == marker).any():
                mask = mask | found
        if self.alpha is not None:
            mask = mask | np.broadcast_to(values[..., [self.alpha]] == 0, values.shape)
        if self.palette is not None:
            colours = self.palette.take(values[..., 0], axis=0, mode="clip")
            values = np.asarray(colours)
            mask = np.ma.getmaskarray(colours) | (mask[..., :1] if np.ndim(mask) else False)
        kept: Any = slice(None) if self.bands is None else list(self.bands)
        values = values[..., kept]
        mask = mask[..., kept] if np.ndim(mask) else mask
        if self.scales is not None:
            values = values * self.scales[0, kept] + self.scales[1, kept]
        return np.ma.array(values, mask=mask) if np.ma.isMA(stored) or mask.any() else values

    def count_bands(self, n_stored: int) -> int:
        if self.bands is not None:
            return len(self.bands)
        return n_stored if self.palette is None else self.palette.shape[1]

    def select_bands(self, places: Sequence[int]) -> RasterDecoding:
        """Keep only some of the bands, by their places among those that are kept now."""
        return replace(self, bands=tuple(self.bands[i] if self.bands else i for i in places))


def looks_like_alpha(band: Array) -> bool:
    """Tell a mask from a measurement: most nonzero values of a mask are fully opaque."""
    shown = band[band != 0]
    full = (1, 255, 65535) if band.dtype.kind in "bf" else (255, np.iinfo(band.dtype).max)
    return not shown.size or bool(np.isin(shown, full).mean() > 0.5 and shown.max() in full)


def attributes_of(array: Any) -> Any:
    return getattr(array, "attrs", None) or {}


def declared_nodata(array: Any) -> list[Any]:
    """Return the no-data values in an array's attributes, all of which count.

    Zarr's own `fill_value` is left out, since it is 0 by default and then means nothing.
    """
    attributes = attributes_of(array)
    names = ("_FillValue", "nodata", "missing_value", "nodatavals")
    stated = [value for name in names for value in np.ravel(attributes.get(name, [])).tolist()]
    return list(dict.fromkeys(filter(_is_number, map(_decode_json_float, stated))))


def _decode_json_float(value: object) -> object:
    """Decode a float that xarray has saved in Zarr 3, as base64 since JSON has no NaN."""
    if not isinstance(value, str):
        return value
    try:
        if value.endswith("="):
            return struct.unpack("<d", base64.b64decode(value))[0]
        return float(value)
    except (ValueError, struct.error):
        return None


def declared_scales(array: Any, n_bands: int) -> Array | None:
    """Return the scale and offset that a raster or the attributes declare, if they matter."""
    attributes = attributes_of(array)
    if hasattr(array, "scales") and hasattr(array, "offsets"):
        pair = array.scales, array.offsets
    else:
        pair = (
            attributes.get("scale_factor", attributes.get("scales", 1)),
            attributes.get("add_offset", attributes.get("offsets", 0)),
        )
    try:
        scales = np.array(
            [np.broadcast_to(np.ravel(values), n_bands) for values in pair], float
        )
    except ValueError:
        raise ValueError(
            f"The scale {pair[0]} and offset {pair[1]} that are declared do not suit "
            f"{n_bands} band(s). Correct those attributes, or apply and remove them."
        ) from None
    return scales if (scales != [[1], [0]]).any() else None


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def nodata_markers(nodata: Any, dtype: np.dtype[Any]) -> tuple[Any, ...]:
    """Return the no-data values in the image's dtype, without those that it cannot hold."""
    values = np.ravel(nodata).tolist()
    if not all(map(_is_number, values)):
        raise TypeError(f"nodata must be a number, a list of them, or None; got {nodata!r}.")
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return tuple(dtype.type(value) for value in values if not np.isnan(value))
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return tuple(dtype.type(v) for v in values if low <= v <= high and v == int(v))
