"""Non-maximum suppression and box voting."""

from __future__ import annotations

import numpy as np

from .._scenes.boxes import overlaps
from .._utils.aliases import Array
from .boxes import decode_boxes
from .candidates import Candidates
from .scales import Scales

# Scores nearer than this are tied, so that rounding cannot choose between mirror images.
_TIE = 1e-4
# The overlaps (IoU) above which two boxes are taken for one target. That for points is low,
# since a point is often off its target's centre, and many targets exceed the stated size.
_SAME_PROPOSAL, _SAME_BOX, _SAME_POINT, _SAME_ACROSS_CLASSES = 0.5, 0.3, 0.15, 0.7


def fast_nms(found: Candidates) -> Candidates:
    """Drop each candidate that overlaps a better one, even one that is itself dropped.

    Unlike greedy suppression, this depends only on near neighbours, so it can work by tiles.
    """
    plain, scores = decode_boxes(found.boxes), found.best
    better, worse, _, iou = overlaps(plain, plain)
    suppressed = worse[(iou > _SAME_PROPOSAL) & (scores[better] > scores[worse] + _TIE)]
    return found[np.bincount(suppressed, minlength=len(found)) == 0]


def non_maximum_suppression(found: Candidates, scales: Scales) -> Candidates:
    """Keep the best of overlapping boxes, greedily, and return them with the best first.

    Each box that is kept becomes the mean of those of its class that overlap it, weighted by
    their squared scores. That is known as box voting.
    """
    found = found[np.lexsort((*found.boxes.T[::-1], -found.best))]
    plain, labels, n = decode_boxes(found.boxes), found.labels, len(found)
    first, second, _, iou = overlaps(plain, plain)
    same_class = labels[first] == labels[second]
    least_iou = _SAME_BOX if scales.size is None else _SAME_POINT
    same_target = iou > np.where(same_class, least_iou, _SAME_ACROSS_CLASSES)

    rivals = same_target & (first < second)
    kept = _greedy_survivors(first[rivals], second[rivals], n)

    voting = same_target & same_class & kept[first]
    winners, voters = first[voting], second[voting]
    votes = np.maximum(found.best[voters], 0.01) ** 2
    totals = [np.bincount(winners, votes * column[voters], n) for column in found.boxes.T]
    boxes = np.transpose(totals)[kept] / np.bincount(winners, votes, n)[kept, None]
    return Candidates(boxes, found.scores[kept])


def _greedy_survivors(better: Array, worse: Array, n: int) -> Array:
    """Tell which of `n` boxes lose to no box that is kept, given the pairs that compete."""
    kept, before = np.ones(n, bool), np.zeros(n, bool)
    while (kept != before).any():  # each round settles one more link of every chain
        kept, before = np.bincount(worse, kept[better], n) == 0, kept
    return kept
