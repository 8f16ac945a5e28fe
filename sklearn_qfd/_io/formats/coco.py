"""COCO: one JSON file of images, categories and annotations, with (x, y, width, height)."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._outlines import polygons
from ..._utils.aliases import State
from ..annotations import Area, ImageAnnotations, ListedName, Mark, Point
from ..document import Document
from ..json_text import expect_structure, locations, write_json
from ..outlines import area, box, mask_of_runs, of_mask, polygon, rotate, with_box
from ..results import Results
from ..text import flag, number


def recognises(document: Document) -> bool:
    data = document.json
    return isinstance(data, dict) and "annotations" in data and "data" not in data


def read(document: Document) -> list[ImageAnnotations]:
    """Return the marks of each image that the file lists."""
    path, text, data = document.path, document.text, document.json
    with expect_structure(str(path), "COCO, with lists of images, categories and annotations"):
        images, items = list(data["images"]), list(data["annotations"])
        names = {
            _key(category["id"]): ListedName(category["name"] or "")
            for category in data.get("categories") or []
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
            ignored = _is_crowd(item, location) or flag(item.get("ignore"), location)
            mark = Mark(
                location,
                _outline(item, location),
                names.get(_key(label), label),
                score,
                ignored,
                has_stated_box=bool(item.get("bbox")),
            )
            per_image[image].marks.append(mark)
    return list(per_image.values())


def _is_crowd(item: dict[str, Any], location: str) -> bool:
    """CVAT, which adds `occluded`, sets `iscrowd` on every mask, though it holds one target."""
    is_cvat = isinstance(item.get("attributes"), dict) and "occluded" in item["attributes"]
    is_mask = isinstance(item.get("segmentation"), dict)
    return flag(item.get("iscrowd"), location) and not (is_cvat and is_mask)


def _key(value: object) -> str:
    """Normalise an id, since tools write the same one as 7, 7.0 and "7"."""
    return str(value).strip().removesuffix(".0")


def _outline(item: dict[str, Any], location: str) -> list[Point]:
    """Return an annotation's polygons or mask with its box, or else its keypoints."""
    drawn = _segmentation(item.get("segmentation"), location, bool(item.get("bbox")))
    if item.get("bbox"):
        if len(item["bbox"]) != 4:
            raise ValueError(f"{location}: a bbox must be x, y, width and height.")
        x, y, width, height = (number(value, location, "the bbox") for value in item["bbox"])
        # CVAT states a turned box as it was before the turn, which is about its centre.
        attributes = item.get("attributes")
        angle = attributes.get("rotation") if isinstance(attributes, dict) else None
        degrees = number(angle or 0, location, "the rotation")
        outline = rotate(box(location, x, y, x + width, y + height), degrees)
        return with_box(drawn, outline) if isinstance(drawn, Area) and not degrees else outline
    if drawn:
        return drawn
    if keypoints := item.get("keypoints"):
        triples = zip(keypoints[::3], keypoints[1::3], keypoints[2::3], strict=False)
        return polygon(
            location, (value for *xy, is_marked in triples if is_marked for value in xy)
        )
    raise ValueError(f"{location}: there is neither a bbox nor a polygon. Give it one.")


def _segmentation(stated: Any, location: str, is_optional: bool) -> list[Point]:
    """Return the shape of polygons or of run lengths. It is empty if there are none."""
    if isinstance(stated, dict) and stated.get("counts"):
        height, width = (int(number(side, location, "the size")) for side in stated["size"])
        counts = stated["counts"]
        runs = _unpack(counts) if isinstance(counts, str) else list(map(int, counts))
        left, columns = mask_of_runs(location, runs, width, height)
        rows = np.flatnonzero(columns.any(axis=0))
        return of_mask(columns.T[rows[0] : rows[-1] + 1], left, rows[0]) if len(rows) else []
    if not isinstance(stated, list) or not stated:
        return []
    parts = stated if isinstance(stated[0], list) else [stated]
    if is_optional:  # beside a box, tools leave stubs here
        parts = [part for part in parts if len(part) >= 6 and len(part) % 2 == 0]
    return area([polygon(location, part)] for part in parts)


def _unpack(text: str) -> list[int]:
    """Decode COCO's packed runs: signed numbers, in groups of five bits from the least on.

    From the fourth on, each is stored as its difference from the last run of its own kind.
    """
    runs: list[int] = []
    value = shift = 0
    for code in (ord(character) - ord("0") for character in text):
        value |= (code & 0b11111) << shift
        shift += 5
        if not code & 0b100000 or shift > 60:
            value -= bool(code & 0b10000) << shift
            runs.append(value + (runs[-2] if len(runs) > 2 else 0))
            value = shift = 0
    return runs


def write(path: Path, results: Results) -> None:
    """Write a data set in pixels. A class's id is its place among the classes, from 1."""
    ids = {name: number for number, name in enumerate(results.classes, 1)}
    images = (
        {
            "id": number,
            "file_name": scene.name,
            "height": scene.shape[0],
            "width": scene.shape[1],
        }
        for number, scene in enumerate((entry.scene for entry in results.entries), 1)
    )

    def annotations() -> Iterator[State]:
        for image, entry in enumerate(results.entries, 1):
            rows = (
                entry.corners.tolist(),
                entry.class_names,
                entry.properties(["score", "ignored"]),
                entry.outlines,
                entry.properties(results.extra_fields),
            )
            for (xmin, ymin, xmax, ymax), name, stated, ring, extra in zip(*rows, strict=True):
                width, height = xmax - xmin, ymax - ymin
                yield {
                    "image_id": image,
                    "category_id": ids[name],
                    "iscrowd": stated["ignored"],
                    "bbox": [xmin, ymin, width, height],
                    "area": width * height if ring is None else polygons.area(ring),
                    "segmentation": [] if ring is None else [ring.ravel().tolist()],
                    **({"attributes": extra} if extra else {}),
                } | ({} if stated["score"] is None else {"score": stated["score"]})

    categories = [{"id": number, "name": name} for name, number in ids.items()]
    numbered = ({"id": number, **item} for number, item in enumerate(annotations(), 1))
    write_json(
        path,
        {"info": {}, "categories": categories},
        {"images": images, "annotations": numbered},
    )
