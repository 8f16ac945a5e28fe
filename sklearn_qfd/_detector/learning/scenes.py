"""Bring the training scenes to one size of pixel, and measure the exposure of each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._scenes.drift import PixelSummary
from ..._scenes.sampling import sample_scene
from ..._scenes.scene import Scene
from ..._scenes.target_operations import stretch_targets
from ..._scenes.targets import Targets, counted_mask
from ..._utils.warning import warn_about
from ..exposure import Exposure
from ..imagery import MOST_ENLARGEMENT, MOST_RESCALING
from ..stretching import SAME_SIZE, squaring_factors, stretch_scene


@dataclass(frozen=True)
class TrainingScene:
    """A `scene` and its `marks` on the common grid, and the scene as it was `given`."""

    scene: Scene
    marks: Targets
    given: Scene

    def measure(self, step: int) -> tuple[TrainingScene, Exposure | None, PixelSummary]:
        """Return the scene with any fill values as no-data, its exposure and a summary."""
        factors = np.divide(self.scene.shape, self.given.shape)
        given, windows = self.given, sample_scene(self.given)
        exposure = Exposure.of(windows, max(int(step / factors.prod() ** 0.5), 1))
        if exposure is not None and exposure.fills:
            windows = sample_scene(given := exposure.without_fills(given))
        scene = given if self.scene is self.given else stretch_scene(given, factors)
        summary = PixelSummary.total(map(PixelSummary.of, windows))
        return TrainingScene(scene, self.marks, given), exposure, summary


def usual_pixel_size(scenes: Sequence[Scene], marks: Sequence[Targets]) -> float | None:
    """Return the pixel size of the median mark, or None unless most marks have a known one."""
    sizes = np.repeat(
        [scene.pixel_size or np.nan for scene in scenes],
        [counted_mask(scene_marks).sum() for scene_marks in marks],
    )
    known = np.sort(sizes[np.isfinite(sizes)])
    return float(known[(len(known) - 1) // 2]) if 2 * len(known) > len(sizes) else None


def on_common_grid(scene: Scene, marks: Targets, pixel_size: float | None) -> TrainingScene:
    """Give a scene square pixels, of the usual size if both are known."""
    factors, size = squaring_factors(scene), scene.pixel_size
    scale = size / pixel_size if size and pixel_size else 1.0
    if not 1 / MOST_RESCALING <= scale <= MOST_ENLARGEMENT:
        message = (
            f"The pixels of {scene.name} measure {size:.3g} m, and most others "
            f"{pixel_size:.3g} m. That is too far to rescale, so it is learnt from as it is. "
            "Correct its file, or leave it out."
        )
        warn_about(scene.name, "pixels of another size", message)
    elif max(scale, 1 / scale) > SAME_SIZE:
        factors = scale * (np.ones(2) if factors is None else factors)
    if factors is None:
        return TrainingScene(scene, marks, scene)
    stretched = stretch_scene(scene, factors)
    marks = stretch_targets(marks, np.divide(stretched.shape, scene.shape))
    return TrainingScene(stretched, marks, scene)
