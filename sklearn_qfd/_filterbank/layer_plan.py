"""The layers of a bank before any chip is seen: their geometry, sizes and weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._geometry.grids import pixel_spacing
from .._geometry.layout import ChipLayout
from .levels import Level, spatial_levels, spectral_levels

MOST_BANDS = 16  # more are mixed down to so many, for all filters but single pixels'
_USUAL_WINDOWS = 9


@dataclass(frozen=True)
class LayerPlan:
    """The settings of one layer, from which its filters are drawn."""

    level: Level
    channels: tuple[int, int]
    n_filters: int
    weight: float = 1.0  # its maps' total standard deviation
    whitening: float = 0.25  # the filters are multiplied by the patches' moment to minus this
    bias: float = 1.0  # the biases' standard deviation, where responses have unit size

    @property
    def n_taps(self) -> int:
        return (self.channels[1] - self.channels[0]) * int(self.level.neighbours.shape[1])

    @property
    def n_maps(self) -> int:
        return self.n_filters * len(self.level.windows)


def mixes_bands(layout: ChipLayout) -> bool:
    """Tell whether the chips have so many bands that they are mixed down to a few."""
    lattice = layout.lattice
    return (
        layout.n_channels > MOST_BANDS and lattice.n_pixels > 1 and lattice.points is not None
    )


def plan_layers(layout: ChipLayout, n_filters: int) -> list[LayerPlan]:
    """Return the layers: fine to coarse, then those that look only at spectra."""
    points, n_channels = layout.lattice.points, layout.n_channels
    channels = (0, MOST_BANDS if mixes_bands(layout) else n_channels)

    def count(level: Level, share: float, most: float = 4.0) -> int:
        """Return the number of filters: more if there are few windows, fewer for voxels."""
        n_windows = len(level.windows)
        room = 0.5 if n_windows >= 27 else np.clip(_USUAL_WINDOWS / n_windows, 1, most)
        return max(round(n_filters * max(room * share, 0.25)), 1)

    levels = spatial_levels(points, layout.lattice.n_pixels)
    if len(levels[0].neighbours) == 1:
        return [LayerPlan(levels[0], channels, count(levels[0], 1, most=8))]
    # Whitening across channels mostly raises their noise, so there it is milder.
    whitening = 0.5 if n_channels == 1 else 0.25
    plans = [
        LayerPlan(level, channels, count(level, 0.5**i), 0.5**i, whitening, 0.25)
        for i, level in enumerate(levels)
    ]
    if n_channels > 1 and points is not None:
        single, mean = spectral_levels(points, pixel_spacing(points))
        plans += [
            LayerPlan(single, channels, count(single, 1)),
            LayerPlan(mean, channels, count(mean, 1), 0.4),
        ]
        if mixes_bands(layout):
            # The mixtures keep what is smooth, and would lose a target of one pixel.
            every = (MOST_BANDS, MOST_BANDS + n_channels)
            plans.append(LayerPlan(single, every, count(single, 0.5), 0.5))
    return plans
