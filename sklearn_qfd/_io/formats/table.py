"""Tables of points or boxes, whose header says what each column is."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._scenes.tables import CORNERS, geometry, plain, roles_of
from ..._utils.aliases import Array
from ..annotations import ImageAnnotations, Mark, NotMarks, Point, ReadOptions, box
from ..text import decimal_mark, flag, number
from .vector import label_column

Row = tuple[str, list[str]]  # its place and its cells

_SEPARATORS = ",;\t| "
_MOST_TITLE_LINES = 50
_DEGREES = {"lon": "x", "long": "x", "lng": "x", "longitude": "x", "lat": "y", "latitude": "y"}
# The columns that may make a mark, the most telling first.
_FORMS = [
    CORNERS,
    ("ymin", "xmin", "height", "width"),
    *(
        (*centre, *size)
        for centre in (("row", "column"), ("y", "x"))
        for size in (("height", "width"), ("radius",), ())
    ),
]


class EscapedName(str):
    """A name that was escaped for a spreadsheet, and is text even if it looks like a number."""


def read(path: Path, text: str, options: ReadOptions) -> list[ImageAnnotations]:
    """Return the marks of each image that the table names, or of one if it names none."""
    header, rows, separator = _split(path, text)
    words = [plain(name) for name in header]
    crs = None if options.crs == "pixels" else options.crs
    if _geometry_columns(header) is None:
        header, crs = [_DEGREES.get(word, word) for word in words], crs or "EPSG:4326"
    if "axis2" in words:
        raise ValueError(f"{path} has points on three axes. Save those of one plane, in two.")
    if "label" in words and "image" not in roles_of(header):
        # ImageJ's Label is the image's name, with any region's after a colon.
        column = words.index("label")
        if rows and all(
            options.is_image(cells[column].partition(":")[0]) and "." in cells[column]
            for _, cells in rows
        ):
            header[column] = "image"
            for _, cells in rows:
                cells[column] = cells[column].partition(":")[0]
    roles, form = roles_of(header), _geometry_columns(header) or ()
    if options.label is not None:
        roles["label"] = label_column(path, header, options.label)

    per_image: dict[str | None, ImageAnnotations] = {}
    marked = []
    for location, cells in rows:
        image = _name(cells[roles["image"]]) if "image" in roles else None
        if "image" in roles and not image:
            raise ValueError(
                f"{location}: the mark names no image. Fill in {header[roles['image']]}."
            )
        image_marks = per_image.setdefault(
            image, ImageAnnotations(path, location, image, [], "map" if crs else "pixels", crs)
        )
        values = "".join(cells[roles[role]] for role in form)
        # No numbers, or a box of zeros, is how a table says that an image is background.
        if (values or image is None) and (len(form) != 4 or not re.fullmatch("[0.,]+", values)):
            marked.append((location, cells, image_marks))
    numeric = [role for role in (*form, "score") if role in roles]
    every = (
        (location, cells[roles[role]]) for location, cells, _ in marked for role in numeric
    )
    decimal = options.decimal or decimal_mark(every, separator)
    columns = {
        role: np.array(
            [
                number(row[roles[role]], at, header[roles[role]], decimal)
                for at, row, _ in marked
            ]
        )
        for role in form
    }
    try:
        shapes = np.asarray(geometry(columns, header))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None

    last_shape = None
    for (location, cells, image_marks), shape in zip(marked, shapes, strict=True):
        found = {role: cells[index] for role, index in roles.items()}
        outline = _outline(location, shape, 0.0 if crs and "xmin" not in form else 0.5)
        # napari has a row for each corner of a shape.
        shape_number = (
            cells[words.index("index")] if {"index", "vertexindex"} <= set(words) else None
        )
        if shape_number is not None and shape_number == last_shape and image_marks.marks:
            outline = [*image_marks.marks.pop().outline, *outline]
        last_shape = shape_number
        score = (
            number(found["score"], location, "the score", decimal)
            if found.get("score")
            else None
        )
        label, ignored = _name(found.get("label", "")), flag(found.get("ignored"), location)
        image_marks.marks.append(Mark(location, outline, label, score, ignored))
    # A header alone says that the image of the file's own name is background.
    if not per_image and options.is_image(path.name):
        return [ImageAnnotations(path, str(path))]
    return list(per_image.values())


def _geometry_columns(header: list[str]) -> tuple[str, ...] | None:
    roles = roles_of(header)
    return next((form for form in _FORMS if set(form) <= set(roles)), None)


def _outline(location: str, shape: Array, shift: float) -> list[Point]:
    y, x = shape[:2] + shift
    if len(shape) == 2:
        return [(x, y)]
    down, across = shape[2:] / 2 if len(shape) == 4 else shape[[2, 2]]
    return box(location, x - across, y - down, x + across, y + down)


def _name(cell: str) -> str:
    is_guarded = cell.startswith("'") and not re.fullmatch("'[^']+'", cell)
    return EscapedName(cell[1:]) if is_guarded else cell


def _rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield f"{path}, line {line}", cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise NotMarks(f"{path}, line {line}: this is no table of text ({error}).") from None


def _split(path: Path, text: str) -> tuple[list[str], list[Row], str]:
    """Return the header, the rows below it, and the separator with which it is a header."""
    for separator in _SEPARATORS:
        rows = _rows(path, text, separator)
        for _, (location, header) in zip(range(_MOST_TITLE_LINES), rows, strict=False):
            degrees = [_DEGREES.get(plain(name), name) for name in header]
            try:
                is_header = _geometry_columns(header) or _geometry_columns(degrees)
            except ValueError as error:
                raise ValueError(f"{location}: {error}") from None
            if is_header:
                return (
                    header,
                    [_pad_row(*row, header) for row in rows if row[1] != header],
                    separator,
                )
    raise NotMarks(
        f"{path} has no header that names x and y, or xmin, ymin, xmax and ymax; it starts "
        f"with {text.strip()[:50]!r}. Name its columns, and save it as CSV."
    )


def _pad_row(location: str, cells: list[str], header: list[str]) -> Row:
    if any(cells[len(header) :]) or any(
        "\n" in cell and cell.count("\n") > 20 for cell in cells
    ):
        raise ValueError(
            f"{location}: the row does not fit the {len(header)} columns of the header. Put "
            "quotes around a name or a number that holds the separator, and close them."
        )
    return location, cells + [""] * (len(header) - len(cells))
