"""The detector's arguments: the groups of its scenes, and how it opens them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._scenes.opening import ExpectedBands, as_scene, open_source
from .._scenes.scene import Scene
from .._utils.aliases import Array
from .._utils.warning import first_few, warn

_GREY, _RGB = ("gray",), ("red", "green", "blue")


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

    def _open(self, source: Any, expected: ExpectedBands | None, number: int | None) -> Scene:
        if self.bands is not None:
            source = open_source(source, self.bands, self.nodata, self.channel_axis)
            # The user's own order of the bands is not to be undone by their tags.
            expected = expected and replace(expected, colours=None)
        scene = as_scene(source, self.channel_axis, self.nodata, expected)
        return scene if number is None else replace(scene, label=f"scene {number}")

    def open_expecting(
        self, source: Any, expected: ExpectedBands, number: int | None, takes_grey: bool
    ) -> Scene:
        """Open a scene that must have the `expected` bands. `number` is its place in a list."""
        scene = self._open(source, expected, number)
        if takes_grey and _is_grey_among_colour(scene, expected):
            return _as_colour(scene)
        return _check_bands(scene, expected, "The detector was fitted on")

    def open_training_scenes(self, sources: Sequence[Any]) -> tuple[list[Scene], ExpectedBands]:
        """Open the training scenes, with the bands of the first that is not a grey picture."""
        place, first = 0, self._open(sources[0], None, 0)
        if first.colours == _GREY:
            files = (
                i for i, source in enumerate(sources) if isinstance(source, str | PathLike)
            )
            others = ((i, self._open(sources[i], None, i)) for i in files)
            place, first = next(
                (pair for pair in others if pair[1].colours == _RGB), (0, first)
            )
        shape = getattr(sources[place], "shape", ())
        is_first = len(shape) == 3 and tuple(shape[1:]) == first.shape != tuple(shape[:2])
        expected = ExpectedBands(
            0 if is_first else 2,
            first.n_channels,
            first.band_names,
            colours=first.tagged_colours,
        )
        scenes = [
            first if number == place else self._open(source, expected, number)
            for number, source in enumerate(sources)
        ]
        if grey := [scene.name for scene in scenes if _is_grey_among_colour(scene, expected)]:
            warn(f"{len(grey)} of the pictures are grey, among colour ones: {first_few(grey)}.")
        return [
            _as_colour(scene)
            if _is_grey_among_colour(scene, expected)
            else _check_bands(scene, expected, f"Scene {number} differs. The first has")
            for number, scene in enumerate(scenes)
        ], expected


def _is_grey_among_colour(scene: Scene, expected: ExpectedBands) -> bool:
    return scene.colours == _GREY and tuple(expected.colours or ()) == _RGB


def _as_colour(scene: Scene) -> Scene:
    """Repeat a grey band, as cameras and editors drop the colour of a picture that has none."""
    return replace(scene.select_bands([0, 0, 0]), colours=_RGB, band_names=None)


def _check_bands(scene: Scene, expected: ExpectedBands, whose: str) -> Scene:
    if scene.n_channels != expected.count:
        raise ValueError(
            f"{whose} {expected.count} band(s), but {scene.name} has {scene.n_channels}. "
            "Choose the same bands, with open_scene(..., bands=[...])."
        )
    return scene
