"""Matching detections to targets, and the curves built on it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import average_precision_score

from sklearn_qfd.metrics import detection_average_precision, froc_curve, match_detections


def literal(positions, targets, radius, one_to_one=True):
    free, matches = set(range(len(targets))), []
    for p in positions:
        hits = []
        for t in sorted(free):
            offset, size = np.abs(p - targets[t, :2]), targets[t, 2:]
            if (
                all(offset <= size / 2 + radius)
                if len(size) == 2
                else np.hypot(*offset) <= size.sum() + radius
            ):
                hits.append((np.hypot(*offset), t))
        matches.append(min(hits)[1] if hits else -1)
        free -= {matches[-1]} if one_to_one else set()
    return matches


@given(st.integers(0, 999), st.sampled_from([2, 3, 4]), st.integers(0, 4), st.booleans())
def test_matching_is_greedy(seed, width, radius, one_to_one):
    rng = np.random.default_rng(seed)
    positions, targets, scores = (
        rng.integers(0, 25, (30, 2)),
        rng.integers(0, 25, (8, width)),
        rng.random(30),
    )
    targets[:, 2:] %= 8
    order = np.argsort(-scores)
    expected, settings = (
        literal(positions[order], targets, radius, one_to_one),
        {"radius": radius, "one_to_one": one_to_one},
    )
    assert match_detections(positions[order], targets, **settings).tolist() == expected
    assert (
        match_detections(positions, targets, scores=scores, **settings)[order].tolist()
        == expected
    )


def test_default_radii_and_empty_lists():
    assert match_detections([(0, 4), (0, 3)], [(0, 0)]).tolist() == [-1, 0]
    assert match_detections([(0, 4), (1, 3)], [(0, 0, 2, 6)]).tolist() == [-1, 0]
    assert match_detections([(0, 4)], []).tolist() == [-1]
    assert match_detections([], [(0, 4)]).shape == (0,)
    assert detection_average_precision([], [], [(0, 4)]) == 0


def test_curves_over_many_scenes_with_ties(rng):
    positions = [rng.integers(0, 30, (n, 2)) for n in (40, 0, 25, 10)]
    scores = [np.sort(rng.permutation(45)[: len(p)])[::-1] for p in positions]
    targets = [rng.integers(0, 30, (n, 2)) for n in (9, 3, 6, 0)]
    hit = (
        np.concatenate([literal(p, t, 4) for p, t in zip(positions, targets, strict=True)]) >= 0
    )
    pooled = np.concatenate(scores)
    alarms, rate, thresholds = froc_curve(positions, scores, targets, radius=4)
    assert thresholds.tolist() == [np.inf, *np.unique(pooled)[::-1]]
    np.testing.assert_allclose(alarms, [np.sum(~hit & (pooled >= t)) / 4 for t in thresholds])
    np.testing.assert_allclose(rate, [np.sum(hit & (pooled >= t)) / 18 for t in thresholds])
    assert detection_average_precision(positions, scores, targets, radius=4) == pytest.approx(
        average_precision_score(hit, pooled) * hit.sum() / 18
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([(0, 0)], [1, 2], [(0, 0)]), "scores must be 1"),
        (([(0, 0)], [np.nan], [(0, 0)]), "NaN"),
        (([(0, 0)], [1], []), "targets is empty"),
        (([(0, 0)], [1], [(0, 0, -1, 2)]), "negative size"),
        (([[(0, 0)]], [[1], [2]], [[(0, 0)]]), "each scene"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        froc_curve(*arguments)


def test_curves_match_by_score_and_not_by_place_in_the_list():
    positions, scores, targets = [(5, 6), (5, 5), (30, 30)], [1, 3, 2], [(5, 5)]
    assert detection_average_precision(positions, scores, targets) == 1
    assert froc_curve(positions, scores, targets)[1].tolist() == [0, 1, 1, 1]


@given(st.integers(0, 999))
def test_tied_detections_give_one_answer_in_any_order(seed):
    rng = np.random.default_rng(seed)
    positions, scores = rng.integers(0, 12, (20, 2)), rng.integers(0, 3, 20)
    targets, order = rng.integers(0, 12, (9, 2)), rng.permutation(20)
    shuffled = froc_curve(positions[order], scores[order], targets)
    np.testing.assert_equal(shuffled, froc_curve(positions, scores, targets))
    hits = np.hypot(*(positions[:, None] - targets).T) <= 3
    most = hits[linear_sum_assignment(hits, maximize=True)].sum()
    assert np.sum(match_detections(positions, targets, scores=0 * scores) >= 0) == most


def test_tied_detections_share_out_their_targets():
    for positions in ([(0, 2), (0, -2)], [(0, -2), (0, 2)]):
        assert detection_average_precision(positions, [1, 1], [(0, 0), (0, 5)]) == 1


def test_tied_detections_take_their_nearest_and_ignore_their_order():
    targets = [(0, 2), (0, 0)]
    assert match_detections([(0, 0), (0, 2)], targets, scores=[1, 1]).tolist() == [1, 0]
    assert match_detections([(0, 0), (0, 2)], targets[::-1], scores=[1, 1]).tolist() == [0, 1]
    twins = np.array([(0, -1), (0, 1)])
    forth, back = (match_detections(p, [(0, 0)], scores=[1, 1]) for p in (twins, twins[::-1]))
    assert forth.tolist() == back[::-1].tolist()
