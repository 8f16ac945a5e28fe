"""Coordinate reference systems, and moving points between them."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any

import numpy as np

from .._utils.aliases import Array
from .._utils.optional import import_extra

DEGREES = "EPSG:4326"
_N_REMEMBERED = 256  # parsed systems; a run may span all 120 zones of UTM


@lru_cache(_N_REMEMBERED)
def _parse(crs: str) -> Any:
    """Return rasterio's CRS, without any system of heights that is joined to it."""
    rasterio = import_extra("rasterio", "io")
    try:
        with rasterio.Env():  # or PROJ prints its errors too
            parsed = rasterio.crs.CRS.from_user_input(crs)
            horizontal = _first_part(parsed.to_wkt())
            return parsed if horizontal is None else rasterio.crs.CRS.from_wkt(horizontal)
    except ValueError:
        raise ValueError(f"the CRS {crs[:60]!r} is unknown. Name it as EPSG:32633.") from None


def _first_part(wkt: str) -> str | None:
    """Return the horizontal part of a compound system, or None for any other system."""
    head, depth = re.match(r'(COMPD_CS|COMPOUNDCRS)\["[^"]*",', wkt), 0
    if head is None:
        return None
    for token in re.compile(r'"[^"]*"|[][]').finditer(wkt, head.end()):
        depth += {"[": 1, "]": -1}.get(token[0], 0)
        if token[0] == "]" and not depth:
            return wkt[head.end() : token.end()]
    return None


def crs_in_file(name: str) -> str | None:
    """Return the code or definition that a file of marks names, or None if it is neither.

    GDAL would also take a path or a URL, and open it.
    """
    name = name.strip()
    if re.match(r"[A-Z_]+\[", name):
        return name
    if "CRS84" in name.upper():
        return DEGREES
    # A URN may have a version before its code. In a compound one, the heights come second.
    code = re.search(r"(EPSG|ESRI)(?:[:/][\d.]*(?=[:/]))?[:/](\d+)", name, re.IGNORECASE)
    return code and f"{code[1].upper()}:{code[2]}"


@lru_cache(_N_REMEMBERED)
def short_crs(crs: str) -> str:
    """Return its EPSG code, or else its WKT."""
    parsed = _parse(crs)
    if "CRS84" in f"{crs.upper()} {parsed.to_wkt()}":  # the same, as we put longitude first
        return DEGREES
    code = parsed.to_epsg(confidence_threshold=100)
    return parsed.to_wkt() if code is None else f"EPSG:{code}"


def is_geographic(crs: str | None) -> bool:
    """Tell whether its x and y are a longitude and a latitude."""
    return crs is not None and bool(_parse(crs).is_geographic)


def metres_per_unit(crs: str | None) -> float:
    """Return the length of a map's unit, such as a foot. With no system, it is a metre."""
    return 1.0 if crs is None or is_geographic(crs) else float(_parse(crs).units_factor[1])


def near_longitude(xy: Array, longitude: Any) -> Array:
    """Return (..., 2) points in degrees, moved by whole turns to within 180° of `longitude`."""
    turns = np.round((xy[..., 0] - longitude) / 360)
    return xy - 360 * turns[..., None] * [1, 0]


def reproject(xy: Array, source: str | None, target: str | None) -> Array:
    """Take (n, 2) of (x, y) to another CRS. Points that have no place in it become NaN."""
    if source is None or target is None or source == target or not len(xy):
        return xy
    pair = (_parse(source), _parse(target))
    warp = import_extra("rasterio.warp", "io")

    def move(points: Array) -> Array:
        try:
            return np.transpose(warp.transform(*pair, *points.T))
        except Exception:  # GDAL's own, whose classes rasterio keeps private
            # One point that fails spoils the whole call, so it is sought by halving.
            if len(points) == 1:
                return np.full((1, 2), np.nan)
            return np.vstack([move(half) for half in np.array_split(points, 2)])

    moved, possible = np.full(xy.shape, np.nan), np.isfinite(xy).all(axis=1)
    if is_geographic(source):
        possible &= np.abs(xy[:, 1]) <= 90
    if possible.any():
        moved[possible] = move(xy[possible])
    return np.where(np.isfinite(moved), moved, np.nan)
