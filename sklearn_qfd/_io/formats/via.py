"""The VGG Image Annotator (VIA), versions 1 and 2: a project, or its regions as JSON or CSV."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from ..._scenes.tables import plain, roles_of
from ..._utils.aliases import State
from ..annotations import ImageAnnotations, Mark, Point
from ..document import Document
from ..features import label_column
from ..json_text import expect_structure, first_item, parse_json
from ..outlines import box, closed, ellipse, polygon, unknown_shape
from ..text import number
from .table_text import split_table

# Its location, its image, and a region's shape and attributes. An empty shape is no region.
Region = tuple[str, str, State, State]


_COLUMNS = ("filename", "regionshapeattributes", "regionattributes")


def _is_table(document: Document) -> bool:
    return not document.starts_as_json and any(
        _COLUMNS[1] in plain(line) for line in document.first_lines[:50]
    )


def recognises(document: Document) -> bool:
    if not document.path.suffix.lower().endswith("json"):
        return _is_table(document)
    data = first_item(document.json)
    first = first_item(next(iter(data.values()), None))
    return (
        "_via_img_metadata" in data
        or {"filename", "regions"} <= set(first)
        or _is_version_3(data)
    )


def _is_version_3(data: State) -> bool:
    return {"project", "file", "metadata"} <= set(data)


def read(document: Document) -> list[ImageAnnotations]:
    """Return the marks of each image that has any.

    VIA lists every image that was loaded, so one with no region is not known to be background.
    """
    path = document.path
    per_image: dict[str, ImageAnnotations] = {}
    with expect_structure(str(path), "VIA's list of images and their regions"):
        every = (
            _regions_in_table(document) if _is_table(document) else _regions_in_json(document)
        )
        regions = [region for region in every if region[2]]
        names = list(dict.fromkeys(name for *_, attributes in regions for name in attributes))
    key = _label_key(document, names) if regions else None
    for location, image, shape, attributes in regions:
        with expect_structure(location, "a region of VIA's"):
            label = None if key is None else attributes.get(key)
            if isinstance(label, dict):  # check boxes
                label = ", ".join(name for name, is_ticked in label.items() if is_ticked)
            mark = Mark(location, _outline(shape, location), label)
        per_image.setdefault(image, ImageAnnotations(path, location, image, is_as_shown=True))
        per_image[image].marks.append(mark)
    return list(per_image.values())


def _regions_in_json(document: Document) -> Iterator[Region]:
    if _is_version_3(document.json):
        raise ValueError(f"{document.path} is a project of VIA 3. Mark images with VIA 2.")
    for image in document.json.get("_via_img_metadata", document.json).values():
        regions, name = image["regions"], str(image["filename"])
        # Version 1 keeps the regions in an object, by number.
        for place, region in enumerate(
            regions.values() if isinstance(regions, dict) else regions, 1
        ):
            location = f"{document.path}, {name}, region {place}"
            yield (
                location,
                name,
                region["shape_attributes"],
                region.get("region_attributes") or {},
            )


def _regions_in_table(document: Document) -> Iterator[Region]:
    table = split_table(document, lambda header: set(_COLUMNS) <= set(map(plain, header)))
    places = [list(map(plain, table.header)).index(name) for name in _COLUMNS]
    for location, cells in table.rows:
        name, shape, attributes = (cells[place] for place in places)
        yield (
            location,
            name,
            parse_json(location, shape or "{}"),
            parse_json(location, attributes or "{}"),
        )


def _label_key(document: Document, names: list[str]) -> str | None:
    """Return the attribute that holds the classes: as named, as usual, or the only one."""
    if document.options.label is not None:
        return names[label_column(document.path, names, document.options.label)]
    if (place := roles_of(names).get("label")) is not None or len(names) < 2:
        return names[place or 0] if names else None
    raise ValueError(
        f"{document.path}: the regions have the attributes {', '.join(names)}. Pass label= to "
        "say which holds the classes."
    )


def _outline(shape: Any, location: str) -> list[Point]:
    def values(*keys: str) -> list[float]:
        return [number(shape[key], location, key) for key in keys]

    kind = shape["name"]
    if kind == "rect":
        x, y, width, height = values("x", "y", "width", "height")
        return box(location, x, y, x + width, y + height)
    if kind in ("polygon", "polyline"):
        if len(shape["all_points_x"]) != len(shape["all_points_y"]):
            raise IndexError
        pairs = zip(shape["all_points_x"], shape["all_points_y"], strict=True)
        points = polygon(location, (value for pair in pairs for value in pair))
        return closed(points) if kind == "polygon" else points
    if kind == "point":
        return polygon(location, values("cx", "cy"))
    if kind in ("circle", "ellipse"):
        x, y, *radii = values("cx", "cy", *(("r", "r") if kind == "circle" else ("rx", "ry")))
        degrees = math.degrees(number(shape.get("theta", 0), location, "theta"))
        return ellipse(location, x, y, radii[0], radii[1], degrees)
    raise unknown_shape(location, kind)
