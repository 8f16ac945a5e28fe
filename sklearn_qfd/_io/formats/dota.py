"""DOTA: a text file for each image, whose lines hold four corners, a class and a flag."""

from __future__ import annotations

import re
from pathlib import Path

from ..annotations import ImageAnnotations, Mark
from ..document import Document
from ..outlines import closed, polygon
from ..results import Results, SceneTargets

_HEADER = re.compile(r"(imagesource|gsd|acquisition)\b.*:|(imagesource|gsd):", re.IGNORECASE)
_ROW = re.compile(r"([-+]?[\d.][-+\d.,eE]*\s+){8}[^\W\d]")


def recognises(document: Document) -> bool:
    return any(
        pattern.match(line) for line in document.first_lines[:1] for pattern in (_HEADER, _ROW)
    )


def read(document: Document) -> list[ImageAnnotations]:
    """Return the marks of the image that is named like the file. Difficult ones are ignored."""
    image_marks = ImageAnnotations(document.path, str(document.path))
    for location, words in document.words():
        if _HEADER.match(" ".join(words)):
            continue
        if len(words) < 9:
            raise ValueError(
                f"{location}: DOTA's lines hold the x and y of four corners, then a class's "
                "name. Complete the line, or remove it."
            )
        is_difficult = len(words) > 9 and words[-1].isdecimal() and int(words.pop()) > 0
        outline = closed(polygon(location, (word.replace(",", ".") for word in words[:8])))
        image_marks.marks.append(
            Mark(location, outline, " ".join(words[8:]), None, is_difficult)
        )
    return [image_marks]


def render(entry: SceneTargets, results: Results, path: Path) -> str:
    """A class's name is one word there, so its spaces become hyphens."""
    rows = entry.polygons, entry.class_names, entry.targets.ignored.astype(int)
    text = "".join(
        f"{' '.join(f'{value:.2f}' for value in corners.flat)} {'-'.join(name.split())} "
        f"{flag}\n"
        for corners, name, flag in zip(*rows, strict=True)
    )
    # With a number for a class, only DOTA's heading tells the file from a table.
    return text if not text or _ROW.match(text) else f"imagesource:unknown\ngsd:null\n{text}"
