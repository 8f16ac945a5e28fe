"""Exposure, edges, fill values, pixel sizes and few scenes, on simulated scenes."""

import numpy as np
import pytest
import rasterio
from PIL import Image

from sklearn_qfd import SceneDetector, Targets
from sklearn_qfd._detector.bands import with_rim
from sklearn_qfd._detector.exposure import Exposure
from sklearn_qfd._detector.learning import designs
from sklearn_qfd._detector.learning.tiles import TrainingTile, assign_folds
from sklearn_qfd._detector.scales import Scales
from sklearn_qfd.datasets import make_marked_scenes
from sklearn_qfd.metrics import detection_average_precision, match_detections

SCENES, MARKS = make_marked_scenes(8, shape=120, n_targets=7, random_state=0)

pytestmark = pytest.mark.usefixtures("few_examples")


def spots(n_scenes, seed, n_spots=9):
    """Bright discs on a dark, noisy field, as fluorescent nuclei are. Some are cut."""
    rng, scenes, marks = np.random.default_rng(seed), [], []
    for _ in range(n_scenes):
        cells = rng.permutation(np.argwhere(np.ones((5, 5))))[:n_spots]
        centres = (27.0 * cells + 1 + rng.uniform(-2, 2, cells.shape)).clip(0, 110)
        offsets = np.indices((111, 111)).transpose(1, 2, 0)[:, :, None] - centres
        is_inside = (np.linalg.norm(offsets, axis=3) < 8).any(axis=2)
        scenes.append(rng.normal(20 + 80 * is_inside, 3))
        low, high = (centres - 7.5).clip(0), (centres + 8.5).clip(max=111)
        marks.append(Targets((low + high) / 2 - 0.5, high - low))
    return scenes, marks


@pytest.fixture(scope="module")
def detector(few_examples):
    return SceneDetector().fit(*spots(4, 0))


@pytest.mark.parametrize(("gain", "offset"), [(0.35, 0), (0.5, 13), (2, 0), (3, -40)])
def test_exposure_changes_no_count(detector, gain, offset):
    scenes, _ = spots(2, 1)
    counts = detector.count([gain * scene + offset for scene in scenes])
    np.testing.assert_allclose(counts, detector.count(scenes), rtol=1e-3)
    np.testing.assert_allclose(counts, 9, atol=1.5)


@pytest.mark.parametrize("gain", [0.35, 1, 2])
def test_an_empty_scene_is_not_stretched_into_targets(detector, gain):
    empty = [gain * scene for scene in spots(3, 2, n_spots=0)[0]]
    assert not any(map(len, detector.predict(empty)))
    assert detector.count(empty).max() < 0.3


def test_targets_that_the_edge_cuts_are_found(detector):
    scenes, marks = spots(6, 3)
    found = []
    for scene, truth in zip(scenes, marks, strict=True):
        is_hit = np.isin(np.arange(9), match_detections(detector.detect(scene), truth, iou=0.5))
        found += is_hit[truth.sizes.min(axis=1) < 15].tolist()
    assert len(found) > 20
    assert np.mean(found) > 0.85


def test_the_rim_turns_with_the_scene(rng):
    values, sides = rng.random((2, 9, 13), np.float32), [(1, 1), (1, 1)]
    turned = with_rim(np.rot90(values, axes=(1, 2)), sides, 3)
    np.testing.assert_allclose(turned, np.rot90(with_rim(values, sides, 3), axes=(1, 2)), 1e-5)


@pytest.mark.parametrize("fill", [0.0, 255.0, -9999.0, -3.4e38])
def test_a_margin_or_a_fill_does_not_set_the_exposure(fill):
    scene = SCENES[0].astype("f4")
    padded = np.pad(scene, ((0, 0), (0, 90), (0, 0)), constant_values=fill)
    plain, with_margin = Exposure.of([scene], 1), Exposure.of([padded], 1)
    np.testing.assert_allclose(with_margin.level, plain.level, atol=2)
    np.testing.assert_allclose(with_margin.contrast, plain.contrast, rtol=0.15)
    assert bool(with_margin.fills) == (fill < 0)


def test_a_float_fill_that_nothing_declares_is_no_data_in_training():
    scenes, marks = spots(4, 0)
    filled = [
        np.pad(s, ((0, 0), (0, 60)), constant_values=-3.4e38).astype("f4") for s in scenes
    ]
    assert SceneDetector().fit(filled, marks).score(*spots(3, 1)) > 0.85


