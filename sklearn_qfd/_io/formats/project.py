"""The project of `qfd mark`: its marks, and the regions in which they are complete."""

from __future__ import annotations

from collections import defaultdict
from contextlib import closing

from ..._utils.warning import first_few, warn
from ..annotations import EscapedName, ImageAnnotations, Mark
from ..document import Document
from ..outlines import centred_box, closed
from ..project import (
    AREA,
    DEFAULT_POINT_SIZE,
    MARK,
    REJECTION,
    ProjectFile,
    Shape,
    known_regions,
)


def recognises(document: Document) -> bool:
    return True  # the suffix is enough


def read(document: Document) -> list[ImageAnnotations]:
    """Return the marks of each image. Suggestions and checked windows are none."""
    path = document.path
    by_image: dict[str, list[Shape]] = defaultdict(list)
    with closing(ProjectFile(path)) as project:
        for shape in project.shapes(layers=(MARK, REJECTION, AREA)):
            by_image[shape.image].append(shape)
        size = project.setting("size", DEFAULT_POINT_SIZE)
    if by_image and not any(
        shape.layer == AREA for shapes in by_image.values() for shape in shapes
    ):
        warn(f"{path} has no finished area, so it says little of the background. Finish a few.")
    if absent := [image for image in by_image if not document.options.is_image(image)]:
        warn(f"{path} also has marks of {first_few(absent)}, which are not among the images.")
    per_image = []
    for image in (image for image in by_image if image not in absent):
        location = f"{path}, {image}"
        marks = [_as_mark(shape, location) for shape in by_image[image] if shape.layer == MARK]
        for row, column, height, width in known_regions(by_image[image], size).tolist():
            corners = centred_box(location, column, row, width, height)
            marks.append(Mark(location, corners, is_region=True))
        per_image.append(
            ImageAnnotations(
                path, location, image, marks, counts_indices=True, is_as_shown=True
            )
        )
    return per_image


def _as_mark(shape: Shape, location: str) -> Mark:
    points = [(column, row) for row, column in shape.points]
    outline = points if shape.outline is None else closed(points)
    return Mark(location, outline, EscapedName(shape.label), None, shape.ignored)
