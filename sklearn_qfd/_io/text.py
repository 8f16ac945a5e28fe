"""Text and numbers as people, Windows and spreadsheets save them."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Iterable
from pathlib import Path

from .._utils.warning import warn

MAX_BYTES = 200_000_000
MAX_DEPTH = 64  # of XML, JSON and YAML
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_file_size(path: Path) -> None:
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(
            f"{path} has {size / 1e6:,.0f} MB, and the limit for marks is "
            f"{MAX_BYTES / 1e6:.0f} MB. Split it."
        )


def too_deep(location: object, syntax: str) -> ValueError:
    return ValueError(
        f"{location}: the {syntax} is nested too deep, and the limit is {MAX_DEPTH} levels. "
        "Export it again from the tool that made it."
    )


def read_text(path: Path, encoding: str | None) -> str:
    """Decode a file by its byte-order mark, `encoding` or XML declaration, in that order.

    All line endings become newlines.
    """
    check_file_size(path)
    data = path.read_bytes()
    marked = next(
        (codec for mark, codec in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None
    )
    if marked is None and data[:2].count(0) == 1:
        marked = "utf-16-le" if data[0] else "utf-16-be"
    declared = re.match(rb"\s*<\?xml[^>]*encoding=.([\w.-]+)", data)
    # A file whose declaration reads as single bytes is not in UTF-16, whatever it says.
    named = declared[1].decode() if declared and b"16" not in declared[1] else None
    chosen = marked or encoding or named
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise ValueError(f"{path}: there is no encoding {chosen!r}. Try 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        problem = f"{path}, line {line}: the text is not in {chosen or 'UTF-8'}"
        if chosen:
            raise ValueError(f"{problem}. Save it as UTF-8, or pass encoding=.") from None
        text = data.decode("cp1252", "replace")
        if "\0" not in text:
            warn(f"{problem}, and is read as cp1252. If names look wrong, pass encoding=.")
    return re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def decimal_mark(cells: Iterable[tuple[str, str]], separator: str) -> str:
    """Tell whether a table uses decimal points or commas, from its (location, text) cells."""
    sure: dict[str, tuple[str, str]] = {}
    doubtful: dict[str, tuple[str, str]] = {}
    has_whole = False
    for location, text in cells:
        marks = re.findall("[.,]", text)
        has_whole |= not marks
        if re.fullmatch(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}", text):
            doubtful.setdefault(marks[0], (location, text))
        elif marks:
            groups_digits = marks.count(marks[-1]) > 1
            sure.setdefault(
                ".,".strip(marks[-1]) if groups_digits else marks[-1], (location, text)
            )
    if len(sure) == 2:
        (location, text), (_, other) = list(sure.values())[::-1]
        raise ValueError(f"{location}: {text} has another decimal mark than {other}. Use one.")
    # Spreadsheets that part cells by semicolons group digits by points.
    unsure = doubtful.get(",") or (
        doubtful.get(".") if separator == ";" and has_whole else None
    )
    if unsure and not sure:
        raise ValueError(
            f"{unsure[0]}: {unsure[1]} may have a decimal mark or a separator of thousands. "
            "Pass decimal=',' or decimal='.'."
        )
    return next(iter(sure), ".")


def number(value: object, location: str, what: str, decimal: str = ".") -> float:
    """Parse a finite number, which may have separators of thousands. `what` names it."""
    text = str(value).strip().replace("−", "-")
    whole, mark, fraction = text.partition(decimal)
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,'’\s]\d{3})+", whole):
        text = re.sub(r"[.,'’\s]", "", whole) + mark + fraction
    elif decimal == "," and "." in text:
        text = "?"
    try:
        result = float(text.replace(decimal, ".").replace("_", "?"))
    except ValueError:
        result = math.nan
    if not math.isfinite(result):
        found = "missing" if value in (None, "") else f"{str(value)[:40]!r}, and not a number"
        raise ValueError(f"{location}: {what} is {found}. Correct it, or remove that mark.")
    return result


def flag(value: object, location: str) -> bool:
    """Parse a yes or no, as people and their tools write it."""
    word = str(value).strip().casefold()
    if word in ("1", "1.0", "true", "yes", "y", "t", "x"):
        return True
    if word in ("0", "0.0", "false", "no", "n", "f", "", "none", "nan", "unspecified"):
        return False
    raise ValueError(
        f"{location}: {value!r} does not say whether to ignore a mark. Use 1 or 0."
    )
