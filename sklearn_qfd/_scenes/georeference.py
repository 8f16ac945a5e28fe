"""Where a scene's pixels lie on a map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import named_axes
from .._utils.aliases import Array
from .._utils.optional import import_extra


@dataclass(frozen=True)
class Georeference:
    """An affine `transform` or else control `points`, from pixel edges to the `crs`."""

    crs: str | None  # as WKT, or any other text that GDAL knows
    transform: Array | None = None  # (2, 3): from (column, row, 1) to (x, y)
    points: Array | None = None  # (n, 4) of row, column, x and y

    def to_map(self, positions: Array) -> Array:
        """Take (n, 2) positions, where pixel i has its centre at i, to (x, y)."""
        edges = positions + 0.5
        if self.transform is not None:
            return edges[:, ::-1] @ self.transform[:, :2].T + self.transform[:, 2]
        with self._gcp_transformer() as fitted:
            return np.reshape(fitted.xy(*edges.T, offset="ul") if len(edges) else [], (2, -1)).T

    def to_pixels(self, xy: Array) -> Array:
        if self.transform is not None:
            columns_and_rows = np.linalg.solve(
                self.transform[:, :2], (xy - self.transform[:, 2]).T
            )
            return columns_and_rows.T[:, ::-1] - 0.5
        with self._gcp_transformer() as fitted:
            return (
                np.reshape(fitted.rowcol(*xy.T, op=float) if len(xy) else [], (2, -1)).T - 0.5
            )

    def _gcp_transformer(self) -> Any:
        """GDAL's polynomial through the control points, as a GIS would draw the scene."""
        point = import_extra("rasterio.control", "io").GroundControlPoint
        points = [point(*row) for row in np.asarray(self.points).tolist()]
        return import_extra("rasterio.transform", "io").GCPTransformer(points)


def of_raster(dataset: Any) -> Georeference | None:
    """Return where a rasterio dataset lies, by its transform or its control points."""
    transform, (points, points_crs) = dataset.transform, dataset.gcps
    if not transform.is_identity or (dataset.crs and not points):
        matrix = np.reshape(tuple(transform)[:6], (2, 3))
        return Georeference(dataset.crs.to_wkt() if dataset.crs else None, matrix)
    if len(points) >= 3:
        table = np.array([[p.row, p.col, p.x, p.y] for p in points])
        return Georeference(points_crs.to_wkt() if points_crs else None, None, table)
    return None


def of_labelled(array: Any, dimensions: list[str]) -> Georeference | None:
    """Read an xarray's evenly spaced coordinates, or else the transform that it declares."""
    declared = dict(array.attrs)
    for coordinate in array.coords.values():
        declared |= coordinate.attrs if not coordinate.ndim else {}
    crs = next(
        (str(declared[k]) for k in ("crs_wkt", "spatial_ref", "crs") if k in declared), None
    )
    if not all(name in array.coords for name in dimensions):
        if "GeoTransform" not in declared:
            return None
        numbers = np.array(declared["GeoTransform"].split(), float).reshape(2, 3)
        return Georeference(crs, numbers[:, [1, 2, 0]])
    transform, x_first = np.zeros((2, 3)), named_axes.is_across(dimensions[0])
    for axis, name in enumerate(dimensions):
        values = array.coords[name].values
        if values.dtype.kind not in "iuf" or len(values) < 2:
            return None
        step = (float(values[-1]) - float(values[0])) / (len(values) - 1)
        if (
            not step
            or np.abs(values - values[0] - step * np.arange(len(values))).max() > abs(step) / 4
        ):
            return None
        transform[axis if x_first else 1 - axis, [1 - axis, 2]] = step, values[0] - step / 2
    if crs is None and {name[:3].lower() for name in dimensions} == {"lat", "lon"}:
        crs = "EPSG:4326"
    return Georeference(crs, transform)


def _parse(crs: str) -> Any:
    rasterio = import_extra("rasterio", "io")
    try:
        with rasterio.Env():  # or PROJ prints its errors too
            return rasterio.crs.CRS.from_user_input(crs)
    except ValueError:
        raise ValueError(f"the CRS {crs[:60]!r} is unknown. Name it as EPSG:32633.") from None


def short_crs(crs: str) -> str:
    """Return its EPSG code, or else its WKT."""
    parsed = _parse(crs)
    code = parsed.to_epsg(confidence_threshold=100)
    return parsed.to_wkt() if code is None else f"EPSG:{code}"


def reproject(xy: Array, source: str | None, target: str | None) -> Array:
    """Take (n, 2) of (x, y) to another CRS. Points that have no place in it become NaN."""
    if source is None or target is None or source == target or not len(xy):
        return xy
    pair, warp = (_parse(source), _parse(target)), import_extra("rasterio.warp", "io")
    try:
        moved = np.transpose(warp.transform(*pair, *xy.T))
    except Exception:  # GDAL's own, whose classes rasterio keeps private
        moved = np.full(xy.shape, np.nan)
    return np.where(np.isfinite(moved), moved, np.nan)
