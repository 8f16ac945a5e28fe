"""Pascal VOC: an XML file for each image, whose boxes count pixels from 1, both ends in.

labelImg and CVAT write the edges of boxes instead, from 0.
"""

from __future__ import annotations

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from ..annotations import ImageAnnotations, Mark, NotMarks, Point
from ..document import Document
from ..outlines import box, centred_box, rotate
from ..results import Results, SceneTargets
from ..text import flag
from ..xml_text import location_of, numbers_in

_CORNERS = ("xmin", "ymin", "xmax", "ymax")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def recognises(document: Document) -> bool:
    return document.xml.tag == "annotation"


def read(document: Document) -> list[ImageAnnotations]:
    """Return the marks of the one image that the file describes."""
    path, root = document.path, document.xml
    if not recognises(document):
        raise NotMarks(f"{path} is not Pascal VOC, which starts with <annotation>.")
    name = document.options.image_name(path, root.findtext("filename"))
    image_marks = ImageAnnotations(path, str(path), name)
    if (size := root.find("size")) is not None and (size.findtext("width") or "").strip():
        height, width = numbers_in(size, "height", "width")
        image_marks.shape = height, width
    first = 0 if root.findtext("source/database") == "Unknown" else 1  # as those two leave it
    for item in root.findall("object") or root.findall("*/object"):
        location = location_of(item)
        score = numbers_in(item, "confidence")[0] if item.findtext("confidence") else None
        ignored = flag(item.findtext("difficult"), location)
        image_marks.marks.append(
            Mark(location, _outline(item, first), item.findtext("name"), score, ignored)
        )
    return [image_marks]


def _outline(item: Element, first: int) -> list[Point]:
    """Return an object's box, which roLabelImg and CVAT may have turned."""
    location, corners = location_of(item), item.find("bndbox")
    if (turned := item.find("robndbox")) is not None:
        x, y, width, height, angle = numbers_in(turned, "cx", "cy", "w", "h", "angle")
        return rotate(centred_box(location, x, y, width, height), math.degrees(angle))
    if corners is None:
        raise ValueError(f"{location}: the <object> has no <bndbox>. Give it one.")
    xmin, ymin, xmax, ymax = numbers_in(corners, *_CORNERS)
    edges = xmin, ymin, xmax, ymax
    if max(xmax, ymax) <= 1 and any(edge % 1 for edge in edges):
        first = 0  # some converters leave fractions here, which have no pixel to count from
    if first and (xmin, ymin) == (xmax, ymax):  # a single pixel is how a point is written
        return [(xmin - 0.5, ymin - 0.5)] * 2
    outline = box(location, round(xmin - first, 9), round(ymin - first, 9), xmax, ymax)
    for attribute in item.findall("attributes/attribute"):
        if attribute.findtext("name") == "rotation":
            return rotate(outline, numbers_in(attribute, "value")[0])
    return outline


def render(entry: SceneTargets, results: Results, path: Path) -> str:
    def add(parent: Element, tag: str, **children: object) -> Element:
        element = SubElement(parent, tag)
        for name, value in children.items():
            SubElement(element, name).text = _NOT_IN_XML.sub("\ufffd", str(value))
        return element

    scene = entry.scene
    root = add(Element(""), "annotation", filename=Path(scene.name).name)
    add(root, "size", width=scene.shape[1], height=scene.shape[0], depth=scene.n_bands)
    low, high = np.hsplit(np.add(entry.corners, [1, 1, 0, 0]), 2)
    middle = (
        low + high
    ) / 2  # a box is at least a pixel wide, or it would end before it starts
    corners = np.hstack([np.minimum(low, middle), np.maximum(high, middle)]).round(3).tolist()
    rows = corners, entry.class_names, entry.properties(["score", "ignored"])
    for edges, name, stated in zip(*rows, strict=True):
        score = {} if stated["score"] is None else {"confidence": stated["score"]}
        flags = {"pose": "Unspecified", "truncated": 0, "difficult": stated["ignored"]}
        item = add(root, "object", name=name, **flags, **score)
        add(
            item,
            "bndbox",
            **{key: f"{edge:.12g}" for key, edge in zip(_CORNERS, edges, strict=True)},
        )
    indent(root)
    return tostring(root, "unicode") + "\n"
