"""The detector's parts, against plain statements of what they compute."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import map_coordinates
from sklearn.linear_model import Ridge

from sklearn_qfd._detector.features.filters import LayerWidths, init_features
from sklearn_qfd._detector.features.group import group_matrices, rotation_matrices
from sklearn_qfd._detector.features.pyramid import PyramidLevel, resample
from sklearn_qfd._detector.learning.ridge import score_weights
from sklearn_qfd._fisher.moments import Moments

from oracles import assert_close

CHIPS = np.random.default_rng(0).standard_normal((2, 21, 21, 40), np.float32)


@pytest.fixture(params=["full", "rotations", "flip_lr", "none"])
def layers(request):
    rng, group = np.random.RandomState(0), group_matrices(request.param)
    return init_features(CHIPS[..., :20], CHIPS, 12, group, LayerWidths(3, 8, 4), rng)[0]


def plain(layer, maps):
    patches = sliding_window_view(maps @ layer.basis, (3, 3), axis=(0, 1))
    filters = layer.filters[:-1].reshape(3, 3, layer.basis.shape[1], -1)
    energy = (
        np.maximum(np.einsum("yxcij,ijcf->yxf", patches, filters) + layer.filters[-1], 0) ** 2
    )
    windows = sliding_window_view(energy, (3, 3), axis=(0, 1))[::2, ::2]
    return (np.einsum("yxfij,i,j->yxf", windows, [1, 2, 1], [1, 2, 1]) + 0.01) ** 0.25


@pytest.mark.parametrize("n_chips", [1, 40])
def test_a_layer_computes_what_it_says(layers, n_chips):
    maps = CHIPS[..., :n_chips]
    for layer in (layers.first, layers.second):
        expected, maps = plain(layer, np.moveaxis(maps[..., -1], 0, 2)), layer(maps)
        assert_close(np.moveaxis(maps[..., -1], 0, 2), expected, 1e-4)


def test_the_copies_are_those_of_moved_chips(layers):
    chips, offsets = CHIPS[..., :2], np.indices((21, 21)).reshape(2, -1) - 10
    copies = layers.copies(chips)
    for number, element in enumerate(layers.group):
        rows, columns = (element @ offsets + 10).reshape(2, 21, 21)
        assert_close(layers.copies(chips[:, rows, columns])[0], copies[number], 1e-3)


def test_a_scan_equals_chip_by_chip(layers, rng):
    image = rng.standard_normal((2, 161, 137), np.float32)
    chips = sliding_window_view(image, (21, 21), (1, 2))[:, ::4, ::4]
    expected = layers.copies(chips.reshape(2, -1, 21, 21).transpose(0, 2, 3, 1))
    dense, weights = layers.scan(image), rng.standard_normal((expected.shape[1], 2))
    assert_close(dense.copies(*np.indices(dense.shape).reshape(2, -1)), expected, 1e-3)
    assert_close(dense.linear(weights).reshape(2, -1), weights.T @ expected.mean(axis=0), 1e-3)


def test_chips_are_cut_bilinearly():
    image = PyramidLevel(CHIPS[..., 0].copy(), np.array([4.0, 6.0]), 2.0, (99, 99))
    frame = 3 * rotation_matrices(np.array([0.4]))
    places = frame[0] @ (np.indices((9, 9)).reshape(2, -1) - 4) + [[10.3], [21.0]]
    expected = map_coordinates(
        image.values[1], (places - [[4], [6]]) / 2, order=1, mode="nearest"
    )
    chips = image.sample(np.array([[10.3, 21.0]]), frame, 9)
    assert_close(chips[1].ravel(), expected, 1e-4)


@pytest.mark.parametrize("step", [0.4, 1.0, 3.3])
def test_resampling_keeps_a_plane_and_continues_the_edge(step):
    def plane(rows, columns):
        return np.add.outer(2 * rows, -columns)

    values = plane(np.arange(300.0), np.arange(250.0))[None].astype(np.float32)
    rows, columns = np.arange(10.2, 280, step), np.r_[-50, np.arange(10.7, 230, step)]
    expected = plane(rows, np.maximum(columns, 0))
    np.testing.assert_allclose(resample(values, (rows, columns), step)[0], expected, atol=0.05)


def test_the_scores_are_a_ridge_regression_of_the_classes(rng):
    labels = np.arange(300) % 4 % 3
    features = rng.standard_normal((300, 6)) + rng.standard_normal((3, 6))[labels]
    moments = Moments.of(features, labels, np.ones(300), 3)
    weights = score_weights(moments, moments.weights, 0.3)
    ridge = Ridge(0.3 * np.trace(moments.scatter) / 6).fit(features, np.eye(3)[labels][:, 1:])
    assert_close(features @ weights[:-1] + weights[-1], ridge.predict(features), 1e-4)
