"""The table of formats."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from ..._scenes.tables import plain
from ..annotations import ImageAnnotations
from ..document import Document
from ..results import Results, SceneTargets
from . import (
    cell_counter,
    coco,
    cvat,
    dota,
    gdal_layer,
    geojson,
    label_studio,
    labelme,
    masks,
    qupath,
    table,
    via,
    voc,
    yolo,
)


@dataclass(frozen=True)
class Format:
    name: str
    module: ModuleType
    suffixes: tuple[str, ...]  # the first is the one that is written
    write: Callable[[Path, Results], None] | None = None  # all scenes into one file
    render: Callable[[SceneTargets, Results, Path], str] | None = None  # the file of one scene
    is_layer: bool = False  # all its targets lie in one coordinate system

    def recognises(self, document: Document) -> bool:
        return document.path.suffix.lower() in self.suffixes and self.module.recognises(
            document
        )

    def read(self, document: Document) -> list[ImageAnnotations]:
        per_image: list[ImageAnnotations] = self.module.read(document)
        for image_marks in per_image:
            image_marks.format = self.name
        return per_image


_JSON, _TABLES = (".geojson", ".json"), (".csv", ".tsv", ".xls", ".txt")
# A file is of the first format that recognises it. If an image has marks in two, the earlier
# counts.
FORMATS = {
    entry.name: entry
    for entry in (
        Format("gpkg", gdal_layer, (".gpkg",), write=gdal_layer.write, is_layer=True),
        Format("shapefile", gdal_layer, (".shp",)),
        Format("qupath", qupath, _JSON + _TABLES),
        Format("geojson", geojson, _JSON, write=geojson.write, is_layer=True),
        Format("coco", coco, _JSON[::-1], write=coco.write),
        Format("labelme", labelme, (".json",), render=labelme.render),
        Format("label_studio", label_studio, (".json",)),
        Format("via", via, (".json", ".csv")),
        Format("voc", voc, (".xml",), render=voc.render),
        Format("cvat", cvat, (".xml",)),
        Format("cell_counter", cell_counter, (".xml",)),
        Format("dota", dota, (".txt",)),
        Format("yolo", yolo, (".txt",), render=yolo.render),
        Format("csv", table, _TABLES, write=table.write),
        Format("masks", masks, masks.SUFFIXES),
    )
}
WRITABLE = {name: entry for name, entry in FORMATS.items() if entry.write or entry.render}
# Masks are left out, since their suffixes are those of images.
SUFFIXES = tuple(
    dict.fromkeys(
        suffix
        for name, entry in FORMATS.items()
        if name != "masks"
        for suffix in entry.suffixes
    )
)


def format_named(name: object, among: dict[str, Format] = FORMATS) -> Format:
    """Return a format by its name, whatever its letter case and punctuation."""
    for known, entry in among.items():
        if isinstance(name, str) and plain(name) == plain(known):
            return entry
    raise ValueError(f"format must be one of {', '.join(among)}; got {name!r}.")
