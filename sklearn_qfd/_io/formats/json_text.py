"""Parse JSON, and find the lines of its items for error messages."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any


def parse_json(path: Path, text: str) -> Any:
    """Parse `text`, and name the line of any damage."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{path}, line {error.lineno}: the JSON is damaged ({error.msg}). Save it again."
        ) from None
    except (RecursionError, ValueError):
        raise ValueError(
            f"{path}: the JSON is nested too deep, or a number too long."
        ) from None


def locations(path: Path, text: str, kind: str, key: str, count: int) -> list[str]:
    """Describe where `count` items are, with line numbers if each has `key` exactly once."""
    starts = [0, *(found.start() for found in re.finditer(rf'"{key}"\s*:', text))]
    lines = accumulate(text.count("\n", *span) for span in pairwise(starts))
    if len(starts) != count + 1:
        return [f"{path}, {kind} {i + 1}" for i in range(count)]
    return [f"{path}, line {line + 1}, {kind} {i}" for i, line in enumerate(lines, 1)]


@contextmanager
def expect_structure(location: str, what: str) -> Iterator[None]:
    """Turn any error from JSON of an unexpected structure into one clear message."""
    try:
        yield
    except (KeyError, IndexError, TypeError, AttributeError, RecursionError) as error:
        lack = f" It has no {error}." if isinstance(error, KeyError) else ""
        raise ValueError(f"{location}: this is not {what}.{lack}") from None
