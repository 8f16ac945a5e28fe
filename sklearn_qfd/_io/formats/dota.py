"""DOTA: a text file for each image, whose lines hold four corners, a class and a flag."""

from __future__ import annotations

import re

from ..annotations import ImageAnnotations, Mark
from ..document import Document
from ..outlines import polygon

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
        outline = polygon(location, (word.replace(",", ".") for word in words[:8]))
        image_marks.marks.append(
            Mark(location, outline, " ".join(words[8:]), None, is_difficult)
        )
    return [image_marks]
