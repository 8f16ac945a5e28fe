"""LabelMe: a JSON file for each image, with a list of shapes in pixels."""

from __future__ import annotations

import base64
import io
import json
import math
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.aliases import Array
from ..._utils.optional import import_extra
from ..annotations import ImageAnnotations, Mark, Point
from ..document import Document
from ..json_text import expect_structure, first_item, locations
from ..outlines import closed, ellipse, join, of_mask, polygon, unknown_shape
from ..results import CORRECTED_MARKS, Results, SceneTargets
from ..text import flag, number

_VERSION = "5.0.0"  # of the layout that is written; LabelMe warns of a file without one
_CLOSED = ("polygon", "oriented_rectangle", "rotation")
_BY_THEIR_POINTS = ("rectangle", "line", "linestrip", "point", "points", "mask")


def recognises(document: Document) -> bool:
    return {"shapes", "imagePath"} <= set(first_item(document.json))


def foreign_content(document: Document, has_scores: bool) -> str | None:
    """LabelMe keeps the scores of the boxes that it is given, but writes its own version."""
    was_saved_by_the_tool = (
        recognises(document) and first_item(document.json).get("version") != _VERSION
    )
    return CORRECTED_MARKS if has_scores and was_saved_by_the_tool else None


def read(document: Document) -> list[ImageAnnotations]:
    """Return the marks of the one image that the file describes."""
    path, data = document.path, document.json
    with expect_structure(str(path), "LabelMe's JSON, with a list of shapes"):
        name = document.options.image_name(path, data.get("imagePath"))
        shapes = list(data["shapes"])
        image_marks = ImageAnnotations(path, str(path), name, is_as_shown=True)
        if data.get("imageHeight") and data.get("imageWidth"):
            height, width = (
                number(data[key], str(path), key) for key in ("imageHeight", "imageWidth")
            )
            image_marks.shape = height, width
    groups: dict[object, list[Mark]] = defaultdict(list)
    every = locations(path, document.text, "shape", "points", len(shapes))
    for location, shape in zip(every, shapes, strict=True):
        with expect_structure(location, "a shape of LabelMe's"):
            group = shape.get("group_id")
            groups[location if group is None else group] += _marks(shape, location)
    image_marks.marks = [mark for group in groups.values() for mark in _join(group)]
    return [image_marks]


def _marks(shape: dict[str, Any], location: str) -> list[Mark]:
    kind = shape.get("shape_type") or "polygon"
    points: list[Point] = polygon(
        location, (value for x, y in shape["points"] for value in (x, y))
    )
    if kind == "circle":  # its centre, and a point on its rim
        radius = math.dist(points[0], points[1])
        points = ellipse(location, *points[0], radius, radius)
    elif kind in _CLOSED:
        points = closed(points)
    elif kind not in _BY_THEIR_POINTS:
        raise unknown_shape(location, kind)
    elif kind == "mask":  # the first and the last pixel of its box
        points = [points[0], (points[1][0] + 1, points[1][1] + 1)]
        if shape.get("mask"):
            points = join([of_mask(_decode_mask(shape["mask"], location), *points[0]), points])
    score = (
        None if shape.get("score") is None else number(shape["score"], location, "the score")
    )
    ignored = flag((shape.get("flags") or {}).get("ignored"), location)
    ignored = ignored or shape["label"] == "__ignore__"
    outlines = [[point] for point in points] if kind == "points" else [points]
    return [Mark(location, outline, shape["label"], score, ignored) for outline in outlines]


def _decode_mask(text: str, location: str) -> Array:
    """Return the pixels of a PNG file in base 64."""
    pillow = import_extra("PIL.Image", "io")
    try:
        with pillow.open(io.BytesIO(base64.b64decode(text)), formats=["PNG"]) as image:
            return np.asarray(image.convert("L")) > 0
    except (OSError, ValueError, pillow.DecompressionBombError):
        raise ValueError(
            f"{location}: the mask is damaged. Draw it again, or remove it."
        ) from None


def _join(group: list[Mark]) -> list[Mark]:
    """Shapes of one group and label are one target, and points beside them its keypoints."""
    parts: dict[str, Mark] = {}
    for mark in (mark for mark in group if len(mark.outline) > 1):
        first = parts.get(str(mark.label), mark._replace(outline=[]))
        parts[str(mark.label)] = first._replace(outline=join([first.outline, mark.outline]))
    return list(parts.values()) or group


def render(entry: SceneTargets, results: Results, path: Path) -> str:
    shapes, scene = [], entry.scene
    rows = entry.corners.tolist(), entry.class_names, entry.properties(["score", "ignored"])
    for corners, name, stated, ring in zip(*rows, entry.outlines, strict=True):
        is_point = corners[:2] == corners[2:]
        shape = {
            "label": name,
            "points": [corners[:2]] if is_point else [corners[:2], corners[2:]],
            "group_id": None,
            "shape_type": "point" if is_point else "rectangle",
            "flags": {"ignored": True} if stated["ignored"] else {},
        }
        if ring is not None:
            shape |= {"points": ring.tolist(), "shape_type": "polygon"}
        shapes.append(shape | ({} if stated["score"] is None else {"score": stated["score"]}))
    data: dict[str, Any] = {
        "version": _VERSION,
        "flags": {},
        "shapes": shapes,
        "imagePath": _way_to(scene.path, path.parent) if scene.path else scene.name,
        "imageData": None,
        "imageHeight": scene.shape[0],
        "imageWidth": scene.shape[1],
    }
    return json.dumps(data, indent=2) + "\n"


def _way_to(image: Path, folder: Path) -> str:
    """LabelMe looks for the image from the folder of the JSON file."""
    try:
        return Path(os.path.relpath(image, folder)).as_posix()
    except ValueError:  # on another drive
        return image.absolute().as_posix()
