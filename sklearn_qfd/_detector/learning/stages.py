"""Train each stage, once without each fold and once on everything."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..._backbones.network import Network
from ..._scenes.scene import pad_region
from ..._utils.aliases import Array
from ..._utils.progress import progress
from ..._utils.threads import map_in_threads
from ..candidates import Candidates
from ..features.backbone import DIAGONAL, BackboneFeatures, backbone_chip_side
from ..features.filters import LayerWidths, init_features
from ..features.group import axis_preserving_subgroup, has_quarter_turns
from ..features.layers import ConvFeatures
from ..features.pyramid import Pyramid
from ..features.roi import RoiExtractor, cut_chips, dominant_orientation
from ..head import N_BOX_OUTPUTS
from ..proposer import Proposer
from ..refiner import Refiner
from ..rescorer import Rescorer
from ..scales import Scales
from ..suppression import non_maximum_suppression
from .blending import fit_shares
from .sampling import RoiSampler, concatenate_rois, score_reached_by
from .stage_trainer import ALL, RidgeSettings, StageTrainer
from .tiles import LoadedTile

Result = TypeVar("Result")


@dataclass(frozen=True)
class StageDesign:
    side: int
    diagonal: float
    widths: LayerWidths
    ridge_settings: RidgeSettings


FIRST = StageDesign(21, 12.0, LayerWidths(4, 16, 32), RidgeSettings(0.003, 0.1, 3))
SECOND = StageDesign(25, 20.0, LayerWidths(8, 24, 64), RidgeSettings(0.3, 1.0, N_BOX_OUTPUTS))
_BACKBONE_RIDGE = RidgeSettings(1.0, 2.0, N_BOX_OUTPUTS)
# The views of each kind that a stage learns from. They grow with the number of targets.
_FIRST_ROIS = {"targets": 1200, "near_negatives": 1200, "random": 1500, "hard_negatives": 1500}
_SECOND_ROIS = {"targets": 1500, "near_negatives": 500, "random": 200, "proposed": 4000}
_BACKBONE_ROIS = {"targets": 800, "near_negatives": 200, "random": 100, "proposed": 1200}
_TARGETS_PER_GROWTH, _MOST_GROWTH = 150, 6
# The later stages' box ridges are for so many targets, and fall as there are more.
_TARGETS_AT_BOX_RIDGE = 200
_ROTATION_JITTER = 0.17  # in radians
# Proposals go on to the second stage for each target, or each target's worth of area.
_PER_TARGET, _PER_AREA = 5, 1.0
_N_FILTER_CHIPS = 200


@dataclass(frozen=True)
class StageFitter:
    tiles: Sequence[LoadedTile]
    scales: Scales
    group: Array
    rng: np.random.RandomState
    verbose: bool

    @property
    def sampler(self) -> RoiSampler:
        return RoiSampler(self.tiles, self.scales, self.rng)

    @property
    def n_targets(self) -> int:
        return sum(len(loaded.tile.labels) for loaded in self.tiles)

    @property
    def growth(self) -> float:
        return float(np.clip(self.n_targets / _TARGETS_PER_GROWTH, 1, _MOST_GROWTH))

    def fit_refiners(self, proposals: list[Candidates]) -> dict[int, Refiner]:
        extractor = self._extractor(SECOND, *self._chip_symmetry)
        return self._fit_heads(
            "second stage", extractor, SECOND.ridge_settings, _SECOND_ROIS, proposals
        )

    def min_proposal_score(self, proposals: list[Candidates]) -> float:
        return _min_score(proposals, self._n_proposals)

    def held_out_detections(
        self, refiners: dict[int, Refiner], proposals: list[Candidates], min_score: float
    ) -> list[Candidates]:
        def detect(number: int) -> Candidates:
            loaded, proposed = self.tiles[number], proposals[number]
            refiner = refiners[loaded.tile.fold]
            found = refiner.refine(loaded.image, proposed[proposed.best > min_score])
            return non_maximum_suppression(found, self.scales)

        return self._each_tile("held-out detections", detect)

    def fit_rescorer(
        self, network: Network, found: list[Candidates]
    ) -> tuple[Rescorer, list[Candidates]]:
        """Return the backbone's stage, and what it makes of the held-out detections."""
        side, (group, aligned, rotation_jitter) = (
            backbone_chip_side(network),
            self._chip_symmetry,
        )
        chips = np.concatenate(self._chips(side, DIAGONAL * side, aligned, rotation_jitter))
        extractor = RoiExtractor(
            BackboneFeatures.fit(network, chips, group), DIAGONAL * side, aligned
        )
        refiners = self._fit_heads(
            "backbone", extractor, _BACKBONE_RIDGE, _BACKBONE_ROIS, found
        )
        min_score = _min_score(found, _PER_TARGET * self.n_targets)

        def predict(number: int) -> Candidates:
            loaded = self.tiles[number]
            return Rescorer(refiners[loaded.tile.fold], min_score).predict(
                loaded.image, found[number]
            )

        predictions = self._each_tile("held-out reviews", predict)
        rescorer = fit_shares(
            Rescorer(refiners[ALL], min_score), self.tiles, found, predictions
        )
        return rescorer, list(map(rescorer.blend, found, predictions))

    @property
    def _n_proposals(self) -> float:
        """How many go on to the second stage. Each scale may propose the same target."""
        area_kernel = sum(loaded.tile.area_kernel for loaded in self.tiles)
        typical = np.median(np.concatenate([loaded.boxes[:, 2] for loaded in self.tiles]))
        per_target = _PER_TARGET * len(self.scales.octaves) ** 0.5
        return float(max(_PER_AREA * area_kernel / 4**typical, per_target * self.n_targets))

    @property
    def _chip_symmetry(self) -> tuple[Array, bool, float]:
        """Return the later stages' moves, whether they follow the grain, and its error."""
        if has_quarter_turns(self.group):
            return axis_preserving_subgroup(self.group), True, _ROTATION_JITTER
        return self.group, False, 0.0

    def _each_tile(self, label: str, work: Callable[[int], Result]) -> list[Result]:
        tick = progress(label, len(self.tiles), self.verbose)

        def work_and_report(number: int) -> Result:
            result = work(number)
            tick(1)
            return result

        return map_in_threads(work_and_report, range(len(self.tiles)))

    def _chips(
        self, side: int, diagonal: float, aligned: bool, rotation_jitter: float
    ) -> list[Array]:
        """Return chips of targets, and chips from anywhere."""
        sampler = self.sampler
        sets = (
            sampler.around_targets(_N_FILTER_CHIPS, 0, 0.5),
            sampler.anywhere(_N_FILTER_CHIPS),
        )
        chips: list[list[Array]] = [[], []]
        for number, loaded in enumerate(self.tiles):
            pyramid = Pyramid(loaded.image)
            for kind, rois in zip(chips, (roi_set[number] for roi_set in sets), strict=True):
                if len(rois):
                    angles = self.rng.uniform(-rotation_jitter, rotation_jitter, len(rois))
                    angles += dominant_orientation(pyramid, rois) if aligned else 0
                    kind.append(cut_chips(pyramid, rois, angles, side, diagonal))
        return [np.concatenate(kind) for kind in chips]

    def _extractor(
        self, design: StageDesign, group: Array, aligned: bool, rotation_jitter: float
    ) -> RoiExtractor[ConvFeatures]:
        targets, background = self._chips(
            design.side, design.diagonal, aligned, rotation_jitter
        )
        layers = init_features(
            targets, background, design.diagonal, group, design.widths, self.rng
        )
        return RoiExtractor(layers, design.diagonal, aligned)

    def held_out_proposals(
        self, label: str, proposers: dict[int, Proposer]
    ) -> list[Candidates]:
        rim = (int(2 ** self.scales.octaves[-1] / 4),) * 2  # for targets at a window's edge

        def propose(number: int) -> Candidates:
            loaded = self.tiles[number]
            return proposers[loaded.tile.fold].propose(
                loaded.image, pad_region(loaded.tile.region, rim)
            )

        return self._each_tile(label, propose)

    def fit_proposers(self) -> dict[int, Proposer]:
        # Where a quarter turn changes nothing, no other turn does.
        rotation_jitter = np.pi if has_quarter_turns(self.group) else 0.0
        extractor, sampler = (
            self._extractor(FIRST, self.group, False, rotation_jitter),
            self.sampler,
        )
        trainer = StageTrainer(
            sampler, extractor, FIRST.ridge_settings, rotation_jitter, self.verbose
        )

        def solve() -> dict[int, Proposer]:
            heads = trainer.heads().items()
            return {fold: Proposer(extractor, head, self.scales, 0.0) for fold, head in heads}

        counts = {kind: int(count * self.growth**0.5) for kind, count in _FIRST_ROIS.items()}
        rois = concatenate_rois(
            sampler.around_targets(counts["targets"], 0, 1),
            sampler.around_targets(counts["near_negatives"], 1, 3.5),
            sampler.anywhere(counts["random"]),
        )
        trainer.learn("first stage", rois)
        false = sampler.hard_negatives(
            self.held_out_proposals("false peaks", solve()), counts["hard_negatives"]
        )
        trainer.learn("first stage, again", false)
        return solve()

    def _fit_heads(
        self,
        label: str,
        extractor: RoiExtractor[Any],
        ridge_settings: RidgeSettings,
        counts: dict[str, int],
        proposals: list[Candidates],
    ) -> dict[int, Refiner]:
        sampler, (_, _, rotation_jitter) = self.sampler, self._chip_symmetry
        scarcity = float(np.clip(_TARGETS_AT_BOX_RIDGE / self.n_targets, 0.3, 3))
        ridge_settings = replace(
            ridge_settings,
            box_ridge=ridge_settings.box_ridge * scarcity,
            n_boxes=ridge_settings.n_boxes * self.growth**0.5,
        )
        trainer = StageTrainer(
            sampler, extractor, ridge_settings, rotation_jitter, self.verbose
        )
        counts = {kind: int(count * self.growth) for kind, count in counts.items()}
        rois = concatenate_rois(
            sampler.around_targets(counts["targets"], 0, 1),
            sampler.around_targets(counts["near_negatives"], 1, 3),
            sampler.best(proposals, counts["proposed"]),
            sampler.anywhere(counts["random"]),
        )
        trainer.learn(label, rois)
        return {
            fold: Refiner(extractor, head, self.scales)
            for fold, head in trainer.heads().items()
        }


def _min_score(found: list[Candidates], count: float) -> float:
    """Return the score that as many reach as the next stage can afford to look at."""
    return max(score_reached_by(count, found), 0.05)
