"""Keep the user's own file names away from a library that would give them a meaning.

pyogrio reads a path as a URL: it takes "!" for an archive, and drops what follows ";". So it is
only ever shown files of a plain name, in a scratch folder.
"""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._utils.optional import import_extra

_SIDE_FILES = {".shp": (".shx", ".dbf", ".prj", ".cpg")}


@contextmanager
def _scratch_file(suffix: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="qfd-") as folder:
        path = Path(folder, f"layer{suffix.lower()}").absolute()
        if import_extra("pyogrio.util", "io").vsi_path(str(path)) != str(path):
            raise OSError(
                f"The folder for temporary files, {path.parents[1]}, has a character in its "
                "name that GDAL misreads. Set TMPDIR to another folder."
            )
        yield path


@contextmanager
def staged_for_reading(path: Path) -> Iterator[str]:
    """Yield a plain path to the same file, and to the side files that share its name."""
    with _scratch_file(path.suffix) as staged:
        _link_or_copy(path.absolute(), staged)
        for ending in _SIDE_FILES.get(staged.suffix, ()):
            spellings = (path.absolute().with_suffix(case) for case in (ending, ending.upper()))
            if file := next(filter(Path.is_file, spellings), None):
                _link_or_copy(file, staged.with_suffix(ending))
        yield str(staged)


@contextmanager
def staged_for_writing(path: Path) -> Iterator[str]:
    """Yield a plain path to write, whose file is moved to `path` if no error occurs."""
    with _scratch_file(path.suffix) as staged:
        yield str(staged)
        shutil.move(staged, path)


def _link_or_copy(source: Path, link: Path) -> None:
    try:
        os.symlink(source, link)
    except OSError:  # Windows lets few users make links
        shutil.copyfile(source, link)
