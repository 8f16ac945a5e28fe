"""GeoJSON: in degrees as RFC 7946 has it, or in the system that its member `crs` names."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..._scenes.crs import DEGREES, crs_in_file
from ..._utils.aliases import State
from ..annotations import ImageAnnotations
from ..document import Document
from ..features import Feature, to_annotations
from ..geometry import layer_rows
from ..json_text import expect_structure, first_item, locations, write_json
from ..results import CORRECTED_MARKS, Results, checksum

_CHECKSUM = "checksum"


def recognises(document: Document) -> bool:
    return first_item(document.json).get("type") in ("FeatureCollection", "Feature")


def features_of(document: Document) -> list[Feature]:
    """Return the features of a collection, of a bare list, or of a file with only one."""
    path, data = document.path, document.json
    with expect_structure(str(path), "GeoJSON"):
        whole = data if isinstance(data, dict) else {"features": data}
        items = [data] if whole.get("type") == "Feature" else list(whole["features"])
        every = locations(path, document.text, "feature", "geometry", len(items))
        return [
            Feature(location, item["geometry"], {**(item.get("properties") or {})})
            for location, item in zip(every, items, strict=True)
        ]


def read(document: Document) -> list[ImageAnnotations]:
    """Return the marks, by image if the features name theirs."""
    features, crs = features_of(document), None
    if isinstance(document.json, dict) and document.json.get("crs"):
        with expect_structure(str(document.path), "GeoJSON"):
            name = str(document.json["crs"]["properties"]["name"])
        if (crs := crs_in_file(name)) is None:
            raise ValueError(
                f"{document.path}: the crs {name[:60]!r} is unknown. Name it as EPSG:32633."
            )
    return to_annotations(document, features, crs)


def write(path: Path, results: Results) -> None:
    head: State = {"type": "FeatureCollection"}
    if results.crs not in (None, DEGREES):
        name = re.sub(r"^EPSG:", "urn:ogc:def:crs:EPSG::", str(results.crs))
        head["crs"] = {"type": "name", "properties": {"name": name}}

    def features() -> Iterator[State]:
        for properties, geometry in layer_rows(results):
            yield {"type": "Feature", "properties": properties, "geometry": geometry}

    head[_CHECKSUM] = _checksum(features())
    write_json(path, head, {"features": features()})


def _checksum(features: Iterable[object]) -> str:
    return checksum(json.dumps(feature, sort_keys=True) for feature in features)


def foreign_content(document: Document, has_scores: bool) -> str | None:
    layer = first_item(document.json)
    if not (has_scores and layer.get("features")):
        return None
    return None if layer.get(_CHECKSUM) == _checksum(layer["features"]) else CORRECTED_MARKS
