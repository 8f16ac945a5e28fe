"""The drift check: sum up a scene's pixels, and warn if they are no-data or unlike training."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arrays.drift import FAR, describe_drift
from .._arrays.standardisation import TrainingStatistics
from .._utils.aliases import Array
from .._utils.warning import warn_about
from .scene import Scene

_SAMPLE = 2048  # pixels that are looked at in each piece


@dataclass(frozen=True)
class PixelSummary:
    """Sums over a sample of pixels, with z in the standard deviations of any `training`."""

    training: TrainingStatistics | None = None
    # For each band: all pixels, those with data, those far off, and sums of z and of z².
    sums: Array = field(default_factory=lambda: np.zeros((5, 1)))
    seen: Array = field(default_factory=lambda: np.zeros(1, bool))  # bands that had any data
    results: Array = field(default_factory=lambda: np.zeros(2))  # all, and those lost
    # For each band: pairs of neighbouring pixels, and the sum of their squared differences.
    steps: Array = field(default_factory=lambda: np.zeros((2, 1)))

    @classmethod
    def of(cls, pixels: Array, training: TrainingStatistics | None = None) -> PixelSummary:
        """Sum up a sample of (..., bands) pixels."""
        count = pixels.size // pixels.shape[-1]
        # A step of the golden ratio cannot line up with any pattern of rows or stripes.
        places = (np.arange(min(count, _SAMPLE)) * 0.6180339887 % 1 * count).astype(int)
        index = np.unravel_index(places, pixels.shape[:-1])
        sample, steps = pixels[index], np.zeros((2, 1))
        with np.errstate(all="ignore"):
            z = np.ma.filled(sample.astype(np.float64), np.nan)
            present = np.isfinite(z)
            if pixels.ndim == 3:
                neighbours = pixels[index[0], np.maximum(index[1] - 1, 0)].astype(np.float64)
                squares = (np.ma.filled(neighbours, np.nan) - z) ** 2
                known = np.isfinite(squares)
                steps = np.sum([known, np.where(known, squares, 0)], axis=1)
            seen: Any = present.any(axis=0)
            if not seen.all():
                seen = np.ma.filled(np.isfinite(pixels), False).reshape(count, -1).any(axis=0)
            if training is not None:
                for function in training.functions:
                    z = function(z)
                z = (z - training.mean) / training.deviation
            z = np.where(np.isfinite(z), z, 0).clip(-1e9, 1e9)
        sums = np.sum([np.ones_like(z), present, np.abs(z) > FAR, z, z * z], axis=1)
        weight = count / max(len(z), 1)
        return cls(training, sums * weight, seen, steps=steps * weight)

    @classmethod
    def total(cls, parts: Iterable[PixelSummary]) -> PixelSummary:
        total = cls()
        for part in parts:
            total = cls(
                total.training or part.training,
                total.sums + part.sums,
                total.seen | part.seen,
                total.results + part.results,
                total.steps + part.steps,
            )
        return total

    def with_results(self, is_lost: Array) -> PixelSummary:
        """Add which of a model's results on these pixels were lost to no-data."""
        return replace(self, results=np.array([is_lost.size, np.count_nonzero(is_lost)]))

    def _moments(self) -> tuple[Array, Array]:
        """Return each band's mean and standard deviation of z."""
        _, present, _, first, second = self.sums
        mean = first / present
        return mean, np.sqrt(np.maximum(second / present - mean**2, 0))

    def appearance(self) -> Array | None:
        """Return each band's mean, standard deviation and roughness, or None without data.

        Roughness is the root mean square of the difference between neighbouring pixels.
        """
        if not (self.sums[1].all() and self.steps[0].all()):
            return None
        mean, deviation = self._moments()
        if self.training is not None:
            mean = self.training.mean + mean * self.training.deviation
            deviation = deviation * self.training.deviation
        return np.array([mean, deviation, np.sqrt(self.steps[1] / self.steps[0])])

    def warn_of_problems(self, scene: Scene) -> bool:
        """Warn of the worst that the sums show about the scene, and tell if there was any."""
        name, band_names, nodata = scene.name, scene.band_names, scene.decoding.nodata
        total, present, far = self.sums[:3]
        if not total.any():
            return False

        def band(index: int) -> str:
            return f"{index + 1}" + (f" ({band_names[index]})" if band_names else "")

        remedy = ""
        if nodata:
            values = ", ".join(f"{value:g}" for value in nodata)
            remedy = f" Its no-data value is {values}; if that is a real value, pass nodata=[]."
        lost = max(1 - present.min() / total[0], self.results[1] / max(self.results[0], 1))
        if self.seen.any() and not self.seen.all():
            warn_about(
                name,
                "an empty band",
                f"Band {band(int(np.argmin(self.seen)))} of {name} is wholly no-data, so every "
                f"pixel is lost. Leave it out, with open_scene(..., bands=...).{remedy}",
            )
            return True
        if lost > 0.5:
            warn_about(
                name, "mostly no-data", f"{lost:.0%} of {name} is lost to no-data.{remedy}"
            )
            return True
        drift = self.training and describe_drift(self.training, *self._moments(), far / present)
        if drift:
            warn_about(
                name,
                "values far from those of training",
                f"The values of {name} lie far from those of training, so its results mean "
                f"little: band {band(drift[0])} {drift[1]}. Check its units, scale, offset, "
                "no-data and order of bands.",
            )
        return bool(drift)
