"""From files of marks and a set of images to the `Targets` of each image."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays.rasters import open_dataset
from .._scenes.opening import open_source
from .._scenes.scene import Scene
from .._scenes.targets import Targets, replace_fields
from .._utils.aliases import Array
from .._utils.warning import warn
from .annotations import ImageAnnotations, Mark, NotMarks, ReadOptions
from .formats import coco, json_text, table, vector, voc, yolo
from .images import ImageIndex, files_in
from .labels import normalise_labels
from .placing import boxes_on_scene, miss_error
from .text import read_text

# If an image has marks in two formats, the earlier counts.
SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".xml", ".csv", ".tsv", ".xls", ".txt")
PlacedMarks = list[tuple[Mark, Array]]  # with their boxes


def read_file(path: Path, options: ReadOptions) -> list[ImageAnnotations]:
    """Choose a reader by the file's suffix and content, and return what it reads."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise NotMarks(f"{path} is no file of marks, which end in {', '.join(SUFFIXES)}.")
    if suffix in (".gpkg", ".shp"):
        return vector.read_layers(path, options)
    text = read_text(path, options.encoding)
    if suffix == ".xml":
        return voc.read(path, text, options)
    if suffix.endswith("json"):
        data = json_text.parse_json(path, text)
        if vector.is_geojson(data):
            return vector.read_geojson(path, text, data, options)
        if isinstance(data, dict) and "annotations" in data:
            return coco.read(path, text, data)
        raise NotMarks(f"{path} is neither GeoJSON nor COCO with 'images' and 'annotations'.")
    if suffix == ".txt" and yolo.is_yolo(text):
        return yolo.read(path, text, options)
    return table.read(path, text, options)


def read_annotations(paths: Sequence[Path], options: ReadOptions) -> list[ImageAnnotations]:
    """Read all files of marks in `paths`. Other files in a folder are passed over."""
    per_image: list[ImageAnnotations] = []
    others: dict[Path, NotMarks] = {}
    files = [file for path in paths for file in files_in(path, SUFFIXES)]
    for file in files:
        try:
            per_image += read_file(file, options)
        except NotMarks as error:
            if file in paths:
                raise
            others[file] = error
    if len(others) == len(files):
        first = next((f" {error}" for error in others.values()), "")
        raise ValueError(f"There is no file of marks in {', '.join(map(str, paths))}.{first}")
    # Lists of names and licences are skipped in silence, but not files of the marks' own
    # type.
    kinds = {image_marks.file.suffix.lower() for image_marks in per_image} | {".csv"}
    for file, cause in others.items():
        suffix = file.suffix.lower()
        if suffix in kinds and options.is_image(file.name):
            raise cause
        if suffix in kinds - {".txt"} and not file.name.endswith(".aux.xml"):
            warn(f"{cause} It is passed over.")
    return per_image


