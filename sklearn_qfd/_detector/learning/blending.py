"""Choose how much a backbone's scores and boxes count, by least squares on held-out tiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from ..boxes import box_deltas
from ..candidates import Candidates
from ..rescorer import Rescorer
from .sampling import LEFT_OUT, assign_labels
from .tiles import LoadedTile

# How much overlap a box loses by an error in (row, column, octave, aspect).
_ERROR_WEIGHTS = np.array([3, 3, 1.4, 0.7])


def fit_shares(
    rescorer: Rescorer,
    tiles: Sequence[LoadedTile],
    detections: Sequence[Candidates],
    predictions: Sequence[Candidates],
) -> Rescorer:
    """Return the rescorer with its shares, from each tile's detections and its predictions."""
    scales, score_rows, box_rows = rescorer.refiner.scales, [], []
    for loaded, found, predicted in zip(tiles, detections, predictions, strict=True):
        likely = found.best > rescorer.min_score
        assigned = assign_labels(loaded, scales.rois(found.boxes[likely]), scales)
        found, predicted = found[likely][assigned.rows], predicted[likely][assigned.rows]
        is_class = assigned.labels[:, None] == 1 + np.arange(found.scores.shape[1])
        columns = np.stack([found.scores, predicted.scores, is_class], -1)
        score_rows.append(columns[assigned.labels != LEFT_OUT])
        # How far the backbone would move each box, and how far it should move.
        moves = np.stack([box_deltas(assigned.rois, predicted.boxes), assigned.deltas], -1)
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
