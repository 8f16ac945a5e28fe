"""Put targets on a map, as the points and polygons of GeoJSON."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._outlines.polygons import signed_area
from .._scenes.crs import DEGREES, is_geographic, near_longitude, reproject, short_crs
from .._scenes.targets import outlines_of, point_mask
from .._utils.aliases import Array, State
from .._utils.optional import import_extra
from .results import Results, SceneHeader, SceneTargets

_AROUND = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
_MOST_ERROR = 0.1  # in pixels, of a point that is taken to another system and back


def to_map(scene: SceneHeader, positions: Array, crs: str | None) -> Array:
    """Return (x, y) in `crs`, or in the scene's own. A scene on no map gives pixels."""
    place = scene.georeference
    if place is None:
        return positions[:, ::-1] + 0.5
    xy = reproject(place.to_map(positions), place.crs, crs)
    return near_longitude(xy, 0) if is_geographic(crs or place.crs) else xy


def can_hold(crs: str, scene: SceneHeader) -> bool:
    """Tell whether a system has a place for all of a scene, from which it can be read back."""
    place = scene.georeference
    if place is None or place.crs is None:
        return False
    if short_crs(place.crs) == crs:
        return True
    xy = place.sample_grid(scene.shape)
    back = place.place(reproject(xy, place.crs, crs), crs, scene.shape)
    return bool((np.abs(back - place.to_pixels(xy)) < _MOST_ERROR).all())


def common_crs(scenes: Sequence[SceneHeader]) -> str | None:
    """Return the first scene's system if it holds them all, or else degrees."""
    place = scenes[0].georeference
    if place is None or place.crs is None:
        return None
    first = short_crs(place.crs)
    return first if all(can_hold(first, scene) for scene in scenes) else DEGREES


def geometries(
    entry: SceneTargets, crs: str | None, counts_upwards: bool = False
) -> list[State]:
    """Return each target's point or polygon. A polygon runs anticlockwise on the map."""
    if not len(entry.targets):
        return []
    place = entry.scene.georeference
    corners = entry.boxes[:, None, :2] + _AROUND * entry.boxes[:, None, 2:]
    pairs = zip(outlines_of(entry.targets), corners, strict=True)
    rings = [box if outline is None else outline for outline, box in pairs]
    points = to_map(entry.scene, np.vstack(rings), crs)
    if place is None and counts_upwards:
        points[:, 1] *= -1
    in_degrees = place is not None and is_geographic(crs or place.crs)
    shapes: list[State] = []
    for ring, is_point in zip(
        np.split(points, np.cumsum(list(map(len, rings)))[:-1]),
        point_mask(entry.targets),
        strict=True,
    ):
        ring = near_longitude(ring, ring[0, 0]) if in_degrees else ring
        if is_point:
            shapes.append({"type": "Point", "coordinates": ring[0].tolist()})
        elif in_degrees and np.abs(ring[:, 0]).max() > 180:
            shapes.append(_cut_at_180(ring))
        else:
            shapes.append(polygon_of(ring))
    return shapes


def polygon_of(ring: Array) -> State:
    closed = np.vstack([ring, ring[:1]])
    return {
        "type": "Polygon",
        "coordinates": [closed[:: -1 if signed_area(ring) < 0 else 1].tolist()],
    }


def layer_rows(results: Results) -> Iterator[tuple[State, State]]:
    """Yield the properties and the geometry of each target, scene by scene."""
    for entry in results.entries:
        yield from zip(
            entry.properties(results.fields),
            geometries(entry, results.crs, results.counts_upwards),
            strict=True,
        )


def _cut_at_180(ring: Array) -> State:
    """Cut a polygon in two at the antimeridian, or it would span the globe (RFC 7946)."""
    shapely, halves = import_extra("shapely", "io"), []
    for shift in (-360, 0, 360):
        polygon = shapely.Polygon(np.add(ring, (shift, 0)))
        half = polygon.intersection(shapely.box(-180, -90, 180, 90))
        for piece in shapely.get_parts(half):
            if piece.area:
                corners = shapely.geometry.polygon.orient(piece).exterior.coords
                halves.append([np.asarray(corners).tolist()])
    return {"type": "MultiPolygon", "coordinates": halves}


def as_wkt(geometry: State) -> str:
    def text(nested: list) -> str:
        if isinstance(nested[0], list):
            return f"({', '.join(map(text, nested))})"
        return f"{nested[0]} {nested[1]}"

    kind, coordinates = geometry["type"].upper(), geometry["coordinates"]
    return f"{kind} {text([coordinates] if kind == 'POINT' else coordinates)}"
