"""The images in a folder, and which of them a file of marks means."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

from .._scenes.arguments import is_one_scene
from .._scenes.files import SUFFIXES, UNREAD_SUFFIXES, can_decode
from .._scenes.stacks.names import files_behind, joined_path, other_stems, split_channels
from .._scenes.stacks.scenes import scenes_in
from .._utils.warning import first_few, warn

# What tools put around an image's name: Label Studio's random prefix, and Cell Counter's.
_PREFIX = re.compile(r"^([0-9a-f]{8}(-|__)|CellCounter_)")
_CHANNEL = re.compile(r"[^{},/\\]+")
_MANY_NAMESAKES = 16
OUR_PICTURE = "sklearn_qfd"  # the Software of a PNG file that `qfd` has drawn
_HEAD = 256  # bytes, within which matplotlib states the Software and NumPy the dtype


def files_in(path: Path, suffixes: Collection[str] | None) -> list[Path]:
    """List the files in a folder at any depth, without hidden and temporary ones."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    if not path.is_dir() or path.suffix.lower() == ".zarr":
        return [path]
    entries = [
        entry
        for entry in sorted(path.iterdir())
        if not entry.name.startswith((".", "__MAC", "~$"))
    ]
    # A link back to a folder above would never end.
    here = path.resolve()
    entries = [
        entry
        for entry in entries
        if not (entry.is_symlink() and here.is_relative_to(entry.resolve()))
    ]
    found = [file for entry in entries if entry.exists() for file in files_in(entry, suffixes)]
    return [file for file in found if suffixes is None or file.suffix.lower() in suffixes]


def _head(path: Path) -> bytes:
    """Return the start of a file, or nothing if it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(_HEAD)
    except OSError:
        return b""


def drawn_by(path: Path, software: str) -> bool:
    """Tell whether a file is a PNG that names this software as its maker."""
    return path.suffix.lower() == ".png" and b"Software\0" + software.encode() in _head(path)


def is_cellpose_state(path: Path) -> bool:
    """Tell whether a file is the pickle of Cellpose's work, which is never opened."""
    return path.name.lower().endswith("_seg.npy") and b"'descr': '|O'" in _head(path)


def list_images(
    images: Any, stack: int | str | None = None, channels: Sequence[str] | None = None
) -> list[Any]:
    """Return the scenes of a folder, a file, or a list of those and of scenes.

    A microscope's file gives a path for each scene in it. Pictures of detections that `qfd` has
    left in a folder are not among them.
    """
    one = is_one_scene(images) or hasattr(images, "shape") or not isinstance(images, Iterable)
    found: list[Any] = []
    unread: list[str] = []
    # Files that are linked to each other all describe the same scenes.
    seen: set[object] = set()
    for image in [images] if one else images:
        if not isinstance(image, str | os.PathLike):
            found.append(image)
        elif (behind := files_behind(path := Path(image))) != [path] and behind[0].exists():
            found.append(path)  # it has been listed before
        else:
            for file in files_in(path, (*SUFFIXES, *UNREAD_SUFFIXES)):
                if file != path and not can_decode(file):
                    unread.append(file.name)
                elif file == path or not (
                    drawn_by(file, OUR_PICTURE) or is_cellpose_state(file)
                ):
                    scenes = list(scenes_in(file, stack))
                    found += [scene for scene, identity in scenes if identity not in seen]
                    seen.update(identity for _, identity in scenes)
    remedy = f"{first_few(unread)} cannot be read. Export them as TIFF or OME-TIFF."
    if any(name.lower().endswith(".czi") for name in unread):
        remedy += " For CZI, you can instead pip install 'sklearn-qfd[czi]'."
    if not found:
        cause = remedy if unread else f"Images end in {', '.join(SUFFIXES)}."
        raise ValueError(f"There is no image in {images}. {cause}")
    if unread:
        warn(f"{len(unread)} image(s) are passed over: {remedy}")
    return found if channels is None else _join_channels(found, list(channels))


