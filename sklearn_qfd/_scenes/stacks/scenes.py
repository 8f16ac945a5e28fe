"""List the scenes in a microscope's file, and open one of them."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..._utils.checks import check_choice, check_int
from . import czi, ome_zarr, tiff
from .names import PROJECTIONS, SERIES, Place, part_path
from .series import CHANNEL, PAGE, PLANE, POSITION, TIME, Channels, Series

TIFFS = (".tif", ".tiff", ".btf", ".tf8", ".svs")
_READERS = {**dict.fromkeys(TIFFS, tiff.read), ".czi": czi.read, ".zarr": ome_zarr.read}
EACH = "each"
_MOST_SCENES = 1_000_000  # in one file


def check_stack(stack: object) -> int | str | None:
    if isinstance(stack, str):
        return check_choice(stack, "stack, if not a plane's number,", (*PROJECTIONS, EACH))
    return None if stack is None else check_int(stack, "stack, as a plane's number,")


def series_in(file: Path, is_tiff: bool = False) -> Sequence[Series]:
    """Return a file's series. There are none in a plain picture."""
    if (reader := tiff.read if is_tiff else _READERS.get(file.suffix.lower())) is None:
        return []
    if file.is_dir():  # whose time says nothing of its content
        return reader(file)
    state = file.stat()
    return _series_in(reader, file.absolute(), state.st_mtime_ns, state.st_size, state.st_ino)


@lru_cache(16)
def _series_in(
    reader: Callable[[Path], Sequence[Series]], file: Path, *version: int
) -> Sequence[Series]:
    """Each of a long film's scenes is opened by itself, and must not parse the file again."""
    every = reader(file)
    if sum(math.prod(series.sizes.values()) for series in every) > _MOST_SCENES:
        raise ValueError(f"it has more than {_MOST_SCENES:,} planes, the limit. Split it.")
    return every


def scenes_in(file: Path, stack: int | str | None) -> Iterator[tuple[Path, object]]:
    """Yield the path of each scene, and what tells it from the same one in a linked file.

    A file that cannot be described is one scene, and opening that says what is wrong.
    """
    try:
        every = list(series_in(file))
    except Exception:  # the decoders of a damaged file fail in every way
        every = []
    if not every:
        yield file, object()
    for number, series in enumerate(every, 1):
        sizes = {SERIES: len(every), **series.sizes}
        choices: dict[str, Sequence[int | str]] = {SERIES: [number]}
        choices |= {axis: range(1, sizes.get(axis, 1) + 1) for axis in (POSITION, TIME)}
        if stack is not None:
            sizes[PLANE] = sizes.get(_depth(series), 1)
            choices[PLANE] = range(1, sizes[PLANE] + 1) if stack == EACH else [stack]
        choices = {axis: at for axis, at in choices.items() if sizes.get(axis, 1) > 1}
        is_linked = bool(series.files) and set(series.files) != {os.path.realpath(file)}
        for indices in itertools.product(*choices.values()):
            path = part_path(file, dict(zip(choices, indices, strict=True)), series.name)
            yield path, (tuple(series.files), indices) if is_linked else object()


def _depth(series: Series) -> str:
    """Return the axis that is taken for the planes, if a plane is asked for."""
    return PLANE if PLANE in series.sizes else PAGE


def open_part(every: Sequence[Series], place: Place, as_bands: bool) -> Channels:
    """Return the channels at a `place`. With `as_bands`, a file's only axis holds them."""
    if as_bands and len(every) > 1 and not place and not any(s.sizes for s in every):
        planes = [[series.at({})] for series in every]
        if len({plane.shape for (plane,) in planes}) == 1:
            return Channels(planes, every[0], None)
    series = every[_index(SERIES, len(every), place)]
    sizes = dict(series.sizes)
    if absent := set(place) - {SERIES, *sizes, *[PLANE] * (PAGE in sizes)}:
        raise ValueError(f"it has no {absent.pop()}s to choose from.")
    wanted, projection = {}, None
    for axis, size in sizes.items():
        role = PLANE if axis == _depth(series) and PLANE in place else axis
        is_only = as_bands and not place and size == math.prod(sizes.values())
        if place.get(role) in PROJECTIONS:
            projection, wanted[axis] = str(place[role]), range(size)
        elif role in (CHANNEL, PAGE) or is_only:
            wanted[axis] = range(size)
        else:
            index = _index(role, size, place)
            wanted[axis] = range(index, index + 1)
    depths: Any = wanted.pop(_depth(series)) if projection else [None]
    channels = [
        [
            series.at({_depth(series): depth, **dict(zip(wanted, indices, strict=True))})
            for depth in depths
        ]
        for indices in itertools.product(*wanted.values())
    ]
    return Channels(channels, series, projection)


def _index(axis: str, size: int, place: Place) -> int:
    """Return the index, from 0, that a place has on one axis."""
    things = axis if axis == SERIES else f"{axis}s"
    if axis not in place and size > 1:
        remedy = (
            "Choose with stack='max', 'mean', 'each' or a plane's number, in io.list_scenes"
            if axis == PLANE
            else "io.list_scenes lists them"
        )
        raise ValueError(
            f"it is a stack of {size} {things}, and a scene is one. {remedy}. If they are "
            "channels of one place, pass channel_axis=0 to open_scene."
        )
    if not 1 <= (number := int(place.get(axis, 1))) <= size:
        raise ValueError(f"it has no {axis} {number}. Its {things} count from 1 to {size}.")
    return number - 1
