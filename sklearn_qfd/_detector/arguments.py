"""The detector's arguments: the groups of its scenes, and how it opens them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._scenes.opening import ExpectedBands, as_scene, open_source
from .._scenes.scene import Scene
from .._utils.aliases import Array


def group_numbers(groups: ArrayLike | None, n_scenes: int) -> Array | None:
    """Return the number of each scene's group, counted from 0, or None if there are none."""
    if groups is None:
        return None
    if np.shape(groups) != (n_scenes,):
        raise ValueError(
            f"groups must have shape ({n_scenes},), one for each scene; got {np.shape(groups)}."
        )
    return np.unique(np.asarray(groups).astype(str), return_inverse=True)[1]


@dataclass(frozen=True)
class SceneOpener:
    """How a detector opens each scene."""

    bands: object
    nodata: object
    channel_axis: object

    def _open(self, source: Any, expected: ExpectedBands | None) -> Scene:
        if self.bands is not None:
            source = open_source(source, self.bands, self.nodata, self.channel_axis)
        return as_scene(source, self.channel_axis, self.nodata, expected)

    def open_expecting(self, source: Any, expected: ExpectedBands, whose: str) -> Scene:
        """Open a scene that must have the `expected` bands."""
        scene = self._open(source, expected)
        if scene.n_channels != expected.count:
            raise ValueError(
                f"{whose} {expected.count} band(s), but {scene.name} has {scene.n_channels}. "
                "Choose the same bands, with open_scene(..., bands=[...])."
            )
        return scene

    def open_training_scenes(self, sources: Sequence[Any]) -> tuple[list[Scene], ExpectedBands]:
        """Open the training scenes, with the bands of the first."""
        first = self._open(sources[0], None)
        shape = getattr(sources[0], "shape", ())
        is_first = len(shape) == 3 and tuple(shape[1:]) == first.shape != tuple(shape[:2])
        expected = ExpectedBands(0 if is_first else 2, first.n_channels, first.band_names)
        others = [
            self.open_expecting(source, expected, f"Scene {number} differs. The first has")
            for number, source in enumerate(sources[1:], 1)
        ]
        return [first, *others], expected