def _join_channels(sources: Sequence[Any], channels: list[str]) -> list[Path]:
    """Return a path for each set of files whose names differ only in these words."""
    if len(set(channels)) < max(len(channels), 2) or not all(map(_CHANNEL.fullmatch, channels)):
        raise ValueError(
            f"channels must be two or more different parts of the files' names, as DAPI and "
            f"GFP; got {channels}."
        )
    paths = [path_of(source, number) for number, source in enumerate(sources)]
    firsts = [path for path in paths if channels[0] in files_behind(path)[0].stem]
    every, joined = set(paths), [joined_path(first, channels) for first in firsts]
    joined = [path for path in joined if every.issuperset(split_channels(path).values())]
    used = {member for path in joined for member in split_channels(path).values()}
    left = first_few([path.name for path in paths if path not in used])
    if not joined:
        raise ValueError(
            f"No files differ only by {', '.join(channels)} in their names, among {left}. "
            "Check the spelling and the letter case."
        )
    if len(used) < len(every):
        warn(f"{left} are passed over, as they make no whole set of {', '.join(channels)}.")
    return joined


def path_of(source: Any, number: int) -> Path:
    """Return a scene's file, or a name for one that has none."""
    if isinstance(source, str | os.PathLike):
        return Path(source)
    name = getattr(source, "path", None) or (hasattr(source, "read") and source.name)
    return Path(name or f"scene_{number}")


def short_names(paths: Sequence[Path]) -> list[str]:
    """Name files by as much of their paths as is needed to tell them apart."""
    if len({path.name for path in paths}) == len(paths):
        return [path.name for path in paths]
    whole = [Path(os.path.abspath(path)) for path in paths]
    common = os.path.commonpath([path.parent for path in whole])
    return [path.relative_to(common).as_posix() for path in whole]


def _casefold(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


class ImageIndex:
    """Finds images by name, whatever its case, its ending or the folders before it."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = paths
        self._by_stem: dict[str, list[int]] = defaultdict(list)
        self._by_folder: dict[str, set[int]] = defaultdict(set)
        for number, path in enumerate(paths):
            stems = {path.stem, *other_stems(path)}
            stems |= {stem[:-4] for stem in stems if stem.lower().endswith(".ome")}
            for stem in set(map(_casefold, stems)):
                self._by_stem[stem].append(number)
            for folder in path.absolute().parent.parts:
                self._by_folder[_casefold(folder)].add(number)

    def candidates(self, name: str) -> list[int]:
        """Return the images that a name may mean: as it stands, or as a tool changed it."""
        decoded = PurePosixPath(unquote(name).replace("\\", "/")).name
        # QuPath adds the name of a series after that of its file.
        file = decoded.partition(" - ")[0]
        spellings = (
            name,
            decoded,
            _PREFIX.sub("", decoded),
            file if file.lower().endswith(SUFFIXES) else name,
        )
        return next((found for spelling in spellings if (found := self._exactly(spelling))), [])

    def _exactly(self, name: str) -> list[int]:
        last = PurePosixPath(name.replace("\\", "/"))
        # A name may have dots and no ending, or two endings, as a.tif.csv has.
        stems = [last.name]
        if last.suffix[1:2].isalpha() or last.suffix in SUFFIXES:
            stems.append(last.stem)
        if Path(last.stem).suffix.lower() in SUFFIXES:
            stems.append(Path(last.stem).stem)
        return next(
            (numbers for stem in stems if (numbers := self._by_stem.get(_casefold(stem)))), []
        )

    def find(self, name: str, file: Path, location: str) -> int | None:
        """Return the index of the image called `name`, or None.

        If several images have this name, prefer the longest matching path, then the one
        nearest the annotation `file`.
        """
        given = PurePosixPath(name.replace("\\", "/"))

        def similarity(number: int) -> tuple[int, ...]:
            path = self.paths[number].absolute()
            ends = zip(path.parent.parts[::-1], given.parent.parts[::-1], strict=False)
            return (
                [*(_casefold(a) == _casefold(b) for a, b in ends), False].index(False),
                _casefold(path.name) in (_casefold(given.name), _casefold(given.stem)),
                len(set(path.parent.parts) & set(file.absolute().parent.parts)),
                path.stem == given.stem,
            )

        found = self.candidates(name)
        if len(found) > _MANY_NAMESAKES:
            # Comparing each file with all of them would take the square of their number.
            for folders in given.parent.parts[-1:], file.absolute().parent.parts:
                sharing = filter(None, (self._by_folder.get(_casefold(f)) for f in folders))
                if nearest := min(sharing, key=len, default=set()).intersection(found):
                    found = sorted(nearest)
                    break
        found = sorted(found, key=similarity, reverse=True)
        if len(found) > 1 and similarity(found[0]) == similarity(found[1]):
            first, second = (self.paths[number] for number in found[:2])
            raise ValueError(
                f"{location}: {name} may be {first} or {second}. Pass only one of them."
            )
        return found[0] if found else None
