"""SceneDetector, on simulated scenes."""

import copy
import pickle
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy.special import expit
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from sklearn_qfd import SceneDetector, Targets
from sklearn_qfd._detector import tiling, training
from sklearn_qfd._detector.candidates import Candidates
from sklearn_qfd._detector.learning import data, stage_trainer
from sklearn_qfd._detector.learning.sampling import RoiSampler
from sklearn_qfd._detector.refiner import Refiner
from sklearn_qfd._detector.scales import Scales
from sklearn_qfd.datasets import make_marked_scenes
from sklearn_qfd.metrics import detection_average_precision, match_detections

from oracles import write_raster

SCENES, MARKS = make_marked_scenes(8, shape=(110, 137), n_targets=7, random_state=0)
TRAIN, TEST = (SCENES[:4], MARKS[:4]), (SCENES[4:], MARKS[4:])
SCENE = SCENES[4]
pytestmark = pytest.mark.usefixtures("few_examples")


@pytest.fixture(scope="module")
def detector(few_examples):
    return SceneDetector().fit(*TRAIN)


def every(detector, scene):
    return detector.detect(scene, threshold=-np.inf)


def assert_same(found, expected, tolerance=1e-2):
    assert len(found) == len(expected) > 0
    order = match_detections(found.positions, expected.positions, radius=0.1)
    np.testing.assert_allclose(found, expected[order], atol=tolerance)
    np.testing.assert_allclose(found.scores, expected.scores[order], atol=tolerance)
    assert np.array_equal(found.labels, expected[order].labels)


def test_it_finds_boxes_and_classes_and_knows_how_well(detector):
    found = detector.predict(TEST[0])
    assert detector.classes_.tolist() == ["boat", "buoy"]
    assert detection_average_precision(found, TEST[1], iou=0.5) > 0.9
    assert min(detector.precision_, detector.recall_, detector.average_precision_) > 0.85
    listed = [every(detector, scene) for scene in TEST[0]]
    assert detector.score(*TEST) == detection_average_precision(listed, TEST[1], iou=0.5)
    assert all((np.diff(detections.scores) <= 0).all() for detections in listed)
    expected_hits = sum(expit(detections.scores).sum() for detections in listed)
    assert expected_hits == pytest.approx(sum(map(len, TEST[1])), rel=0.2)


def test_held_out_figures_tell_when_marks_mean_nothing(rng):
    noise = list(rng.random((4, 80, 80)))
    marks = [Targets(rng.uniform(0, 79, (4, 2)), np.full((4, 2), 12)) for _ in noise]
    with pytest.warns(UserWarning, match="cannot yet tell them from their background"):
        assert SceneDetector().fit(noise, marks).average_precision_ < 0.15


def test_effort_sets_the_steps_and_no_fold_is_tuned_on_its_own_marks(monkeypatch):
    runs, tune = [], stage_trainer.tune

    def spy(stage, start, examples, rows, design, n_steps, *rest):
        runs.append((n_steps, set(examples.folds[rows].tolist())))
        return tune(stage, start, examples, rows, design, n_steps, *rest)

    monkeypatch.setattr(stage_trainer, "tune", spy)
    assert SceneDetector(effort=0).fit(*TRAIN).score(*TEST) > 0.85
    assert not runs
    for effort in (0.2, 0.4):
        SceneDetector(effort=effort, n_jobs=1).fit(*TRAIN)
    steps, folds = zip(*runs, strict=True)
    assert folds == 2 * ({1}, {0}, {1}, {0}, {0, 1}, {0, 1})
    assert steps[6:] == pytest.approx([2 * n for n in steps[:6]], abs=1)


def rods(n_scenes, seed):
    """Scenes of long, thin targets at any heading, some of which cross."""
    rng, scenes, marks = np.random.default_rng(seed), [], []
    pixels = np.indices((120, 120)).T @ [1j, 1]
    for _ in range(n_scenes):
        centres, headings = rng.uniform(22, 98, (6, 2)), np.exp(1j * rng.uniform(0, np.pi, 6))
        local = (pixels[..., None] - centres @ [1, 1j]) / headings
        inside = (np.abs(local.real) < 18) & (np.abs(local.imag) < 2)
        scenes.append(inside.any(axis=2) + rng.normal(0, 0.1, (120, 120)))
        spans = np.column_stack(
            [inside.any(axis=1).sum(axis=0), inside.any(axis=0).sum(axis=0)]
        )
        marks.append(Targets(centres, spans))
    return scenes, marks


