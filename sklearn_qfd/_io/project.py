"""The file in which a marking project keeps its shapes and its settings.

It is an SQLite database, so an edit is on disk whole or not at all, whatever becomes of the
process or the disk. docs/maintaining.md gives the layout, which later releases must read.
"""

from __future__ import annotations

import json
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._outlines.checking import as_outline
from .._outlines.polygons import bounding_box
from .._scenes.targets import in_regions
from .._utils.aliases import Array, State

SUFFIX = ".qfdmarks"
FILE_NAME = f"marks{SUFFIX}"
VERSION = 1
DEFAULT_POINT_SIZE = 16.0

# A mark is a target, and a rejection is a suggestion that was none. An area has been marked
# completely. A check is a true target in a window of the survey with the shape's `run`.
MARK, REJECTION, AREA, ZONE, CHECK = LAYERS = "mark", "rejection", "area", "zone", "check"
_N_POINTS = {"point": 1, "box": 2, "turned": 4, "outline": None}
_LONGEST_TEXT, _FARTHEST = 200, 1e7
_TABLES = """
    CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE shapes (
        id TEXT PRIMARY KEY, image TEXT NOT NULL, layer TEXT NOT NULL, run INTEGER NOT NULL,
        kind TEXT NOT NULL, label TEXT NOT NULL, ignored INTEGER NOT NULL, points TEXT NOT NULL
    );
    CREATE INDEX shapes_by_image ON shapes (image, layer, run);
"""
_COLUMNS = "id, image, layer, run, kind, label, ignored, points"


class Conflict(ValueError):
    """Raised for an edit of a shape that somebody else has changed."""


@dataclass(frozen=True)
class Shape:
    """Its `points` are (row, column). Those of a box are two opposite corners."""

    id: str
    image: str  # its path from the folder of images
    layer: str
    run: int
    kind: str
    label: str
    ignored: bool
    points: list[list[float]]

    @classmethod
    def from_plain(cls, plain: Any) -> Shape:
        """Check a shape as JSON has it."""
        try:
            texts = [plain[name] for name in ("id", "image", "layer", "kind", "label")]
            points = np.array(plain["points"], float)
            run, ignored = int(plain.get("run", 0)), bool(plain.get("ignored", False))
            is_sound = all(isinstance(text, str) for text in texts) and points.shape[1:] == (2,)
        except (KeyError, TypeError, ValueError, OverflowError, AttributeError):
            is_sound = False
        if not is_sound or not (np.abs(points) < _FARTHEST).all() or not 0 <= run < 2**31:
            raise ValueError("This is no shape. Reload the page, and draw it again.")
        name, image, layer, kind, label = texts
        if (
            layer not in LAYERS
            or kind not in _N_POINTS
            or _N_POINTS[kind] not in (None, len(points))
        ):
            raise ValueError("This kind of shape is not known. Reload the page.")
        if max(len(name), len(label)) > _LONGEST_TEXT:
            raise ValueError(f"A name may have {_LONGEST_TEXT} characters. Shorten it.")
        if kind in ("turned", "outline"):
            as_outline(points, "The shape")
        elif not np.ptp(points, axis=0).all() and (kind == "box" or layer in (AREA, ZONE)):
            raise ValueError("The shape has no area. Draw it again.")
        return cls(name, image, layer, run, kind, label, ignored, points.tolist())

    def to_plain(self) -> State:
        return dict(vars(self))

    @property
    def box(self) -> Array:
        return bounding_box(np.array(self.points))

    @property
    def outline(self) -> Array | None:
        return np.array(self.points) if self.kind in ("turned", "outline") else None


Change = tuple[Shape | None, Shape | None]  # a shape before an edit, and after it


