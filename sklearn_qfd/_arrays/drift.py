"""Tell whether values lie far from those of training, as they do in other units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._geometry.layout import ChipLayout
from .._utils.aliases import Array
from .._utils.warning import warn
from .standardisation import TrainingStatistics

# Limits in standard deviations of training. Values are suspect if most of a band is `FAR`
# from the mean, or if all bands are both flat and shifted.
FAR, _FLAT, _SHIFTED = 2.5, 0.02, 0.5
_CONSTANT = 1e-6  # a blank image is in no units at all
_N_CHECKED_VALUES = 2**13
# A scene is mostly background, but chips may all show bright targets or all calm water. So the
# limits for chips are so many times as wide, and wider again for a few chips.
_CHIP_LENIENCE, _FEW_CHIPS_LENIENCE = 1.5, 4.0


def describe_drift(
    training: TrainingStatistics,
    mean: Array,
    spread: Array,
    far_share: Array,
    flat_below: float = _FLAT,
) -> tuple[int, str] | None:
    """Return the worst band and its figures in words, or None if all is as in training.

    Each band's `mean` and `spread` are in the training's standard deviations.
    """
    has_varied = ~np.isnan(training.deviation)
    are_flat = (spread < flat_below) & (spread > _CONSTANT) & (np.abs(mean) > _SHIFTED)
    is_flat = has_varied.any() and are_flat[has_varied].all()
    if not (is_flat or (far_share > 0.5).any()):
        return None
    worst = int(np.argmax(np.abs(mean) if is_flat else far_share))
    level, deviation = training.mean[worst], training.deviation[worst]
    return worst, (
        f"has {level + mean[worst] * deviation:.3g} ± {spread[worst] * deviation:.2g}, and had "
        f"{level:.3g} ± {deviation:.2g}"
    )


@dataclass(frozen=True)
class ChipDriftCheck:
    """Compares chips of a `layout` with those of `training`."""

    training: TrainingStatistics
    layout: ChipLayout

    def warn_if_far(self, chips: Array) -> None:
        """Look at a sample of the chips, and warn if they seem to be in other units."""
        layout, training = self.layout, self.training
        n_sampled = max(_N_CHECKED_VALUES // layout.n_inputs, 4)
        sample = np.asarray(chips[:: -(-len(chips) // n_sampled)], float)
        pixels = sample.reshape(len(sample), -1)[:, layout.input_index]
        lenience = _lenience(len(sample))
        with np.errstate(all="ignore"):
            z = (pixels.reshape(-1, layout.n_channels) - training.mean) / training.deviation
            z = np.nan_to_num(z).clip(-1e9, 1e9)
        far_share = (np.abs(z) > FAR * lenience).mean(axis=0)
        drift = describe_drift(training, z.mean(0), z.std(0), far_share, _FLAT / lenience)
        if drift is not None:
            which = "it" if layout.n_channels == 1 else f"channel {drift[0]}"
            warn(
                "The values of X lie far from those of training, so its results mean little: "
                f"{which} {drift[1]}. Check its units, scale, offset and order of channels."
            )

    def is_surely_usual(self, flat: Array) -> bool:
        """Tell quickly, for a few flat chips, that they are finite and would raise no warning.

        If half of a band were far off, the sum of all squares would be large. If all bands were
        flat, so would the first be.
        """
        mean, scale, in_first_band, n_pixels = self._on_inputs
        n_values, lenience = len(flat) * n_pixels, _lenience(len(flat))
        with np.errstate(all="ignore"):
            z = (flat - mean) * scale
            squares = float(np.vdot(z, z))
        if not squares < n_values * (FAR * lenience) ** 2 / 2:
            return False
        if self.layout.n_channels > 1:
            z = z * in_first_band
            squares = float(np.vdot(z, z))
        level = float(np.add.reduce(z, None)) / n_values
        return abs(level) < _SHIFTED or squares / n_values - level**2 > (_FLAT / lenience) ** 2

    @cached_property
    def _on_inputs(self) -> tuple[Array, Array, Array, int]:
        """Each value's mean, scale and 1 in the first band that varied; and the pixels."""
        index = self.layout.input_index
        bands = np.empty(self.layout.n_inputs, np.intp)
        bands[index] = np.arange(index.shape[1])
        # A band that was constant is left out, but for NaN and infinity.
        scale = np.nan_to_num(1 / self.training.deviation)
        return (
            self.training.mean[bands],
            scale[bands],
            1.0 * (bands == np.argmax(scale > 0)),
            len(index),
        )


def _lenience(n_chips: int) -> float:
    return _CHIP_LENIENCE + (_FEW_CHIPS_LENIENCE - _CHIP_LENIENCE) / n_chips**0.5
