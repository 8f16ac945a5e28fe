"""Which channels a picture shows, and how bright."""

from collections.abc import Sequence

import numpy as np

from .._scenes.scene import missing_values
from .._utils.aliases import Array

_RGB = ("red", "green", "blue")


def colour_channels(n_channels: int, *namings: Sequence[str] | None) -> list[int] | None:
    """Return the channels for red, green and blue, or None if the picture is to be grey."""
    for naming in namings:
        names = [name.casefold() for name in naming or ()]
        if all(colour in names for colour in _RGB):
            return [names.index(colour) for colour in _RGB]
    return [0, 1, 2] if n_channels in (3, 4) else None


def with_nan_gaps(pixels: Array) -> Array:
    """Return the pixels as floats, with NaN wherever there is no data."""
    return np.where(missing_values(pixels), np.nan, np.asarray(pixels).astype(np.float64))


def limits(values: Array, percentiles: tuple[float, float]) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, percentiles) if finite.size else (0, 1)
    return float(low), float(high)


def as_rgba(values: Array, low: float, high: float) -> Array:
    """Stretch (..., 3) values alike, so that hues stay. No-data becomes transparent."""
    rgb = np.clip(np.nan_to_num((values - low) / (high - low or 1)), 0, 1)
    return np.concatenate([rgb, np.isfinite(values).all(axis=-1, keepdims=True)], axis=-1)
