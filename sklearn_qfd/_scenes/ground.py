"""The true size and direction of a scene's pixels, wherever its file states them."""

from __future__ import annotations

import numpy as np

from .._utils.aliases import Array
from .crs import DEGREES, is_geographic, metres_per_unit, reproject
from .georeference import Georeference
from .microscopy import PixelScale

MICRONS, METRES, PIXELS = "µm", "m", "pixel"

_EQUATORIAL_RADIUS, _SQUARED_ECCENTRICITY = 6_378_137.0, 0.00669437999014  # of WGS 84
# A map whose areas are within this share of the ground's is taken at its word, as in a GIS.
_TRUE_TO_SCALE = 0.01
_SCREEN = np.array(
    [[0.0, -1.0], [1.0, 0.0]]
)  # x and y upwards, of a step down and to the right


def pixel_frames(
    place: Georeference | None, microns: PixelScale | None, positions: Array
) -> tuple[Array, str]:
    """Return (n, 2, 2) frames, and their unit. Offsets in pixels times a frame are (x, y).

    On a map, x is east and y is true north. Otherwise they are right and up on the screen.
    """
    if microns is not None:
        frame = _SCREEN * [[microns.height], [microns.width]]
        return np.broadcast_to(frame, (len(positions), 2, 2)), MICRONS
    if place is None or place.crs is None:
        return np.broadcast_to(_SCREEN, (len(positions), 2, 2)), PIXELS
    xy = place.to_map((positions[:, None] + np.eye(3, 2, -1)).reshape(-1, 2))
    degrees = reproject(xy, place.crs, DEGREES).reshape(-1, 3, 2)
    latitudes = np.radians(degrees[:, 0, 1])
    flatness = 1 - _SQUARED_ECCENTRICITY * np.sin(latitudes) ** 2
    radii = np.column_stack([np.cos(latitudes), (1 - _SQUARED_ECCENTRICITY) / flatness])
    radii *= _EQUATORIAL_RADIUS / np.sqrt(flatness)[:, None]
    frames = np.radians((degrees[:, 1:] - degrees[:, :1] + 180) % 360 - 180) * radii[:, None]
    if is_geographic(place.crs):
        return frames, METRES
    xy = xy.reshape(-1, 3, 2)
    on_grid = (xy[:, 1:] - xy[:, :1]) * metres_per_unit(place.crs)
    frames = np.where(np.isfinite(frames), frames, on_grid)  # a local grid lies on no globe
    ratios = np.abs(np.linalg.det(on_grid) / np.linalg.det(frames))
    scales = np.where(np.abs(ratios - 1) < _TRUE_TO_SCALE, np.sqrt(ratios), 1)
    return frames * scales[:, None, None], METRES
