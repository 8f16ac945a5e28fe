"""Gradient tuning, against finite differences and against the code that scans."""

from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest

from sklearn_qfd._detector.boxes import SupportCoder
from sklearn_qfd._detector.features import layers
from sklearn_qfd._detector.features.filters import LayerWidths, init_features
from sklearn_qfd._detector.features.group import group_matrices, rotation_matrices
from sklearn_qfd._detector.head import Head
from sklearn_qfd._detector.learning.augmentation import augment
from sklearn_qfd._detector.learning.backprop import TunableStage
from sklearn_qfd._detector.learning.designs import FIRST
from sklearn_qfd._detector.learning.examples import Examples, _to_fixed_point
from sklearn_qfd._detector.learning.loss import box_values, loss_and_gradient, quality_labels
from sklearn_qfd._detector.learning.tuning import Adam, tune

from oracles import assert_close

N_CHIPS, N_CLASSES, N_BOX_OUTPUTS = 12, 2, 7


@pytest.fixture(params=[("full", 1), ("flips", 3), ("rotations", 2), ("none", 1)], ids=str)
def problem(request, rng):
    """A stage, parameters that are far from their start, and chips with their frames."""
    group, chips = (
        group_matrices(request.param[0]),
        rng.standard_normal((request.param[1], 17, 17, N_CHIPS), np.float32),
    )
    features, tied = init_features(
        chips, chips, 12, group, LayerWidths(3, 8, 4), np.random.RandomState(0)
    )
    stage = TunableStage.of(features, tied, chips, N_CLASSES)
    d = len(stage.centre)
    head = Head(
        np.zeros((d + 1, N_CLASSES + N_BOX_OUTPUTS), np.float32), N_CLASSES, SupportCoder()
    )
    start = stage.initial_parameters(head, rng.standard_normal((5, d + 1), np.float32))
    parameters = {
        name: value + 0.1 * rng.standard_normal(value.shape, np.float32)
        for name, value in start.items()
    }
    return (
        stage,
        parameters,
        chips,
        rotation_matrices(rng.uniform(0, 7, N_CHIPS))[:, None] @ group,
    )


def test_the_gradient_of_every_parameter_equals_finite_differences(problem, rng, monkeypatch):
    stage, parameters, chips, frames = problem
    monkeypatch.setattr(layers, "empty_aligned", lambda *shape: np.empty(shape))  # in float64
    parameters = {name: value.astype(float) for name, value in parameters.items()}
    mixing = SupportCoder().mixing(frames, N_BOX_OUTPUTS)
    goals = rng.normal(0, 0.1, (N_CHIPS, 4)), rng.random(N_CHIPS) < 0.6
    goals += rng.random((N_CLASSES, N_CHIPS)), rng.random(N_CHIPS)

    def loss(values):
        return loss_and_gradient(stage.forward(values, chips)[0], mixing, *goals)[0]

    outputs, backward = stage.forward(parameters, chips)
    gradients = backward(loss_and_gradient(outputs, mixing, *goals)[1])
    assert gradients.keys() == parameters.keys()
    for name, value in parameters.items():
        for step in 1e-6 * rng.standard_normal((3, *value.shape)):
            rise = loss(parameters | {name: value + step}) - loss(
                parameters | {name: value - step}
            )
            assert 2 * np.sum(gradients[name] * step) == pytest.approx(rise, rel=1e-4), name


def test_what_is_tuned_is_what_scans(problem):
    stage, parameters, chips, frames = problem
    outputs, (features, head) = stage.forward(parameters, chips)[0], stage.build(parameters)
    scores = outputs[:N_CLASSES].mean(axis=1).T
    expected = np.hstack(
        [scores, box_values(outputs, head.coder.mixing(frames, N_BOX_OUTPUTS))]
    )
    assert_close(head(features.copies(chips), frames), expected, 1e-3)


