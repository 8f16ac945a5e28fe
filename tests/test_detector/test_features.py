"""The detector's parts, against plain statements of what they compute."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import map_coordinates
from sklearn.linear_model import Ridge

from sklearn_qfd._detector.features.filters import LayerWidths, init_features
from sklearn_qfd._detector.features.group import group_matrices, rotation_matrices
from sklearn_qfd._detector.features.pyramid import PyramidLevel
from sklearn_qfd._detector.learning.ridge import score_weights
from sklearn_qfd._fisher.moments import Moments

from oracles import assert_close

CHIPS = np.random.default_rng(0).standard_normal((40, 21, 21, 2), np.float32)


@pytest.fixture(params=["full", "rotations", "flip_lr", "none"])
def layers(request):
    rng, group = np.random.RandomState(0), group_matrices(request.param)
    return init_features(CHIPS[:20], CHIPS[20:], 12, group, LayerWidths(3, 8, 4), rng)


def plain(layer, maps):
    patches = sliding_window_view(maps @ layer.basis, (3, 3), axis=(0, 1))
    filters = layer.filters[:-1].reshape(3, 3, layer.basis.shape[1], -1)
    energy = (
        np.maximum(np.einsum("yxcij,ijcf->yxf", patches, filters) + layer.filters[-1], 0) ** 2
    )
    windows = sliding_window_view(energy, (3, 3), axis=(0, 1))[::2, ::2]
    return (np.einsum("yxfij,i,j->yxf", windows, [1, 2, 1], [1, 2, 1]) + 0.01) ** 0.25


def test_a_layer_computes_what_it_says(layers):
    maps = layers.first(CHIPS)
    assert_close(maps[7], plain(layers.first, CHIPS[7]), 1e-4)
    assert_close(layers.second(maps)[7], plain(layers.second, maps[7]), 1e-4)


def test_the_copies_are_those_of_moved_chips(layers):
    offsets, copies = np.indices((21, 21)).reshape(2, -1) - 10, layers.copies(CHIPS[:2])
    for number, element in enumerate(layers.group):
        rows, columns = (element @ offsets + 10).reshape(2, 21, 21)
        assert_close(layers.copies(CHIPS[:2, rows, columns])[:, 0], copies[:, number], 1e-3)


def test_a_scan_equals_chip_by_chip(layers, rng):
    image = rng.standard_normal((29, 37, 2), np.float32)
    chips = np.moveaxis(sliding_window_view(image, (21, 21), (0, 1))[::4, ::4], 2, 4)
    copies = layers.copies(chips.reshape(-1, 21, 21, 2))
    weights = rng.standard_normal((*copies.shape[1:], 2))
    expected = np.einsum("ngd,gdo->on", copies, weights).reshape(2, 3, 5)
    assert_close(layers.scan(image, layers.kernels(weights)), expected, 1e-3)


def test_chips_are_cut_bilinearly():
    image, frame = (
        PyramidLevel(CHIPS[0], np.array([4.0, 6.0]), 2.0, (99, 99)),
        3 * rotation_matrices(np.array([0.4])),
    )
    places = frame[0] @ (np.indices((9, 9)).reshape(2, -1) - 4) + [[10.3], [21.0]]
    expected = map_coordinates(
        CHIPS[0, ..., 1], (places - [[4], [6]]) / 2, order=1, mode="nearest"
    )
    chips = image.sample(np.array([[10.3, 21.0]]), frame, 9)
    assert_close(chips[0, ..., 1].ravel(), expected, 1e-4)


def test_the_scores_are_a_ridge_regression_of_the_classes(rng):
    labels = np.arange(300) % 4 % 3
    features = rng.standard_normal((300, 6)) + rng.standard_normal((3, 6))[labels]
    moments = Moments.of(features, labels, np.ones(300), 3)
    weights = score_weights(moments, moments.weights, 0.3)
    ridge = Ridge(0.3 * np.trace(moments.scatter) / 6).fit(features, np.eye(3)[labels][:, 1:])
    assert_close(features @ weights[:-1] + weights[-1], ridge.predict(features), 1e-4)
