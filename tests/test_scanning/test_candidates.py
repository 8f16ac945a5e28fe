"""The prescreener, against a pixel-by-pixel statement of its rule."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, maximum_filter
from scipy.spatial.distance import cdist, pdist

from sklearn_qfd._utils import blocks
from sklearn_qfd.datasets import make_sar_scene
from sklearn_qfd.detection import find_candidates

SCENE, TARGETS = make_sar_scene((70, 90), n_targets=4, random_state=0)
BYTES = np.clip(4 * SCENE + 100, 0, 255).astype(np.uint8)


def literal(image, threshold, smoothing, guard, background):
    valid = np.isfinite(image)

    def blur(values):
        return gaussian_filter(
            values, smoothing, mode="constant", radius=int(np.ceil(3 * smoothing))
        )

    smooth = np.where(
        valid, blur(np.nan_to_num(image)) / np.maximum(blur(1.0 * valid), 1e-9), -np.inf
    )
    contrasts, grid = {}, np.indices(image.shape)
    for peak in np.argwhere(valid & (smooth == maximum_filter(smooth, 3))):
        distance = np.abs(grid - peak[:, None, None]).max(axis=0)
        ring = smooth[valid & (distance > guard) & (distance <= guard + background)]
        distances = np.abs(grid - peak[:, None, None])
        weights = np.exp(-(distances**2).sum(axis=0) / 2 / smoothing**2)
        weights = weights[valid & (distance <= np.ceil(3 * smoothing))]
        whole = blur(np.pad([[1.0]], 9))
        noise = np.linalg.norm(weights / weights.sum()) / np.linalg.norm(whole)
        contrasts[tuple(peak)] = (smooth[tuple(peak)] - ring.mean()) / ring.std() / noise**1.5
    return [
        list(p) for p in sorted(contrasts, key=contrasts.get)[::-1] if contrasts[p] >= threshold
    ]


@pytest.mark.parametrize("settings", [(3, 1, 5, 4), (2, 0.6, 2, 3), (4.5, 2, 6, 2)])
def test_candidates_follow_the_rule_in_any_tiles(settings, monkeypatch):
    monkeypatch.setattr(blocks, "TILE_WIDTH", 25)
    monkeypatch.setattr(blocks, "TILE_VALUES", 100)
    image = SCENE.copy()
    image[20:40, 30:50] = np.nan
    names = ("threshold", "smoothing", "guard", "background")
    found = find_candidates(image, min_distance=0, **dict(zip(names, settings, strict=True)))
    assert found.tolist() == literal(image, *settings) != []


@pytest.mark.parametrize(
    "image",
    [
        BYTES,
        BYTES.astype(np.float16),
        BYTES.astype(">i2") - 300,
        BYTES * 1e-200,
        BYTES * 1e200,
        BYTES + 1e9,
    ],
)
def test_dtype_units_and_offset_do_not_matter(image):
    np.testing.assert_array_equal(find_candidates(image), find_candidates(BYTES * 1.0))


def test_targets_are_among_the_candidates_of_any_channel(rng):
    found = find_candidates(np.dstack([1e6 * rng.random(SCENE.shape), SCENE]), min_distance=6)
    assert cdist(TARGETS, found).min(axis=1).max() <= 4
    assert pdist(found).min() >= 6


@pytest.mark.parametrize("level", [0, 0.1, 1e9])
def test_a_flat_scene_has_only_its_spot(level):
    image = np.full((40, 40), float(level))
    image[:, :8] = np.nan
    assert find_candidates(image).shape == (0, 2)
    image[20, 25] += 1
    assert find_candidates(image).tolist() == [[20, 25]]


def test_edges_and_no_data_raise_few_more_false_alarms_than_open_water(rng):
    image = rng.standard_normal((60, 20000))
    image[28:32] = np.nan
    rows = np.bincount(find_candidates(image, threshold=2.5)[:, 0], minlength=60)
    assert rows[[0, 27, 32, 59]].mean() < 2 * rows[10:18].mean()


@pytest.mark.parametrize("tile", [25, 512])
def test_a_far_collar_changes_no_candidate(tile, monkeypatch):
    monkeypatch.setattr(blocks, "TILE_WIDTH", tile)
    water = 1e-3 * 10 ** (np.pad(SCENE, ((0, 0), (45, 0)), "reflect") / 10)
    clean = find_candidates(water)
    water[:, :15] = -9999
    found = find_candidates(water)
    assert found[found[:, 1] >= 45].tolist() == clean[clean[:, 1] >= 45].tolist() != []


def test_polarity():
    bright, dark = find_candidates(SCENE), find_candidates(SCENE, polarity="dark")
    assert dark.tolist() == find_candidates(-SCENE).tolist() != bright.tolist()
    both = find_candidates(SCENE, polarity="both", min_distance=0).tolist()
    assert all(position in both for position in [*bright.tolist(), *dark.tolist()])


@pytest.mark.parametrize("tile", [19, 512])
@pytest.mark.parametrize(("sigma", "guard"), [(2.5, 5), (3, 5), (8, 25)])
def test_a_saturated_star_is_one_candidate_at_its_centre(rng, sigma, guard, tile, monkeypatch):
    monkeypatch.setattr(blocks, "TILE_WIDTH", tile)
    radius = np.hypot(*(np.indices((80, 90)).T - (40, 37)).T)
    star = np.minimum(
        5000 * np.exp(-((radius / sigma) ** 2) / 2) + rng.normal(20, 2, (80, 90)), 255
    )
    for image, polarity in (star, "bright"), (-star, "dark"):
        found = find_candidates(image, guard=guard, polarity=polarity, threshold=1.5)
        assert found[radius[tuple(found.T)] < 3 * sigma].tolist() == [[40, 37]]
