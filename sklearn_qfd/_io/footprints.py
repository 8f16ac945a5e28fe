"""Find the scenes that each mark on a map may touch, in time linear in their numbers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._scenes.crs import is_geographic, near_longitude, reproject
from .._scenes.scene import Scene
from .._utils.aliases import Array
from .._utils.optional import import_extra
from .annotations import Mark

_MARGIN = 0.1  # of a footprint's side, since its edges may bulge between the sampled points
_EVERYWHERE = np.array([-1e30, -1e30, 1e30, 1e30])


class Footprints:
    """A spatial index of the scenes that lie on a map, in each system that marks come in."""

    def __init__(self, scenes: Mapping[int, Scene]) -> None:
        self.scenes = {
            n: scene for n, scene in scenes.items() if scene.georeference is not None
        }
        self._trees: dict[str | None, tuple[Any, list[int]]] = {}

    def near(self, marks: Sequence[Mark], crs: str | None) -> dict[int, list[int]]:
        """Return, for each scene, the indices of the marks that lie on it or close by."""
        shapely = import_extra("shapely", "io")
        if crs not in self._trees:
            turns = (-360, 0, 360) if is_geographic(crs) else (0,)
            bounds = np.array([_bounds(scene, crs) for scene in self.scenes.values()])
            copies = np.vstack([bounds + np.multiply(turn, [1, 0, 1, 0]) for turn in turns])
            self._trees[crs] = (
                shapely.STRtree(shapely.box(*copies.T)),
                [*self.scenes] * len(turns),
            )
        tree, numbers = self._trees[crs]
        extents = [
            np.r_[np.min(mark.outline, axis=0), np.max(mark.outline, axis=0)] for mark in marks
        ]
        found: dict[int, set[int]] = defaultdict(set)
        for mark, footprint in tree.query(
            shapely.box(*np.reshape(extents, (-1, 4)).T)
        ).T.tolist():
            found[numbers[footprint]].add(mark)
        return {number: sorted(found[number]) for number in sorted(found)}


def _bounds(scene: Scene, crs: str | None) -> Array:
    """Return (xmin, ymin, xmax, ymax) around a scene, in `crs`."""
    place = scene.georeference
    assert place is not None
    if crs is not None and place.crs is None:
        return _EVERYWHERE  # so that placing the marks says what it lacks
    xy = reproject(place.sample_grid(scene.shape), place.crs, crs)
    if np.isnan(xy).any():
        # A system that has no place for any of a scene holds no mark of it.
        return np.full(4, np.nan) if np.isnan(xy).all() else _EVERYWHERE
    if is_geographic(crs):
        xy = near_longitude(xy, xy[len(xy) // 2, 0])
        if np.ptp(xy[:, 0]) > 180:  # as around a pole
            return _EVERYWHERE
    margin = _MARGIN * np.ptp(xy, axis=0)
    return np.r_[xy.min(axis=0) - margin, xy.max(axis=0) + margin]
