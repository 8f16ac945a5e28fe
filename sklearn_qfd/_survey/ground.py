"""Which ground of each scene counts. Where scenes overlap on the map, only one of them does."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from .._io.results import SceneHeader
from .._outlines import polygons
from .._scenes.crs import DEGREES, reproject
from .._scenes.ground import pixel_frames
from .._utils.aliases import Array
from .cover import Cover
from .scanning import SurveyedScene
from .zones import Zones

_EARTH_RADIUS = 6.371e6
_RIM = [0, 1, 2, 3, 4, 9, 14, 19, 24, 23, 22, 21, 20, 15, 10, 5]  # of a grid of 5×5
_MOST_SAMPLES = 400  # along a side, from which an area is summed
_LEAST_OVERLAP = 0.25  # in pixels; less is the rounding of tiles that only abut


@dataclass(frozen=True)
class Ground:
    """All that says where a target counts. A scene that was not scanned has no cover."""

    headers: Sequence[SceneHeader]
    covers: Sequence[Cover | None]
    zones: Zones | None
    neighbours: Sequence[Sequence[int]]  # the scenes with which each shares ground

    def move(self, positions: Array, source: int, target: int) -> Array:
        """Take positions from one scene's pixels to another's, or to NaN."""
        here, there = self.headers[source].georeference, self.headers[target].georeference
        assert here is not None
        assert there is not None
        return there.place(here.to_map(positions), here.crs, self.headers[target].shape)

    def pixel_area(self, scene: int) -> tuple[float, str]:
        header = self.headers[scene]
        centre = (np.array([header.shape]) - 1) / 2
        frames, unit = pixel_frames(header.georeference, header.microns, centre)
        return abs(float(np.linalg.det(frames[0]))), unit

    def depth(self, scene: int, positions: Array) -> Array:
        """Return how far positions lie within a scene's data, in metres."""
        cover = self.covers[scene]
        assert cover is not None
        return np.round(cover.depth(positions) * self.pixel_area(scene)[0] ** 0.5, 6)

    def owns(self, scene: int, positions: Array) -> Array:
        """Tell which positions lie deeper in this scene than in others, or equal and earlier.

        So a target that one scene's edge cuts is counted in another, which shows it whole.
        """
        is_own = np.ones(len(positions), bool)
        if self.neighbours[scene] and len(positions):
            depths = self.depth(scene, positions)
            for other in self.neighbours[scene]:
                rivals = self.depth(other, self.move(positions, scene, other))
                is_own &= (rivals < depths if other < scene else rivals <= depths) | (
                    rivals == 0
                )
        return is_own

    def members(self, scene: int, positions: Array) -> dict[int | None, Array]:
        """Tell which positions lie in each zone, and under None, which lie in any."""
        if self.zones is None:
            return {None: np.ones(len(positions), bool)}
        every = [None, *self.zones.in_scenes[scene]]
        return {zone: self.zones.holds(scene, zone, positions) for zone in every}

    def is_plain(self, scene: int) -> bool:
        """Tell whether all of a scene counts."""
        cover = self.covers[scene]
        has_gaps = cover is None or bool(cover.packed)
        return self.zones is None and not self.neighbours[scene] and not has_gaps

    def seen(self, scene: int, positions: Array) -> Array:
        """Return the share of the ground at each position that a scene shows and owns."""
        cover = self.covers[scene]
        assert cover is not None
        return cover.share(positions) * self.owns(scene, positions)

    def extent(self, scene: int, zone: int | None) -> Array:
        """Return the first pixel and the end of the box around a zone, or around all."""
        shape = self.headers[scene].shape
        if self.zones is None:
            return np.array([(0, 0), shape])
        in_scene = self.zones.in_scenes[scene]
        points = np.vstack(
            [p for z, parts in in_scene.items() if zone in (None, z) for p in parts]
        )
        return np.clip(
            [np.floor(points.min(axis=0)), np.ceil(points.max(axis=0)) + 1], 0, shape
        ).astype(int)

    def pixels_seen(self, scene: int, zone: int | None) -> float:
        """Return the pixels of a zone, or of all, that count in a scene."""
        first, end = self.extent(scene, zone)
        if self.is_plain(scene):
            return float(np.prod(end - first))
        counts = np.minimum(end - first, _MOST_SAMPLES)
        steps = (end - first) / counts
        samples = first - 0.5 + (np.indices(counts).reshape(2, -1).T + 0.5) * steps
        if self.zones is not None:
            samples = samples[self.zones.holds(scene, zone, samples)]
        return float(self.seen(scene, samples).sum() * steps.prod())


def find_neighbours(
    headers: Sequence[SceneHeader],
    scans: Sequence[SurveyedScene | None],
    groups: Sequence[str] | None,
) -> tuple[list[list[int]], list[int]]:
    """Return the scenes of its own group that each overlaps, and those taken for other dates.

    Tiles never cover the very same ground. So scenes that do, and that differ in their pixels,
    are of different dates, and only the first of each place are merged, the second, and so on.
    """
    pictures: dict[object, list[list[float]]] = defaultdict(list)
    sets: dict[object, dict[int, Array]] = defaultdict(dict)
    repeats = []
    for number, (header, scan) in enumerate(zip(headers, scans, strict=True)):
        if scan is None or header.georeference is None or header.georeference.crs is None:
            continue
        points, world = _in_space(header)
        group = groups and groups[number]
        seen = pictures[group, world, np.round(points[[0, 4, 24]], 3).tobytes()]
        look = np.array(scan.appearance, np.float32).tolist()
        seen += [] if look in seen else [look]
        repeats += [number] if (date := seen.index(look)) else []
        sets[group, world, date][number] = points
    neighbours: list[list[int]] = [[] for _ in headers]
    ground = Ground(headers, [], None, [])
    for members in sets.values():
        numbers, grids = list(members), np.array(list(members.values()))
        centres = grids[:, 12]
        radii = np.linalg.norm(grids - centres[:, None], axis=2).max(axis=1)
        near = KDTree(centres).query_ball_point(centres, 2 * radii)
        pairs = {
            (min(i, j), max(i, j)) for i, found in enumerate(near) for j in found if i != j
        }
        for i, j in sorted(pairs):
            if _overlap(ground, numbers[i], numbers[j]):
                neighbours[numbers[i]].append(numbers[j])
                neighbours[numbers[j]].append(numbers[i])
    return neighbours, repeats


def _in_space(header: SceneHeader) -> tuple[Array, str | None]:
    """Return 5×5 points of a scene about the earth's centre, or else on its own local grid."""
    place = header.georeference
    assert place is not None
    xy = place.sample_grid(header.shape)
    east, north = np.radians(reproject(xy, place.crs, DEGREES)).T
    if not np.isfinite(east).all():
        return np.column_stack([xy, np.zeros(len(xy))]), place.crs
    directions = np.cos(east) * np.cos(north), np.sin(east) * np.cos(north), np.sin(north)
    return _EARTH_RADIUS * np.transpose(directions), None


def _overlap(ground: Ground, first: int, second: int) -> bool:
    grid = np.indices((5, 5)).reshape(2, -1).T / 4 * ground.headers[first].shape - 0.5
    rim = ground.move(grid[_RIM], first, second)
    shared = polygons.clip_outline(
        rim[np.isfinite(rim).all(axis=1)], ground.headers[second].shape
    )
    return (
        len(shared) > 2
        and polygons.area(shared) > _LEAST_OVERLAP * polygons.perimeter(shared) / 2
    )
