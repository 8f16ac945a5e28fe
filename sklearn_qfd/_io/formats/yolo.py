"""YOLO: a text file for each image, with a class and fractions of its sides on each line."""

from __future__ import annotations

import re
from pathlib import Path

from ..._utils.optional import import_extra
from ..annotations import ImageAnnotations, Mark, NotMarks, ReadOptions, box
from ..text import number, read_text

_LISTS_OF_NAMES = ("classes.txt", "classes.names", "obj.names", "_darknet.labels")
_LEVELS_UP = 3  # as from labels/train/a.txt to data.yaml


def is_yolo(text: str) -> bool:
    """Tell whether text is YOLO's: it has no header, so it starts with two numbers."""
    return bool(re.match(r"\s*(\d+([.,]0*)?[ \t]+[-+.\d]|$)", text))


def read(path: Path, text: str, options: ReadOptions) -> list[ImageAnnotations]:
    """Return the marks of the image that is named like the file."""
    rows = [(i, line.split()) for i, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not options.is_image(path.name) and all(len(words) < 5 for _, words in rows):
        raise NotMarks(f"{path} holds no marks.")
    if path.parent not in options.class_names:
        options.class_names[path.parent] = _names(path, options.encoding)
    image_marks, names = (
        ImageAnnotations(path, str(path), units="fractions"),
        options.class_names[path.parent],
    )
    for line, words in rows:
        location = f"{path}, line {line}"
        kind, *values = (number(word.replace(",", "."), location, "a value") for word in words)
        score = values.pop() if len(values) % 2 else None
        if len(values) < 4 or kind < 0 or kind % 1 or max(map(abs, values)) > 1.5:
            raise ValueError(
                f"{location}: YOLO's lines hold a class's number, then a centre's x and y, a "
                "width and a height, as fractions from 0 to 1. A table in pixels needs a "
                "header."
            )
        outline = list(zip(values[::2], values[1::2], strict=True))
        if len(values) == 4:
            x, y, width, height = values
            outline = box(
                location, x - width / 2, y - height / 2, x + width / 2, y + height / 2
            )
        if names and kind not in names:
            raise ValueError(
                f"{location}: class {kind:g} is not among the {len(names)} that are named. "
                "Add it to the list of names."
            )
        image_marks.marks.append(
            Mark(location, outline, names.get(int(kind), int(kind)), score)
        )
    return [image_marks]


def _names(path: Path, encoding: str | None) -> dict[int, object]:
    for folder in list(path.absolute().parents)[:_LEVELS_UP]:
        for file in _lists_in(folder):
            text = read_text(file, encoding)
            if file.suffix.lower() not in (".yaml", ".yml"):
                return dict(enumerate(filter(None, map(str.strip, text.split("\n")))))
            if re.search(r"^names\s*:", text, re.MULTILINE):
                return _names_in_yaml(file, text)
    return {}


def _lists_in(folder: Path) -> list[Path]:
    return sorted(
        file
        for file in folder.glob("[!.]*")
        if file.name.lower() in _LISTS_OF_NAMES or file.suffix.lower() in (".yaml", ".yml")
    )


def _names_in_yaml(file: Path, text: str) -> dict[int, object]:
    yaml = import_extra("yaml", "io")
    try:
        names = yaml.load(text, yaml.BaseLoader)["names"]  # all as text: "no" is a name
        pairs = list(enumerate(names) if isinstance(names, list) else names.items())
        if all(isinstance(name, str) for _, name in pairs):
            return {int(key): name for key, name in pairs}
    except (yaml.YAMLError, AttributeError, KeyError, TypeError, ValueError):
        pass
    raise ValueError(f"{file}: 'names' must be a list of the classes' names, in valid YAML.")
