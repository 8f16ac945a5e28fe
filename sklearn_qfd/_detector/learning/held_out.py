"""Scan each training tile with the stages that were trained without its fold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._scenes.scene import Region, pad_region
from ..._utils.progress import progress
from ..._utils.threads import map_in_threads
from ..candidates import Candidates
from ..proposer import Proposer
from ..refiner import Refiner, Stage
from ..scales import Scales
from . import designs
from .sampling import score_reached_by
from .tiles import LoadedTile

_PER_AREA = 0.5  # where marks are sparse: the proposals for each target's worth of area


def widened(region: Region, scales: Scales) -> Region:
    """Widen a tile for the targets at its edge, whose proposals may lie just outside."""
    rim = int(2 ** scales.octaves[-1] / 4)
    return pad_region(region, (rim, rim))


@dataclass(frozen=True)
class HeldOutScanner:
    """Applies to each tile the stage that was trained without that tile's fold."""

    tiles: Sequence[LoadedTile]
    scales: Scales
    design: designs.Design
    verbose: bool

    def each_tile(self, label: str, work: Callable[[int], Candidates]) -> list[Candidates]:
        """Return `work` of each tile's index, and show progress under `label`."""
        tick = progress(label, len(self.tiles), self.verbose)

        def work_and_report(number: int) -> Candidates:
            found = work(number)
            tick(1)
            return found

        return map_in_threads(work_and_report, range(len(self.tiles)))

    def propose(self, stages: dict[int, Stage]) -> list[Candidates]:
        peaks, least = self.design.peaks, self.design.least_score

        def propose_in(number: int) -> Candidates:
            loaded = self.tiles[number]
            proposer = Proposer(*stages[loaded.tile.fold], self.scales, least, peaks)
            return proposer.propose(loaded.image, widened(loaded.tile.region, self.scales))

        return self.each_tile("proposals", propose_in)

    def min_score(self, proposals: list[Candidates], n_targets: float) -> float:
        """Return the score that as many proposals reach as the second stage can afford."""
        area = sum(loaded.tile.area for loaded in self.tiles)
        typical = np.median(np.concatenate([loaded.boxes[:, 2] for loaded in self.tiles]))
        per_target = self.design.proposals_per_mark
        # Several scales may propose the same target.
        per_target *= min(len(self.scales.octaves), 4) ** 0.5
        count = max(_PER_AREA * area / 4**typical, per_target * n_targets)
        limits = self.design.least_score, self.design.sure_score
        return float(np.clip(score_reached_by(count, proposals), *limits))

    def refine(
        self, stages: dict[int, Stage], proposals: list[Candidates], min_score: float
    ) -> list[Candidates]:
        def refine_in(number: int) -> Candidates:
            loaded, proposed = self.tiles[number], proposals[number]
            refiner = Refiner([stages[loaded.tile.fold]], self.scales, self.design.passes)
            return refiner.refine(loaded.image, proposed[proposed.best > min_score])

        return self.each_tile("held-out detections", refine_in)
