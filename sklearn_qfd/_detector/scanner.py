"""All that it takes to scan a scene with a fitted detector, and the result of a scan."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays.standardisation import TrainingStatistics
from .._scenes.drift import PixelSummary
from .._scenes.opening import ExpectedBands
from .._scenes.sampling import sample_scene
from .._scenes.scene import Scene
from .._scenes.targets import Targets, replace_fields
from .._utils.aliases import Array
from .._utils.threads import use_n_jobs, without_blas_threads
from .._utils.warning import Notice, hold_back_warnings
from .arguments import SceneOpener
from .imagery import TrainingImagery, as_scale
from .model import DetectorModel
from .scan import detect_targets


@dataclass(frozen=True)
class ScanResult:
    """What a scan has found in one scene. It is plain data, and holds no pixels."""

    found: Targets  # the best first
    shares: Array  # (n_found, n_classes): what each detection adds to each count
    point_size: Array | None  # of targets that are marked as points, in this scene's pixels
    warnings: list[Notice]

    @property
    def counts(self) -> Array:
        return self.shares.sum(axis=0)

    def above(self, threshold: float) -> Targets:
        return self.found[np.asarray(self.found.scores) >= threshold]


@dataclass(frozen=True)
class Scanner:
    """A fitted detector with its present settings. It can be sent to another process."""

    model: DetectorModel
    classes: Array | None
    opener: SceneOpener
    bands: ExpectedBands
    statistics: TrainingStatistics
    imagery: TrainingImagery
    point_size: Array | None
    n_jobs: int | None
    count_caveat: str | None  # what whoever asks for counts must be told

    def open(self, source: Any, number: int | None = None) -> Scene:
        """Open a scene with the bands of training. `number` is its place in a list."""
        return self.opener.open_expecting(source, self.bands, number, self.imagery.has_grey)

    def load_backbone(self) -> None:
        if self.model.network is not None:
            self.model.network.check_weights()

    def scan(self, scene: Scene, scale: float | str, verbose: bool = False) -> ScanResult:
        """Find every peak in a scene, and note how it is unlike those of training."""
        with hold_back_warnings() as warnings:
            factor = as_scale(scale) or self.imagery.scale_of(scene)
            self.load_backbone()
            parts = (PixelSummary.of(pixels, self.statistics) for pixels in sample_scene(scene))
            self.imagery.warn_if_unlike(scene, PixelSummary.total(parts))
            with use_n_jobs(self.n_jobs), without_blas_threads():
                found = detect_targets(self.model.for_scale(factor), scene, verbose)
        indices = np.asarray(found.labels, int)
        weights = self.model.counting.weights(np.asarray(found.scores), indices)
        return ScanResult(
            replace_fields(
                found, labels=None if self.classes is None else self.classes[indices]
            ),
            np.eye(self.model.n_classes)[indices] * weights[:, None],
            None if self.point_size is None else self.point_size / factor,
            warnings,
        )
