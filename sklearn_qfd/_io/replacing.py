"""Tell whether a file that is in the way holds anything that must be kept."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from .._scenes.measuring import is_measurement
from .annotations import ReadOptions
from .document import Document
from .formats import table
from .formats.registry import Format
from .results import CORRECTED_MARKS, FIELDS

_REMEDY = "Name another file, or pass overwrite=True."


def check_replaceable(
    path: Path, format: Format, has_scores: bool, extra_fields: Collection[str]
) -> None:
    """Let results replace only their like: a file of the same format with no fields of its own.

    Detections do not replace marks, which have no scores, since those are somebody's work.
    """
    document = Document(path, ReadOptions(decimal="."))
    foreign = per_image = None
    with suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        foreign = format.foreign_content and format.foreign_content(document, has_scores)
        per_image = format.read(document) if format.module.recognises(document) else None
    # Other causes say more than this one, which any file of another program gives.
    if foreign not in (None, CORRECTED_MARKS):
        raise ValueError(f"{path} holds {foreign}. {_REMEDY}")
    if per_image is None:
        raise ValueError(f"{path} holds other data than marks in {format.name}. {_REMEDY}")
    fields = {name for image_marks in per_image for name in image_marks.fields}
    known = {*FIELDS, *table.GEOMETRY_FIELDS, *extra_fields}
    # Measurements can be made again, but only if they are ours, which have both of these.
    if {"touches_edge", "unit"} <= fields:
        known |= set(filter(is_measurement, fields))
    if others := sorted(fields - known):
        raise ValueError(
            f"{path} has the columns {', '.join(others)}, which would be lost. {_REMEDY}"
        )
    if foreign or (
        has_scores and any(mark.score is None for entry in per_image for mark in entry.marks)
    ):
        raise ValueError(f"{path} holds {CORRECTED_MARKS}. {_REMEDY}")
