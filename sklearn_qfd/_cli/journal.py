"""The results of finished images, kept on disk as they come so that no run loses them."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._io.results import SceneHeader, SceneTargets
from .._io.writing import Output
from .._scenes.target_operations import targets_from_plain, targets_to_plain
from .._scenes.targets import Targets
from .._utils.aliases import Array, State

_FIRST_LINE = b'{"qfd": "finished images; qfd detect --resume goes on from here"}\n'


def journal_path(output: Output) -> Path:
    path = output.path
    return path / "qfd.partial" if output.is_folder else path.with_name(f"{path.name}.partial")


def _version(image: Path) -> list[object]:
    """Return what tells an image from every other, and from itself once it has changed."""
    files = sorted(image.rglob("*")) if image.is_dir() else [image]  # Zarr is a folder
    states = [file.stat() for file in files]
    size = sum(s.st_size for s in states)
    changed = max(s.st_mtime_ns for s in states)
    return [os.path.abspath(image), size, changed]


class Journal:
    """A file with a line of JSON for each image. Only where each line starts is held in memory.

    Lines are only ever added. Each has a digest of the model and the `settings` that gave it,
    so a run with others neither uses it nor destroys it.
    """

    def __init__(self, file: BinaryIO, settings: str, resumes: bool) -> None:
        self._file, self._settings = file, settings
        self._earlier: dict[str, int] = {}
        self._starts: dict[Path, int] = {}
        self.is_spent = False  # set once all that it holds is in the output
        self.n_other_lines, start = 0, file.tell()
        for line in file:
            with suppress(ValueError, KeyError, TypeError):  # a line that a crash has cut short
                record = json.loads(line)
                if resumes and record["settings"] == settings:
                    self._earlier[json.dumps(record["image"])] = start
                else:
                    self.n_other_lines += 1
            start += len(line)

    @property
    def is_empty(self) -> bool:
        return not (self._starts or self._earlier or self.n_other_lines)

    def has(self, image: Path) -> bool:
        """Tell whether an image is finished, in this run or in one that it resumes."""
        if image not in self._starts and self._earlier:
            start = self._earlier.get(json.dumps(_version(image)))
            self._starts |= {} if start is None else {image: start}
        return image in self._starts

    def add(
        self, image: Path, found: Targets, counts: Array, columns: dict[str, Array]
    ) -> None:
        record = {
            "image": _version(image),
            "settings": self._settings,
            "targets": targets_to_plain(found),
            "counts": counts.tolist(),
            "columns": {name: values.tolist() for name, values in columns.items()},
        }
        self._file.seek(-1, os.SEEK_END)
        if self._file.read(1) != b"\n":
            self._file.write(b"\n")
        start = self._file.tell()
        self._file.write(json.dumps(record).encode() + b"\n")
        self._file.flush()
        os.fsync(self._file.fileno())
        self._starts[image] = start

    def _record(self, image: Path) -> State:
        self._file.seek(self._starts[image])
        return json.loads(self._file.readline())

    def targets(self, image: Path) -> Targets:
        return targets_from_plain(self._record(image)["targets"])

    def columns(self, image: Path) -> dict[str, Array]:
        return {name: np.array(v) for name, v in self._record(image)["columns"].items()}

    def counts(self, image: Path) -> Array:
        return np.array(self._record(image)["counts"])


@dataclass(frozen=True)
class FinishedImages:
    """The entries for a writer, read from the journal each time that they are gone through."""

    journal: Journal
    scenes: Sequence[tuple[Path, SceneHeader]]

    def __iter__(self) -> Iterator[SceneTargets]:
        return (
            SceneTargets(scene, self.journal.targets(path), self.journal.columns(path))
            for path, scene in self.scenes
        )


@contextmanager
def open_journal(path: Path, settings: str, resumes: bool) -> Iterator[Journal]:
    """Open or start a journal. One that ends with nothing in it is removed."""
    path.parent.mkdir(exist_ok=True)
    with path.open("a+b") as file:
        _lock(file, path)
        file.seek(0)
        if not (first := file.readline(len(_FIRST_LINE))):
            file.write(_FIRST_LINE)
            file.flush()
        elif first != _FIRST_LINE:
            raise ValueError(
                f"{path} is where finished images would be kept, but it holds other data. Move "
                "it, or name another output."
            )
        journal = Journal(file, settings, resumes)
        try:
            yield journal
        finally:
            file.close()
            if journal.is_empty or journal.is_spent:
                path.unlink()


def _lock(file: BinaryIO, path: Path) -> None:
    """Keep two runs from writing one output, where the system has such locks."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise PermissionError(
            f"Another run is using {path}. Wait for it, or name another output."
        ) from None
    except OSError:
        pass  # some network drives have no locks
