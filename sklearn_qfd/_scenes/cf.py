"""Where an xarray lies on a map, by the Climate and Forecast (CF) conventions of NetCDF."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import named_axes
from .._utils.optional import import_extra
from .._utils.warning import warn_about
from .crs import DEGREES
from .georeference import Georeference, from_control_points

_KILOMETRES = ("km", "kilometer", "kilometers", "kilometre", "kilometres")
_N_CONTROL_POINTS = 9  # along each side of a grid whose longitudes and latitudes are listed


def georeference_of(array: Any, dimensions: list[str]) -> Georeference | None:
    """Read evenly spaced coordinates, or else a declared transform or a grid of longitudes."""
    declared = dict(array.attrs)
    for coordinate in array.coords.values():
        declared |= coordinate.attrs if not coordinate.ndim else {}
    crs = _declared_crs(declared, str(array.name))
    if all(name in array.coords for name in dimensions):
        place = _of_axes([array.coords[name] for name in dimensions], crs)
    elif "GeoTransform" in declared:
        numbers = np.array(declared["GeoTransform"].split(), float).reshape(2, 3)
        place = Georeference(crs, numbers[:, [1, 2, 0]])
    else:
        place = None
    if place is not None and place.crs is not None:
        return place
    return _of_listed_degrees(array, dimensions) or place


def _declared_crs(declared: dict[str, Any], name: str) -> str | None:
    for key in ("crs_wkt", "spatial_ref", "crs"):
        if key in declared:
            return str(declared[key])
    if "grid_mapping_name" not in declared:
        return None
    try:
        crs = import_extra("pyproj", "netcdf").CRS.from_cf(declared)
    except (ImportError, RuntimeError, KeyError) as error:
        message = (
            f"The grid mapping of {name} cannot be read, so it lies on no known map. {error}"
        )
        warn_about(name, "an unknown grid mapping", message)
        return None
    # The conventions give a system no name. Most programs show a known one by its code.
    code = crs.to_epsg()
    return f"EPSG:{code}" if code else str(crs.to_wkt()).replace('"undefined"', '"unknown"')


def _role(coordinate: Any) -> str | None:
    """Return "lon" or "lat" for a coordinate in degrees."""
    words = [str(coordinate.attrs.get(key, "")).lower() for key in ("standard_name", "units")]
    words.append(str(coordinate.name).lower())
    for role, units in ("lon", ("degrees_e", "degree_e")), ("lat", ("degrees_n", "degree_n")):
        if any(word.startswith((role, *units)) for word in words):
            return role
    return None


def _is_across(coordinate: Any) -> bool:
    attributes = coordinate.attrs
    return (
        attributes.get("axis") == "X"
        or attributes.get("standard_name") == "projection_x_coordinate"
        or _role(coordinate) == "lon"
        or named_axes.is_across(str(coordinate.name))
    )


def _values(coordinate: Any) -> Any:
    """Return a coordinate's values, which may be packed as any variable's may."""
    scale, offset = (
        coordinate.attrs.get(*key) for key in (("scale_factor", 1), ("add_offset", 0))
    )
    return coordinate.values.astype(float) * scale + offset


def _of_axes(axes: list[Any], crs: str | None) -> Georeference | None:
    if any(axis.dtype.kind not in "iuf" or len(axis) < 2 for axis in axes):
        return None
    transform, x_first = np.zeros((2, 3)), _is_across(axes[0])
    for number, axis in enumerate(axes):
        values = np.unwrap(_values(axis), period=360) if _role(axis) == "lon" else _values(axis)
        # A projection is in metres, unless its own definition says otherwise.
        if crs is not None and axis.attrs.get("units") in _KILOMETRES:
            values = values * (1 if "kilomet" in crs.lower() or "units=km" in crs else 1000)
        step = (values[-1] - values[0]) / (len(values) - 1)
        even = values[0] + step * np.arange(len(values))
        if not step or np.abs(values - even).max() > abs(step) / 4:
            return None
        transform[number if x_first else 1 - number, [1 - number, 2]] = (
            step,
            values[0] - step / 2,
        )
    if crs is None and set(map(_role, axes)) == {"lat", "lon"}:
        crs = DEGREES
    return Georeference(crs, transform)


def _of_listed_degrees(array: Any, dimensions: list[str]) -> Georeference | None:
    """Take control points from coordinates that give every pixel's longitude and latitude."""
    grids = {
        _role(coordinate): coordinate.transpose(*dimensions)
        for coordinate in array.coords.values()
        if set(coordinate.dims) == set(dimensions)
    }
    if not {"lon", "lat"} <= set(grids):
        return None
    sides = grids["lon"].shape
    rows, columns = (
        np.unique(np.linspace(0, n - 1, _N_CONTROL_POINTS, dtype=int)) for n in sides
    )
    degrees = [_values(grids[role][rows, columns]) for role in ("lon", "lat")]
    table = np.reshape(
        [*np.meshgrid(rows + 0.5, columns + 0.5, indexing="ij"), *degrees], (4, -1)
    ).T
    table = table[(np.abs(table[:, 2:]) <= (360, 90)).all(axis=1)]  # without fill values
    return from_control_points(DEGREES, table) if len(table) >= 3 and min(sides) > 1 else None
