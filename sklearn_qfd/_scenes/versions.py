"""Tell whether anything that a scene is read from has changed."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .._arrays.rasters import open_dataset
from .._arrays.stores import LOCK
from .scene import Scene

_SIDE_FILES = (".aux.xml", ".msk")  # GDAL lists those of a file, but not of a mosaic's tiles


def file_states(scene: Scene) -> list[tuple[str, int, int]]:
    """Return the path, the size and the time of change of each file behind a scene."""
    states = []
    for name in sorted(
        _with_sources([*scene.files, *([scene.path] if scene.path else [])], set())
    ):
        with suppress(OSError):
            state = os.stat(name)
            states.append((name, state.st_size, state.st_mtime_ns))
    return states


def _with_sources(files: Iterable[str | Path], found: set[str]) -> set[str]:
    for name in set(map(os.path.abspath, files)) - found:
        found |= {name, *(name + ending for ending in _SIDE_FILES)}
        if os.path.isdir(name):  # as Zarr is
            found |= {str(file) for file in Path(name).rglob("*") if file.is_file()}
        elif name.lower().endswith(".vrt"):  # a mosaic may be made of mosaics
            with suppress(OSError), LOCK, open_dataset(name) as mosaic:
                _with_sources(mosaic.files, found)
    return found
