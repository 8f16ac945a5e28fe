"""Layers of features: GeoJSON, and GeoPackages and Shapefiles, which GDAL decodes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..._scenes.tables import plain, roles_of
from ..._utils.optional import import_extra
from ..annotations import ImageAnnotations, Mark, Point, ReadOptions
from ..text import check_file_size, flag, number
from .json_text import expect_structure, locations

Feature = tuple[str, dict[str, Any] | None, dict[str, Any]]  # place, geometry and properties


def is_geojson(data: Any) -> bool:
    first = data[0] if isinstance(data, list) and data else data
    return isinstance(first, dict) and first.get("type") in ("FeatureCollection", "Feature")


def read_geojson(
    path: Path, text: str, data: Any, options: ReadOptions
) -> list[ImageAnnotations]:
    """Return the marks in parsed GeoJSON, by image if the features name theirs."""
    with expect_structure(str(path), "GeoJSON"):
        whole = data if isinstance(data, dict) else {"features": data}
        items = [data] if whole.get("type") == "Feature" else list(whole["features"])
        crs = whole.get("crs") and _crs_name(path, str(whole["crs"]["properties"]["name"]))
        every = locations(path, text, "feature", "geometry", len(items))
        features = [
            (location, item["geometry"], dict(item.get("properties") or {}))
            for location, item in zip(every, items, strict=True)
        ]
    return _to_annotations(path, features, crs, options)


def _crs_name(path: Path, name: str) -> str:
    """Return a code or a definition of a CRS. GDAL would also open a path or a URL."""
    if name.upper().endswith("CRS84"):
        return "EPSG:4326"
    if code := re.search(r"(EPSG|ESRI)\b.*?(\d+)$", name, re.IGNORECASE):
        return f"{code[1].upper()}:{code[2]}"
    if re.match(r"[A-Z_]+\[", name):
        return name
    raise ValueError(f"{path}: the crs {name[:60]!r} is unknown. Name it as EPSG:32633.")


def read_layers(path: Path, options: ReadOptions) -> list[ImageAnnotations]:
    """Return the marks in the only layer of a GeoPackage or a Shapefile."""
    check_file_size(path)
    pyogrio, shapely = (import_extra(name, "io") for name in ("pyogrio", "shapely"))
    try:
        layers = [name for name, kind in pyogrio.list_layers(path) if kind is not None]
        if len(layers) != 1:
            raise ValueError(
                f"{path} has the layers {', '.join(layers) or '(none)'}. Export that of the "
                "marks to a file of its own."
            )
        about, _, shapes, columns = pyogrio.raw.read(
            path, layer=layers[0], encoding=options.encoding
        )
        shapes = shapely.from_wkb(shapes)
    except (RuntimeError, shapely.errors.ShapelyError) as error:
        raise ValueError(f"{path} cannot be read: {error}") from error
    values = dict(zip(about["fields"], (column.tolist() for column in columns), strict=True))
    features = [
        (
            f"{path}, feature {i + 1}",
            None if shape is None or shape.is_empty else shape.__geo_interface__,
            {name: column[i] for name, column in values.items()},
        )
        for i, shape in enumerate(shapes)
    ]
    # A GeoPackage must name some CRS, even to say that it has none.
    crs = None if "undefined" in str(about["crs"]).lower() else about["crs"]
    return _to_annotations(path, features, crs, options)


def _to_annotations(
    path: Path, features: list[Feature], crs: str | None, options: ReadOptions
) -> list[ImageAnnotations]:
    """Group features by the image that they name, with their labels, scores and flags."""
    names = list(dict.fromkeys(name for _, _, properties in features for name in properties))
    keys = {role: names[index] for role, index in roles_of(names).items()}
    if options.label is not None and features:
        keys["label"] = names[label_column(path, names, options.label)]

    def new_annotations(location: str, image: str | None) -> ImageAnnotations:
        if options.crs == "pixels":
            return ImageAnnotations(path, location, image)
        return ImageAnnotations(path, location, image, units="map", crs=options.crs or crs)

    per_image: dict[str | None, ImageAnnotations] = {}
    for location, geometry, properties in features:
        found = {role: properties.get(key) for role, key in keys.items()}
        # NaN is how GDAL hands over an empty field of numbers.
        found = {
            role: value
            for role, value in found.items()
            if value not in (None, "") and value == value
        }
        image = str(found["image"]) if "image" in found else None
        score = number(found["score"], location, "the score") if "score" in found else None
        ignored, label = flag(found.get("ignored"), location), found.get("label")
        label = label.get("name") if isinstance(label, dict) else label  # as QuPath has it
        marks = per_image.setdefault(image, new_annotations(location, image)).marks
        with expect_structure(location, "a point, a line or a polygon"):
            marks += [
                Mark(location, outline, label, score, ignored)
                for outline in _outlines(geometry, location)
            ]
    # A layer with nothing in it says that the image of its own name is background.
    if not per_image and options.is_image(path.name):
        return [new_annotations(str(path), None)]
    return list(per_image.values())


def label_column(path: Path, names: list[str], wanted: str) -> int:
    """Return the index of the column that the user has named as holding the labels."""
    words = [plain(name) for name in names]
    if plain(wanted) not in words:
        raise ValueError(f"{path} has no column {wanted!r}, but {', '.join(names) or 'none'}.")
    return words.index(plain(wanted))


def _outlines(geometry: Any, location: str) -> list[list[Point]]:
    """Return one outline, or one for each of several points."""
    if geometry is None:
        raise ValueError(f"{location}: the feature has no geometry. Draw it, or remove it.")
    parts = geometry.get("geometries", [geometry])
    points = [point for part in parts for point in _points(part["coordinates"], location)]
    return [[point] for point in points] if geometry["type"] == "MultiPoint" else [points]


def _points(nested: Any, location: str) -> Iterable[Point]:
    if isinstance(nested[0], list | tuple):
        return [point for part in nested for point in _points(part, location)]
    return [(number(nested[0], location, "x"), number(nested[1], location, "y"))]
