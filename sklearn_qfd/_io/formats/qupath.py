"""QuPath: its objects as GeoJSON in pixels, and its tables of their centroids."""

from __future__ import annotations

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._scenes.tables import plain
from ..._utils.aliases import State
from ..._utils.warning import warn_about
from ..annotations import ImageAnnotations, ListedName, Mark, Point
from ..document import Document
from ..features import Feature, outlines_of, to_annotations
from ..geometry import geometries
from ..json_text import first_item
from ..outlines import join
from ..results import Results, SceneTargets
from . import geojson, table
from .table_text import split_table

_DETECTIONS, _PARENTS = ("cell", "detection", "tile"), ("annotation", "tmacore", "rootobject")
_IGNORED, _REGION, _SCORE = "Ignore*", "Region*", "qfd: score"
_PARENT_AREA = 10  # an annotation of so many times the largest detection is no target


def recognises(document: Document) -> bool:
    if not document.path.suffix.lower().endswith("json"):
        lines = (set(map(plain, re.split("[\t,;|]", line))) for line in document.first_lines)
        return any("image" in words and words & {"objecttype", "roi"} for words in lines)
    if not geojson.recognises(document):
        return False
    whole = first_item(document.json)
    first = first_item(whole.get("features", whole))
    properties = first_item(first.get("properties"))
    return "crs" not in whole and (
        bool({"objectType", "object_type"} & set(properties))
        or isinstance(properties.get("classification"), dict)
        or str(first.get("id")).startswith("Path")
    )


def read(document: Document) -> list[ImageAnnotations]:
    return _read_objects(document) if document.starts_as_json else _read_table(document)


def _read_table(document: Document) -> list[ImageAnnotations]:
    """Return the centroids of the detections, or of the annotations if there are none."""
    parsed = split_table(document)
    words = [plain(name) for name in parsed.header]
    if "objecttype" in words:
        column = words.index("objecttype")
        rows = [row for row in parsed.rows if plain(row.cells[column]) not in _PARENTS]
        if rows and len(rows) < len(parsed.rows):
            _tell_of_parents(document, "are left out")
        parsed = parsed._replace(rows=rows or parsed.rows)
    if "numpoints" in words:
        counts = {row.cells[words.index("numpoints")].strip() for row in parsed.rows}
        if counts - {"", "0", "1", "NaN"}:
            raise ValueError(
                f"{document.path} has only the centroid of each annotation's points. Export "
                "the objects as GeoJSON."
            )
    per_image = table.to_annotations(document, parsed)
    for image_marks in per_image:
        image_marks.counts_indices = False
    return per_image


def _read_objects(document: Document) -> list[ImageAnnotations]:
    """An annotation around detections is no target, but where they were sought."""
    features = geojson.features_of(document)
    _check_one_plane(document, features)
    detections = np.reshape([_extent(f) for f in features if _is_detection(f)], (-1, 2, 2))
    centres = detections.mean(axis=1)
    largest = (detections[:, 1] - detections[:, 0]).prod(axis=1).max(initial=0)
    # Clicks of the counting tool are targets, as detections are.
    clicks = [p for f in features if _kind_of_shape(f) == "MultiPoint" for p in _shape(f)]
    with_clicks = np.vstack([centres, np.reshape(clicks, (-1, 2))])
    targets, regions = [], []
    for feature in features:
        label = _class_of(feature.properties.get("classification"))
        # QuPath leaves every class whose name ends in a star out of its counts.
        ignored = str(label).endswith("*") and label != _REGION
        held = with_clicks if label is None else centres
        if label == _REGION or (not ignored and _is_parent(feature, held, largest)):
            regions.append(Mark(feature.location, _shape(feature), is_region=True))
        else:
            # Only these fields count: QuPath's `name` and measurements may be called anything.
            score = first_item(feature.properties.get("measurements")).get(_SCORE)
            properties = {"label": label, "ignored": ignored, "score": score}
            stated = feature.properties if document.options.label else {}
            targets.append(feature._replace(properties=stated | properties))
    per_image = to_annotations(document, targets, None)
    for image_marks in per_image:
        image_marks.units, image_marks.crs = "pixels", None
        image_marks.marks += regions
    if regions:
        _tell_of_parents(
            document,
            "count as the regions in which marking is complete, by their shapes and not "
            "their upright boxes",
        )
    return per_image


def _is_detection(feature: Feature) -> bool:
    kind = feature.properties.get("objectType") or feature.properties.get("object_type")
    return str(kind).lower() in _DETECTIONS


def _shape(feature: Feature) -> list[Point]:
    return join(outlines_of(feature.geometry, feature.location))


def _extent(feature: Feature) -> Any:
    """Return the least (x, y) and the greatest."""
    points = np.array(_shape(feature))
    return np.array([points.min(axis=0), points.max(axis=0)])


def _kind_of_shape(feature: Feature) -> str:
    return str(first_item(feature.geometry).get("type"))


def _is_parent(feature: Feature, centres: Any, largest: float) -> bool:
    """Tell whether an annotation holds targets, or has far more than the `largest` area."""
    if _is_detection(feature) or "Polygon" not in _kind_of_shape(feature):
        return False
    low, high = _extent(feature)
    is_large = 0 < _PARENT_AREA * largest < (high - low).prod()
    return bool(is_large or ((centres > low) & (centres < high)).all(axis=1).any())


def _check_one_plane(document: Document, features: list[Feature]) -> None:
    stated = (first_item(first_item(feature.geometry).get("plane")) for feature in features)
    planes = {(str(plane.get("z", 0)), str(plane.get("t", 0))) for plane in stated}
    if len(planes) > 1:
        raise ValueError(
            f"{document.path} has objects on {len(planes)} planes or times, and a scene is one "
            "plane. Export each plane with its own objects."
        )


def _class_of(classification: Any) -> object:
    """Return a class's name. A derived class has several, which QuPath joins by colons."""
    if not isinstance(classification, dict):
        return classification
    names = classification.get("names") or [classification.get("name")]
    return (
        ListedName(": ".join(map(str, names))) if isinstance(names, list) and names[0] else None
    )


def _tell_of_parents(document: Document, fate: str) -> None:
    message = f"{document.path}: the annotations around the cells are no targets, and {fate}."
    warn_about(document.path.name, "QuPath's parent annotations", message)


def render(entry: SceneTargets, results: Results, path: Path) -> str:
    """Return objects in pixels: detections if they have scores, and annotations otherwise."""
    shapes = geometries(replace(entry, scene=replace(entry.scene, georeference=None)), None)
    rows = (
        entry.properties(["label", "score", "ignored"]),
        entry.properties(results.extra_fields),
    )
    features = []
    for geometry, stated, extra in zip(shapes, *rows, strict=True):
        numbers = {_SCORE: stated["score"]} | extra
        properties: State = {
            "objectType": "annotation" if stated["score"] is None else "detection",
            "measurements": {
                k: float(v) for k, v in numbers.items() if isinstance(v, int | float)
            },
        }
        if stated["ignored"] or stated["label"] is not None:
            name = _IGNORED if stated["ignored"] else str(stated["label"])
            properties["classification"] = {"name": name}
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"
