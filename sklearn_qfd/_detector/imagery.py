"""What the training scenes looked like, and how a new scene differs from them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._scenes.drift import PixelSummary
from .._scenes.scene import Scene
from .._utils.aliases import Array
from .._utils.checks import check_real
from .._utils.warning import first_few, warn, warn_about
from .stretching import SAME_SIZE, squaring_factors

MOST_RESCALING = 64.0  # as a factor either way; finer pixels are cheap to average away
MOST_ENLARGEMENT = 8.0  # coarser ones multiply the work by the factor's square
_BLURRED = 2.5  # beyond this enlargement, targets lack too much of their detail
# A warning that cries wolf is soon ignored, so the limits below leave room for the ways
# in which scenes of one survey differ.
_LOW_CONTRAST = 0.35  # as a share of the least contrast in training
# Another order of the bands must fit so many times better, and the given one this badly.
_BETTER_ORDER, _BAD_ORDER = 4.0, 0.5
_MOST_PERMUTED = 4  # bands, whose every order is tried
# A training scene's values are out of line if they are so many times the others': with another
# type of number, and with the same.
_OTHER_DEPTH, _OTHER_UNITS = 6.0, 100.0
_MOST_KEPT = 500  # appearances


@dataclass(frozen=True)
class TrainingImagery:
    """A summary of the training scenes. What a detector's format did not keep is None."""

    appearances: Array | None  # (n, 3, bands), as `PixelSummary.appearance` gives them
    pixel_sizes: Array | None  # the least and the greatest, in metres
    colours: Sequence[str] | None
    has_square_pixels: bool  # whether any oblong ones were made square

    @classmethod
    def of(
        cls,
        summaries: Sequence[PixelSummary],
        pixel_size: float | None,
        colours: Sequence[str] | None,
    ) -> TrainingImagery:
        seen = [entry for summary in summaries if (entry := summary.appearance()) is not None]
        return cls(
            np.array(seen[:: -(-len(seen) // _MOST_KEPT)]) if seen else None,
            None if pixel_size is None else np.full(2, pixel_size),
            None if colours is None else list(colours),
            has_square_pixels=True,
        )

    @property
    def has_grey(self) -> bool:
        """Whether some training scene was the same in all its bands."""
        return self.appearances is not None and bool(
            (np.ptp(self.appearances, axis=2) == 0).all(axis=1).any()
        )

    def was_trained_on(self, appearance: Array | None) -> bool:
        """Tell whether a scene looks exactly as one of training did."""
        if appearance is None or self.appearances is None:
            return False
        return bool(np.isclose(self.appearances, appearance, 1e-6, 1e-9).all(axis=(1, 2)).any())

    def scale_of(self, scene: Scene) -> float:
        """Return the scene's pixel size over the nearest in training, or 1 if it is unknown."""
        if self.pixel_sizes is None or (size := scene.pixel_size) is None:
            return 1.0
        usual = float(np.clip(size, *self.pixel_sizes))
        scale = size / usual
        sizes = (
            f"The pixels of {scene.name} measure {size:.3g} m, and {usual:.3g} m in training"
        )
        if not 1 / MOST_RESCALING <= scale <= MOST_ENLARGEMENT:
            message = (
                f"{sizes}. That is too far to rescale, so it is scanned as it is. If the file "
                "is wrong, pass scale=1; otherwise train on scenes like it."
            )
            warn_about(scene.name, "pixels of another size", message)
            return 1.0
        if scale > _BLURRED:
            message = f"{sizes}. It is enlarged, but lacks detail. Train on scenes like it."
            warn_about(scene.name, "much coarser pixels", message)
        return scale if max(scale, 1 / scale) > SAME_SIZE else 1.0

    def stretch_of(self, scene: Scene) -> Array | None:
        """Return the factors by which to stretch a scene's rows and columns, if any."""
        factors = squaring_factors(scene)
        if factors is None or self.has_square_pixels:
            return factors
        message = (
            f"The pixels of {scene.name} are not square, and this detector scans them as they "
            "are. Unless it was trained on such pixels, fit it again."
        )
        warn_about(scene.name, "oblong pixels", message)
        return None

    def warn_if_unlike(self, scene: Scene, summary: PixelSummary, is_corrected: bool) -> None:
        """Warn of the first thing that is amiss in a scene, whose exposure may be corrected."""
        appearance, usual = summary.appearance(), self.appearances
        if appearance is None or usual is None:
            summary.warn_of_problems(scene)
        elif (order := _better_order(appearance, usual)) is not None:
            message = (
                f"The bands of {scene.name} seem to be in another order than in training. If "
                f"so, pass bands={[place + 1 for place in order]}."
            )
            warn_about(scene.name, "bands in another order", message)
        elif (
            not summary.warn_of_problems(scene)
            and not is_corrected
            and 1e-6 < (share := _contrast(appearance, usual)) < _LOW_CONTRAST
        ):
            message = (
                f"The contrast of {scene.name} is only {share:.0%} of the least in training, "
                "so targets will be missed. Stretch it as the training scenes were, or train "
                "on scenes like it."
            )
            warn_about(scene.name, "low contrast", message)


def as_scale(scale: object) -> float | None:
    """Return the argument `scale` as a number, or None if it is "auto"."""
    if isinstance(scale, str) and scale == "auto":
        return None
    return check_real(scale, "scale, if not 'auto',", 1 / MOST_RESCALING, MOST_ENLARGEMENT)


def warn_of_mixed_units(scenes: Sequence[Scene], summaries: Sequence[PixelSummary]) -> None:
    """Warn if some training scenes have far larger or smaller values than the others."""
    seen = [
        (scene, np.hypot(*entry[:2]).mean())
        for scene, summary in zip(scenes, summaries, strict=True)
        if (entry := summary.appearance()) is not None and entry[1].any()
    ]
    if not seen:
        return
    typical, level = sorted(seen, key=lambda pair: pair[1])[len(seen) // 2]
    odd = [
        (scene, magnitude)
        for scene, magnitude in seen
        if max(magnitude / level, level / magnitude)
        > (_OTHER_UNITS if scene.dtype == typical.dtype else _OTHER_DEPTH)
    ]
    if odd:
        warn(
            f"The values of {first_few([scene.name for scene, _ in odd])} ({odd[0][0].dtype}) "
            f"are {odd[0][1] / level:.3g} times those of {typical.name} ({typical.dtype}), so "
            "it may be another kind of image. Convert all to one bit depth and unit."
        )


def _contrast(appearance: Array, usual: Array) -> float:
    """Return a scene's contrast over the least in training.

    An empty scene may have a low deviation, but it keeps its roughness. So the greater counts.
    """
    least = usual[:, 1:].mean(axis=2).min(axis=0)
    return float(np.max(appearance[1:].mean(axis=1) / np.where(least > 0, least, np.nan)))


def _better_order(appearance: Array, usual: Array) -> tuple[int, ...] | None:
    """Return an order of the bands in which the scene's tint is far more like training's."""
    n_bands = appearance.shape[1]
    if not 1 < n_bands <= _MOST_PERMUTED or not appearance[1].all():
        return None

    def tint(entries: Array) -> Array:
        """Return how the bands' means and deviations differ, whatever the exposure."""
        deviation = entries[..., 1:2, :].mean(axis=-1, keepdims=True)
        differences = entries[..., :2, :] - entries[..., :2, :].mean(axis=-1, keepdims=True)
        return differences / np.where(deviation > 0, deviation, 1)

    orders, known = list(itertools.permutations(range(n_bands))), tint(usual)
    tints = tint(appearance[:, orders].swapaxes(0, 1))
    distances = np.linalg.norm(tints[:, None] - known, axis=(2, 3)).min(axis=1)
    is_better = distances[0] > max(_BAD_ORDER, _BETTER_ORDER * distances.min())
    return orders[int(np.argmin(distances))] if is_better else None
