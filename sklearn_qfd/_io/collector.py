"""Pair the marks of each file with their images, by name or by their place on the map."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._scenes.boxes import overlaps
from .._scenes.crs import DEGREES
from .._scenes.files import SUFFIXES
from .._scenes.opening import open_source
from .._scenes.scene import Scene
from .._utils.aliases import Array
from .._utils.warning import warn_about
from .annotations import ImageAnnotations, Mark, ReadOptions
from .footprints import Footprints
from .formats.registry import FORMATS
from .images import ImageIndex
from .namesakes import are_of_their_images
from .placing import map_crs, miss_error, place_marks

PlacedMarks = list[tuple[Mark, Array]]  # with their boxes
UNREADABLE = "pixels that cannot be read"  # the topic of that warning


class MarkCollector:
    """Gathers the marks of each image, by their format and file."""

    def __init__(self, sources: Sequence[Any], index: ImageIndex, options: ReadOptions) -> None:
        self._sources, self._index, self._options = sources, index, options
        self._scenes: dict[int, Scene | None] = {}
        self.found: dict[int, dict[tuple[str, Path], PlacedMarks]] = defaultdict(
            lambda: defaultdict(list)
        )

    def scene(self, number: int) -> Scene | None:
        """Open an image for its size and its place, or warn that it cannot be."""
        if number not in self._scenes:
            try:
                scene = open_source(self._sources[number], None, None, "auto")
                self._scenes[number] = scene.without_pixels()
            except (OSError, ValueError) as error:
                if len(self._sources) == 1:
                    raise
                warn_about(
                    self._index.paths[number].name, UNREADABLE, f"{error} It is left out."
                )
                self._scenes[number] = None
        return self._scenes[number]

    @cached_property
    def _footprints(self) -> Footprints:
        every = range(len(self._sources))
        return Footprints({number: scene for number in every if (scene := self.scene(number))})

    def add_all(self, per_image: Sequence[ImageAnnotations]) -> None:
        numbers = [
            self._index.find(entry.image or entry.file.name, entry.file, entry.location)
            for entry in per_image
        ]
        named = [
            (entry, n) for entry, n in zip(per_image, numbers, strict=True) if n is not None
        ]
        verdicts = are_of_their_images([(entry, self._index.paths[n]) for entry, n in named])
        for entry, number in itertools.compress(named, verdicts):
            self._add_to(entry, number)
        # Marks with no image go to the only image, unless some files are named after images.
        has_one_image = len(self._sources) == 1 and all(entry.image for entry, _ in named)
        for entry in itertools.compress(per_image, [number is None for number in numbers]):
            self._add_unnamed(entry, has_one_image)

    def _add_unnamed(self, image_marks: ImageAnnotations, has_one_image: bool) -> None:
        """Add marks that are not named after any of the images."""
        name, is_on_map = image_marks.image, image_marks.units == "map"
        # A merged layer's field `path` names the layers that it was made of, and no image.
        is_loose = name is None or (is_on_map and Path(name).suffix.lower() not in SUFFIXES)
        is_loose &= not image_marks.needs_namesake
        if (
            is_loose
            and name is None
            and (has_one_image or (is_on_map and len(self._sources) == 1))
        ):
            return self._add_to(image_marks, 0)
        if is_loose and is_on_map:
            return self._share_out(image_marks)
        if is_loose and image_marks.guesses_units:
            with suppress(ValueError):
                return self._share_out(_as_places(image_marks))
        if image_marks.marks:
            problem = (
                "the marks name no image. Add a column image_path, or name the file after one"
                if is_loose
                else (
                    f"there is no image for {name or image_marks.file.name}. Add it, or "
                    "remove its marks"
                )
            )
            raise ValueError(f"{image_marks.marks[0].location}: {problem}.")

    def _add_to(self, image_marks: ImageAnnotations, number: int) -> None:
        """Add the marks to one image, which all of them must touch."""
        if (scene := self.scene(number)) is None:
            return
        placed = place_marks(image_marks, scene, self._options)
        for mark, entry in zip(image_marks.marks, placed, strict=True):
            if entry is None:
                what = f"{scene.name}, of {scene.shape[1]}×{scene.shape[0]} pixels"
                raise miss_error(mark, image_marks, what)
        self.found[number][image_marks.format, image_marks.file] += filter(None, placed)

    def _share_out(self, image_marks: ImageAnnotations) -> None:
        """Add each mark to every image that it touches on the map. It must touch one."""
        scenes = self._footprints.scenes
        marks = image_marks.marks
        crs = map_crs(image_marks)
        if not scenes:
            raise ValueError(
                f"{image_marks.location}: the marks name no image, and no image lies on a map. "
                "Name the file after its image."
            )
        # Degrees are only a guess if the file names no system, and mean nothing on a bare grid.
        if image_marks.crs is None and not any(
            scene.georeference.crs for scene in scenes.values() if scene.georeference
        ):
            crs = None
        try:
            near = self._footprints.near(marks, crs)
        except ValueError as error:
            raise ValueError(f"{image_marks.location}: {error}") from None
        is_placed, placed = np.zeros(len(marks), bool), {}
        for number, rows in near.items():
            # The system is settled for the whole file, and not again for this part of it.
            part = replace(
                image_marks,
                marks=[marks[i] for i in rows],
                crs=crs,
                may_be_degrees=False,
                guesses_units=False,
            )
            entries = place_marks(part, scenes[number], self._options)
            is_placed[rows] |= [entry is not None for entry in entries]
            placed[number] = list(filter(None, entries))
        if not is_placed.all():
            raise miss_error(marks[int(np.argmin(is_placed))], image_marks, "every image")
        for number, on_image in placed.items():
            if on_image:
                self.found[number][image_marks.format, image_marks.file] += on_image

    def marks_of(self, number: int) -> PlacedMarks:
        """Return an image's marks in the preferred format, without duplicates."""
        by_format: dict[str, PlacedMarks] = defaultdict(list)
        image = self._index.paths[number].name
        files: dict[str, Path] = {}
        for (name, file), placed in self.found[number].items():
            seen = {(str(mark.label), box.tobytes()) for mark, box in by_format[name]}
            new = [
                entry
                for entry in placed
                if (str(entry[0].label), entry[1].tobytes()) not in seen
            ]
            if FORMATS[name].is_raster and _repeat(placed, by_format[name]):
                message = (
                    f"{file} is left out, since another mask of {image} holds most of the same "
                    "targets. Keep only the one that is right."
                )
                warn_about(image, "two masks", message)
                continue
            by_format[name] += new
            if (first := files.setdefault(file.name, file)) != file and new and seen:
                message = (
                    f"{image} has marks in both {first} and {file}, and all are used. If they "
                    "are of two images, pass the images and the marks of one folder at a "
                    "time."
                )
                warn_about(image, "marks in two folders", message)
        best = min(by_format, key=list(FORMATS).index, default="")
        if len({len(entries) for entries in by_format.values()}) > 1:
            counts = " and ".join(
                f"{len(entries)} in {name}" for name, entries in by_format.items()
            )
            message = (
                f"{image} has marks in two formats, {counts}. {best} is used; format= "
                "chooses another."
            )
            warn_about(image, "marks in two formats", message)
        return by_format[best]


def _repeat(placed: PlacedMarks, earlier: PlacedMarks) -> bool:
    """Tell whether several marks are largely those that there are already."""
    if min(len(placed), len(earlier)) < 2:  # a file for each target may well overlap another
        return False
    rows, _, _, iou = overlaps(
        *(np.array([box for _, box in own]) for own in (placed, earlier))
    )
    return 2 * len(set(rows[iou > 0.5])) >= min(len(placed), len(earlier))


def _as_places(image_marks: ImageAnnotations) -> ImageAnnotations:
    """Return a table's marks as places on the map: its longitudes if it has any."""
    if all(mark.degrees for mark in image_marks.marks):
        marks = [
            mark._replace(outline=[mark.degrees]) for mark in image_marks.marks if mark.degrees
        ]
        return replace(image_marks, marks=marks, units="map", crs=DEGREES)
    return replace(image_marks, units="map")
