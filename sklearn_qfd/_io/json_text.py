"""Parse and write JSON, and find the lines of its items for error messages."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from .._utils.aliases import State
from .text import MAX_DEPTH, too_deep

_STRING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?')
_DEPTH_STEPS = np.zeros(256, np.int8)
_DEPTH_STEPS[list(b"[{")], _DEPTH_STEPS[list(b"]}")] = 1, -1
_BLOCK = 2**20  # characters whose depth is summed at once


def parse_json(path: Path | str, text: str) -> Any:
    """Parse `text`, and name the line of any damage."""
    characters = np.frombuffer(_STRING.sub("", text).encode("ascii", "ignore"), "u1")
    depth = 0
    for start in range(0, len(characters), _BLOCK):
        depths = depth + _DEPTH_STEPS[characters[start : start + _BLOCK]].cumsum()
        if depths.max() > MAX_DEPTH:
            raise too_deep(path, "JSON")
        depth = depths[-1]
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{path}, line {error.lineno}: the JSON is damaged ({error.msg}). Save it again."
        ) from None
    except ValueError:
        raise ValueError(f"{path}: a number in the JSON is too long. Correct it.") from None


def write_json(path: Path, head: State, lists: dict[str, Iterable[State]]) -> None:
    """Write `head` and then each of the `lists`, with a line for each item as it comes."""
    with path.open("w", encoding="ascii") as file:
        file.write(json.dumps(head)[:-1])
        for key, items in lists.items():
            file.write(f', "{key}": [')
            for number, item in enumerate(items):
                file.write((",\n" if number else "\n") + json.dumps(item, allow_nan=False))
            file.write("\n]")
        file.write("}\n")


def first_item(data: Any) -> State:
    """Return parsed JSON if it is an object, or else the first object of a list, to look at."""
    first = data[0] if isinstance(data, list) and data else data
    return first if isinstance(first, dict) else {}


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
