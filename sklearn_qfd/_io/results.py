"""The targets of scenes, with all that a writer needs to know of them."""

from __future__ import annotations

import hashlib
import itertools
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._outlines.checking import CheckedOutlines
from .._scenes.georeference import Georeference
from .._scenes.microscopy import PixelScale
from .._scenes.scene import Scene
from .._scenes.targets import (
    Targets,
    outline_mask,
    outlines_of,
    polygons_of,
    replace_fields,
    sizes_of,
)
from .._utils.aliases import Array, State

UNLABELLED = "target"  # the class's name, in formats that must have one
CORRECTED_MARKS = (
    "marks that someone may have made or corrected, and detections would replace them"
)
SHAPES = ("box", "turned", "outline", "point")
FIELDS = ("image_path", "label", "score", "ignored")


def checksum(rows: Iterable[object]) -> str:
    """Return what a layer notes of its rows, so that it shows if someone has edited them."""
    digest = hashlib.sha256()
    for row in rows:
        digest.update(ascii(row).encode())
    return f"qfd {digest.hexdigest()[:16]}"


@dataclass(frozen=True)
class SceneHeader:
    """What is known of a scene without its pixels."""

    name: str  # as files are to call it
    path: Path | None
    shape: tuple[int, int]
    n_bands: int
    georeference: Georeference | None
    microns: PixelScale | None

    @classmethod
    def of(cls, name: str, scene: Scene) -> SceneHeader:
        place = scene.georeference
        if place is not None and place.crs is not None:  # one copy serves a whole folder
            place = replace(place, crs=sys.intern(place.crs))
        # A file's name may hold bytes that are no text.
        name = name.encode(errors="replace").decode()
        return cls(name, scene.path, scene.shape, scene.n_channels, place, scene.microns)


@dataclass(frozen=True)
class SceneTargets:
    scene: SceneHeader
    targets: Targets
    columns: Mapping[str, Array] = field(default_factory=dict)  # as measurements of each

    def with_shape(self, shape: str) -> SceneTargets:
        """Return the targets as they are to be written: one with an outline is that polygon."""
        targets, outlines = self.targets, None
        if shape == "outline":
            outlines = targets.outlines
        elif shape == "turned":
            pairs = zip(targets.turned_boxes(), outline_mask(targets), strict=True)
            outlines = CheckedOutlines(
                corners if is_drawn else None for corners, is_drawn in pairs
            )
        sizes = None if shape == "point" else targets.sizes
        if shape == "turned" and sizes is not None:  # so that each gets its turned box's own
            sizes = np.where(outline_mask(targets)[:, None], 0, sizes)
        return replace(self, targets=replace_fields(targets, sizes=sizes, outlines=outlines))

    @property
    def outlines(self) -> list[Array | None]:
        """Return each target's outline as (x, y), if it has one."""
        return [None if o is None else _as_xy(o) for o in outlines_of(self.targets)]

    @property
    def polygons(self) -> list[Array]:
        """Return each target's outline, or else the corners of its box, as (x, y)."""
        return list(map(_as_xy, polygons_of(self.targets)))

    @property
    def boxes(self) -> Array:
        return np.hstack([self.targets.positions, sizes_of(self.targets)])

    @property
    def corners(self) -> Array:
        """Return xmin, ymin, xmax and ymax."""
        centres, sizes = self.boxes[:, 1::-1] + 0.5, self.boxes[:, :1:-1]
        return np.hstack([centres - sizes / 2, centres + sizes / 2])

    @property
    def class_names(self) -> list[str]:
        labels = self.targets.labels
        return (
            [UNLABELLED] * len(self.targets)
            if labels is None
            else list(map(str, labels.tolist()))
        )

    def properties(self, fields: Sequence[str]) -> Iterator[State]:
        """Yield these `fields` of each target."""
        targets, n = self.targets, len(self.targets)
        columns: dict[str, list[Any]] = {
            "image_path": [self.scene.name] * n,
            "label": [None] * n if targets.labels is None else targets.labels.tolist(),
            "score": [None] * n if targets.scores is None else targets.scores.tolist(),
            "ignored": targets.ignored.astype(int).tolist(),
        }
        for name in set(fields) - set(columns):
            values = self.columns[name].tolist() if name in self.columns else [None] * n
            columns[name] = list(map(_as_cell, values))
        return ({name: columns[name][i] for name in fields} for i in range(n))


def _as_xy(outline: Array) -> Array:
    return np.round(outline[:, ::-1] + 0.5, 6)


def _as_cell(value: object) -> object:
    """Return a value as every format can hold it: NaN is missing, and a flag is 0 or 1."""
    return None if value != value else int(value) if isinstance(value, bool) else value


@dataclass(frozen=True)
class Results:
    """All that is to be written. `entries` may be gone through many times, and lie on disk."""

    entries: Iterable[SceneTargets]
    crs: str | None  # of a layer; for a table, None is each scene's own
    classes: list[str]
    fields: list[str]  # those that say anything
    has_boxes: bool
    is_placed: bool  # whether any scene lies on a map
    shape: str  # one of `SHAPES`
    counts_upwards: bool = False  # y, of a picture that lies on no map, as a GIS shows it

    @property
    def extra_fields(self) -> list[str]:
        return [name for name in self.fields if name not in FIELDS]

    @classmethod
    def of(
        cls,
        entries: Iterable[SceneTargets],
        crs: str | None,
        classes: Sequence[object],
        shape: str,
    ) -> Results:
        """Sum up the entries. Classes that are not among the given ones follow those."""
        names: set[str] = set()
        used, has_boxes, is_placed = {"image_path"}, False, False
        extra: dict[str, None] = {}
        for entry in entries:
            targets = entry.targets
            extra |= dict.fromkeys(entry.columns)
            if targets.scores is not None and np.isinf(targets.scores).any():
                raise ValueError(
                    "Some scores are infinite, which files cannot hold. Clip them."
                )
            names.update(entry.class_names)
            is_used = (
                targets.labels is not None,
                targets.scores is not None,
                targets.ignored.any(),
            )
            used.update(itertools.compress(FIELDS[1:], is_used))
            has_boxes |= targets.sizes is not None
            is_placed |= entry.scene.georeference is not None
        every = list(dict.fromkeys([*map(str, classes), *sorted(names)]))
        fields = [*(name for name in FIELDS if name in used), *extra]
        return cls(entries, crs, every, fields, has_boxes, is_placed, shape)
