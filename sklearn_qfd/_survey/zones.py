"""Zones: named polygons, on the map or in pixels, and where they lie in each scene."""

from __future__ import annotations

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._io.annotations import Area, ImageAnnotations, Mark, ReadOptions
from .._io.document import Document
from .._io.features import Feature, to_annotations
from .._io.footprints import Footprints
from .._io.images import ImageIndex
from .._io.outlines import area
from .._io.placing import map_crs, place_marks
from .._io.reading import read_document
from .._io.shapes import with_holes
from .._outlines import polygons
from .._outlines.checking import as_vertices
from .._outlines.overlap import contains
from .._scenes.files import SUFFIXES
from .._scenes.scene import Scene
from .._scenes.tables import plain
from .._scenes.targets import Targets, point_mask, polygons_of
from .._utils.aliases import Array
from .._utils.warning import first_few, warn

_NAME_COLUMNS = ("zone", "zonename", "name", "plot", "site", "label", "id")
# A straight edge bends in another coordinate system, so a ring gets at least so many vertices.
_LEAST_VERTICES = 128


@dataclass(frozen=True)
class Zones:
    """The `names` of all zones, and for each scene the polygons of those that touch it."""

    names: list[str]
    in_scenes: list[dict[int, list[Array]]]  # by the zone's index, in the scene's pixels

    def holds(self, scene: int, zone: int | None, positions: Array) -> Array:
        """Tell which positions lie in one zone, or in any."""
        in_scene = self.in_scenes[scene]
        parts = (
            itertools.chain.from_iterable(in_scene.values()) if zone is None else in_scene[zone]
        )
        is_inside = np.zeros(len(positions), bool)
        for part in parts:
            is_inside |= contains(part, positions)
        return is_inside

    def boxes(self, scene: int) -> Array:
        """Return the plain boxes around all polygons in a scene."""
        parts = itertools.chain.from_iterable(self.in_scenes[scene].values())
        return np.reshape([polygons.bounding_box(part) for part in parts], (-1, 4))


Placed = list[tuple[str, int, list[Array]]]  # a zone's name, a scene, and any polygons in it


def as_zones(
    zones: Any, scenes: Sequence[Scene], paths: Sequence[Path], crs: str | None
) -> Zones:
    """Take zones in any form that `Survey` describes. Polygons of one name are one zone."""
    if isinstance(zones, str | os.PathLike):
        placed = _of_layer(_read_file(Path(zones), paths, crs), scenes, paths)
    elif hasattr(zones, "__geo_interface__") or (
        isinstance(zones, Mapping) and "features" in zones
    ):
        placed = _of_layer(_read_object(zones, crs), scenes, paths)
    else:
        placed = _in_pixels(zones, len(scenes))
    numbers = {
        name: number for number, name in enumerate(dict.fromkeys(row[0] for row in placed))
    }
    in_scenes: list[dict[int, list[Array]]] = [{} for _ in scenes]
    for name, scene, parts in placed:
        for part in parts:
            if len(shown := polygons.clip_outline(part, scenes[scene].shape)) > 2:
                in_scenes[scene].setdefault(numbers[name], []).append(shown)
    if not any(in_scenes):
        raise ValueError(
            f"All {len(numbers)} zones miss every image. Check their coordinate system: "
            "zones_crs= overrules it, and zones_crs='pixels' takes pixels."
            if numbers
            else "There are no zones. Draw some polygons, or leave the zones out."
        )
    met = {zone for in_scene in in_scenes for zone in in_scene}
    if missed := [name for name, number in numbers.items() if number not in met]:
        warn(f"{len(missed)} zone(s) lie on no image, and have no count: {first_few(missed)}.")
    return Zones(list(numbers), in_scenes)


def _in_pixels(zones: Any, n_scenes: int) -> Placed:
    """Take `Targets` or a dict of polygons for all scenes, or a list with one for each."""
    if isinstance(zones, Targets | Mapping):
        shapes = _named_polygons(zones)
        return [(name, scene, [part]) for name, part in shapes for scene in range(n_scenes)]
    if isinstance(zones, Sequence) and all(isinstance(z, Targets | Mapping) for z in zones):
        if len(zones) != n_scenes:
            raise ValueError(f"There are {len(zones)} entries of zones for {n_scenes} scenes.")
        return [
            (name, n, [part])
            for n, own in enumerate(zones)
            for name, part in _named_polygons(own)
        ]
    if isinstance(zones, Sequence | np.ndarray):
        return _in_pixels(dict(enumerate(zones, 1)), n_scenes)
    raise TypeError(
        f"zones must be a file, a layer, Targets or polygons; got {type(zones).__name__}."
    )


def _named_polygons(zones: Targets | Mapping[Any, Any]) -> list[tuple[str, Array]]:
    if not isinstance(zones, Targets):
        return [
            (str(name), as_vertices(part, f"Zone {name!r}")) for name, part in zones.items()
        ]
    if point_mask(zones).any():
        raise ValueError("Some zones are points. Give each a box or an outline.")
    names = range(1, len(zones) + 1) if zones.labels is None else zones.labels.tolist()
    return list(zip(map(str, names), polygons_of(zones), strict=True))


def _name_column(fields: Sequence[str]) -> str | None:
    columns = {plain(name): name for name in fields}
    return next((columns[word] for word in _NAME_COLUMNS if word in columns), None)


