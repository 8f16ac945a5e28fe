"""COCO: one JSON file of images, categories and annotations, with (x, y, width, height)."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..annotations import ImageAnnotations, Mark, Point, box
from ..text import flag, number
from .json_text import expect_structure, locations


def read(path: Path, text: str, data: dict[str, Any]) -> list[ImageAnnotations]:
    """Return the marks of each image that the parsed `data` lists."""
    with expect_structure(str(path), "COCO, with lists of images, categories and annotations"):
        images, items = list(data["images"]), list(data["annotations"])
        names = {
            _key(category["id"]): category["name"] for category in data.get("categories") or []
        }
    per_image: dict[str, ImageAnnotations] = {}
    for location, image in zip(
        locations(path, text, "image", "file_name", len(images)), images, strict=True
    ):
        with expect_structure(location, "an image of COCO's"):
            image_marks = ImageAnnotations(path, location, str(image["file_name"]))
            if image.get("height") and image.get("width"):
                height, width = (number(image[n], location, n) for n in ("height", "width"))
                image_marks.shape = height, width
            if per_image.setdefault(_key(image["id"]), image_marks) is not image_marks:
                raise ValueError(
                    f"{location}: two images have the id {image['id']}. Number them anew."
                )
    every = locations(path, text, "annotation", "image_id", len(items))
    for location, item in zip(every, items, strict=True):
        with expect_structure(location, "an annotation of COCO's"):
            image, label = _key(item["image_id"]), item.get("category_id")
            if image not in per_image:
                raise ValueError(
                    f"{location}: no image has the id {image}. List it in 'images'."
                )
            if names and _key(label) not in names:
                raise ValueError(
                    f"{location}: no category has the id {label}. List it in 'categories'."
                )
            score = (
                None if item.get("score") is None else number(item["score"], location, "score")
            )
            ignored = flag(item.get("iscrowd"), location) or flag(item.get("ignore"), location)
            mark = Mark(
                location,
                _outline(item, location),
                names.get(_key(label), label),
                score,
                ignored,
            )
            per_image[image].marks.append(mark)
    return list(per_image.values())


def _key(value: object) -> str:
    """Normalise an id, since tools write the same one as 7, 7.0 and "7"."""
    return str(value).strip().removesuffix(".0")


def _outline(item: dict[str, Any], location: str) -> list[Point]:
    if item.get("bbox") or not isinstance(item.get("segmentation"), list):
        if len(item["bbox"]) != 4:
            raise ValueError(f"{location}: a bbox must be x, y, width and height.")
        x, y, width, height = (number(value, location, "the bbox") for value in item["bbox"])
        return box(location, x, y, x + width, y + height)
    values = [
        number(value, location, "a corner") for part in item["segmentation"] for value in part
    ]
    if len(values) < 2 or len(values) % 2:
        raise ValueError(f"{location}: there is neither a bbox nor a polygon. Give it one.")
    return list(zip(values[::2], values[1::2], strict=True))
