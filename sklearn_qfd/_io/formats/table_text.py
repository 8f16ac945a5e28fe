"""Split the text of a table into its header and its rows, and write rows that stay text."""

from __future__ import annotations

import codecs
import csv
import io
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..annotations import EscapedName, NotMarks
from ..document import Document
from .table_columns import names_geometry

_SEPARATORS = ",;\t| "
_MOST_TITLE_LINES = 50
_LONGEST_CELL = 2**24  # a polygon in WKT may be far longer than the csv module expects


class Row(NamedTuple):
    location: str
    cells: list[str]


class Table(NamedTuple):
    header: list[str]
    rows: list[Row]
    separator: str


def split_table(
    document: Document, is_header: Callable[[list[str]], bool] = names_geometry
) -> Table:
    """Find the header, with the separator under which some line names a mark's columns."""
    path, text = document.path, document.text
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    for separator in _SEPARATORS:
        rows = _rows(path, text, separator)
        for _, (location, header) in zip(range(_MOST_TITLE_LINES), rows, strict=False):
            try:
                is_found = is_header(header)
            except ValueError as error:
                raise ValueError(f"{location}: {error}") from None
            if is_found:
                return Table(
                    header,
                    [_pad(row, header) for row in rows if row.cells != header],
                    separator,
                )
    raise NotMarks(
        f"{path} has no header that names x and y, or xmin, ymin, xmax and ymax; it starts "
        f"with {text.strip()[:50]!r}. Name its columns, and save it as CSV."
    )


def _rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(f"{path}, line {line}", cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise NotMarks(f"{path}, line {line}: this is no table of text ({error}).") from None


def _pad(row: Row, header: list[str]) -> Row:
    if any(row.cells[len(header) :]) or any(cell.count("\n") > 20 for cell in row.cells):
        raise ValueError(
            f"{row.location}: the row does not fit the {len(header)} columns of the header. "
            "Put quotes around a name or a number that holds the separator, and close them."
        )
    return Row(row.location, row.cells + [""] * (len(header) - len(row.cells)))


def escape(value: object) -> object:
    """Prefix an apostrophe to a name that a spreadsheet would take for a formula or number."""
    risky = isinstance(value, str) and re.match(
        r"\s*[=+\-@']|[\t\r]|\d[\d\s.,:/eE%+-]*$", value
    )
    return f"'{value}" if risky else value


def unescape(cell: str) -> str:
    is_guarded = cell.startswith("'") and not re.fullmatch("'[^']+'", cell)
    return EscapedName(cell[1:]) if is_guarded else cell


def write_rows(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Write CSV in UTF-8 with its names escaped, in the scratch folder of `atomic_write`."""
    is_ascii, body = True, path.with_name(".rows")
    with body.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        for row in rows:
            is_ascii &= all(cell.isascii() for cell in row if isinstance(cell, str))
            writer.writerow(map(escape, row))
    # Without a byte-order mark, Excel reads UTF-8 as the system's code page.
    with path.open("wb") as file, body.open("rb") as source:
        file.write(b"" if is_ascii else codecs.BOM_UTF8)
        shutil.copyfileobj(source, file)
    body.unlink()
