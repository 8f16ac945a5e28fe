"""CVAT for images: one XML file with an element for each image, and its shapes in pixels."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element

from ..annotations import ImageAnnotations, ListedName, Mark, NotMarks, Point
from ..document import Document
from ..outlines import (
    box,
    closed,
    ellipse,
    join,
    mask_of_runs,
    of_mask,
    polygon,
    rotate,
    unknown_shape,
)
from ..text import number
from ..xml_text import location_of, numbers_in


def recognises(document: Document) -> bool:
    return document.xml.tag == "annotations"


def read(document: Document) -> list[ImageAnnotations]:
    """Return the marks of each image that the file lists."""
    path, root, per_image = document.path, document.xml, []
    if not recognises(document):
        raise NotMarks(f"{path} is not CVAT's XML, which starts with <annotations>.")
    if root.find("track") is not None:
        raise ValueError(f"{path} holds the tracks of a video. Export it as 'CVAT for images'.")
    for image in root.findall("image"):
        # A project keeps each subset's images in a folder of that name.
        name = "/".join(filter(None, (image.get("subset"), image.get("name")))) or None
        image_marks = ImageAnnotations(path, location_of(image), name, is_as_shown=True)
        if image.get("width"):
            height, width = numbers_in(image, "height", "width")
            image_marks.shape = height, width
        image_marks.marks = [
            Mark(location_of(shape), outline, ListedName(shape.get("label", "")))
            for shape in image
            if shape.tag != "tag" and shape.get("outside") != "1"  # a tag is of the whole image
            for outline in _outlines(shape)
        ]
        per_image.append(image_marks)
    return per_image


def _outlines(shape: Element) -> list[list[Point]]:
    """Return a shape's outline, or one for each of its points."""
    location = location_of(shape)
    degrees = numbers_in(shape, "rotation")[0] if shape.get("rotation") else 0.0
    if shape.tag == "box":
        return [rotate(box(location, *numbers_in(shape, "xtl", "ytl", "xbr", "ybr")), degrees)]
    if shape.tag == "ellipse":
        x, y, radius_x, radius_y = numbers_in(shape, "cx", "cy", "rx", "ry")
        return [ellipse(location, x, y, radius_x, radius_y, degrees)]
    if shape.tag == "mask":
        left, top, width, height = numbers_in(shape, "left", "top", "width", "height")
        words = re.findall(r"[^,\s]+", shape.get("rle", ""))
        runs = [int(number(word, location, "a run")) for word in words] or [0]
        first, mask = mask_of_runs(location, runs, int(height), int(width))
        corners = box(location, left, top, left + width, top + height)
        return [join([of_mask(mask, left, top + first), corners])]
    if shape.tag == "skeleton":
        joints = [joint for joint in shape.findall("points") if joint.get("outside") != "1"]
        return [[point for joint in joints for point in _points(joint)]] if joints else []
    if shape.tag == "polygon":
        return [closed(_points(shape))]
    if shape.tag == "polyline":
        return [_points(shape)]
    if shape.tag == "points":
        return [[point] for point in _points(shape)]
    raise unknown_shape(location, shape.tag)


def _points(shape: Element) -> list[Point]:
    return polygon(location_of(shape), re.split("[,;]", shape.get("points", "").strip("; ")))