def test_tuning_beats_the_closed_form_on_long_targets_that_cross():
    train, test = rods(8, 0), rods(8, 1)
    closed_form, tuned = (
        SceneDetector(effort=effort).fit(*train).score(*test) for effort in (0, 4)
    )
    assert tuned > closed_form + 0.05


def test_slivers_at_the_edge_and_stray_specks_do_not_set_the_scales(detector):
    extra = np.array([[0.5, 30, 2, 4], [50, 135.5, 4, 2]])
    speck = [[[60, 3, 2, 2]], *[np.empty((0, 4))] * 3]
    marks = []
    for marked, more in zip(TRAIN[1], speck, strict=True):
        boxes = np.vstack([marked, extra, more])
        labels = [*marked.labels, *["boat"] * (len(boxes) - len(marked))]
        marks.append(Targets(*np.hsplit(boxes, 2), labels=labels))
    scales = SceneDetector(effort=0).fit(TRAIN[0], marks)._model.scales
    np.testing.assert_allclose(scales.octaves, detector._model.scales.octaves, atol=0.1)


@pytest.mark.parametrize("colour", [0, 255])
def test_a_blank_margin_gives_the_second_stage_no_work(detector, colour, monkeypatch):
    columns, refine = [], Refiner.refine

    def spy(self, image, proposals):
        columns.extend(proposals.boxes[:, 1])
        return refine(self, image, proposals)

    monkeypatch.setattr(Refiner, "refine", spy)
    eager = copy.deepcopy(detector)
    eager._model.proposer.__dict__["min_score"] = -np.inf  # even if blank looked like a target
    eager.detect(np.pad(SCENE, ((0, 0), (0, 100), (0, 0)), constant_values=colour))
    assert 100 < max(columns) < SCENE.shape[1] + 45


def test_the_screen_loses_no_confident_detection(detector):
    unscreened = copy.deepcopy(detector)
    unscreened._model.proposer.head.screen[-1] = np.inf
    for scene in TEST[0]:
        found, expected = detector.detect(scene), unscreened.detect(scene, threshold=1)
        assert len(expected) > 3
        assert (match_detections(expected, found, iou=0.8) >= 0).all()


def test_thresholds(detector):
    listed = every(detector, SCENE)
    assert_same(detector.detect(SCENE), listed[listed.scores >= detector.threshold_])
    strict = copy.copy(detector).set_params(threshold=listed.scores[2])
    assert len(strict.detect(SCENE)) == len(strict.predict([SCENE])[0]) == 3
    assert len(detector.detect(SCENE, threshold=np.inf)) == 0


def moved(found, shape, flip_rows, flip_columns, transpose):
    flips = [flip_rows, flip_columns]
    positions = np.where(flips, np.subtract(shape[:2], 1) - found.positions, found.positions)
    step = -1 if transpose else 1
    return Targets(
        positions[:, ::step], found.sizes[:, ::step], labels=found.labels, scores=found.scores
    )


@pytest.mark.parametrize("move", list(np.ndindex(2, 2, 2))[1:])
def test_a_turned_scene_gives_the_same_detections_moved(detector, move):
    scene = np.flip(SCENE, np.flatnonzero(move[:2]))
    scene = scene.swapaxes(0, 1) if move[2] else scene
    assert_same(every(detector, scene), moved(every(detector, SCENE), SCENE.shape, *move))


def test_a_smaller_subgroup_tells_up_from_down(rng):
    scenes, marks = rng.normal(0, 0.1, (4, 90, 120)), []
    for scene in scenes:
        centres, is_up = np.argwhere(np.ones((3, 4))) * 30 + 15, rng.permutation(12) < 6
        for (row, column), up in zip(centres, is_up, strict=True):
            scene[row - 6 : row + 7, column - 6 : column + 7] += np.linspace(0, 1, 13)[
                :: 2 * up - 1, None
            ]
        marks.append(Targets(centres[is_up]))
    search = GridSearchCV(
        SceneDetector(size=13),
        {"subgroup": ["full", "flip_lr"]},
        cv=[([0, 1, 2], [3])],
        refit=False,
    ).fit(list(scenes), marks)
    full, upright = search.cv_results_["mean_test_score"]
    assert upright == 1 > full


def test_tiles_chunks_threads_and_files_change_nothing(detector, tmp_path, monkeypatch):
    scene = np.vstack([np.hstack(SCENES[4:6]), np.hstack(SCENES[6:])])
    expected = every(copy.copy(detector).set_params(n_jobs=1), scene)
    monkeypatch.setattr(tiling, "TILE", 100)
    path = write_raster(tmp_path / "scene.tif", np.moveaxis(scene, 2, 0))
    for form in (scene, path, da.from_array(scene, (150, 111, 1)), np.moveaxis(scene, 2, 0)):
        assert_same(every(copy.copy(detector).set_params(n_jobs=2), form), expected)


