"""YOLO: a text file for each image, with a class and fractions of its sides on each line."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..._utils.warning import warn_about
from ..annotations import ImageAnnotations, ListedName, Mark, NotMarks
from ..document import Document
from ..outlines import centred_box, closed, polygon
from ..results import Results, SceneTargets
from ..text import number
from .yolo_names import description_near, warn_if_renumbered

_SLACK = 0.05  # of the image's side, by which a keypoint may lie outside its box


def recognises(document: Document) -> bool:
    """It has no header, so it is empty or starts with two numbers."""
    return bool(re.match(r"\s*(\d+([.,]0*)?[ \t]+[-+.\d]|$)", document.text))


def read(document: Document) -> list[ImageAnnotations]:
    """Return the marks of the image that is named like the file."""
    path, options, lines = document.path, document.options, document.words()
    if not options.is_image(path.name) and all(len(words) < 5 for _, words in lines):
        raise NotMarks(f"{path} holds no marks.")
    if path.parent not in options.by_folder:
        options.by_folder[path.parent] = description_near(
            path, options.encoding, options.by_folder
        )
        if len(options.by_folder[path.parent].names) > 1:
            warn_if_renumbered(path.parent)
    names, n_keypoint_values = options.by_folder[path.parent]
    rows = [
        [number(word.replace(",", "."), at, "a value") for word in words] for at, words in lines
    ]
    n_keypoint_values = n_keypoint_values or _guess_keypoints(path, rows)
    image_marks = ImageAnnotations(path, str(path), units="fractions")
    for (location, _), (kind, *values) in zip(lines, rows, strict=True):
        if len(values) - n_keypoint_values in (4, 5):
            del values[4 : 4 + n_keypoint_values]
        score = values.pop() if len(values) % 2 else None
        if len(values) < 4 or kind < 0 or kind % 1 or max(map(abs, values)) > 1.5:
            raise ValueError(
                f"{location}: YOLO's lines hold a class's number, then a centre's x and y, a "
                "width and a height, as fractions from 0 to 1. A table in pixels needs a "
                "header."
            )
        outline = (
            centred_box(location, *values)
            if len(values) == 4
            else closed(polygon(location, values))
        )
        if names and kind not in names:
            raise ValueError(
                f"{location}: class {kind:g} is not among the {len(names)} that are named. "
                "Add it to the list of names."
            )
        label = ListedName(names[int(kind)]) if names else int(kind)
        image_marks.marks.append(Mark(location, outline, label, score))
    return [image_marks]


def _guess_keypoints(path: Path, rows: list[list[float]]) -> int:
    """Return how many numbers of keypoints follow each box, or 0 if the lines are polygons.

    Read as a polygon, a box's width and height would be a corner far from all the others.
    """
    if len(set(map(len, rows))) != 1 or len(rows[0]) < 7:
        return 0
    centres, sizes, rest = np.hsplit(np.array(rows)[:, 1:], [2, 4])
    if rest.shape[1] % 3 == 0 and np.isin(rest[:, 2::3], (0, 1, 2)).all():
        return int(rest.shape[1])  # every third says whether its keypoint is visible
    if rest.shape[1] % 2:
        return 0
    points = rest.reshape(len(rest), -1, 2)
    inside = np.abs(points - centres[:, None]) <= sizes[:, None] / 2 + _SLACK
    lie_in_box = (inside | (points == 0)).all()
    spans = np.abs(points - centres[:, None]).max(axis=(1, 2))
    if not lie_in_box or (np.abs(sizes - centres).max(axis=1) <= 2 * spans).any():
        return 0
    message = (
        f"{path}: the lines are read as boxes with keypoints, and not as polygons. To be sure, "
        "state kpt_shape in a data.yaml."
    )
    warn_about(path.name, "keypoints in YOLO's lines", message)
    return int(rest.shape[1])


def render(entry: SceneTargets, results: Results, path: Path) -> str:
    """Scores are left out, since marking tools refuse lines that have them."""
    numbers = {name: number for number, name in enumerate(results.classes)}
    low, high = np.hsplit(np.clip(entry.corners / (2 * entry.scene.shape[::-1]), 0, 1), 2)
    lines = list(np.hstack([(low + high) / 2, high - low]))
    # A file holds boxes or polygons, not both. Cutting a corner would skew a turned box.
    if results.shape in ("outline", "turned"):
        ends = (0, 1) if results.shape == "outline" else (-0.5, 1.5)
        lines = [
            np.clip(ring / entry.scene.shape[::-1], *ends).ravel() for ring in entry.polygons
        ]
    rows = lines, entry.class_names, entry.targets.ignored
    if entry.targets.ignored.any():
        message = f"YOLO has no ignored marks, so those of {entry.scene.name} are left out."
        warn_about(entry.scene.name, "ignored marks", message)
    return "".join(
        f"{numbers[name]} {' '.join(f'{value:.7f}' for value in values)}\n"
        for values, name, is_ignored in zip(*rows, strict=True)
        if not is_ignored
    )
