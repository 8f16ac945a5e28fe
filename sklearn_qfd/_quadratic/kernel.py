"""The inner product of two chips' invariant features, without forming them."""

import numpy as np

from .._utils.aliases import Array
from .._utils.blocks import KERNEL_ROWS, slices
from .._utils.progress import Tick, no_progress
from .orbits import Orbits


def inner_products(left: Array, right: Array, orbits: Orbits) -> Array:
    """Return φ(x)·φ(y), the group mean of (x·gy) + (x·gy)² + … up to the degree."""
    total = np.zeros((len(left), len(right)))
    for element in orbits.group:
        dots = left[:, element] @ right.T
        series = dots
        for _ in range(orbits.degree - 1):
            series = series + 1.0
            series *= dots
        total += series
    total /= len(orbits.group)
    return total


def gram_matrix(chips: Array, orbits: Orbits, tick: Tick = no_progress) -> Array:
    """Return all inner products of `chips`; `tick` counts up to ``len(chips)**2``."""
    gram = np.empty((len(chips), len(chips)))
    for rows in slices(len(chips), KERNEL_ROWS):
        block = inner_products(chips[rows], chips[: rows.stop], orbits)
        gram[rows, : rows.stop] = block
        gram[: rows.stop, rows] = block.T
        tick(rows.stop**2 - rows.start**2)
    return gram
