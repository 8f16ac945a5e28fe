from functools import partial

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import maximum_filter
from scipy.spatial.distance import cdist, pdist
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV

from sklearn_qfd import SymmetricQFD
from sklearn_qfd._quadratic import response
from sklearn_qfd._scenes import tiles
from sklearn_qfd._utils import blocks
from sklearn_qfd._utils.threads import count_threads
from sklearn_qfd.datasets import make_sar_chips, make_sar_scene
from sklearn_qfd.detection import (
    classify_scene,
    detect,
    extract_chips,
    find_candidates,
    response_map,
)

from oracles import assert_close, random_chips


def chip_by_chip(model, image, shape):
    h, w = shape[:2]
    corners = np.array(list(np.ndindex(image.shape[0] - h + 1, image.shape[1] - w + 1)))
    scores = model.decision_function([image[r : r + h, c : c + w] for r, c in corners])
    expected = np.full(image.shape[:2] + scores.shape[1:], np.nan)
    expected[corners[:, 0] + h // 2, corners[:, 1] + w // 2] = scores
    return expected


@pytest.fixture(scope="module")
def detector():
    return SymmetricQFD().fit(*make_sar_chips(3000, random_state=0))


@pytest.mark.parametrize(
    ("shape", "n_classes", "settings"),
    [
        *(
            ((5, 5), 2, {"subgroup": s})
            for s in ("full", "none", "C4", "flip_ud", "flip_lr", "D2@45")
        ),
        ((4, 4), 2, {}),
        ((4, 7), 3, {}),
        ((1, 5), 2, {}),
        ((3, 3, 2), 3, {}),
        ((9, 9), 2, {"subgroup": "none"}),
        ((6, 6, 3), 2, {"subgroup": "C2"}),
        ((5, 5, 1), 2, {"degree": 1}),
        ((3, 3, 2), 3, {"degree": 3}),
        ((7, 7), 2, {"degree": 4}),
        ((5, 5, 2), 2, {"lattice": "hexagonal"}),
        ((7, 7), 2, {"lattice": "hexagonal", "subgroup": "C3"}),
    ],
)
def test_response_map_is_the_decision_function(shape, n_classes, settings, rng, monkeypatch):
    monkeypatch.setattr(blocks, "TILE_WIDTH", 20)
    monkeypatch.setattr(blocks, "TILE_VALUES", 200)
    X, y = random_chips(60, shape, n_classes)
    model = SymmetricQFD(shrinkage=0.1, **settings).fit(X + 1e6, y)
    image = rng.standard_normal((31, 47, *shape[2:])) + 1e6
    assert_close(response_map(model, image, n_jobs=2), chip_by_chip(model, image, shape), 1e-8)


@pytest.mark.filterwarnings("ignore:The values of the scene lie far")
@pytest.mark.filterwarnings("ignore:The values of X lie far")
def test_wide_integer_memory_maps_and_xarray(detector, tmp_path, rng):
    image = np.lib.format.open_memmap(tmp_path / "scene.npy", "w+", np.uint8, (40, 700))
    image[:] = rng.integers(0, 256, image.shape)
    expected = chip_by_chip(detector, image, (9, 9))
    for form in (image, xr.DataArray(image), image.tolist(), image[..., None]):
        assert_close(response_map(detector, form), expected, 1e-10)


def test_channels_first(rng):
    X, y = random_chips(60, (4, 4, 2))
    image = rng.standard_normal((12, 15, 2))
    first = SymmetricQFD(channel_axis=1).fit(np.moveaxis(X, -1, 1), y)
    expected = response_map(SymmetricQFD().fit(X, y), image)
    assert_close(response_map(first, np.moveaxis(image, -1, 0)), expected)
    _, scores = detect(first, np.moveaxis(image, -1, 0), threshold=-np.inf, candidates=[(5, 6)])
    assert scores == pytest.approx([expected[5, 6]])


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.filterwarnings("ignore:The values of the scene lie far")
def test_no_data_blanks_exactly_the_chips_that_touch_it(degree, rng):
    model = SymmetricQFD(degree=degree).fit(*random_chips(60, (4, 3)))
    clean = rng.standard_normal((20, 20))
    expected = response_map(model, clean)
    expected[9:13, 4:7] = np.nan
    for value in (np.nan, np.inf, 1e300):
        image = clean.copy()
        image[10, 5] = value
        image = np.ma.masked_equal(image, 1e300) if value == 1e300 else image
        assert_close(response_map(model, image), expected, 1e-10)
    assert np.isnan(response_map(model, clean[:3])).all()
    assert np.isfinite(response_map(model, clean * 1e200)[2:-1, 1:-1]).all()


def test_memory_does_not_grow_with_the_scene(detector, peak_bytes):
    scenes = [np.zeros((side, side), dtype=np.uint8) for side in (520, 1544)]
    small, large = (
        peak_bytes(lambda s=s: response_map(detector, s, n_jobs=1)) - 8 * s.size for s in scenes
    )
    assert large < small + 1e6


@pytest.mark.parametrize("size", [3, 4, (2, 5), 21])
def test_extract_chips_reflects_as_numpy_pad(size, rng):
    image = rng.integers(0, 99, (7, 9, 2), dtype=np.uint8)
    h, w = np.broadcast_to(size, 2)
    padded = np.pad(image, ((h // 2, h), (w // 2, w), (0, 0)), mode="reflect")
    centers = list(np.ndindex(7, 9))
    chips = extract_chips(image, centers, size)
    assert chips.dtype == np.uint8
    np.testing.assert_array_equal(chips, [padded[r : r + h, c : c + w] for r, c in centers])
    assert extract_chips(image, [], size).shape == (0, h, w, 2)


def test_extract_chips_rounds_and_keeps_masks():
    image = np.ma.masked_equal(np.arange(25).reshape(5, 5), 6)
    chip = extract_chips(image, [(1.6, 2.4)], 3, border="raise")[0]
    assert chip.tolist() == [[None, 7, 8], [11, 12, 13], [16, 17, 18]]


def test_detect_finds_simulated_targets(detector):
    image, targets = make_sar_scene(200, n_targets=12, random_state=0)
    positions, scores = detect(detector, image, threshold=0, min_distance=6)
    assert (cdist(targets, positions).min(axis=1) <= 3).sum() >= 9
    assert (cdist(positions[:6], targets).min(axis=1) <= 3).sum() >= 4
    assert (np.diff(scores) <= 0).all()
    np.testing.assert_array_equal(scores, response_map(detector, image)[tuple(positions.T)])
    nothing = detect(detector, image, threshold=1e9)
    assert (nothing[0].shape, nothing[1].shape) == ((0, 2), (0,))


def test_suppression_among_candidates_is_greedy(detector, rng):
    image = make_sar_scene(60, n_targets=2, random_state=0)[0]
    image[30, 30] = np.nan
    candidates, dense = rng.integers(0, 60, (300, 2)), response_map(detector, image)
    expected = []
    for p in sorted(
        (p for p in candidates if dense[tuple(p)] >= -6), key=lambda p: -dense[tuple(p)]
    ):
        if all(np.linalg.norm(p - q) >= 5 for q in expected):
            expected.append(p)
    positions, scores = detect(
        detector, image, threshold=-6, min_distance=5, candidates=candidates
    )
    np.testing.assert_array_equal(positions, expected)
    assert_close(scores, dense[tuple(positions.T)])
    assert pdist(positions).min() >= 5
    assert not len(detect(detector, image, candidates=[])[0])


@pytest.mark.parametrize("n_classes", [2, 3])
def test_any_class_can_be_detected(n_classes, rng):
    model = SymmetricQFD().fit(*random_chips(90, (3, 3), n_classes))
    image = rng.standard_normal((20, 20))
    positions, scores = detect(model, image, pos_label=0, threshold=-np.inf)
    p = model.predict_proba(extract_chips(image, positions, 3))[:, 0]
    assert_close(scores, np.log(p / (1 - p)))


def test_wrappers_are_looked_through(sar, rng):
    image = rng.standard_normal((9, 9))
    expected = response_map(SymmetricQFD().fit(*sar), image)
    assert_close(response_map(FrozenEstimator(SymmetricQFD().fit(*sar)), image), expected)
    for wrapper in (
        GridSearchCV(SymmetricQFD(), {}, cv=2),
        FixedThresholdClassifier(SymmetricQFD()),
    ):
        assert_close(response_map(wrapper.fit(*sar), image), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, s: response_map(m, s + 0j), "magnitude"),
        (lambda m, s: response_map(m, "."), "is a folder"),
        (lambda m, s: response_map(m, s[0]), "height, width"),
        (lambda m, s: response_map(m, np.dstack([s, s])), "1 channel"),
        (lambda m, s: response_map(SymmetricQFD(), s), "not fitted"),
        (lambda m, s: response_map(m.transformer_, s), "fitted classifier"),
        (lambda m, s: response_map(m, s, border="wrap"), "border"),
        (lambda m, s: response_map(m, s, dtype=int), "dtype"),
        (lambda m, s: response_map(m, s, n_jobs=1.5), "n_jobs"),
        (lambda m, s: response_map(m, s, chip_size=5), "own"),
        (lambda m, s: response_map(m, s, nodata="none"), "nodata"),
        (lambda m, s: extract_chips(s, np.where(np.eye(2)), 3), "argwhere"),
        (
            lambda m, s: response_map(
                SymmetricQFD("hexagonal").fit(*random_chips(20, (7,))), s
            ),
            "no images",
        ),
        (lambda m, s: detect(SymmetricQFD().fit(*random_chips(20, (4,), 3)), s), "pos_label"),
        (lambda m, s: detect(m, s, threshold=np.nan), "threshold"),
        (lambda m, s: detect(m, s, min_distance=-1), "min_distance"),
        (lambda m, s: detect(m, s, candidates=s > 0), "argwhere"),
        (lambda m, s: extract_chips(s, [(-1, 0)], 3), "outside"),
        (lambda m, s: extract_chips(s, [(0, 5)], 3, border="raise"), "leaves the image"),
    ],
)
def test_refusals(detector, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(detector, np.zeros((20, 20)))


def test_detections_are_peaks_half_a_chip_apart(detector):
    image = make_sar_scene(90, n_targets=3, random_state=0)[0]
    positions, scores = detect(detector, image, threshold=-np.inf)
    dense = np.nan_to_num(response_map(detector, image), nan=-np.inf)
    np.testing.assert_array_equal(scores, maximum_filter(dense, 3)[tuple(positions.T)])
    assert 4.5 <= pdist(positions).min() < 5.5


@pytest.mark.parametrize("side", [2, 13])
@pytest.mark.parametrize("shape", [(5, 5), (4, 7, 2)])
def test_a_mirrored_border_reaches_every_pixel(shape, side, rng):
    model = SymmetricQFD(subgroup="none").fit(*random_chips(60, shape))
    image = rng.standard_normal((side, 20, *shape[2:]))
    everywhere = np.argwhere(np.ones((side, 20)))
    expected = model.decision_function(extract_chips(image, everywhere, shape[:2]))
    for form in (image, da.from_array(image, 3)):
        assert_close(np.asarray(response_map(model, form, border="reflect")).ravel(), expected)
        for candidates in (None, everywhere):
            settings = {
                "threshold": -np.inf,
                "min_distance": 0,
                "border": "reflect",
                "n_jobs": -2,
            }
            scores = detect(model, form, candidates=candidates, **settings)[1]
            assert_close(scores, np.sort(expected)[::-1])


@pytest.mark.parametrize("n_classes", [2, 3])
def test_labels_are_masked_where_there_is_no_score(n_classes, rng):
    X, y = random_chips(90, (3, 3), n_classes)
    model, image = SymmetricQFD().fit(X, np.array(list("abc"))[y]), rng.normal(1, 2, (12, 15))
    image[5, 5] = np.nan
    labels = classify_scene(model, image)
    assert labels.count() == 10 * 13 - 9
    scored = np.argwhere(~labels.mask)
    np.testing.assert_array_equal(
        labels.compressed(), model.predict(extract_chips(image, scored, 3))
    )


def test_detections_do_not_depend_on_the_tiles(detector, monkeypatch):
    image = make_sar_scene(150, random_state=0)[0]
    expected = detect(detector, image, threshold=-5)
    monkeypatch.setattr(blocks, "TILE_WIDTH", 17)
    monkeypatch.setattr(blocks, "TILE_VALUES", 100)
    np.testing.assert_array_equal(detect(detector, image, threshold=-5)[0], expected[0])


def test_detect_holds_no_map(peak_bytes):
    model = SymmetricQFD().fit(*random_chips(200, (3, 3), 8))
    image = np.zeros((1000, 1000), dtype=np.uint8)
    assert peak_bytes(lambda: detect(model, image, pos_label=1, threshold=99, n_jobs=1)) < 20e6


@pytest.mark.parametrize(
    ("scale", "pedestal", "shift"), [(1, 0, 0), (1, 1e7, 0), (1e-30, 0, 0), (1, 0, 3e3)]
)
@pytest.mark.filterwarnings("ignore:The values of the scene lie far")
def test_float32_stays_precise(sar, scale, pedestal, shift):
    # Chips of no mean make a filter whose large terms cancel on a level scene.
    X = sar[0] - (sar[0].mean(axis=(1, 2), keepdims=True) if shift else 0)
    model = SymmetricQFD().fit(X * scale + pedestal, sar[1])
    image = make_sar_scene(90, n_targets=3, random_state=0)[0] * scale + pedestal + shift
    single, double = (response_map(model, image, dtype=t) for t in (np.float32, np.float64))
    assert single.dtype == np.float32
    assert_close(single, double, 1e-3)
    if not shift:  # it really was worked in float32
        assert not np.array_equal(single, double.astype(np.float32), equal_nan=True)


@pytest.mark.parametrize("function", [response_map, classify_scene, detect, find_candidates])
def test_threads_progress_and_precision_reach_the_scan(function, detector, monkeypatch, capsys):
    threads, dtypes, run, scanner = [], [], tiles.map_in_threads, response.QuadraticScanner
    monkeypatch.setattr(
        tiles, "map_in_threads", lambda *a: threads.append(count_threads()) or run(*a)
    )
    monkeypatch.setattr(
        response, "QuadraticScanner", lambda *a: dtypes.append(a[-1]) or scanner(*a)
    )
    if function is not find_candidates:
        function = partial(function, detector, dtype=np.float32)
    function(make_sar_scene(40, n_targets=1, random_state=0)[0], n_jobs=3, verbose=True)
    assert (threads, dtypes) == ([3], [] if function is find_candidates else [np.float32])
    assert "scan: 100%" in capsys.readouterr().out


@pytest.mark.parametrize("candidates", [None, [(9, 9), (20, 20)]])
def test_a_score_at_the_threshold_counts(detector, candidates):
    image = make_sar_scene(30, n_targets=1, random_state=0)[0]
    scores = detect(detector, image, threshold=-np.inf, candidates=candidates)[1]
    assert detect(detector, image, threshold=scores[0], candidates=candidates)[1] == scores[:1]


def test_min_distance_is_half_the_longer_side(rng):
    model = SymmetricQFD().fit(*random_chips(60, (3, 10)))
    positions = detect(model, rng.standard_normal((50, 50)), threshold=-np.inf)[0]
    assert 5 <= pdist(positions).min() < 6


def test_tied_peaks_go_in_row_major_order_in_any_tiles(monkeypatch):
    model, image = SymmetricQFD(degree=1).fit(*random_chips(60, (1, 1))), np.zeros((9, 40))
    monkeypatch.setattr(blocks, "TILE_WIDTH", 7)
    expected = []
    for p in np.ndindex(image.shape):
        if all(np.hypot(p[0] - q[0], p[1] - q[1]) >= 5 for q in expected):
            expected.append(list(p))
    assert detect(model, image, threshold=-np.inf, min_distance=5)[0].tolist() == expected
