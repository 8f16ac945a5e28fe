"""The table of formats."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from ..._scenes.tables import plain
from ..annotations import ImageAnnotations
from ..document import Document
from ..project import SUFFIX as PROJECT_SUFFIX
from ..results import SHAPES, Results, SceneTargets
from . import (
    cell_counter,
    coco,
    cvat,
    dota,
    gdal_layer,
    geojson,
    imagej,
    label_studio,
    labelme,
    masks,
    project,
    qupath,
    table,
    via,
    voc,
    yolo,
    yolo_names,
)


@dataclass(frozen=True)
class ClassList:
    """How to keep to a folder's numbering of classes, and how to write it."""

    merge: Callable[[Path, Sequence[str]], list[str]]
    write: Callable[[Path, Sequence[str]], None]


@dataclass(frozen=True)
class Format:
    name: str
    module: ModuleType
    suffixes: tuple[str, ...]  # the first is the one that is written
    write: Callable[[Path, Results], None] | None = None  # all scenes into one file
    render: Callable[[SceneTargets, Results, Path], str | bytes] | None = None  # of one scene
    implied_by: tuple[str, ...] = ()  # the endings of an output that mean this format
    shapes: tuple[str, ...] = SHAPES  # that it can hold; the first is written by default
    holds_measurements: bool = False
    is_layer: bool = False  # all its targets lie in one coordinate system
    has_map_columns: bool = False  # it states places on a map beside its pixels
    is_for_gis: bool = False  # only a GIS opens it, so a plain picture's y is written upwards
    needs_suffix: bool = False  # no program opens it under another ending
    is_raster: bool = False  # its suffixes are those of images
    class_list: ClassList | None = None  # the file beside it that names its classes
    # Returns why a file of this format is somebody's work, beyond what reading it shows.
    foreign_content: Callable[[Document, bool], str | None] | None = None
    # What its files mean where they do not say. See `ImageAnnotations`.
    needs_namesake: bool = False
    may_be_degrees: bool = False
    may_count_upwards: bool = False

    @property
    def takes_crs(self) -> bool:
        return self.is_layer or self.has_map_columns

    def recognises(self, document: Document) -> bool:
        return document.path.suffix.lower() in self.suffixes and self.module.recognises(
            document
        )

    def read(self, document: Document) -> list[ImageAnnotations]:
        per_image: list[ImageAnnotations] = self.module.read(document)
        for image_marks in per_image:
            image_marks.format = self.name
            image_marks.needs_namesake = self.needs_namesake
            image_marks.may_be_degrees = self.may_be_degrees
            image_marks.may_count_upwards = self.may_count_upwards
        return per_image


_OUTLINE_FIRST = ("outline", "box", "turned", "point")
_JSON, _TABLES = (".geojson", ".json"), (".csv", ".tsv", ".xls", ".txt")
# A file is of the first format that recognises it. Of marks in two, the earlier count.
FORMATS = {
    entry.name: entry
    for entry in (
        Format("project", project, (PROJECT_SUFFIX,)),
        Format(
            "gpkg",
            gdal_layer,
            (".gpkg",),
            write=gdal_layer.write,
            implied_by=(".gpkg",),
            holds_measurements=True,
            is_layer=True,
            needs_suffix=True,
            foreign_content=gdal_layer.foreign_content,
            is_for_gis=True,
            may_count_upwards=True,
        ),
        Format("shapefile", gdal_layer, (".shp",), may_count_upwards=True),
        Format(
            "qupath",
            qupath,
            _JSON + _TABLES,
            render=qupath.render,
            shapes=_OUTLINE_FIRST,
            holds_measurements=True,
        ),
        Format(
            "geojson",
            geojson,
            _JSON,
            write=geojson.write,
            implied_by=(".geojson",),
            holds_measurements=True,
            is_layer=True,
            foreign_content=geojson.foreign_content,
            may_be_degrees=True,
            may_count_upwards=True,
        ),
        Format(
            "coco",
            coco,
            _JSON[::-1],
            write=coco.write,
            implied_by=(".json",),
            shapes=_OUTLINE_FIRST,
            holds_measurements=True,
        ),
        Format(
            "labelme",
            labelme,
            (".json",),
            render=labelme.render,
            foreign_content=labelme.foreign_content,
        ),
        Format("label_studio", label_studio, (".json",)),
        Format("via", via, (".json", ".csv")),
        Format(
            "voc",
            voc,
            (".xml",),
            render=voc.render,
            implied_by=(".xml",),
            shapes=("box", "point"),
        ),
        Format("cvat", cvat, (".xml",)),
        Format("cell_counter", cell_counter, (".xml",)),
        Format(
            "dota",
            dota,
            (".txt",),
            render=dota.render,
            shapes=("turned", "box"),
            needs_namesake=True,
        ),
        Format(
            "yolo",
            yolo,
            (".txt",),
            render=yolo.render,
            implied_by=(".txt",),
            needs_namesake=True,
            class_list=ClassList(yolo_names.with_listed_classes, yolo_names.write_class_list),
        ),
        Format(
            "csv",
            table,
            _TABLES,
            write=table.write,
            implied_by=(".csv",),
            holds_measurements=True,
            has_map_columns=True,
        ),
        Format(
            "imagej",
            imagej,
            (".zip", ".roi"),
            render=imagej.render,
            implied_by=(".zip",),
            shapes=_OUTLINE_FIRST,
            holds_measurements=True,
        ),
        Format(
            "masks",
            masks,
            masks.SUFFIXES,
            render=masks.render,
            implied_by=(".tif", ".tiff", ".png"),
            shapes=_OUTLINE_FIRST,
            is_raster=True,
        ),
    )
}
WRITABLE = {name: entry for name, entry in FORMATS.items() if entry.write or entry.render}
# Masks are left out, since their suffixes are those of images.
SUFFIXES = tuple(
    dict.fromkeys(
        suffix for entry in FORMATS.values() if not entry.is_raster for suffix in entry.suffixes
    )
)


def format_named(name: object, among: dict[str, Format] = FORMATS) -> Format:
    """Return a format by its name, whatever its letter case and punctuation."""
    for known, entry in among.items():
        if isinstance(name, str) and plain(name) == plain(known):
            return entry
    raise ValueError(f"format must be one of {', '.join(among)}; got {name!r}.")
