"""Run a step of the scan over a scene of any size, a tile at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np

from .._scenes.scene import Region, Scene, pad_region
from .._scenes.tiles import TiledScan
from .._utils.aliases import Array
from .._utils.blocks import keep_freed_memory
from .bands import BandNormaliser
from .candidates import Candidates
from .features.pyramid import PyramidLevel
from .scales import Scales

TILE = 1024  # the side of a tile, in pixels of the normalised image

Result = TypeVar("Result")
# It is given a tile, and a function that reads its normalised pixels with a margin around them.
Step: TypeAlias = Callable[[Callable[[], PyramidLevel], Region], Result]


@dataclass(frozen=True)
class TiledScene:
    """A scene that is read tile by tile, on threads or on Dask's workers."""

    scene: Scene
    bands: BandNormaliser
    scales: Scales
    verbose: bool
    within: Array | None = None  # plain boxes, beyond which no target is wanted

    def each_tile(self, step: Step[Result]) -> list[Result]:
        margin = self.scales.margin + self.bands.margin
        side = max(TILE * self.bands.step, margin)
        work = partial(_run_on_tile, step, self.bands, margin)
        # A rival just beyond a box may still suppress a target within it.
        within = (
            None
            if self.within is None
            else self.within + self.scales.margin * np.array([0, 0, 1, 1])
        )
        tiles = TiledScan(work, (margin, margin), 1, True, self.verbose, (side, side), within)
        return tiles.results(self.scene)

    def collect(self, step: Callable[[PyramidLevel, Region], Candidates]) -> Candidates:
        """Call ``step(image, region)`` for each tile, and join the results."""
        return Candidates.concatenate(self.each_tile(lambda read, tile: step(read(), tile)))


def _run_on_tile(
    step: Step[Result], bands: BandNormaliser, margin: int, scene: Scene, region: Region
) -> Result:
    keep_freed_memory()
    return step(partial(bands.read, scene, pad_region(region, (margin, margin))), region)
