"""Lists of scenes and of their targets, as users pass them."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from .._arrays.rasters import is_raster
from .scene import Scene
from .targets import Targets, as_targets


def is_one_scene(source: Any) -> bool:
    named = hasattr(source, "data_vars") or isinstance(source, str | os.PathLike | Scene)
    return named or is_raster(source) or _is_numbers(source, 2)


def _is_numbers(source: Any, ndim: int) -> bool:
    return getattr(source, "ndim", 0) == ndim and getattr(source, "dtype", object) != object  # noqa: E721


def as_scene_list(scenes: Any, n_bands: int = 1) -> list[Any]:
    """Return a list of scenes; the first axis of an array counts them."""
    is_picture = _is_numbers(scenes, 3) and (n_bands > 1 or scenes.shape[2] <= 4)
    if is_one_scene(scenes) or is_picture or not isinstance(scenes, Iterable):
        raise ValueError(
            "scenes must be a list with an entry for each scene, and this is a single one. "
            "Write [scene], or call detect(scene)."
        )
    return list(scenes)


def pair_scenes_and_targets(scenes: Any, targets: Any) -> tuple[list[Any], list[Targets]]:
    """Return a list of scenes and one of `Targets`, of the same length."""
    if isinstance(targets, Targets) or hasattr(targets, "columns"):
        targets = [targets]
        scenes = scenes if isinstance(scenes, list | tuple) else [scenes]
    if not isinstance(targets, Iterable) or isinstance(targets, str):
        raise TypeError(
            f"targets must be a list with a Targets for each scene; got {targets!r}. "
            "io.read_marks makes one from files."
        )
    scenes, targets = as_scene_list(scenes), list(targets)
    if len(scenes) != len(targets) or not scenes:
        raise ValueError(
            f"There are {len(scenes)} scenes and {len(targets)} entries of targets. Give one "
            "Targets for each scene, and Targets([]) for a scene with no target."
        )
    return scenes, [as_targets(marks, f"targets[{i}]") for i, marks in enumerate(targets)]