def test_any_parameters_keep_the_copies_tied(problem):
    stage, parameters, chips, _ = problem
    features, offsets = stage.build(parameters)[0], np.indices((17, 17)).reshape(2, -1) - 8
    for element, copy in zip(features.group, features.copies(chips), strict=True):
        rows, columns = (element @ offsets + 8).reshape(2, 17, 17)
        assert_close(features.copies(chips[:, rows, columns])[0], copy, 1e-3)


def test_tuning_starts_from_the_closed_form(problem, rng):
    stage, parameters, chips, frames = problem
    weights = rng.standard_normal(parameters["linear"].T.shape, np.float32)
    closed_form = Head(weights, N_CLASSES, SupportCoder())
    features, head = stage.build(stage.initial_parameters(closed_form, parameters["hidden"]))
    expected = closed_form(stage.features.copies(chips), frames)
    assert_close(head(features.copies(chips), frames), expected, 1e-3)


def test_a_score_is_to_follow_the_overlap_of_its_box():
    shifts = 0.5**0.5 * np.array([0, 1 / 3, 0.8, 0])  # in sides, for IoUs of 1, 1/2, 1/9 and 1
    values, labels = np.outer(shifts, [-1, 0, 1, 0]), np.array([2, 2, 2, 0])
    wanted, _ = quality_labels(values, np.zeros((4, 4)), labels, labels, 2)
    np.testing.assert_allclose(wanted, [[0, 0, 0, 0], [1, 0.5, 0, 0]], atol=1e-6)


def test_adam_finds_a_minimum_whatever_the_curvature():
    curvatures, parameters = np.array([1e-3, 1, 1e3]), {"x": np.zeros(3)}
    optimiser = Adam(parameters, {"x": 0.05}, {})
    for step in range(300):
        optimiser.step({"x": curvatures * (parameters["x"] - 2)}, 1 - step / 300)
    np.testing.assert_allclose(parameters["x"], 2, atol=0.01)


def test_examples_that_are_scored_wrongly_are_drawn_more_often(rng):
    """A stage that calls everything background is wrong about the targets alone."""
    n, drawn = 200, []
    labels = (np.arange(n) < 20).astype(int)
    numbers = np.arange(n, dtype="i2").reshape(n, 1, 1, 1)
    frames = np.tile(np.eye(2), (n, 1, 1, 1))
    examples = Examples(numbers, frames, labels, 0 * labels, np.zeros((n, 4)), 0 * labels)
    outputs = np.zeros((1 + FIRST.ridge.n_box_outputs, 1, FIRST.schedule.batch), np.float32)
    stage = SimpleNamespace(
        n_classes=1, objectness=0, forward=lambda *_: (outputs, lambda _: {})
    )
    with patch.object(Examples, "batch", lambda _, rows: drawn.extend(rows) or outputs[None]):
        tune(stage, {}, examples, np.arange(1, n), FIRST, 300, 0, lambda _: None)
    counts = np.bincount(drawn)
    assert counts[0] == 0  # it is not among the rows
    assert counts[1:].min() > 0
    assert 4 < counts[1:20].mean() / counts[20:].mean() < 6


def test_examples_keep_their_chips_up_to_rounding(rng):
    chips = 3 * rng.standard_normal((2, 5, 5, 7), np.float32)
    chips[0, 0, 0, :2] = 99, -99
    kept = Examples(_to_fixed_point(chips), *[None] * 5).batch(slice(None))
    assert kept.dtype == np.float32
    np.testing.assert_allclose(kept, chips.clip(-64, 64), atol=2e-3)


@pytest.mark.parametrize("tint", [0, 0.25])
def test_a_tint_mixes_the_channels_of_each_chip_in_its_own_way(tint, rng):
    chips = np.zeros((3, 4, 4, 2000), np.float32)
    chips[0, 0, 0] = 1
    changed = augment(chips, None, tint, rng)
    spots = changed[:, 0, 0] - changed[:, 1, 1]
    assert np.std(spots[1:] / spots[0]) == pytest.approx(tint / 3**0.5, rel=0.15, abs=1e-6)