def _read_file(path: Path, images: Sequence[Path], crs: str | None) -> list[ImageAnnotations]:
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist, or is no file of zones.")
    index = ImageIndex(images)
    options = ReadOptions(crs=crs, is_image=lambda name: bool(index.candidates(name)))
    layers = read_document(Document(path, options), None)
    column = _name_column([name for layer in layers for name in layer.fields])
    if column is None or column == "label":
        return layers
    return read_document(Document(path, replace(options, label=column)), None)


def _read_object(zones: Any, crs: str | None) -> list[ImageAnnotations]:
    """Read a GeoDataFrame, a geometry of shapely's, or GeoJSON that has been parsed."""
    data = getattr(zones, "__geo_interface__", zones)
    features = [
        Feature(f"Zone {number}", item["geometry"], dict(item.get("properties") or {}))
        for number, item in enumerate(data.get("features", [{"geometry": data}]), 1)
    ]
    column = _name_column([name for feature in features for name in feature.properties])
    document = Document(Path("zones"), ReadOptions(column, crs, is_image=lambda name: False))
    declared = getattr(zones, "crs", None) or (data.get("crs") or {}).get("properties", {}).get(
        "name"
    )
    layers = to_annotations(document, features, declared and str(declared))
    return [replace(layer, may_be_degrees=True) for layer in layers]


def _of_layer(
    layers: Sequence[ImageAnnotations], scenes: Sequence[Scene], paths: Sequence[Path]
) -> Placed:
    placed: Placed = []
    index, numbers = ImageIndex(paths), itertools.count(1)
    for layer in layers:
        marks = [_as_zone(mark, next(numbers), layer.units != "map") for mark in layer.marks]
        placed += [(str(mark.label), 0, []) for mark in marks]
        layer = _with_system(replace(layer, marks=marks), scenes)
        for scene, rows in _scenes_near(layer, scenes, index).items():
            part = replace(layer, marks=[marks[row] for row in rows])
            for mark, _ in filter(None, place_marks(part, scenes[scene], ReadOptions())):
                parts = [with_holes(rings) for rings in mark.rings if len(rings[0]) > 2]
                placed.append((str(mark.label), scene, parts))
    return placed


def _as_zone(mark: Mark, number: int, allows_boxes: bool) -> Mark:
    """Give a zone its name as text, and vertices enough to go into any coordinate system."""
    points = np.array(mark.outline)
    if isinstance(mark.outline, Area):
        parts = [[points[ring] for ring in part] for part in mark.outline.parts]
    elif len(points) in (2, 4) and np.ptp(points, axis=0).all() and allows_boxes:
        parts = [[polygons.box_corners(polygons.bounding_box(points))]]
    else:
        raise ValueError(
            f"{mark.location}: a zone must be a polygon. Draw it again, or remove it."
        )
    for outer, *_ in parts:
        as_vertices(outer, f"{mark.location}: the zone")
    name = mark.label
    name = int(name) if isinstance(name, float) and name.is_integer() else name
    outline = area(map(_densified, rings) for rings in parts)
    return mark._replace(outline=outline, label=str(number if name in (None, "") else name))


def _densified(ring: Array) -> list[tuple[float, float]]:
    shares = np.linspace(0, 1, -(-_LEAST_VERTICES // len(ring)), endpoint=False)[:, None]
    points = ring[:, None] + shares * (polygons.following(ring) - ring)[:, None]
    return [(x, y) for x, y in points.reshape(-1, 2).tolist()]


def _with_system(layer: ImageAnnotations, scenes: Sequence[Scene]) -> ImageAnnotations:
    """Settle what a layer's numbers mean, once for all the scenes."""
    systems = {scene.georeference.crs for scene in scenes if scene.georeference}
    if (
        not layer.marks
        or layer.crs is not None
        or not (layer.units == "map" or layer.guesses_units)
    ):
        return layer
    if not systems:
        return replace(layer, units="pixels", guesses_units=False)
    crs = map_crs(layer) if any(systems) else None
    if crs is None and len(systems) > 1:
        raise ValueError(
            f"{layer.file} names no coordinate system, and the images have several. Pass "
            "zones_crs=."
        )
    if crs is None and any(systems):
        warn(f"{layer.file} names no coordinate system, so the images' own is used.")
    return replace(layer, units="map", crs=crs, may_be_degrees=False, guesses_units=False)


def _scenes_near(
    layer: ImageAnnotations, scenes: Sequence[Scene], index: ImageIndex
) -> Mapping[int, Sequence[int]]:
    """Return, for each scene, the rows of the zones that may touch it."""
    every = range(len(layer.marks))
    if layer.units == "map":
        if lacking := [scene.name for scene in scenes if scene.georeference is None]:
            raise ValueError(
                f"The zones are on a map, but {first_few(lacking)} lie(s) on none. Leave those "
                "images out, or pass zones_crs='pixels' if the zones count pixels."
            )
        return Footprints(dict(enumerate(scenes))).near(layer.marks, layer.crs) if every else {}
    if layer.image is None or (
        Path(layer.image).suffix.lower() not in SUFFIXES and not index.candidates(layer.image)
    ):
        return dict.fromkeys(range(len(scenes)), every)
    number = index.find(layer.image, layer.file, layer.location)
    return {} if number is None else {number: every}
