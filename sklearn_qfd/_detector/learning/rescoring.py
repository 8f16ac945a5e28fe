"""Train the stage of a pretrained backbone, and choose how much its results count."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from ..._backbones.network import Network
from ..._utils.aliases import Array
from ..._utils.progress import progress
from ..boxes import box_deltas
from ..candidates import Candidates
from ..features.backbone import DIAGONAL, BackboneFeatures, backbone_chip_side
from ..features.roi import ChipCutter, RoiExtractor
from ..refiner import Refiner, Stage
from ..rescorer import Rescorer
from . import designs
from .examples import cut_examples
from .held_out import HeldOutScanner
from .ridge import ALL, solve_heads
from .sampling import LEFT_OUT, RoiSampler, assign_labels, score_reached_by
from .stage_trainer import chip_symmetry, example_growth, filter_chips, ridge_for_marks
from .tiles import LoadedTile

_PER_TARGET = 5  # detections that are rescored, for each mark
# How much overlap a box loses by an error in (row, column, octave, aspect).
_ERROR_WEIGHTS = np.array([3, 3, 1.4, 0.7])


def fit_rescorer(
    network: Network,
    sampler: RoiSampler,
    scanner: HeldOutScanner,
    group: Array,
    found: list[Candidates],
) -> tuple[Rescorer, list[Candidates]]:
    """Return the backbone's stage, and what it makes of the held-out detections `found`."""
    side = backbone_chip_side(network)
    (group, aligned, jitter) = chip_symmetry(group, False)
    cutter = ChipCutter(side, DIAGONAL * side, aligned, group)
    scales = sampler.scales
    tick = progress("backbone", 1, scanner.verbose)
    features = BackboneFeatures.fit(network, filter_chips(sampler, cutter, jitter)[1], group)
    counts = designs.BACKBONE_ROIS
    growth = example_growth(sampler, counts, side, 1)
    rois = sampler.sample(counts, growth, sampler.best(found, int(growth * counts.mined)))
    ridge = ridge_for_marks(designs.BACKBONE_RIDGE, sampler.n_targets)
    heads = solve_heads(
        features, cut_examples(sampler, cutter, rois, jitter), len(scales.ranges), ridge
    )
    tick(1)

    extractor = RoiExtractor(features, cutter.diagonal, aligned)
    min_score = max(score_reached_by(_PER_TARGET * sampler.n_targets, found), 0.05)
    rescorers = {
        fold: Rescorer(Refiner([Stage(extractor, head)], scales, designs.PASSES), min_score)
        for fold, head in heads.items()
    }

    def predict(number: int) -> Candidates:
        loaded = sampler.tiles[number]
        return rescorers[loaded.tile.fold].predict(loaded.image, found[number])

    predictions = scanner.each_tile("held-out rescoring", predict)
    rescorer = _fit_shares(rescorers[ALL], sampler.tiles, found, predictions)
    return rescorer, list(map(rescorer.blend, found, predictions))


def _fit_shares(
    rescorer: Rescorer,
    tiles: Sequence[LoadedTile],
    detections: Sequence[Candidates],
    predictions: Sequence[Candidates],
) -> Rescorer:
    """Return the rescorer with the shares that fit held-out tiles best, by least squares."""
    scales, score_rows, box_rows = rescorer.refiner.scales, [], []
    for loaded, found, predicted in zip(tiles, detections, predictions, strict=True):
        likely = found.best > rescorer.min_score
        assigned = assign_labels(loaded, scales.rois(found.boxes[likely]), scales)
        found, predicted = found[likely][assigned.rows], predicted[likely][assigned.rows]
        is_class = assigned.labels[:, None] == 1 + np.arange(found.scores.shape[1])
        columns = np.stack([found.scores, predicted.scores, is_class], -1)
        score_rows.append(columns[assigned.labels != LEFT_OUT])
        # How far the backbone would move each box, and how far it should move.
        moves = np.stack(
            [box_deltas(assigned.rois, boxes) for boxes in (predicted.boxes, assigned.boxes)],
            -1,
        )
        moves -= box_deltas(assigned.rois, found.boxes)[..., None]
        box_rows.append((moves * _ERROR_WEIGHTS[:, None])[assigned.labels > 0])
    offered, needed = np.vstack(box_rows).reshape(-1, 2).T
    if not len(needed):
        return replace(rescorer, score_share=0.0, box_share=0.0)
    table = np.vstack(score_rows).reshape(-1, 3)
    table = table - table.mean(axis=0)
    weights = nnls(table[:, :2], table[:, 2])[0]
    box_share = np.clip(offered @ needed / (offered @ offered + 1e-12), 0, 1)
    score_share = weights[1] / (weights.sum() or 1)
    return replace(rescorer, score_share=float(score_share), box_share=float(box_share))
