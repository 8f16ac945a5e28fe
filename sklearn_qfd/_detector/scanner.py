"""All that it takes to scan a scene with a fitted detector, and the result of a scan."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays.decoding import RasterDecoding
from .._arrays.standardisation import TrainingStatistics
from .._scenes.drift import PixelSummary
from .._scenes.opening import ExpectedBands
from .._scenes.sampling import sample_scene
from .._scenes.scene import Scene
from .._scenes.target_operations import stretch_targets
from .._scenes.targets import Targets, replace_fields
from .._utils.aliases import Array
from .._utils.threads import use_n_jobs, without_blas_threads
from .._utils.warning import Notice, hold_back_warnings
from .arguments import SceneOpener
from .exposure import Exposure
from .imagery import TrainingImagery, as_scale
from .model import DetectorModel
from .scan import add_outlines, detect_targets
from .stretching import stretch_scene

_PIXELS_FOR_THREADS = 2**17  # in a smaller scene, threads mostly wait for each other


@dataclass(frozen=True)
class ScanResult:
    """What a scan has found in one scene. It is plain data, and holds no pixels."""

    found: Targets  # the best first
    shares: Array  # (n_found, n_classes): what each detection adds to each count
    point_size: Array | None  # of targets that are marked as points, in this scene's pixels
    warnings: list[Notice]
    appearance: Array | None  # as `PixelSummary` gives it
    decoding: RasterDecoding  # with any fill values that were taken for no-data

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

    def scan(
        self,
        scene: Scene,
        scale: float | str,
        verbose: bool = False,
        least_outlined: float = np.inf,
        within: Array | None = None,
    ) -> ScanResult:
        """Find every peak in a scene, and note how it is unlike those of training.

        Only those that score at least `least_outlined` get outlines. Counts do not depend on
        it. With plain boxes `within`, the ground that lies well beyond them is passed over.
        """
        with hold_back_warnings() as warnings:
            stated = as_scale(scale)
            factor = stated or self.imagery.scale_of(scene)
            self.load_backbone()
            model, scene, appearance = self.fit_to(scene, self.model.for_scale(factor))
            stretch = None if stated else self.imagery.stretch_of(scene)
            scanned = scene if stretch is None else stretch_scene(scene, stretch)
            if within is not None and stretch is not None:
                within = np.asarray(stretch_targets(Targets(*np.hsplit(within, 2)), stretch))
            is_large = np.prod(scanned.shape) >= _PIXELS_FOR_THREADS * model.bands.step**2
            with use_n_jobs(self.n_jobs), without_blas_threads(bool(is_large)):
                peaks = detect_targets(model, scanned, verbose, within)
                found = add_outlines(model, scanned, peaks, least_outlined)
        if stretch is not None:
            found = stretch_targets(found, np.divide(scene.shape, scanned.shape))
        order = np.argsort(-np.asarray(found.scores), kind="stable")
        found, indices = found[order], np.asarray(found.labels, int)[order]
        weights = self.model.counting.weights(np.asarray(peaks.scores)[order], indices)
        return ScanResult(
            replace_fields(
                found, labels=None if self.classes is None else self.classes[indices]
            ),
            np.eye(self.model.n_classes)[indices] * weights[:, None],
            None if self.point_size is None else self.point_size / factor,
            warnings,
            appearance,
            scene.decoding,
        )

    def fit_to(
        self, scene: Scene, model: DetectorModel
    ) -> tuple[DetectorModel, Scene, Array | None]:
        """Set a model to a scene's exposure, and warn of what that cannot put right."""
        windows, rule = sample_scene(scene), model.bands.exposure
        exposure = None if rule is None else Exposure.of(windows, model.bands.step)
        if exposure is not None and exposure.fills:
            windows = sample_scene(scene := exposure.without_fills(scene))
        is_corrected = rule is not None and exposure is not None and rule.can_correct(exposure)
        usual = None if is_corrected else self.statistics
        summary = PixelSummary.total(PixelSummary.of(pixels, usual) for pixels in windows)
        self.imagery.warn_if_unlike(scene, summary, is_corrected)
        return (
            replace(model, bands=model.bands.for_exposure(exposure)),
            scene,
            summary.appearance(),
        )
