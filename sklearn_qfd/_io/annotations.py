"""Marks as a file states them, before they are put on their images."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

Point = tuple[float, float]  # (x, y)


class NotMarks(ValueError):
    """Raised for a file that holds no marks, as many files in a folder of marks do not."""


class Mark(NamedTuple):
    """One annotation, in the units of its file."""

    location: str  # its file and line, for error messages
    outline: Sequence[Point]  # a single point, or the points that its box encloses
    label: object = None
    score: float | None = None
    ignored: bool = False


@dataclass
class ImageAnnotations:
    """The marks that one file gives for one image. With none, the image is background.

    In the units "pixels", pixel i covers [i, i + 1). "fractions" are of the image's sides.
    """

    file: Path
    location: str
    image: str | None = None  # if None, the file's name or the map tells the image
    marks: list[Mark] = field(default_factory=list)
    units: Literal["pixels", "fractions", "map"] = "pixels"
    crs: str | None = None
    shape: tuple[float, float] | None = None  # the image's size, if the file states it


@dataclass(frozen=True)
class ReadOptions:
    """The caller's options for reading, and a test of whether a name is that of an image."""

    label: str | None
    crs: str | None
    encoding: str | None
    decimal: str | None
    is_image: Callable[[str], bool]
    # YOLO's names for each folder met so far, since thousands of files may share one list.
    class_names: dict[Path, dict[int, object]] = field(default_factory=dict)


def box(location: str, xmin: float, ymin: float, xmax: float, ymax: float) -> list[Point]:
    """Return the outline of a box, and refuse one that ends before it starts."""
    if xmax < xmin or ymax < ymin:
        raise ValueError(
            f"{location}: the box from ({xmin:g}, {ymin:g}) to ({xmax:g}, {ymax:g}) ends "
            "before it starts. Check the order of its numbers, and that no size stands for a "
            "corner."
        )
    return [(xmin, ymin), (xmax, ymin), (xmax, ymax), (xmin, ymax)]
