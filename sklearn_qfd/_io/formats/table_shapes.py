"""The outlines that the numbers in a table's rows describe."""

from __future__ import annotations

import cmath
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._scenes.tables import CORNERS, geometry, plain, roles_of
from ..._utils.aliases import Array
from ..._utils.optional import import_extra
from ..._utils.warning import warn
from ..annotations import Area, Point
from ..document import Document
from ..features import outlines_of
from ..outlines import centred_box, closed, ellipse, rotate, with_box
from ..text import MAX_DEPTH, number, too_deep
from .table_columns import Layout, degree_columns
from .table_text import Row

OUTLINE_COLUMN = "outline"
_ANGLE = re.compile(r"(angle|rotation|theta)(deg|degrees|rad|radians)?")


@dataclass(frozen=True)
class Numbers:
    """The rows that hold marks, with the decimal mark of their numbers."""

    header: list[str]
    rows: list[Row]
    decimal: str

    def columns(self, places: Sequence[int]) -> Array:
        """Return these columns, and refuse any cell in them that is no number."""
        values = [
            [number(row.cells[i], row.location, self.header[i], self.decimal) for i in places]
            for row in self.rows
        ]
        return np.reshape(values, (len(self.rows), len(places)))

    def optional(self, places: Sequence[int] | None) -> Array | None:
        """Return columns that a mark can do without, or None unless all are numbers."""
        try:
            return self.columns(places) if places and self.rows else None
        except ValueError:
            return None


def outlines_of_rows(path: Path, numbers: Numbers, layout: Layout) -> list[list[list[Point]]]:
    """Return the outlines of each row. Only WKT can hold more than one."""
    if layout.wkt is not None:
        return [_parse_wkt(row.cells[layout.wkt], row.location) for row in numbers.rows]
    values = numbers.columns(layout.places)
    if layout.corners:
        return [
            [closed(list(zip(row[::2], row[1::2], strict=True)))] for row in values.tolist()
        ]
    try:
        shapes = np.asarray(
            geometry(dict(zip(layout.roles, values.T, strict=True)), layout.header)
        )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if "xmin" in layout.roles:
        shapes[:, :2] += 0.5  # back from the centres of pixels to the file's own numbers
    if shapes.shape[1] == 2:
        _warn_of_unread_sizes(path, layout)
        return [[[(x, y)]] for y, x in shapes.tolist()]
    if shapes.shape[1] == 3:
        discs = zip(numbers.rows, shapes.tolist(), strict=True)
        return [[ellipse(row.location, x, y, radius, radius)] for row, (y, x, radius) in discs]
    boxes, angles = shapes[:, [1, 0, 3, 2]].tolist(), _angles(path, numbers, layout)
    return [
        [rotate(centred_box(row.location, *box), degrees)]
        for row, box, degrees in zip(numbers.rows, boxes, angles.tolist(), strict=True)
    ]


def with_drawn_outlines(
    every: list[list[list[Point]]], numbers: Numbers, layout: Layout
) -> list[list[list[Point]]]:
    """Add to a table's boxes the polygons in its column `outline`, as we write them."""
    if OUTLINE_COLUMN not in layout.header or layout.roles != CORNERS:
        return every
    column = layout.header.index(OUTLINE_COLUMN)
    for outlines, row in zip(every, numbers.rows, strict=True):
        if row.cells[column].startswith("POLYGON"):
            (drawn,) = _parse_wkt(row.cells[column], row.location)
            outlines[0] = (
                with_box(drawn, outlines[0]) if isinstance(drawn, Area) else outlines[0]
            )
    return every


def napari_shape(kind: str, points: list[Point], location: str) -> list[Point]:
    """Return a shape from its rows. Those of an ellipse are the corners of its turned box."""
    if kind != "ellipse" or len(points) != 4:
        return closed(points) if kind in ("polygon", "rectangle") else points
    first, second, third, _ = (complex(*point) for point in points)
    centre, degrees = (first + third) / 2, math.degrees(cmath.phase(second - first))
    radii = abs(second - first) / 2, abs(third - second) / 2
    return ellipse(location, centre.real, centre.imag, *radii, degrees)