class ProjectFile:
    """An open project, which threads may share."""

    def __init__(self, path: Path, may_write: bool = False) -> None:
        self.path, self._lock = path, threading.RLock()
        is_new = may_write and not (path.exists() and path.stat().st_size)
        # After a crash, even a reader has to write, in order to roll a half-made edit back.
        address = f"{path.absolute().as_uri()}?mode={'rwc' if may_write else 'rw'}"
        with self._errors():
            self._database = sqlite3.connect(address, 30, uri=True, check_same_thread=False)
        try:
            with self._errors():
                if is_new:
                    self._database.executescript(
                        f"BEGIN; {_TABLES} PRAGMA user_version = {VERSION}; COMMIT;"
                    )
                (version,) = self._database.execute("PRAGMA user_version").fetchone()
                self._database.execute("PRAGMA synchronous = FULL")
            if version != VERSION:
                raise ValueError(
                    f"{path} is of a newer sklearn_qfd. Upgrade sklearn-qfd to open it."
                    if version > VERSION
                    else f"{path} is no marking project. Name a folder from qfd mark."
                )
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with self._lock:
            self._database.close()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OSError(
                f"{self.path} cannot be used ({error}). See that the disk has room, and "
                "that the folder is still there."
            ) from None
        except sqlite3.DatabaseError as error:
            raise ValueError(
                f"{self.path} is damaged ({error}). Copy it back from a backup."
            ) from None

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._lock, self._errors():
            return self._database.execute(query, values).fetchall()

    def setting(self, name: str, default: Any = None) -> Any:
        rows = self._rows("SELECT value FROM settings WHERE name = ?", name)
        return json.loads(rows[0][0]) if rows else default

    def shapes(self, image: str | None = None, layers: Sequence[str] = LAYERS) -> list[Shape]:
        """Return the shapes of one image or of all, the oldest first."""
        where = f"layer IN ({', '.join('?' * len(layers))})" + " AND image = ?" * (
            image is not None
        )
        values = [*layers, *([] if image is None else [image])]
        return list(
            map(
                _as_shape,
                self._rows(
                    f"SELECT {_COLUMNS} FROM shapes WHERE {where} ORDER BY rowid", *values
                ),
            )
        )

    def tally(self) -> dict[tuple[str, str], int]:
        """Count the shapes of each image and layer."""
        rows = self._rows("SELECT image, layer, COUNT(*) FROM shapes GROUP BY image, layer")
        return {(image, layer): count for image, layer, count in rows}

    def edit(self, changes: Sequence[Change] = (), settings: Mapping[str, Any] = {}) -> int:
        """Make all the changes or none, and return the number of edits so far.

        A change that has already been made is passed over, so an edit can safely be sent again.
        """
        with self._lock, self._errors(), self._database:
            layers = {layer for change in changes for layer in self._change(*change)}
            counters = {
                "revision": True,
                "lessons": bool(layers & {MARK, REJECTION, AREA}),
                "zones": ZONE in layers,
            }
            counts = {name: self.setting(name, 0) + step for name, step in counters.items()}
            self._database.executemany(
                "REPLACE INTO settings VALUES (?, ?)",
                [
                    (name, json.dumps(value))
                    for name, value in (counts | dict(settings)).items()
                ],
            )
            return int(counts["revision"])

    def _change(self, before: Shape | None, after: Shape | None) -> set[str]:
        """Make one change, and return the layers that it touches."""
        if (shape := after or before) is None or (before and after and before.id != after.id):
            raise ValueError("A change must be of one shape. Reload the page.")
        rows = self._rows(f"SELECT {_COLUMNS} FROM shapes WHERE id = ?", shape.id)
        present = _as_shape(rows[0]) if rows else None
        if present == after:
            return set()
        if present != before:
            raise Conflict("That shape was changed in another tab, so this edit was not made.")
        self._database.execute("DELETE FROM shapes WHERE id = ?", [shape.id])
        if after is not None:
            *fields, points = vars(after).values()
            self._database.execute(
                f"INSERT INTO shapes ({_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                [*fields, json.dumps(points)],
            )
        return {side.layer for side in (before, after) if side}


def _as_shape(row: Sequence[Any]) -> Shape:
    name, image, layer, run, kind, label, ignored, points = row
    return Shape(name, image, layer, run, kind, label, bool(ignored), json.loads(points))


def known_regions(shapes: Sequence[Shape], point_size: float) -> Array:
    """Return the plain boxes of one image in which it is known what is a target.

    Those are the finished areas. Beyond them, each mark and each rejection tells only of the
    middle of its own box, where no other target is likely to have its centre.
    """
    areas = np.reshape([shape.box for shape in shapes if shape.layer == AREA], (-1, 4))
    others = np.reshape(
        [shape.box for shape in shapes if shape.layer in (MARK, REJECTION)], (-1, 4)
    )
    others[:, 2:] = np.maximum(np.where(others[:, 2:], others[:, 2:], point_size) / 2, 2)
    return np.vstack([areas, others[~in_regions(others[:, :2], areas)]])