def test_training_is_the_same_from_files_and_dask_and_on_threads(detector, tmp_path, capsys):
    scenes = [np.pad(scene, ((0, 0), (0, 0), (1, 0))) for scene in TRAIN[0]]
    scenes[0] = write_raster(tmp_path / "a.tif", np.moveaxis(scenes[0], 2, 0))
    scenes[1] = da.from_array(scenes[1], 50)
    other = SceneDetector(bands=[2, 3, 4], n_jobs=2, verbose=True).fit(scenes, TRAIN[1])
    assert "second stage: 100%" in capsys.readouterr().out
    assert_same(every(other.set_params(bands=None), SCENE), every(detector, SCENE), 1e-9)


def test_no_data_holds_no_target_and_hides_none(detector):
    scene = SCENE.astype(float)
    scene[:, :55] = -9999
    found = copy.copy(detector).set_params(nodata=-9999).detect(scene)
    assert_same(found, detector.detect(np.ma.masked_equal(scene, -9999)))
    assert found.positions[:, 1].min() > 54
    assert (
        detection_average_precision(found, MARKS[4][MARKS[4].positions[:, 1] > 55], iou=0.5)
        > 0.9
    )
    with pytest.warns(UserWarning, match="100% of the scene is lost"):
        assert not len(detector.detect(np.full((40, 40, 3), np.nan)))


@pytest.mark.parametrize("shape", [(1, 1, 3), (5, 300, 3)])
def test_tiny_scenes(detector, shape):
    assert not len(detector.detect(np.resize(np.uint8([45, 85, 110]), shape)))


def test_a_stated_channel_axis_settles_a_doubt(detector):
    strip = np.moveaxis(SCENE[:, :3], 2, 0)
    first = copy.copy(detector).set_params(channel_axis=0)
    np.testing.assert_equal(every(first, strip).scores, every(detector, SCENE[:, :3]).scores)


def test_ten_dark_points_in_one_scene():
    scenes, marks = make_marked_scenes(2, random_state=1)
    dark, points = (
        [-scene.mean(axis=2) for scene in scenes],
        [Targets(marked.positions) for marked in marks],
    )
    detector = SceneDetector(size=16).fit(dark[0], points[0])
    found = detector.detect(dark[1])
    assert (detector.held_out_, detector.classes_, found.labels) == ("blocks", None, None)
    assert detector.score(dark[1], points[1]) > 0.8
    np.testing.assert_allclose(found.sizes, 16, rtol=0.15)


@pytest.mark.parametrize("size", [5, 90])
def test_small_and_large_targets(size):
    scenes, marks = make_marked_scenes(
        4, shape=6 * size + 6, n_targets=6, size=size, random_state=0
    )
    detector = SceneDetector().fit(scenes[:3], marks[:3])
    assert detection_average_precision(every(detector, scenes[3]), marks[3]) > 0.8


def test_what_is_ignored_or_outside_the_regions_is_not_learnt_as_background():
    scene = np.hstack([SCENES[0], SCENES[1], *[SCENES[4]] * 6])
    shifted = [
        np.add(MARKS[number].positions, (0, 137 * i))
        for i, number in enumerate([0, 1, 4, 4, 4])
    ]
    marks = Targets(
        np.vstack(shifted),
        np.vstack([MARKS[number].sizes for number in (0, 1, 4, 4, 4)]),
        ignored=np.arange(35) >= 14,
        regions=Targets.from_corners([0, 200], [0, 0], [300, 685], [110, 110]),
    )
    detector = SceneDetector().fit([scene, SCENE[:9, :9]], [marks, Targets([])])
    # If the other targets counted as false, no more than two detections in five would be right.
    assert detector.average_precision_ > 0.6
    assert (match_detections(detector.detect(SCENE), MARKS[4], iou=0.5) >= 0).sum() >= 6


def test_groups_are_held_out_together_and_a_seed_draws_the_filters(detector, monkeypatch):
    seen, sampler = [], training.RoiSampler
    monkeypatch.setattr(
        training, "RoiSampler", lambda tiles, *rest: seen.extend(tiles) or sampler(tiles, *rest)
    )
    other = SceneDetector(random_state=1).fit(*TRAIN, groups=["b", "a", "a", "b"])
    first, second, third, fourth = (loaded.tile.fold for loaded in seen[:4])
    assert len({(loaded.tile.scene, loaded.tile.fold) for loaded in seen}) == 4  # crops too
    assert (other.held_out_, first, second) == ("groups", fourth, third)
    assert first != second
    filters = [
        fitted._model.refiner.members[0].extractor.features.first.filters
        for fitted in (other, detector)
    ]
    assert not np.allclose(*filters)


