"""Non-maximum suppression and box voting."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._outlines.overlap import shared_area
from .._outlines.polygons import area
from .._scenes.boxes import overlaps
from .._utils.aliases import Array
from .boxes import decode_boxes
from .candidates import Candidates

# Scores nearer than this are tied, so that rounding cannot choose between mirror images.
_TIE = 1e-4
_SAME_ACROSS_CLASSES = 0.7  # boxes of two classes that overlap more (in IoU) are one target
# Targets that cross may share this much of the smaller outline. Beyond it, the worse loses up
# to so many log-odds.
_CROSSING, _OUTLINE_PENALTY = 0.3, 4.0


@dataclass(frozen=True)
class Suppression:
    """What becomes of a box that overlaps a better one of its class."""

    same_iou: float  # if they overlap more, they are one target and the worse is dropped
    # Otherwise its score falls by a share of the better one's: this times their squared IoU,
    overlap_penalty: float
    nesting_penalty: (
        float  # and this times the squared share of the smaller box that is covered
    )


def fast_nms(found: Candidates, least_iou: float) -> Candidates:
    """Drop each candidate that overlaps a better one, even one that is itself dropped.

    Unlike greedy suppression, this depends only on near neighbours, so it can work by tiles.
    """
    plain, scores = decode_boxes(found.boxes), found.best
    better, worse, _, iou = overlaps(plain, plain)
    suppressed = worse[(iou > least_iou) & (scores[better] > scores[worse] + _TIE)]
    return found[np.bincount(suppressed, minlength=len(found)) == 0]


def non_maximum_suppression(found: Candidates, rule: Suppression) -> Candidates:
    """Keep the best of overlapping boxes, greedily, and lower the scores of near rivals.

    Each box that is kept becomes the mean of those that it stands for, weighted by their
    squared scores. That is known as box voting. A box that overlaps a better one less is not
    dropped but marked down, as in soft non-maximum suppression, since targets in a crowd do
    overlap.
    """
    found = found[np.lexsort((*found.boxes.T[::-1], -found.best))]
    plain, labels, n = decode_boxes(found.boxes), found.labels, len(found)
    first, second, common, iou = overlaps(plain, plain)
    same_class = labels[first] == labels[second]
    same_target = iou > np.where(same_class, rule.same_iou, _SAME_ACROSS_CLASSES)

    rivals = same_target & (first < second)
    kept = _greedy_survivors(first[rivals], second[rivals], n)

    voting = same_target & same_class & kept[first]
    winners, voters = first[voting], second[voting]
    votes = np.maximum(found.best[voters], 0.01) ** 2
    totals = [np.bincount(winners, votes * column[voters], n) for column in found.boxes.T]
    boxes = np.transpose(totals)[kept] / np.bincount(winners, votes, n)[kept, None]

    near = same_class & (first < second) & kept[first] & kept[second]
    better = first[near]
    worse = second[near]
    areas = plain[:, 2:].prod(axis=1)
    nesting = common[near] / np.minimum(areas[better], areas[worse])
    shares = rule.overlap_penalty * iou[near] ** 2 + rule.nesting_penalty * nesting**2
    penalties = np.zeros(n)
    np.maximum.at(penalties, worse, shares * np.clip(found.best[better], 0, 1))
    return Candidates(boxes, (found.scores - penalties[:, None])[kept])


def outline_penalties(outlines: Sequence[Array], boxes: Array, log_odds: Array) -> Array:
    """Return the log-odds that each outline loses to the better one that covers it most."""
    areas, penalties = np.array([area(outline) for outline in outlines]), np.zeros(len(boxes))
    better, worse, in_boxes, _ = overlaps(boxes, boxes)
    smaller = np.minimum(areas[better], areas[worse])
    matters = (log_odds[better] > log_odds[worse] + _TIE) & (in_boxes > _CROSSING * smaller)
    better, worse, smaller = better[matters], worse[matters], smaller[matters]
    common = [shared_area(outlines[i], outlines[j]) for i, j in zip(better, worse, strict=True)]
    excess = np.maximum(common / smaller - _CROSSING, 0) / (1 - _CROSSING)
    np.maximum.at(penalties, worse, _OUTLINE_PENALTY * excess * expit(log_odds[better]))
    return penalties


def _greedy_survivors(better: Array, worse: Array, n: int) -> Array:
    """Tell which of `n` boxes lose to no box that is kept, given the pairs that compete."""
    kept, before = np.ones(n, bool), np.zeros(n, bool)
    while (kept != before).any():  # each round settles one more link of every chain
        kept, before = np.bincount(worse, kept[better], n) == 0, kept
    return kept
