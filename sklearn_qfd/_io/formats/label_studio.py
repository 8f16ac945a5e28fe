"""Label Studio: a JSON list of tasks, whose shapes are in percent of the image's sides."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from ..._utils.aliases import State
from ..._utils.warning import warn_about
from ..annotations import ImageAnnotations, ListedName, Mark, Point, with_points
from ..document import Document
from ..json_text import expect_structure, first_item
from ..outlines import box, closed, ellipse, polygon, rotate, unknown_shape
from ..text import number

_ROUNDS = ("annotations", "completions")  # the second is an older name


def recognises(document: Document) -> bool:
    task = first_item(document.json)
    is_full = isinstance(task.get("data"), dict) and any(key in task for key in _ROUNDS)
    return is_full or {"annotation_id", "annotator"} <= set(task)  # the second is JSON-MIN


def read(document: Document) -> list[ImageAnnotations]:
    """Return the marks of each task that someone has finished. Predictions are not read."""
    path, tasks, per_image = document.path, document.json, []
    for place, task in _last_of_each(tasks if isinstance(tasks, list) else [tasks], path):
        location = f"{path}, task {place}"
        with expect_structure(location, "a task of Label Studio's"):
            if (values := _values(task, location)) is None:
                continue
            name = _image(task.get("data", task), document, location)
            image_marks = ImageAnnotations(
                path, location, name, [], "fractions", is_as_shown=True
            )
            for value in values:
                if "original_width" in value:
                    sides = (
                        number(value[f"original_{key}"], location, key)
                        for key in ("height", "width")
                    )
                    image_marks.shape = next(sides), next(sides)
                if (outline := _outline(value, image_marks.shape, location)) is not None:
                    image_marks.marks.append(Mark(location, outline, _label(value)))
        per_image.append(image_marks)
    return per_image


def _last_of_each(rows: list[Any], path: Path) -> list[tuple[int, Any]]:
    """Number the tasks. JSON-MIN has a row for each time that one was marked."""
    tasks: dict[object, list[tuple[int, Any]]] = {}
    for place, row in enumerate(rows, 1):
        is_minimal = isinstance(row, dict) and "data" not in row and "id" in row
        tasks.setdefault(str(row["id"]) if is_minimal else place, []).append((place, row))
    for rounds in tasks.values():
        if len(rounds) > 1:
            rounds.sort(key=lambda entry: str(entry[1].get("annotation_id") or "").zfill(20))
            _tell_of_rounds(f"{path}, task {rounds[-1][0]}", len(rounds))
    return [rounds[-1] for rounds in tasks.values()]


def _tell_of_rounds(location: str, n_rounds: int) -> None:
    message = f"{location} was marked {n_rounds} times, and the last is used. Delete others."
    warn_about(location, "tasks with several annotations", message)


def _values(task: State, location: str) -> list[State] | None:
    """Return each region's value with its image's size, or None if the task is not done."""
    if "data" not in task:
        if task.get("annotation_id", 0) in (None, ""):
            return None
        lists = (value for value in task.values() if isinstance(value, list))
        return [value for values in lists for value in values if isinstance(value, dict)]
    done = [
        entry
        for key in _ROUNDS
        for entry in task.get(key) or []
        if not entry.get("was_cancelled")
    ]
    if len(done) > 1:
        _tell_of_rounds(location, len(done))
    if not done:
        return None
    # A shape and its label may be two results that share an id.
    regions: dict[object, State] = {}
    for place, result in enumerate(done[-1]["result"]):
        if "value" in result and not _is_keypoint_of_another(result):
            regions.setdefault(result.get("id", place), {}).update(result | result["value"])
    return list(regions.values())


def _is_keypoint_of_another(result: State) -> bool:
    return str(result.get("type")).startswith("keypoint") and bool(result.get("parentID"))


def _image(data: State, document: Document, location: str) -> str:
    """Return the name in whichever field holds an image's address."""
    addresses = [
        value for value in [data.get("image"), *data.values()] if isinstance(value, str)
    ]
    # Local files are served as /data/local-files/?d=path, and signed addresses end in a query.
    names = [re.sub(r"^.*\?d=|\?.*$", "", address) for address in addresses]
    if not names:
        raise ValueError(f"{location}: the task names no image. Export it with its data.")
    return next(filter(document.options.is_image, names), names[0])


def _label(value: State) -> ListedName | None:
    names = (names for key, names in value.items() if key.endswith("labels") and names)
    return next((ListedName(", ".join(map(str, entry))) for entry in names), None)


def _outline(value: State, shape: Any, location: str) -> list[Point] | None:
    """Return a region's outline in fractions, or None for an answer about the whole image."""
    if "rle" in value:
        raise unknown_shape(location, "brush")
    if "points" in value:
        points = polygon(location, (part for x, y in value["points"] for part in (x, y)))
        return closed([(x / 100, y / 100) for x, y in points])
    if "vertices" in value:
        points = polygon(location, (at[axis] for at in value["vertices"] for axis in "xy"))
        line = [(x / 100, y / 100) for x, y in points]
        return closed(line) if value.get("closed") else line
    if "x" not in value:
        return None
    degrees = number(value.get("rotation") or 0, location, "the rotation")
    # A turn is in pixels, which percentages stretch.
    height, width = shape if shape is not None and all(shape) else (1.0, 1.0)
    if degrees and shape is None:
        raise ValueError(f"{location}: a turned shape needs original_width. Export it again.")

    def pair(across: str, down: str) -> Point:
        return (
            number(value[across], location, across) * width / 100,
            number(value[down], location, down) * height / 100,
        )

    x, y = pair("x", "y")
    if "radiusX" in value:
        outline = ellipse(location, x, y, *pair("radiusX", "radiusY"), degrees)
    elif "height" in value:  # it turns about its top left corner
        across, down = pair("width", "height")
        outline = rotate(box(location, x, y, x + across, y + down), degrees, (x, y))
    else:
        outline = [(x, y)]
    return with_points(outline, [(x / width, y / height) for x, y in outline])
