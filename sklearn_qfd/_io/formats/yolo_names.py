"""The classes' names of a YOLO data set, which lie in a list or a YAML file near its labels."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..._utils.optional import import_extra
from ..._utils.warning import first_few, warn
from ..destination import atomic_write, check_destination
from ..text import MAX_DEPTH, read_text, too_deep

MAX_YAML_CHARACTERS = 250_000
CLASS_LIST = "classes.txt"
_LISTS = (CLASS_LIST, "classes.names", "obj.names", "_darknet.labels")
_USUAL_YAML = ("data", "dataset")
_LEVELS_UP = 3  # as from labels/train/a.txt to data.yaml


class Description(NamedTuple):
    names: dict[int, str]
    n_keypoint_values: int = 0  # on each line, after the box


def names_in_list(text: str) -> list[str]:
    return [line.strip() for line in text.split("\n") if line.strip()]


def description_near(
    labels: Path, encoding: str | None, by_folder: dict[Path, Any]
) -> Description:
    """Return what the nearest folder with a list of names says of a file of `labels`.

    What each folder holds is noted in `by_folder`, since thousands may share a parent.
    """
    for folder in list(labels.absolute().parents)[:_LEVELS_UP]:
        if (key := folder / CLASS_LIST) not in by_folder:
            files = (file for file in sorted(folder.glob("[!.]*")) if _may_name_classes(file))
            by_folder[key] = list(filter(None, (_read(file, encoding) for file in files)))
        found = by_folder[key]
        if not found:
            continue
        found.sort(key=lambda entry: -entry[0])
        fit, file, description = found[0]
        rivals = [
            other
            for rank, other, stated in found
            if rank == fit and stated.names != description.names
        ]
        if rivals or not fit:
            doubt = f"{rivals[0].name} names others" if rivals else "it describes other folders"
            warn(
                f"The classes of {labels.parent} are named from {file}, though {doubt}. If "
                "that is wrong, put the right names in a classes.txt beside the labels."
            )
        keypoints = (
            stated.n_keypoint_values
            for _, _, stated in found
            if stated.names == description.names
        )
        return Description(description.names, max(keypoints))
    return Description({})


def warn_if_renumbered(folder: Path) -> None:
    """Warn if labelImg has written its own list of classes over that of our files.

    It writes six decimals, and we write seven.
    """
    listing = folder / CLASS_LIST
    if not listing.is_file():
        return
    older, has_others = [], False
    for file in folder.glob("*.txt"):
        with file.open("rb") as lines:
            found = re.match(rb"\d+ \d\.(\d{6,7}) ", lines.read(32))
        has_others |= found is not None and len(found[1]) == 6
        if found and len(found[1]) == 7 and file.stat().st_mtime < listing.stat().st_mtime - 1:
            older.append(file.name)
    if older and has_others:
        warn(
            f"{listing} was rewritten after {first_few(older)}, as labelImg does, so their "
            f"classes may be swapped. They are right if it was started with {CLASS_LIST} as "
            "its list of classes. If not, detect in those images again."
        )


def _one_line(name: str) -> str:
    return " ".join(name.split()) or "?"


def _listed_for(folder: Path) -> list[str]:
    """Return the names by which the YOLO files that are already in a folder are numbered."""
    if (file := next(folder.glob("*.txt"), None)) is None:
        return []
    names = description_near(file, None, {}).names
    return [names.get(number, str(number)) for number in range(max(names, default=-1) + 1)]


def with_listed_classes(folder: Path, classes: Sequence[str]) -> list[str]:
    """Return the classes so that those which the folder already lists keep their numbers."""
    spelling = {_one_line(name): name for name in classes}
    listed = [spelling.get(name, name) for name in _listed_for(folder)]
    return [*listed, *(name for name in classes if name not in listed)]


def write_class_list(folder: Path, classes: Sequence[str]) -> None:
    names, path = list(map(_one_line, classes)), folder / CLASS_LIST
    if not path.exists() or names != _listed_for(folder):
        check_destination(path, set())
        with atomic_write(path) as new:
            new.write_bytes("".join(f"{name}\n" for name in names).encode(errors="replace"))


def _may_name_classes(file: Path) -> bool:
    return file.name.lower() in _LISTS or file.suffix.lower() in (".yaml", ".yml")


def _read(file: Path, encoding: str | None) -> tuple[int, Path, Description] | None:
    """Return a file's description, after how surely it is of this data set, from 0 to 2."""
    text = read_text(file, encoding)
    if file.name.lower() in _LISTS:
        return 2, file, Description(dict(enumerate(names_in_list(text))))
    if not re.search(r"^(names|kpt_shape)\s*:", text, re.MULTILINE):
        return None
    data = _parse_yaml(file, text)
    try:
        names = data.get("names", [])
        pairs = list(enumerate(names) if isinstance(names, list) else names.items())
        n_points, n_values = map(int, data.get("kpt_shape", (0, 0)))
        description = Description(
            {int(key): name.strip() for key, name in pairs}, n_points * n_values
        )
    except (AttributeError, TypeError, ValueError):
        raise ValueError(
            f"{file}: 'names' must be a list of the classes' names, and any 'kpt_shape' two "
            "numbers."
        ) from None
    splits = [data[key] for key in ("train", "val", "test") if isinstance(data.get(key), str)]
    root = data["path"] if isinstance(data.get("path"), str) else ""
    is_here = any(
        os.path.exists(place := os.path.abspath(file.parent / root / split))
        and Path(place).is_relative_to(file.parent)
        for split in splits
    )
    is_usual = file.stem.lower() in _USUAL_YAML  # whose paths are often of another machine
    return (2 if is_here or is_usual else 0 if splits else 1), file, description


def _parse_yaml(file: Path, text: str) -> Any:
    """Return the file with every value as text, since "no" may be a class's name."""
    if len(text) > MAX_YAML_CHARACTERS:
        raise ValueError(
            f"{file} has {len(text):,} characters, and the limit for YAML is "
            f"{MAX_YAML_CHARACTERS:,}. Keep only its 'names'."
        )
    yaml, depth = import_extra("yaml", "io"), 0
    try:
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise too_deep(file, "YAML")
        return yaml.load(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        cause = " ".join(str(error).split())[:200]
        raise ValueError(f"{file}: this is not valid YAML ({cause}). Correct it.") from None
