"""A project's folder, with the images that it is about."""

from __future__ import annotations

import os
import secrets
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from .._detector.estimator import SceneDetector
from .._detector.model_files import read_model
from .._io.images import list_images, path_of
from .._io.project import (
    AREA,
    DEFAULT_POINT_SIZE,
    FILE_NAME,
    MARK,
    REJECTION,
    ProjectFile,
    Shape,
    known_regions,
)
from .._outlines.polygons import box_corners
from .._scenes.opening import open_source
from .._scenes.scene import Scene
from .._scenes.targets import Targets, in_regions, outlines_of, sizes_of
from .._utils.aliases import Array, State

DEFAULT_CLASS = "target"
_LEAST_IN_AREAS = 5  # marks, from which on finished areas alone teach the background


@dataclass(frozen=True)
class Place:
    """All that another process needs to open a workspace."""

    images: Path
    folder: Path

    @property
    def model(self) -> Path:
        return self.folder / "model.skops"

    @property
    def survey(self) -> Path:
        return self.folder / "survey.state"


@dataclass(frozen=True)
class Lessons:
    """All that the marks teach: the marks of each image that has any, by its number."""

    revision: int
    marks: dict[int, Targets]
    n_marks: int
    n_in_areas: int  # of those

    @property
    def has_background(self) -> bool:
        return self.n_in_areas >= _LEAST_IN_AREAS


class Workspace:
    """Images are known by their paths from the top folder, so either folder can be moved."""

    def __init__(self, place: Place, may_write: bool = False, **reading: Any) -> None:
        """A `stack` or `channels` among `reading` is kept in the project, for all to follow."""
        self.place, top = place, place.images if place.images.is_dir() else place.images.parent
        self.project = ProjectFile(place.folder / FILE_NAME, may_write)
        try:
            if reading := {name: value for name, value in reading.items() if value is not None}:
                list_images(place.images, **reading)  # so that a slip is not remembered
                self.project.edit(settings=reading)
            choices = map(self.project.setting, ("stack", "channels"))
            self.sources: list[Any] = list_images(place.images, *choices)
        except BaseException:
            self.project.close()
            raise
        self.paths = [path_of(source, 0) for source in self.sources]
        self.names = [
            Path(os.path.relpath(path, top)).as_posix().encode(errors="replace").decode()
            for path in self.paths
        ]
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self.scene = lru_cache(32)(self._open)

    def _open(self, number: int) -> Scene:
        return open_source(self.sources[number], None, None, "auto")

    @property
    def classes(self) -> list[str]:
        return list(self.project.setting("classes", [DEFAULT_CLASS]))

    @property
    def point_size(self) -> float:
        return float(self.project.setting("size", DEFAULT_POINT_SIZE))

    def saved_model(self) -> SceneDetector | None:
        return read_model(self.place.model) if self.place.model.exists() else None

    def lessons(self) -> Lessons:
        revision, size = self.project.setting("lessons", 0), self.point_size
        by_image: dict[int, list[Shape]] = defaultdict(list)
        for shape in self.project.shapes(layers=(MARK, REJECTION, AREA)):
            if shape.image in self.numbers:
                by_image[self.numbers[shape.image]].append(shape)
        marks, n_marks, n_in_areas = {}, 0, 0
        for number, shapes in by_image.items():
            marked = targets_of(
                [s for s in shapes if s.layer == MARK], known_regions(shapes, size)
            )
            sure = marked.positions[~marked.ignored]
            areas = np.reshape([s.box for s in shapes if s.layer == AREA], (-1, 4))
            marks[number] = marked
            n_marks += len(sure)
            n_in_areas += int(in_regions(sure, areas).sum())
        return Lessons(revision, marks, n_marks, n_in_areas)


def targets_of(shapes: Sequence[Shape], regions: Array | None = None) -> Targets:
    boxes, outlines = np.reshape([s.box for s in shapes], (-1, 4)), [s.outline for s in shapes]
    return Targets(
        boxes[:, :2],
        boxes[:, 2:],
        labels=np.array([shape.label for shape in shapes], str),
        ignored=[shape.ignored for shape in shapes],
        regions=regions,
        outlines=outlines if any(outline is not None for outline in outlines) else None,
    )


def drawings_of(targets: Targets, as_points: bool = False) -> list[State]:
    """Return the kind, the points and the label of a shape for each target, and any score."""
    boxes = np.hstack([targets.positions, sizes_of(targets)])
    drawings = []
    for number, (box, outline) in enumerate(zip(boxes, outlines_of(targets), strict=True)):
        if outline is not None:
            kind, points = "turned" if len(outline) == 4 else "outline", outline
        elif as_points or not box[2:].all():
            kind, points = "point", box[None, :2]
        else:
            kind, points = "box", box_corners(box)[::2]
        drawing = {
            "kind": kind,
            "points": points.round(2).tolist(),
            "label": DEFAULT_CLASS if targets.labels is None else str(targets.labels[number]),
            "ignored": bool(targets.ignored[number]),
        }
        drawings.append(
            drawing | ({} if targets.scores is None else {"score": targets.scores[number]})
        )
    return drawings


def new_shape(image: str, layer: str, drawing: State, run: int = 0) -> Shape:
    known = {"id": secrets.token_hex(8), "image": image, "layer": layer, "run": run}
    return Shape.from_plain({"label": ""} | drawing | known)