def _parse_wkt(text: str, location: str) -> list[list[Point]]:
    shapely = import_extra("shapely", "io")
    if text.upper().count("COLLECTION") > MAX_DEPTH:
        raise too_deep(location, "WKT")
    try:
        shape = shapely.from_wkt(text)
    except shapely.errors.ShapelyError as error:
        raise ValueError(
            f"{location}: {text[:40]!r} is no WKT ({error}). Correct it, or remove that mark."
        ) from None
    return outlines_of(None if shape.is_empty else shape.__geo_interface__, location)


def _angles(path: Path, numbers: Numbers, layout: Layout) -> Array:
    """Return the degrees by which each box is turned about its centre."""
    named = {
        place: found
        for place, name in enumerate(layout.header)
        if (found := _ANGLE.fullmatch(plain(name)))
    }
    angles = numbers.optional(list(named)[:1])
    # ImageJ's Angle is that of a fitted ellipse, and its box already holds the whole target.
    if angles is None or not angles.any() or layout.units == "calibrated":
        return np.zeros(len(numbers.rows))
    place, unit = next((place, found[2]) for place, found in named.items())
    if "xmin" in layout.roles:
        warn(
            f"{path}: the column {layout.header[place]} is not applied, since it is not known "
            "about which point the boxes turn. If they are turned, list their four corners, as "
            "x1, y1 to x4, y4."
        )
        return np.zeros(len(numbers.rows))
    if unit is None and np.abs(angles).max() <= 2 * math.pi:
        unit = "rad"
        warn(f"{path}: {layout.header[place]} is taken for radians. If not, name it angle_deg.")
    return np.degrees(angles[:, 0]) if str(unit).startswith("rad") else angles[:, 0]


def _warn_of_unread_sizes(path: Path, layout: Layout) -> None:
    words = [plain(name) for name in layout.header]
    sizes = [
        next((word for word in words if word.startswith(side)), None)
        for side in ("width", "height")
    ]
    if all(sizes) and layout.units != "map":
        names = " and ".join(layout.header[words.index(str(word))] for word in sizes)
        warn(
            f"{path}: the marks are read as points, since {names} may not be in the unit of x "
            "and y. If they are, name them width and height."
        )


def degrees_beside_pixels(
    document: Document, numbers: Numbers, layout: Layout
) -> Sequence[Point | None]:
    """Return each point's longitude and latitude, if the table has those besides its pixels."""
    is_wanted = (
        len(layout.roles) == 2 and layout.units != "map" and document.options.crs is None
    )
    degrees = numbers.optional(degree_columns(numbers.header) if is_wanted else None)
    return (
        [None] * len(numbers.rows) if degrees is None else [(x, y) for x, y in degrees.tolist()]
    )


def image_sizes(numbers: Numbers, layout: Layout) -> Array | None:
    """Return the (height, width) of each row's image, if the table states them."""
    words = [plain(name) for name in layout.header]
    roles = roles_of(layout.header)
    for names in ("imageheight", "imagewidth"), ("imgheight", "imgwidth"):
        if set(names) <= set(words):
            return numbers.optional([words.index(name) for name in names])
    # Beside corners, TensorFlow's and Roboflow's tables mean the image by width and height.
    if layout.roles != CORNERS or not {"height", "width"} <= set(roles):
        return None
    sizes = numbers.optional([roles["height"], roles["width"]])
    corners = numbers.columns(layout.places)
    if sizes is None or (sizes < corners[:, 2:]).any():
        return None
    return (
        sizes
        if (sizes > corners[:, 2:] - corners[:, :2] + 1).any() and corners.max() > 1
        else None
    )
