"""Features with a geometry and properties, as every kind of layer holds them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._scenes.tables import plain, roles_of
from .annotations import ImageAnnotations, Mark, Point
from .document import Document
from .json_text import expect_structure
from .outlines import area, join
from .text import flag, number


class Feature(NamedTuple):
    location: str
    geometry: dict[str, Any] | None  # as in GeoJSON
    properties: dict[str, Any]


def to_annotations(
    document: Document, features: list[Feature], crs: str | None
) -> list[ImageAnnotations]:
    """Group features by the image that they name, with their labels, scores and flags."""
    path, options = document.path, document.options
    names = list(dict.fromkeys(name for feature in features for name in feature.properties))
    keys = {role: names[index] for role, index in roles_of(names).items()}
    if options.label is not None and features:
        keys["label"] = names[label_column(path, names, options.label)]

    def new_annotations(location: str, image: str | None) -> ImageAnnotations:
        if options.crs == "pixels":
            return ImageAnnotations(path, location, image, fields=names)
        return ImageAnnotations(
            path, location, image, [], "map", options.crs or crs, fields=names
        )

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
        ignored = flag(found.get("ignored"), location)
        label = found.get("label")
        label = label.get("name") if isinstance(label, dict) else label
        marks = per_image.setdefault(image, new_annotations(location, image)).marks
        marks += [
            Mark(location, outline, label, score, ignored)
            for outline in outlines_of(geometry, location)
        ]
    # A layer with nothing in it says that the image of its own name is background.
    if not per_image and options.is_image(path.name):
        return [new_annotations(str(path), None)]
    return list(per_image.values())


def label_column(where: object, names: Sequence[str], wanted: str) -> int:
    """Return the index of the column that the user has named as holding the labels."""
    words = [plain(name) for name in names]
    if plain(wanted) not in words:
        raise ValueError(f"{where} has no column {wanted!r}, but {', '.join(names) or 'none'}.")
    return words.index(plain(wanted))


def outlines_of(geometry: Any, location: str) -> list[list[Point]]:
    """Return one outline, or one for each of several points."""
    if geometry is None:
        raise ValueError(f"{location}: the feature has no geometry. Draw it, or remove it.")
    with expect_structure(location, "a point, a line or a polygon"):
        parts = geometry.get("geometries", [geometry])
        points = [point for part in parts for point in _points(part["coordinates"], location)]
        if not points:
            raise IndexError
        if geometry["type"] == "MultiPoint":
            return [[point] for point in points]
        return [join(_shape(part, location) for part in parts)]


def _shape(geometry: Any, location: str) -> list[Point]:
    kind, nested = geometry.get("type"), geometry["coordinates"]
    if kind not in ("Polygon", "MultiPolygon") or not isinstance(nested[0][0], list | tuple):
        return _points(nested, location)
    parts = [nested] if kind == "Polygon" else nested
    return area([_points(ring, location) for ring in rings] for rings in parts)


def _points(nested: Any, location: str) -> list[Point]:
    if isinstance(nested[0], list | tuple):
        return [point for part in nested for point in _points(part, location)]
    return [(number(nested[0], location, "x"), number(nested[1], location, "y"))]
