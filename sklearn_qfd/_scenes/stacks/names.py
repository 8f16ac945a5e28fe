"""Paths for the scenes that are no file of their own.

``wells [series 2, time 3].tif`` is a part of wells.tif, and ``a_{DAPI,GFP}.tif`` joins
a_DAPI.tif and a_GFP.tif as channels. Results and marking projects keep these names, so they may
not change. A file that really has such a name is always that file.
"""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TypeAlias

from .series import PLANE, POSITION, TIME

SERIES = "series"
PROJECTIONS = ("max", "mean")

# The number, from 1, on each axis of a file. That of the planes may be a projection instead.
Place: TypeAlias = dict[str, int | str]

_STEP = re.compile(
    rf"({SERIES}|{POSITION}|{TIME}|{PLANE}) (\d{{1,9}})(?: \([^(),]*\))?"
    rf"|({'|'.join(PROJECTIONS)}) projection"
)
_PART = re.compile(r"(.+) \[([^][]+)\]")
_JOINED = re.compile(r"(.*)\{([^{},]+(?:,[^{},]+)+)\}([^{}]*)")
_LONGEST_TITLE = 40


def part_path(file: Path, place: Place, title: str = "") -> Path:
    """Return the path of one place in a file. The `title` of its series is only for the eye."""
    title = re.sub(r"[^\w+-]+", " ", title).strip()[:_LONGEST_TITLE]
    steps = [
        f"{at} projection"
        if at in PROJECTIONS
        else f"{axis} {at}" + f" ({title})" * bool(title and axis == SERIES)
        for axis, at in place.items()
    ]
    return file.with_name(f"{file.stem} [{', '.join(steps)}]{file.suffix}") if steps else file


def split_part(path: Path) -> tuple[Path, Place]:
    """Return the file that a path means, and the place in it, which is empty for all of it."""
    if (found := _PART.fullmatch(path.stem)) is None or os.path.exists(path):
        return path, {}
    place: Place = {}
    for words in found[2].split(", "):
        if (step := _STEP.fullmatch(words)) is None:
            return path, {}
        place |= {PLANE: step[3]} if step[3] else {step[1]: int(step[2])}
    return path.with_name(found[1] + path.suffix), place


def joined_path(first: Path, channels: list[str]) -> Path:
    """Return the path that joins the files of `channels`, given that of the first."""
    file, _ = split_part(first)
    before, _, after = file.stem.rpartition(channels[0])
    return first.with_name(
        f"{before}{{{','.join(channels)}}}{after}{first.name[len(file.stem) :]}"
    )


def split_channels(path: Path) -> dict[str, Path]:
    """Return the path of each channel that a path joins. Most join none."""
    if (found := _JOINED.fullmatch(path.name)) is None or os.path.exists(split_part(path)[0]):
        return {}
    return {name: path.with_name(found[1] + name + found[3]) for name in found[2].split(",")}


def files_behind(path: Path) -> list[Path]:
    """Return the files on disk that a scene's path stands for."""
    return [split_part(member)[0] for member in split_channels(path).values() or [path]]


def other_stems(path: Path) -> set[str]:
    """Return the stems by which other tools' marks may name such a scene."""
    stems = {file.stem for file in files_behind(path)}
    if split_channels(path):
        stems.add(re.sub(r"[-_ .]?\{[^{}]*\}", "", split_part(path)[0].stem))
    return stems - {path.stem}
