"""Box regression and suppression, against geometry and against plain loops."""

import numpy as np
import pytest

from sklearn_qfd._detector.boxes import ROI_REACH, SupportCoder, decode_boxes, encode_boxes
from sklearn_qfd._detector.candidates import Candidates
from sklearn_qfd._detector.features.group import group_matrices, rotation_matrices
from sklearn_qfd._detector.suppression import Suppression, non_maximum_suppression

ROI = np.array([[40.0, 70.0, 5.0, 0.0]])  # its diagonal is 32


def test_edges_decode_to_the_boxes_that_they_encode(rng):
    boxes = encode_boxes(
        np.hstack([ROI[:, :2] + rng.uniform(-5, 5, (20, 2)), rng.uniform(5, 30, (20, 2))])
    )
    rois, coder = ROI.repeat(20, axis=0), SupportCoder()
    np.testing.assert_allclose(coder.decode(rois, coder.encode(rois, boxes)), boxes)


@pytest.mark.parametrize("angle", [0, 0.3, 1.2, 4])
def test_one_set_of_outputs_gives_the_box_of_a_shape_in_any_frame(angle):
    around = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    directions = np.column_stack([np.cos(around), np.sin(around)])
    egg = directions * [0.4, 0.2] + np.outer(0.05 + 0.05 * np.cos(around) ** 2, [1, -0.5])
    spectrum = np.fft.rfft((directions @ egg.T).max(axis=1) - ROI_REACH) / 180
    harmonics = np.column_stack([spectrum.real, -spectrum.imag])[1:7]
    outputs, coder = np.r_[spectrum[0].real / 2, harmonics.ravel()], SupportCoder()
    for frame in rotation_matrices(np.array([angle]))[0] @ group_matrices("full"):
        outline = ROI[0, :2] + 32 * egg @ frame.T
        expected = np.r_[
            (outline.min(axis=0) + outline.max(axis=0)) / 2, np.ptp(outline, axis=0)
        ]
        box = decode_boxes(coder.decode(ROI, outputs[None] @ coder.mixing(frame, 13)))[0]
        np.testing.assert_allclose(box, expected, atol=0.15)


def iou(a, b):
    common = np.clip(
        (a[2:] + b[2:]) / 2 - np.abs(a[:2] - b[:2]), 0, np.minimum(a[2:], b[2:])
    ).prod()
    return common / (a[2:].prod() + b[2:].prod() - common)


@pytest.mark.parametrize("least_iou", [0.15, 0.45])
def test_suppression_is_greedy_and_the_losers_vote(least_iou, rng):
    plain, scores = (
        rng.uniform([0, 0, 8, 8], [40, 40, 20, 20], (80, 4)),
        rng.uniform(0.1, 1, 80),
    )
    kept = []
    for number in np.argsort(-scores):
        if all(iou(plain[number], plain[other]) <= least_iou for other in kept):
            kept.append(number)
    votes = [
        [iou(plain[number], box) > least_iou for box in plain] * scores**2 for number in kept
    ]
    found = non_maximum_suppression(
        Candidates(encode_boxes(plain), scores[:, None]), Suppression(least_iou, 0, 0)
    )
    np.testing.assert_equal(found.best, scores[kept])
    np.testing.assert_allclose(
        found.boxes, [np.average(encode_boxes(plain), 0, vote) for vote in votes]
    )


def test_a_box_that_overlaps_a_better_one_of_its_class_is_marked_down():
    # The second overlaps the first by a third, the third lies in it, and the last's class
    # differs.
    plain = np.array([[0, 0, 10, 10], [0, 5, 10, 10], [0, -3, 5, 4], [0, 5, 10, 9]], float)
    scores = np.array([[0.9, 0], [0.8, 0], [0.7, 0], [0, 0.6]])
    found = non_maximum_suppression(
        Candidates(encode_boxes(plain)[:3], scores[:3]), Suppression(0.6, 1, 0.1)
    )
    np.testing.assert_allclose(
        found.best, [0.9, 0.8 - 0.9 * (1 / 9 + 0.025), 0.7 - 0.9 * (0.04 + 0.1)]
    )
    other = non_maximum_suppression(
        Candidates(encode_boxes(plain)[::3], scores[::3]), Suppression(0.6, 1, 0.1)
    )
    np.testing.assert_allclose(other.best, [0.9, 0.6])
