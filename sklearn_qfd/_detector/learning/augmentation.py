"""Random changes to chips that leave their targets what they are."""

from __future__ import annotations

import numpy as np

from ..._utils.aliases import Array

# The contrast of a chip is multiplied by 2 to a power in this range. It leans towards dimming,
# since dim targets are those that are missed.
_CONTRAST_OCTAVES = (-1.0, 0.7)
_BRIGHTNESS = 0.3  # the standard deviation of what is added, in the bands' spreads


def augment(
    chips: Array, background: Array | None, tint: float, rng: np.random.Generator
) -> Array:
    """Change the colour, contrast and brightness of (c, side, side, n) chips.

    Up to all of a `background` is added. Each channel gains a random mixture of them all, whose
    typical size is `tint`.
    """
    depth, n = len(chips), chips.shape[3]
    levels = _levels(chips)
    chips = chips - levels
    if background is not None:
        chips += (background - _levels(background)) * rng.random(n, np.float32)
    contrasts = np.exp2(rng.uniform(*_CONTRAST_OCTAVES, n), dtype=np.float32)
    if tint and depth > 1:
        mixing = tint / depth**0.5 * rng.standard_normal((depth, depth, n), np.float32)
        mixing[range(depth), range(depth)] += 1
        chips = np.einsum("abn,bijn->aijn", mixing * contrasts, chips)
        levels = np.einsum("abn,bijn->aijn", mixing, levels)
    else:
        chips *= contrasts
    chips += levels + _BRIGHTNESS * rng.standard_normal(n, np.float32)
    return chips


def _levels(chips: Array) -> Array:
    """Return the mean of each channel of each chip, as (c, 1, 1, n)."""
    depth, height, width, n = chips.shape
    weights = np.full(height * width, 1 / (height * width), np.float32)
    return (weights @ chips.reshape(depth, -1, n))[:, None, None]