class MarkCollector:
    """Gathers the marks of each image, by file."""

    def __init__(
        self, sources: Sequence[Any], paths: Sequence[Path], index: ImageIndex
    ) -> None:
        self._sources, self._paths, self._index = sources, paths, index
        self._scenes: dict[int, Scene | None] = {}
        self.found: dict[int, dict[Path, PlacedMarks]] = defaultdict(lambda: defaultdict(list))

    def scene(self, number: int) -> Scene | None:
        """Open an image for its size and its place, or warn that it cannot be."""
        if number not in self._scenes:
            try:
                self._scenes[number] = open_source(self._sources[number], None, None, "auto")
                _warn_if_turned(self._paths[number])
            except (OSError, ValueError) as error:
                if len(self._sources) == 1:
                    raise
                warn(f"{error} It is left out.")
                self._scenes[number] = None
        return self._scenes[number]

    def add_all(self, per_image: Sequence[ImageAnnotations]) -> None:
        # Marks with no image go to the only image, unless some files are named after images.
        alone = len(self._sources) == 1 and not any(
            self._index.candidates(image_marks.file.name)
            for image_marks in per_image
            if image_marks.image is None
        )
        for image_marks in per_image:
            self._add(image_marks, alone)

    def _add(self, image_marks: ImageAnnotations, has_one_image: bool) -> None:
        name = image_marks.image or image_marks.file.name
        number = self._index.find(name, image_marks.file, image_marks.location)
        if number is not None:
            return self._add_to(image_marks, [number])
        is_loose = image_marks.image is None and image_marks.units != "fractions"
        if is_loose and (image_marks.units == "map" or has_one_image):
            return self._add_to(image_marks, range(len(self._sources)))
        if image_marks.marks:
            problem = (
                "the marks name no image. Add a column image_path, or name the file after one"
                if is_loose
                else f"there is no image for {name}. Add it, or remove its marks"
            )
            raise ValueError(f"{image_marks.marks[0].location}: {problem}.")

    def _add_to(self, image_marks: ImageAnnotations, numbers: Sequence[int]) -> None:
        """Add each mark to every one of these images that it touches. It must touch one."""
        scenes = {n: scene for n in numbers if (scene := self.scene(n)) is not None}
        if len(numbers) > 1:
            scenes = {n: scene for n, scene in scenes.items() if scene.georeference is not None}
            if not scenes:
                raise ValueError(
                    f"{image_marks.location}: the marks name no image, and no image "
                    "lies on a map. Name the file after its image."
                )
        placed = np.zeros(len(image_marks.marks), bool)
        for number, scene in scenes.items():
            boxes = boxes_on_scene(image_marks, scene)
            placed |= (on := ~np.isnan(boxes[:, 0]))
            if on.any() or len(numbers) == 1:
                on_image = [(image_marks.marks[i], boxes[i]) for i in np.flatnonzero(on)]
                self.found[number][image_marks.file] += on_image
        if scenes and not placed.all():
            scene = next(iter(scenes.values()))
            what = f"{scene.name}, of {scene.shape[1]}×{scene.shape[0]} pixels"
            mark = image_marks.marks[int(np.argmin(placed))]
            raise miss_error(mark, image_marks, what if len(numbers) == 1 else "every image")

    def marks_of(self, number: int) -> PlacedMarks:
        """Return an image's marks in the preferred format, without duplicates."""
        by_format: dict[str, PlacedMarks] = defaultdict(list)
        for file, placed in self.found[number].items():
            joined = by_format[file.suffix.lower()]
            seen = {(str(mark.label), box.tobytes()) for mark, box in joined}
            joined += [
                entry
                for entry in placed
                if (str(entry[0].label), entry[1].tobytes()) not in seen
            ]
        best = min(by_format, key=SUFFIXES.index, default="")
        if len({len(entries) for entries in by_format.values()}) > 1:
            counts = " and ".join(
                f"{len(entries)} in {kind}" for kind, entries in by_format.items()
            )
            warn(
                f"{self._paths[number].name} has marks in two formats, {counts}. {best} is "
                "used."
            )
        return by_format[best]


def _warn_if_turned(path: Path) -> None:
    if path.suffix.lower() in (".jpg", ".jpeg") and path.is_file():
        with open_dataset(str(path)) as dataset:
            if dataset.tags().get("EXIF_Orientation", "1") not in ("0", "1"):
                warn(
                    f"{path.name} asks viewers to turn it (EXIF), but is read as it is stored. "
                    "If it was marked turned, save it so, without that tag."
                )


def as_targets(images: Sequence[PlacedMarks], regions: str | None) -> list[Targets]:
    """Give all images the same kind of labels. Marks labelled `regions` become regions."""

    def is_region(mark: Mark) -> bool:
        return regions is not None and str(mark.label).strip().casefold() == regions.casefold()

    areas = [[box for mark, box in placed if is_region(mark)] for placed in images]
    if regions is not None and not any(areas):
        raise ValueError(f"No mark has the label {regions!r}, which is to stand for regions.")
    images = [[entry for entry in placed if not is_region(entry[0])] for placed in images]
    marks = [mark for placed in images for mark, _ in placed]
    boxes = np.reshape([box for placed in images for _, box in placed], (-1, 4))
    bare = [mark for mark in marks if mark.label is None or not str(mark.label).strip()]
    if bare and len(bare) < len(marks):
        raise ValueError(
            f"{bare[0].location}: the mark has no label, as others have. Give it one."
        )
    scores: Any = [mark.score for mark in marks]
    labels: Any = (
        None if len(bare) == len(marks) else normalise_labels([mark.label for mark in marks])
    )
    every = Targets(
        boxes[:, :2],
        boxes[:, 2:] if boxes[:, 2:].any() else None,
        labels=labels,
        scores=None if None in scores or not marks else scores,
        ignored=[mark.ignored for mark in marks],
    )
    ends = np.cumsum([len(placed) for placed in images])
    return [
        replace_fields(
            every[end - len(placed) : end],
            regions=np.array(image_regions) if image_regions else None,
        )
        for end, placed, image_regions in zip(ends, images, areas, strict=True)
    ]
