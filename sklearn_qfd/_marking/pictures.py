"""The tiles in which an image is shown, at every zoom, in a bounded amount of memory."""

from __future__ import annotations

import io
import threading
from collections import OrderedDict
from collections.abc import Sequence

import numpy as np

from .._plots.colour import colour_channels
from .._scenes.ground import PIXELS, pixel_frames
from .._scenes.sampling import sample_scene
from .._scenes.scene import Scene, missing_values
from .._utils.aliases import Array, State
from .._utils.blocks import FORMED_VALUES, slices
from .._utils.optional import import_extra

TILE = 512
_KEPT_BYTES = 2**27
_DEEPEST_READ = 3  # a coarser tile is made from four finer ones, which are kept
_TAILS = (0.2, 99.8)


def describe(scene: Scene) -> State:
    """Return what the page must know to show a scene: its size, bands, contrast and scale."""
    samples = [
        np.where(missing_values(w), np.nan, np.asarray(w))[::3, ::3]
        for w in sample_scene(scene)
    ]
    values = np.vstack([sample.reshape(-1, scene.n_channels) for sample in samples])
    colours = colour_channels(scene.n_channels, scene.band_names, scene.colours)
    ranges = []
    for band in values.T:
        known = band[np.isfinite(band)]
        low, high = np.percentile(known, _TAILS) if len(known) else (0, 1)
        ranges.append(
            [0, 255]
            if colours and scene.dtype == np.uint8
            else [low, high if high > low else low + 1]
        )
    frames, unit = pixel_frames(
        scene.georeference, scene.microns, (np.array([scene.shape]) - 1) / 2
    )
    return {
        "shape": list(scene.shape),
        "bands": list(scene.band_names or (f"band {n + 1}" for n in range(scene.n_channels))),
        "shown": list(colours or range(min(scene.n_channels, 2))),
        "ranges": ranges,
        "pixelWidth": float(np.hypot(*frames[0, 1])),
        "unit": "px" if unit == PIXELS else unit,
    }


class Pictures:
    """Cuts tiles, and keeps the latest values, so that new contrast reads nothing."""

    def __init__(self) -> None:
        self._kept: OrderedDict[tuple[object, ...], Array] = OrderedDict()
        self._lock = threading.Lock()

    def tile(
        self,
        scene: Scene,
        place: tuple[int, int, int],
        bands: Sequence[int],
        ranges: Sequence[float],
    ) -> bytes:
        """Return as PNG the tile at a (level, row, column). Each level halves the one before.

        One band is grey, two are green and magenta, and three are red, green and blue. `ranges`
        has the values of black and of full brightness, for each band in turn.
        """
        level, *cell = place
        is_inside = 0 <= level < 24 and all(
            0 <= n * TILE << level < side for n, side in zip(cell, scene.shape, strict=True)
        )
        has_bands = 0 < len(bands) <= 3 and all(0 <= band < scene.n_channels for band in bands)
        if not (is_inside and has_bands and len(ranges) == 2 * len(bands)):
            raise ValueError("There is no such tile. Reload the page.")
        values = self._values(scene, tuple(bands), *place)
        low, high = np.reshape(ranges, (-1, 2)).T.astype(np.float32)
        with np.errstate(all="ignore"):
            levels = (
                np.nan_to_num(255 * (values - low) / (high - low) + 0.5)
                .clip(0, 255)
                .astype(np.uint8)
            )
        levels = levels[..., {1: [0], 2: [1, 0, 1], 3: [0, 1, 2]}[len(bands)]]
        if (gaps := np.isnan(values[..., :1])).any():
            levels = np.dstack([levels, np.where(gaps, 0, 255).astype(np.uint8)])
        picture = import_extra("PIL.Image", "app").fromarray(
            levels[..., 0] if levels.shape[2] == 1 else levels
        )
        picture.save(buffer := io.BytesIO(), "PNG", compress_level=1)
        return buffer.getvalue()

    def _values(
        self, scene: Scene, bands: tuple[int, ...], level: int, row: int, column: int
    ) -> Array:
        key = scene.path, scene.name, bands, level, row, column
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
                return self._kept[key]
        if level <= _DEEPEST_READ:
            values = _read(scene.select_bands(bands), 1 << level, row, column)
        else:
            rows, columns = (
                [n for n in (2 * first, 2 * first + 1) if n * TILE << (level - 1) < side]
                for first, side in zip((row, column), scene.shape, strict=True)
            )
            values = np.vstack(
                [
                    np.hstack(
                        [_halved(self._values(scene, bands, level - 1, r, c)) for c in columns]
                    )
                    for r in rows
                ]
            )
        with self._lock:
            self._kept[key] = values
            while sum(kept.nbytes for kept in self._kept.values()) > _KEPT_BYTES:
                self._kept.popitem(last=False)
        return values


def _read(scene: Scene, step: int, row: int, column: int) -> Array:
    """Return a tile's values in float32, with NaN at no-data, a strip at a time."""
    side = TILE * step
    rows, columns = scene.clip_region(
        (slice(row * side, (row + 1) * side), slice(column * side, (column + 1) * side))
    )
    strips, half = [], max(step // 2, 1)
    for strip in slices(
        rows.stop - rows.start, max(FORMED_VALUES // (side * scene.n_channels) // 256, 1) * 256
    ):
        pixels = scene.read(
            (slice(rows.start + strip.start, rows.start + strip.stop), columns)
        )[::half, ::half]
        values = np.where(
            missing_values(pixels), np.float32(np.nan), np.asarray(pixels, np.float32)
        )
        strips.append(values if step == 1 else _halved(values))
    return np.vstack(strips)


def _halved(values: Array) -> Array:
    even = np.pad(values, [(0, values.shape[0] % 2), (0, values.shape[1] % 2), (0, 0)], "edge")
    return (even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]) / 4
