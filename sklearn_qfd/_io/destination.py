"""Write a file whole or not at all, and never over one that must be kept."""

from __future__ import annotations

import os
import shutil
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._scenes.stacks.names import files_behind


def file_identities(paths: Iterable[Path | None]) -> set[tuple[int, int]]:
    """Return what tells these files apart, under whatever name or link they are reached."""
    files = (file for path in paths if path is not None for file in files_behind(Path(path)))
    states = (os.stat(file) for file in files if os.path.exists(file))
    return {(state.st_dev, state.st_ino) for state in states}


def _make_scratch_folder(parent: Path) -> Path:
    """Make a hidden folder, whose files get the rights that `parent` would give them.

    On Windows, `tempfile` makes folders private to their owner, and retries almost without end
    where it is denied.
    """
    folder = parent / f".qfd-{uuid.uuid4().hex[:12]}"
    os.mkdir(folder)
    return folder


def check_folder(folder: Path, may_make: bool = False) -> None:
    """Refuse a folder in which no file can be made. It may be missing if it is to be made."""
    if may_make and not folder.exists():
        return check_folder(folder.parent, folder.parent != folder)
    if not folder.is_dir():
        if folder.exists():
            raise NotADirectoryError(f"{folder} is a file. Name a folder.")
        raise FileNotFoundError(f"The folder {folder} does not exist. Make it first.")
    try:
        os.rmdir(_make_scratch_folder(folder))
    except OSError as error:
        raise type(error)(
            f"The folder {folder} cannot be written to ({error.strerror}). Name another."
        ) from None


def check_destination(path: Path, inputs: set[tuple[int, int]]) -> None:
    """Refuse a path that cannot be written, is one of the `inputs`, or is protected or open."""
    check_folder(Path(os.path.realpath(path)).parent if os.path.islink(path) else path.parent)
    check_existing(path, inputs, open_for_writing() if os.path.exists(path) else set())


def check_existing(
    path: Path, inputs: set[tuple[int, int]], in_use: set[tuple[int, int]]
) -> None:
    try:
        state = os.stat(path)
    except FileNotFoundError:
        return
    except OSError as error:
        raise OSError(
            f"{path} is no name for a file ({error.strerror}). Choose another."
        ) from None
    if stat.S_ISDIR(state.st_mode):
        raise IsADirectoryError(f"{path} is a folder. Name a file.")
    if not stat.S_ISREG(state.st_mode):
        raise ValueError(f"{path} is a device or a pipe. Name a file.")
    if (state.st_dev, state.st_ino) in inputs:
        raise ValueError(f"{path} is one of the inputs, and would be lost. Name another file.")
    # Replacing a file needs no right to it, and the administrator has every right anyway.
    if not (state.st_mode & 0o222 and os.access(path, os.W_OK)):
        raise PermissionError(f"{path} is protected from writing. Name another file.")
    if (state.st_dev, state.st_ino) in in_use or _is_locked(Path(os.path.realpath(path))):
        raise PermissionError(
            f"{path} is open in another program, or was not closed properly. Close it there, "
            "or name another file."
        )


def _is_locked(path: Path) -> bool:
    """Look for what SQLite, LibreOffice and Excel leave beside an open file, and for a lock."""
    name = path.name
    signs = (f"{name}-wal", f"{name}-journal", f".~lock.{name}#", f"~${name}")
    try:
        path.open("r+b").close()  # which Windows refuses
    except PermissionError:
        return True
    return any(os.path.exists(path.with_name(sign)) for sign in signs)


def open_for_writing() -> set[tuple[int, int]]:
    """Return the files that other programs hold open to write, as far as Linux shows them."""
    found = set()
    processes = os.listdir("/proc") if os.path.isdir("/proc/self/fd") else []
    for process in set(filter(str.isdecimal, processes)) - {str(os.getpid())}:
        with suppress(OSError), os.scandir(f"/proc/{process}/fd") as links:
            for link in links:
                with suppress(OSError):
                    # A link's own mode is that in which its file was opened.
                    if link.stat(follow_symlinks=False).st_mode & stat.S_IWUSR:
                        state = link.stat()
                        found.add((state.st_dev, state.st_ino))
    return found


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write, which replaces `path` only if no error occurs."""
    path = path.resolve()  # so that a link stays one
    folder = _make_scratch_folder(path.parent)
    try:
        yield (new := folder / path.name)
        if path.exists():
            shutil.copymode(path, new)
        os.replace(new, path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