def on_map(path, image, height, width):
    """Write a scene of 1 m pixels with pixels of this height and width, and return its path."""
    shape = round(image.shape[1] / width), round(image.shape[0] / height)
    image = np.asarray(Image.fromarray(image).resize(shape, Image.BICUBIC))
    grid = rasterio.Affine(width, 0, 5e5, 0, -height, 4e6)
    with rasterio.open(path, "w", "GTiff", *shape, 3, "EPSG:32633", grid, "uint8") as file:
        file.write(image.transpose(2, 0, 1))
    return path


def in_pixels(marks, *sides):
    return Targets(
        (marks.positions + 0.5) / sides - 0.5, marks.sizes / sides, labels=marks.labels
    )


def test_mixed_and_oblong_pixels_are_brought_to_one_size(tmp_path):
    sides = [(1, 1), (1, 1), (1, 1), (0.25, 0.25), (0.4, 1), (1, 0.3)]
    paths = [on_map(tmp_path / f"{n}.tif", SCENES[n], *pair) for n, pair in enumerate(sides)]
    marks = [in_pixels(MARKS[n], *pair) for n, pair in enumerate(sides)]
    detector = SceneDetector().fit(paths[:5], marks[:5])
    assert np.ptp(detector._model.scales.octaves) <= 1.5
    assert detection_average_precision(detector.detect(paths[5]), marks[5], iou=0.5) > 0.85


def test_a_background_image_of_no_pixel_size_does_not_stop_rescaling(tmp_path):
    paths = [on_map(tmp_path / f"{n}.tif", SCENES[n], 1, 1) for n in range(4)]
    water = make_marked_scenes(1, shape=120, n_targets=0, random_state=1)
    detector = SceneDetector().fit(paths + water[0], MARKS[:4] + water[1])
    finer = on_map(tmp_path / "finer.tif", SCENES[5], 0.3, 0.3)
    assert detector.score([finer], [in_pixels(MARKS[5], 0.3, 0.3)]) > 0.85


def test_classes_that_look_alike_still_count_as_targets(rng):
    scenes, marks = spots(5, 0, n_spots=12)
    guessed = [Targets(m.positions, m.sizes, labels=rng.integers(0, 4, 12)) for m in marks]
    counts = SceneDetector().fit(scenes, guessed).count(spots(4, 1, n_spots=12)[0])
    assert counts.sum() == pytest.approx(48, rel=0.15)


@pytest.mark.parametrize(
    ("labels", "kind"),
    [([0] * 6, "scenes"), ([0] * 3, "blocks"), ([0, 0, 0, 0, 0, 1], "scenes")],
)
def test_each_fold_has_a_fair_part_of_every_class(rng, labels, kind):
    region = slice(0, 100), slice(0, 100)
    tiles = [
        TrainingTile(number, region, rng.uniform(0, 99, (20, 2)), np.full(20, label))
        for number, label in enumerate(labels)
    ]
    dealt, held_out = assign_folds(tiles, np.arange(len(tiles)), False)
    assert held_out == kind
    for label in set(labels):
        in_first = sum(np.sum(tile.labels == label) for tile in dealt if tile.fold == 0)
        assert 0.3 <= in_first / (20 * labels.count(label)) <= 0.7


def test_scenes_that_show_nothing_are_refused(rng):
    marks = [Targets(rng.uniform(9, 70, (6, 2)), np.full((6, 2), 12)) for _ in range(2)]
    with pytest.raises(ValueError, match="No held-out mark was found"):
        SceneDetector(effort=0).fit(list(np.zeros((2, 80, 80))), marks)


def test_more_effort_buys_more_of_everything():
    scales = Scales(np.array([5.0, 5.5]), np.array([[5.0, 5.8]]))

    def sizes(effort):
        design = designs.design_for(effort, scales)
        stages = design.first, design.second
        return [
            design.proposals_per_mark,
            -design.least_score,
            design.second.n_members,
            sum(stage.diagonal for stage in stages),
            sum(stage.n_hidden + stage.widths.second for stage in stages),
            sum(stage.schedule.final_steps for stage in stages),
        ]

    steps = np.diff([sizes(effort) for effort in (0.1, 0.5, 1, 2, 5, 10, 50)], axis=0)
    assert (steps >= 0).all()
    assert steps.any(axis=0).all()
    assert steps.any(axis=1).all()
