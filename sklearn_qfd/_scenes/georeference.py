"""Where a scene's pixels lie on a map."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.aliases import Array
from .._utils.optional import import_extra
from .crs import DEGREES, is_geographic, metres_per_unit, near_longitude, reproject

_METRES_PER_DEGREE = 111_195.0  # along a great circle
_NEWTON_STEPS, _SETTLED = 8, 1e-3  # the second is in pixels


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
        """Take (n, 2) of (x, y) to positions. Those that cannot be placed are NaN."""
        if self.transform is not None:
            columns_and_rows = np.linalg.solve(
                self.transform[:, :2], (xy - self.transform[:, 2]).T
            )
            return columns_and_rows.T[:, ::-1] - 0.5
        # GDAL fits its inverse apart from the forward map, and the two may differ by many
        # pixels. So the forward map is inverted here, by Newton's method.
        positions = np.tile(np.asarray(self.points)[:, :2].mean(axis=0), (len(xy), 1))
        known: Any = np.isfinite(xy).all(axis=1)
        reach = 10 * np.abs(np.asarray(self.points)[:, :2]).max()  # so that no step overflows
        for _ in range(_NEWTON_STEPS):
            here, down, right = (self.to_map(positions + step) for step in np.eye(3, 2, -1))
            slopes = np.stack([down - here, right - here], axis=2)
            errors = np.where(known[:, None], xy - here, 0)
            steps = (np.linalg.pinv(slopes) @ errors[..., None])[..., 0]
            positions = np.clip(positions + steps, -reach, reach)
        known &= np.abs(steps).max(axis=1, initial=0) < _SETTLED
        return np.where(known[:, None], positions, np.nan)

    def place(self, xy: Array, crs: str | None, shape: tuple[int, int]) -> Array:
        """Take points in any `crs` to positions in a scene of this `shape`."""
        xy = reproject(xy, crs, self.crs)
        if is_geographic(self.crs):  # a scene may lie across 180°, or count up to 360°
            xy = near_longitude(xy, self.to_map((np.array([shape]) - 1) / 2)[0, 0])
        return self.to_pixels(xy)

    def sample_grid(self, shape: tuple[int, int]) -> Array:
        """Return (x, y) at 5×5 places over a scene, from edge to edge, row by row."""
        rows, columns = (np.linspace(-0.5, side - 0.5, 5) for side in shape)
        return self.to_map(np.array(list(itertools.product(rows, columns))))

    def ground_steps(self, position: Array) -> Array | None:
        """Return the metres east and north of a step down, and of one to the right.

        It is measured on the globe, since a map's units may be feet or degrees, and since Web
        Mercator stretches them.
        """
        try:
            xy = self.to_map(position + np.array([[0, 0], [1, 0], [0, 1]]))
            degrees = reproject(xy, self.crs, DEGREES)
        except (ImportError, ValueError):
            return None
        sides = (xy[1:] - xy[0]) * metres_per_unit(self.crs)
        if self.crs is not None and np.isfinite(degrees).all():
            sides = (degrees[1:] - degrees[0] + 180) % 360 - 180
            sides *= _METRES_PER_DEGREE * np.array([np.cos(np.radians(degrees[0, 1])), 1])
        return sides if np.linalg.det(sides) else None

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
        return from_control_points(points_crs.to_wkt() if points_crs else None, table)
    return None


def from_control_points(crs: str | None, table: Array) -> Georeference:
    """`table` has rows of row, column, x and y. Longitudes across 180° are made continuous."""
    if crs == DEGREES or is_geographic(crs):
        east = table[:, 2] % 360
        if np.ptp(table[:, 2]) > 180 > np.ptp(east):
            table = np.column_stack([table[:, :2], east, table[:, 3]])
    return Georeference(crs, None, table)