def test_a_sample_of_a_large_training_set_is_held(monkeypatch):
    monkeypatch.setattr(data, "_IMAGE_BYTES", 1e6)
    water = make_marked_scenes(30, shape=(110, 137), n_targets=0, random_state=1)
    read, read_tiles = [], data.read_tiles
    monkeypatch.setattr(
        data,
        "read_tiles",
        lambda *arguments: (
            read.append(len({t.scene for t in arguments[1]})) or read_tiles(*arguments)
        ),
    )
    detector = SceneDetector().fit(water[0] + TRAIN[0], water[1] + TRAIN[1])
    assert max(read) < 10
    assert detector.score(*TEST) > 0.85


def test_named_bands_many_bands_and_a_lone_label(rng):
    mixing, names = rng.random((3, 12)), list("abcdefghijkl")
    scenes = [
        xr.DataArray(scene @ mixing, {"band": names}, ("y", "x", "band")) for scene in SCENES
    ]
    odd = Targets(MARKS[0].positions, MARKS[0].sizes, labels=["baot", *MARKS[0].labels[1:]])
    with pytest.warns(UserWarning, match="Only one mark has the label 'baot'"):
        detector = SceneDetector().fit(scenes[:3], [odd, *MARKS[1:3]])
    assert (detector.n_bands_in_, detector.band_names_in_) == (12, names)
    assert detector.score([scene[..., ::-1] for scene in scenes[4:]], MARKS[4:]) > 0.85


def test_a_model_is_small_and_holds_no_scene(detector):
    assert len(pickle.dumps(detector)) < 1e6


@pytest.mark.parametrize(
    ("settings", "scenes", "marks", "message"),
    [
        ({}, SCENES[:1], MARKS[:1], "7 marked targets, and at least 10"),
        ({}, SCENES[:3], MARKS[:2], "3 scenes and 2 entries"),
        ({}, [scene[:50] for scene in SCENES], MARKS, "scene 0 lie outside"),
        ({}, SCENES, [Targets(marked.positions) for marked in MARKS], "Pass size="),
        ({}, [SCENES[0], SCENES[1][..., 0]], MARKS[:2], "Scene 1 differs"),
        ({}, [scene * np.nan for scene in SCENES], MARKS, "wholly no-data"),
        (
            {},
            SCENES[:2],
            [MARKS[0], Targets(MARKS[1].positions, MARKS[1].sizes)],
            "labelled alike",
        ),
        ({"size": 9}, SCENES[:1], [Targets([[20, 20]] * 12)], "one place"),
        ({"memory_limit": 0.01}, *TRAIN, "memory_limit"),
        ({"subgroup": "C6"}, *TRAIN, "subgroup"),
        ({"effort": -1}, *TRAIN, "effort"),
        ({"effort": 1e6}, *TRAIN, "effort"),
        ({"size": -1}, *TRAIN, "size"),
        ({"threshold": "best"}, *TRAIN, "threshold"),
        ({"n_jobs": "junk"}, *TRAIN, "n_jobs"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(settings, scenes, marks, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SceneDetector(**settings).fit(scenes, marks)


def test_refusals_and_warnings_after_fitting(detector):
    with pytest.raises(NotFittedError):
        SceneDetector().detect(SCENE)
    with pytest.raises(ValueError, match=r"Write \[scene\]"):
        detector.predict(SCENE)
    with pytest.raises(ValueError, match="fitted on 3 band"):
        detector.detect(SCENE[..., 0])
    with pytest.warns(UserWarning, match="far from those of training"):
        detector.detect(SCENE / 255)


def test_with_many_marks_mining_reaches_beyond_the_very_best_proposals():
    tile = SimpleNamespace(tile=SimpleNamespace(labels=np.zeros(500)))
    scales = Scales(np.array([4.0]), np.array([[4.0, 4.0]]))
    ranks = np.arange(10_000.0)
    proposals = Candidates(np.outer(ranks, [1, 0, 0, 0]), -ranks[:, None])
    (mined,) = RoiSampler([tile], scales, np.random.RandomState(0)).best([proposals], 300)
    assert len(mined) == pytest.approx(300, rel=0.2)
    assert 2500 < mined[:, 0].max() < 3000
