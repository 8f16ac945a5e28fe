"""How the members of the second stage share its passes."""

import numpy as np
import pytest

from sklearn_qfd._detector.boxes import SupportCoder, encode_boxes
from sklearn_qfd._detector.candidates import Candidates
from sklearn_qfd._detector.features.filters import LayerWidths, init_features
from sklearn_qfd._detector.features.group import group_matrices
from sklearn_qfd._detector.features.pyramid import PyramidLevel
from sklearn_qfd._detector.features.roi import RoiExtractor
from sklearn_qfd._detector.head import Head
from sklearn_qfd._detector.refiner import Passes, Refiner, Stage
from sklearn_qfd._detector.scales import Scales

CHIPS = np.random.default_rng(0).standard_normal((1, 17, 17, 20), np.float32)
IMAGE = PyramidLevel(CHIPS[..., 0].copy(), np.zeros(2), 1.0, (17, 17))


def refined_score(scores, point_size=None):
    """Refine one proposal, with members that each give any chip their own score."""
    rng, group = np.random.RandomState(0), group_matrices("flips")
    features = init_features(CHIPS, CHIPS, 12, group, LayerWidths(2, 4, 2), rng)[0]
    members = []
    for score in scores:
        weights = np.zeros((features.copies(CHIPS).shape[1] + 1, 4), np.float32)
        weights[-1, 0] = score
        members.append(
            Stage(RoiExtractor(features, 12, True), Head(weights, 1, SupportCoder()))
        )
    scales = Scales(np.array([3.5]), np.array([[3.0, 4.0]]), point_size)
    refiner = Refiner(members, scales, Passes(0.0, second_score=0.35, second_step=0.5))
    proposal = Candidates(encode_boxes(np.full((1, 4), 8.0)), np.zeros((1, 1)))
    return refiner.refine(IMAGE, proposal).best[0]


@pytest.mark.parametrize(
    ("scores", "expected"),
    [
        ([0.6], 0.6),
        ([0.6, 0.2], 0.4),
        ([0.2, 0.6], 0.2),  # the first pass finds it unlikely, so there is no second
        ([0.7, 0.0, 0.1, 0.4], 0.3),
        ([0.5, 0.9, 0.1, 0.9], 0.3),
    ],
)
def test_members_take_the_passes_in_turn(scores, expected):
    assert refined_score(scores) == pytest.approx(expected)


def test_a_point_is_judged_by_all_the_members_in_one_pass():
    assert refined_score([0.2, 0.6], np.full(2, 8.0)) == pytest.approx(0.4)
