"""The results of finished images, kept on disk as they come so that no run loses them."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .._io.locks import lock_file
from .._io.writing import Output
from .._survey.scanning import SurveyedScene
from .._utils.warning import warn

_FIRST_LINE = b'{"qfd": "finished images; qfd detect --resume goes on from here"}\n'


def journal_path(output: Output) -> Path:
    path = output.path
    return path / "qfd.partial" if output.is_folder else path.with_name(f"{path.name}.partial")


class Journal:
    """A file with a line of JSON for each image. Only where each line starts is held in memory.

    Lines are only ever added. Each has its image's full name, and a digest of all that its
    results depend on. So a run with other settings neither uses a line nor destroys it.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._starts: dict[tuple[str, str], int] = {}
        self.written: set[str] = set()  # the images whose results are in the output
        start = file.tell()
        for line in file:
            with suppress(ValueError, KeyError, TypeError):  # a line that a crash has cut short
                record = json.loads(line)
                self._starts[str(record["image"]), record["settings"]] = start
            start += len(line)

    @property
    def images(self) -> set[str]:
        return {image for image, _ in self._starts}

    def has(self, image: str, settings: str) -> bool:
        return (image, settings) in self._starts

    def add(self, image: str, settings: str, scan: SurveyedScene) -> None:
        record = {"image": image, "settings": settings, "scan": scan.to_plain()}
        self._file.seek(-1, os.SEEK_END)
        if self._file.read(1) != b"\n":
            self._file.write(b"\n")
        start = self._file.tell()
        self._file.write(json.dumps(record).encode() + b"\n")
        self._file.flush()
        os.fsync(self._file.fileno())
        self._starts[image, settings] = start

    def scan(self, image: str, settings: str) -> SurveyedScene:
        self._file.seek(self._starts[image, settings])
        return SurveyedScene.from_plain(json.loads(self._file.readline())["scan"])


@contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    """Open or start a journal. It is removed once all that it holds has been written."""
    path.parent.mkdir(exist_ok=True)
    with path.open("a+b") as file:
        lock_file(file, f"Another run is using {path}. Wait for it, or name another output.")
        file.seek(0)
        if not _FIRST_LINE.startswith(first := file.readline(len(_FIRST_LINE))):
            raise ValueError(
                f"{path} is where finished images would be kept, but it holds other data. Move "
                "it, or name another output."
            )
        file.write(_FIRST_LINE[len(first) :])  # a full disk may have cut it short
        file.flush()
        journal = Journal(file)
        try:
            yield journal
        finally:
            file.close()
            if not (others := journal.images - journal.written):
                path.unlink()
            elif journal.written:
                warn(
                    f"{path} still holds {len(others)} finished image(s) of an earlier run. "
                    "Add --resume to that run to go on, or delete the file."
                )
