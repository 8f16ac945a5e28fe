"""A sample of a scene's pixels, which is the same however the scene is turned or mirrored."""

from __future__ import annotations

import itertools

import numpy as np

from .._utils.aliases import Array
from .._utils.optional import is_dask
from .scene import Region, Scene, missing_values

_WINDOW = 128  # the side of a window
_N_WINDOWS = 8  # along each side of a large scene, at first
_ENOUGH_DATA = 4 * _WINDOW**2  # pixels, below which more windows are read


def sample_scene(scene: Scene) -> list[Array]:
    """Return (rows, columns, bands) windows: the whole of a small scene, or an even grid.

    In a mosaic that is mostly no-data, the grid grows finer until it has met enough data. A
    window with no data is then kept as a single pixel's view, so that it takes no memory.
    """
    n_windows = _N_WINDOWS
    while True:
        rows, columns = (_spans(side, n_windows) for side in scene.shape)
        regions = list(itertools.product(rows, columns))
        if is_dask(scene.pixels):
            from .on_dask import compute_on_pieces

            windows = compute_on_pieces(scene, _read_window, [(r, r) for r in regions])
        else:
            windows = [_read_window(scene, region) for region in regions]
        is_all = n_windows * _WINDOW >= max(scene.shape)
        if is_all or sum(n_data for _, n_data in windows) >= _ENOUGH_DATA:
            return [pixels for pixels, _ in windows]
        n_windows *= 4


def _read_window(scene: Scene, region: Region) -> tuple[Array, int]:
    """Return a window's pixels, and how many have data in some band."""
    pixels = scene.read(region)
    is_missing = missing_values(pixels)
    n_data = (
        int((~is_missing).any(axis=2).sum()) if is_missing.any() else is_missing[..., 0].size
    )
    return pixels if n_data else np.broadcast_to(np.float32(np.nan), pixels.shape), n_data


def _spans(size: int, count: int) -> list[slice]:
    """Return up to `count` spans that are symmetric about the middle of ``range(size)``."""
    if size <= _N_WINDOWS * _WINDOW:
        return [slice(0, size)]
    count = min(count, 2 * -(-size // (2 * _WINDOW)))
    centres = (np.arange(count // 2) + 0.5) * size / count
    starts = np.maximum(centres - _WINDOW / 2, 0).astype(int).tolist()
    starts += [size - _WINDOW - start for start in reversed(starts)]
    return [slice(start, start + _WINDOW) for start in starts]
