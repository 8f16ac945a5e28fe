"""Marks as a file states them, before they are put on their images."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from .._utils.aliases import Array

Point = tuple[float, float]  # (x, y)
# In "pixels", pixel i covers [i, i + 1). "fractions" are of the image's sides. "calibrated" is
# the unit of length in which the image's own file states its pixel size.
Units = Literal["pixels", "fractions", "microns", "calibrated", "map"]


class NotMarks(ValueError):
    """Raised for a file that holds no marks, as many files in a folder of marks do not."""


class ListedName(str):
    """A class's name from a tool's list of classes, in which letter case is no slip."""


class EscapedName(str):
    """A name that was escaped for a spreadsheet, and is text even if it looks like a number."""


class Area(list[Point]):
    """The points of a shape that has an inside, and which of them make its rings.

    Each of its `parts` is the span of an outer ring, and then those of any holes. Points in no
    ring only widen its box.
    """

    def __init__(self, points: Iterable[Point], parts: Sequence[Sequence[slice]]) -> None:
        super().__init__(points)
        self.parts = parts


def with_points(outline: Sequence[Point], points: list[Point]) -> list[Point]:
    """Return the same kind of shape, with its points moved to these."""
    return Area(points, outline.parts) if isinstance(outline, Area) else points


class Mark(NamedTuple):
    """One annotation, in the units of its file."""

    location: str  # its file and line, for error messages
    outline: Sequence[Point]  # a point, an `Area`, or the points that its box encloses
    label: object = None
    score: float | None = None
    ignored: bool = False
    is_region: bool = False  # no target, but an area in which marking is complete
    degrees: Point | None = None  # a longitude and latitude that are stated besides its pixels
    has_stated_box: bool = False  # which stands even if its outline is of no use
    rings: Sequence[Sequence[Array]] = ()  # of each part of an `Area`, once it is in pixels


@dataclass
class ImageAnnotations:
    """The marks that one file gives for one image. With none, the image is background."""

    file: Path
    location: str
    image: str | None = None  # if None, the file's name or the map tells the image
    marks: list[Mark] = field(default_factory=list)
    units: Units = "pixels"
    crs: str | None = None
    shape: tuple[float, float] | None = None  # the image's size, if the file states it
    counts_indices: bool = False  # in pixels, i is the centre of pixel i and not its start
    guesses_units: bool = False  # the format does not fix them, and the file does not say
    is_as_shown: bool = False  # the tool is known to turn photographs as their EXIF tags ask
    fields: Sequence[str] = ()  # the columns of a table or a layer
    format: str = ""
    needs_namesake: bool = False  # it can only be of the image that is named like the file
    may_be_degrees: bool = False  # if it names no system, and its numbers allow
    may_count_upwards: bool = False  # a GIS shows a picture on no map below the x axis


@dataclass(frozen=True)
class ReadOptions:
    """The caller's options for reading, and a test of whether a name is that of an image."""

    label: str | None = None
    crs: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    units: str | float = "auto"
    orientation: str = "auto"
    is_image: Callable[[str], bool] = bool
    # What a format has learnt of each folder, since thousands of files may share one list.
    by_folder: dict[Path, Any] = field(default_factory=dict)

    def image_name(self, file: Path, stated: object) -> str | None:
        """Return the image of a file that describes one, or None for that of its own name.

        Files are often renamed together with their images, and the name inside is left behind.
        """
        name = str(stated or "").strip()
        is_stale = Path(name.replace("\\", "/")).stem.casefold() != file.stem.casefold()
        return None if not name or (is_stale and self.is_image(file.name)) else name
