"""Learn from partial marks, by letting the detector mark the targets that nobody did.

This is self-training on positive and unlabelled data. It assumes that the marked targets are a
fair sample of all: C. Elkan and K. Noto, "Learning classifiers from only positive and unlabeled
data", 2008.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._metrics.matching import GroundTruth, MatchCriterion
from ..._scenes.target_operations import concatenate_targets
from ..._scenes.targets import Targets, in_marked_area, replace_fields, sizes_of
from ..._utils.aliases import Array
from ..boxes import encode_boxes
from .marks import counted_marks
from .tiles import N_FOLDS, LoadedTile, class_indices

# Unmarked detections are ignored down to this many for each target that should be unmarked.
# Those below are background.
_DOUBTFUL_SHARE = 1.3
_TRUE_MARK_WEIGHT = 3.0  # a person's mark is sampled so many times as often as a pseudo-label


def with_alternate_folds(tiles: Sequence[LoadedTile]) -> list[LoadedTile]:
    """Deal neighbouring tiles into different folds, so that every fold sees part of each scene.

    That flatters the detector, which is wanted here: the surer its best detections, the closer
    their hit rate comes to the share that was marked.
    """
    dealt = [
        replace(loaded, tile=replace(loaded.tile, fold=number % N_FOLDS))
        for number, loaded in enumerate(tiles)
    ]
    with_marks = {loaded.tile.fold for loaded in dealt if len(loaded.tile.labels)}
    return dealt if len(with_marks) == N_FOLDS else list(tiles)


def with_pseudo_labels(
    tiles: Sequence[LoadedTile],
    detections: Sequence[Targets],
    share: float,
    sure_share: float,
    criterion: MatchCriterion,
) -> list[LoadedTile]:
    """Add the best unmarked `detections` to the marks, which are this `share` of all.

    They make up `sure_share` of the targets that should be unmarked. Each class gets its own
    number of them, or a rare one would be crowded out by its low scores.
    """
    unmarked = [
        found[criterion.match(found, GroundTruth(loaded.marks)) < 0]
        for loaded, found in zip(tiles, detections, strict=True)
    ]
    inside = [
        found[in_marked_area(found.positions, loaded.marks)]
        for loaded, found in zip(tiles, unmarked, strict=True)
    ]
    scores = np.concatenate([np.asarray(found.scores) for found in inside])
    labels = np.concatenate([class_indices(found) for found in inside])
    n_marks = np.bincount(
        np.concatenate([loaded.tile.labels for loaded in tiles]),
        minlength=max(class_indices(found).max(initial=0) for found in unmarked) + 1,
    )
    cuts = [
        _cut_offs(scores[labels == label], n, share, sure_share)
        for label, n in enumerate(n_marks)
    ]
    return [
        _add_marks(loaded, found, *np.transpose(cuts)[:, class_indices(found)])
        for loaded, found in zip(tiles, unmarked, strict=True)
    ]


def _cut_offs(scores: Array, n_marks: int, share: float, sure_share: float) -> Array:
    """Return the scores above which an unmarked detection is a target, and is doubtful."""
    n_unmarked = n_marks * (1 / share - 1)
    deviation = np.sqrt(n_unmarked / share)  # of that number, for a random choice of marks
    ranks = np.array([sure_share * n_unmarked, _DOUBTFUL_SHARE * n_unmarked + 2 * deviation])
    return np.r_[np.sort(scores)[::-1], -np.inf].take(ranks.astype(int), mode="clip")


def _add_marks(loaded: LoadedTile, found: Targets, sure: Array, doubtful: Array) -> LoadedTile:
    marks, scores = loaded.marks, np.asarray(found.scores)
    sizes = np.maximum(sizes_of(found), 1)
    added = replace_fields(found, sizes=sizes, scores=None, ignored=scores <= sure)
    added = added[scores > doubtful]
    joined = concatenate_targets([marks, added])
    counted = counted_marks(joined)
    return LoadedTile(
        replace(loaded.tile, centres=counted.positions, labels=class_indices(counted)),
        loaded.image,
        joined,
        encode_boxes(np.asarray(joined)),
        np.r_[np.full(len(marks), _TRUE_MARK_WEIGHT), np.ones(len(added))],
    )
