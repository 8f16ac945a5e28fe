"""Each scene's group, such as its well, condition, site or date."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._io.annotations import NotMarks, ReadOptions
from .._io.document import Document
from .._io.formats.table_text import split_table, unescape
from .._io.images import ImageIndex
from .._io.labels import tidy_name
from .._scenes.tables import ROLES, plain
from .._utils.warning import first_few

_GROUP_COLUMNS = ("group", "groups", "condition", "treatment", "well", "site", "date")
_IMAGE_COLUMNS = (*(name for name, role in ROLES.items() if role == "image"), "images", "name")
_TABLES = (".csv", ".tsv", ".txt", ".xls", ".xlsx")


def as_groups(groups: Any, paths: Sequence[Path]) -> list[str] | None:
    """Return each image's group as text, from any form that `Survey` describes."""
    if groups is None:
        return None
    if isinstance(groups, os.PathLike) or (isinstance(groups, str) and _is_file_name(groups)):
        return _by_name(_read_table(Path(groups)), paths, Path(groups))
    if isinstance(groups, str | re.Pattern):
        return _by_pattern(groups, paths)
    if isinstance(groups, Mapping):
        rows = [("groups", os.fspath(name), str(group)) for name, group in groups.items()]
        return _by_name(rows, paths, Path("groups"))
    if np.shape(groups) != (len(paths),):
        raise ValueError(
            f"groups must have an entry for each of the {len(paths)} scenes, or be a table "
            f"or a pattern; got shape {np.shape(groups)}."
        )
    return [str(group) for group in groups]


def _is_file_name(text: str) -> bool:
    return os.path.isfile(text) or (text.lower().endswith(_TABLES) and "(" not in text)


def _by_pattern(pattern: str | re.Pattern[str], paths: Sequence[Path]) -> list[str]:
    """Search each file's name, or else its whole path, so that a folder can be a group."""
    try:
        compiled = re.compile(pattern)
    except re.error as error:
        raise ValueError(
            f"{pattern!r} is neither a file nor a regular expression ({error}). Put the "
            "group in brackets, as in '^([A-H][0-9]+)_'."
        ) from None
    matches = [compiled.search(path.name) for path in paths]
    if not all(matches):
        in_paths = [compiled.search(path.as_posix()) for path in paths]
        matches = max(matches, in_paths, key=lambda found: sum(map(bool, found)))
    names = [
        match and "_".join(filter(None, match.groups() or [match[0]])) for match in matches
    ]
    if lacking := [path.name for path, name in zip(paths, names, strict=True) if not name]:
        raise ValueError(
            f"The pattern {compiled.pattern!r} finds no group in {first_few(lacking)}. Mend "
            "it, or give a table of groups."
        )
    return [str(name) for name in names]


def _columns(header: Sequence[str]) -> tuple[int, int] | None:
    """Return the places of the images and of their groups, if this is a table's header."""
    words = {plain(name): place for place, name in reversed(list(enumerate(header))) if name}
    image = next((words[word] for word in _IMAGE_COLUMNS if word in words), None)
    others = [place for place in words.values() if place != image]
    named = [words[word] for word in _GROUP_COLUMNS if word in words]
    if image is None or not others:
        return None
    if "group" in words or len(named) == 1 or len(others) == 1:
        return image, (named or others)[0]
    raise ValueError(
        f"any of {', '.join(header[place] for place in sorted(others))} may hold the "
        "groups. Name that column group."
    )


def _read_table(path: Path) -> list[tuple[str, str, str]]:
    """Return the location, the image and the group of each row."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist, or is no table of groups.")
    try:
        table = split_table(
            Document(path, ReadOptions()), lambda row: _columns(row) is not None
        )
    except NotMarks:
        raise ValueError(
            f"{path} has no header that names the columns image and group. Name them so, "
            "and save it as CSV."
        ) from None
    image, group = _columns(table.header) or (0, 1)
    return [
        (at, unescape(cells[image]), str(unescape(cells[group]))) for at, cells in table.rows
    ]


def _by_name(
    rows: Sequence[tuple[str, str, str]], paths: Sequence[Path], file: Path
) -> list[str]:
    index = ImageIndex(paths)
    groups: dict[int, str] = {}
    for location, image, typed in rows:
        group = tidy_name(typed)
        if (number := index.find(image, file, location)) is None or not group:
            continue  # a table may also list images of other runs
        if groups.setdefault(number, group) != group:
            raise ValueError(
                f"{location}: {image} is in both {groups[number]!r} and {group!r}. Keep one "
                "row."
            )
    if lacking := [path.name for number, path in enumerate(paths) if number not in groups]:
        raise ValueError(
            f"{file} gives no group to {len(lacking)} image(s): {first_few(lacking)}. Add "
            "them to it, or leave them out."
        )
    return [groups[number] for number in range(len(paths))]
