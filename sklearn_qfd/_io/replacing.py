"""Tell whether a file that is in the way holds anything that must be kept."""

from __future__ import annotations

import warnings
from pathlib import Path

from .annotations import ReadOptions
from .document import Document
from .formats import gdal_layer, labelme, table
from .formats.registry import Format
from .results import FIELDS

_REMEDY = "Name another file, or pass overwrite=True."


def check_replaceable(path: Path, format: Format, has_scores: bool) -> None:
    """Let results replace only their like: a file of the same format with no fields of its own.

    Detections do not replace marks, which have no scores, since those are somebody's work.
    """
    if format.name == "gpkg" and (others := gdal_layer.other_tables(path)):
        raise ValueError(f"{path} holds the layers {', '.join(others)}. {_REMEDY}")
    document = Document(path, ReadOptions(decimal="."))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            per_image = format.read(document) if format.module.recognises(document) else None
    except ValueError:
        per_image = None
    if per_image is None:
        raise ValueError(f"{path} holds other data than marks in {format.name}. {_REMEDY}")
    fields = {name for image_marks in per_image for name in image_marks.fields}
    if others := sorted(fields - {*FIELDS, *table.GEOMETRY_FIELDS}):
        raise ValueError(
            f"{path} has the columns {', '.join(others)}, which would be lost. {_REMEDY}"
        )
    is_corrected = format.name == "labelme" and labelme.was_saved_by_the_tool(document)
    has_marks = any(mark.score is None for entry in per_image for mark in entry.marks)
    if has_scores and (has_marks or is_corrected):
        raise ValueError(
            f"{path} holds marks that someone may have made or corrected, and detections would "
            f"replace them. {_REMEDY}"
        )
