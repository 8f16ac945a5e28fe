"""The targets of scenes, with all that a writer needs to know of them."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._scenes.georeference import Georeference
from .._scenes.scene import Scene
from .._scenes.targets import Targets, sizes_of
from .._utils.aliases import Array, State

UNLABELLED = "target"  # the class's name, in formats that must have one
CORRECTED_MARKS = (
    "marks that someone may have made or corrected, and detections would replace them"
)
FIELDS = ("image_path", "label", "score", "ignored")


@dataclass(frozen=True)
class SceneHeader:
    """What is known of a scene without its pixels."""

    name: str  # as files are to call it
    path: Path | None
    shape: tuple[int, int]
    n_bands: int
    georeference: Georeference | None

    @classmethod
    def of(cls, name: str, scene: Scene) -> SceneHeader:
        place = scene.georeference
        if place is not None and place.crs is not None:  # one copy serves a whole folder
            place = replace(place, crs=sys.intern(place.crs))
        # A file's name may hold bytes that are no text.
        name = name.encode(errors="replace").decode()
        return cls(name, scene.path, scene.shape, scene.n_channels, place)


@dataclass(frozen=True)
class SceneTargets:
    scene: SceneHeader
    targets: Targets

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
        return ({name: columns[name][i] for name in fields} for i in range(n))


@dataclass(frozen=True)
class Results:
    """All that is to be written. `entries` may be gone through many times, and lie on disk."""

    entries: Iterable[SceneTargets]
    crs: str | None  # of a layer; for a table, None is each scene's own
    classes: list[str]
    fields: list[str]  # those that say anything
    has_boxes: bool
    is_placed: bool  # whether any scene lies on a map

    @classmethod
    def of(
        cls, entries: Iterable[SceneTargets], crs: str | None, classes: Sequence[object]
    ) -> Results:
        """Sum up the entries. Classes that are not among the given ones follow those."""
        names: set[str] = set()
        used, has_boxes, is_placed = {"image_path"}, False, False
        for entry in entries:
            targets = entry.targets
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
        return cls(
            entries, crs, every, [name for name in FIELDS if name in used], has_boxes, is_placed
        )
