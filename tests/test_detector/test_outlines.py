"""The outlines that the detector draws, on simulated scenes."""

import copy
import pickle

import dask.array as da
import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
import tifffile

from sklearn_qfd import SceneDetector, Targets
from sklearn_qfd._cli.main import main
from sklearn_qfd._detector import outliner, tiling
from sklearn_qfd._detector.suppression import outline_penalties
from sklearn_qfd.detection import measure
from sklearn_qfd.io import write_targets
from sklearn_qfd.metrics import detection_average_precision, match_detections
from sklearn_qfd.plotting import plot_detections

pytestmark = pytest.mark.usefixtures("few_examples")

CIRCLE = np.exp(2j * np.pi * np.arange(30) / 30)
SHAPES = {
    "triangle": 11 * CIRCLE[::10],
    "egg": 9 * CIRCLE.real + 6.5j * CIRCLE.imag,
    "plank": np.array([13 + 3j, -13 + 3j, -13 - 3j, 13 - 3j]),
}


def scenes_of(shape, n_scenes, seed):
    rng, scenes, marks = np.random.default_rng(seed), [], []
    for _ in range(n_scenes):
        centres = 34.0 * np.argwhere(np.ones((3, 4))) + 19 + rng.uniform(-2, 2, (12, 2))
        turns = rng.uniform(0.85, 1.15, (12, 1)) * np.exp(2j * np.pi * rng.random((12, 1)))
        rings = (turns * SHAPES[shape])[..., None].view(float) + centres[:, None]
        marks.append(Targets.from_outlines(rings[rng.permutation(12)[:8]]))
        scenes.append(rng.normal(20 + 60 * (marks[-1].to_mask((106, 141)) > 0), 6))
    return scenes, marks


def with_few_outlines(marks, count):
    """Keep so many outlines, all in the first scenes."""
    kept = np.arange(8 * len(marks)).reshape(-1, 8) < count
    return [
        Targets(
            m.positions,
            m.sizes,
            outlines=[o if k else None for o, k in zip(m.outlines, row, strict=True)],
        )
        for m, row in zip(marks, kept, strict=True)
    ]


def quality(detector, shape, iou=0.75):
    scenes, marks = scenes_of(shape, 3, 1)
    return detection_average_precision(detector.predict(scenes), marks, iou=iou, outlines=True)


TRAIN, TEST = scenes_of("triangle", 4, 0), scenes_of("triangle", 3, 1)
SCENE = TEST[0][0]


@pytest.fixture(scope="module")
def detector(few_examples):
    return SceneDetector().fit(*TRAIN)


def test_outlines_are_drawn_and_their_held_out_figures_hold(detector):
    assert quality(detector, "triangle") > 0.9
    found = pickle.loads(pickle.dumps(detector)).detect(SCENE)
    truth = TEST[1][0][match_detections(found, TEST[1][0], iou=0.5)]
    errors = measure(SCENE, found)["area"] / measure(SCENE, truth)["area"] - 1
    assert np.median(np.abs(errors)) < 0.08 > detector.area_error_ >= abs(detector.area_bias_)
    assert 0.8 < detector.outline_overlap_ < 1
    assert all(shapely.Polygon(outline).is_valid for outline in found.outlines)
    np.testing.assert_allclose(Targets.from_outlines(found.outlines), found, atol=1e-6)


def test_ten_outlines_among_boxes_will_do_and_fewer_warn():
    assert (
        quality(SceneDetector().fit(TRAIN[0], with_few_outlines(TRAIN[1], 10)), "triangle")
        > 0.85
    )
    with pytest.warns(UserWarning, match="Only 1 of the marks have outlines"):
        SceneDetector(effort=0).fit(TRAIN[0], with_few_outlines(TRAIN[1], 1))


def test_outlines_from_boxes_alone_or_not_at_all():
    scenes, marks = scenes_of("egg", 4, 0)
    boxes = with_few_outlines(marks, 0)
    from_boxes = SceneDetector(outlines=True).fit(scenes, boxes)
    assert quality(from_boxes, "egg", 0.85) > 0.85
    assert np.isnan(from_boxes.outline_overlap_)
    for outlines, given in ("auto", boxes), (False, marks):
        plain = SceneDetector(outlines=outlines, effort=0).fit(scenes, given)
        assert plain.detect(scenes[0]).outlines is None
    with pytest.raises(ValueError, match="cannot be learnt from points"):
        SceneDetector(outlines=True, size=15).fit(scenes, [m.positions for m in marks])
    with pytest.raises(ValueError, match="outlines, if not True or False"):
        SceneDetector(outlines="yes").fit(scenes, marks)


def test_turned_boxes_give_turned_boxes_but_their_upright_ones_are_too_thin():
    scenes, marks = scenes_of("plank", 4, 0)
    detector = SceneDetector().fit(scenes, marks)
    found = detector.detect(scenes[0])
    assert {len(outline) for outline in found.outlines} == {4}
    assert quality(detector, "plank") > 0.85
    truth = marks[0][match_detections(found, marks[0], iou=0.5)]
    turns = measure(scenes[0], found)["orientation"] - measure(scenes[0], truth)["orientation"]
    assert np.median(np.abs((turns + 90) % 180 - 90)) < 3
    with pytest.warns(UserWarning, match="too thin"):
        SceneDetector(outlines=True, effort=0).fit(scenes, with_few_outlines(marks, 0))


def assert_same_outlines(found, expected):
    order = match_detections(found, Targets.from_outlines(expected), iou=0.99, outlines=True)
    assert sorted(order) == list(range(len(expected)))


def test_outlines_turn_with_the_scene_and_depend_on_no_tile_or_scale(detector, monkeypatch):
    scene = SCENE[12:]  # so that some are cut
    expected = detector.detect(scene).outlines
    assert min(outline.min() for outline in expected) == pytest.approx(-0.5, abs=1e-3)
    assert_same_outlines(detector.detect(scene.T), [o[:, ::-1] for o in expected])
    flipped = [o * [-1, 1] + [len(scene) - 1, 0] for o in expected]
    assert_same_outlines(detector.detect(scene[::-1]), flipped)
    monkeypatch.setattr(tiling, "TILE", 50)
    for form in scene, da.from_array(scene, 60):
        assert_same_outlines(copy.copy(detector).set_params(n_jobs=2).detect(form), expected)
    doubled = detector.detect(np.kron(SCENE, np.ones((2, 2))), scale=0.5)
    areas = [
        measure(np.zeros((300, 300)), found)["area"].sum() for found in (doubled, TEST[1][0])
    ]
    assert areas[0] == pytest.approx(4 * areas[1], rel=0.1)


def test_outlines_are_drawn_only_for_what_is_asked_for(detector, monkeypatch):
    drawn, draw = [], outliner.Outliner.draw
    monkeypatch.setattr(
        outliner.Outliner, "draw", lambda *given: drawn.append(len(given[2])) or draw(*given)
    )
    detector.count([SCENE])
    every = detector.detect(SCENE, threshold=-np.inf)
    best = detector.detect(SCENE, threshold=every.scores[2])
    assert drawn == [len(every), 3]
    assert_same_outlines(best, every[:3].outlines)


def test_a_repeat_loses_score_and_a_crossing_target_does_not():
    plank = SHAPES["plank"]
    rings = [(plank * np.exp(1j * turn))[:, None].view(float) for turn in (0.8, 0.85, -0.8)]
    boxes = np.asarray(Targets.from_outlines(rings))
    first, repeat, crossing = outline_penalties(rings, boxes, np.array([3.0, 2, 1]))
    assert (first, crossing) == (0, 0)
    assert repeat > 3


def test_targets_beside_a_slanted_region_are_not_learnt_as_background():
    wedge = Targets.from_outlines([[[-1, -1], [-1, 142], [107, -1]]])
    scenes, marks = scenes_of("egg", 6, 0)
    half = [m[m.positions @ [1 / 106, 1 / 141] < 1] for m in marks]
    detector = SceneDetector().fit(
        scenes, [Targets(m.positions, m.sizes, regions=wedge) for m in half]
    )
    assert min(detector.precision_, detector.marked_share_) > 0.85


def test_the_command_goes_from_outlines_to_measurements_and_a_figure(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    paths = [tmp_path / "in" / f"{number}.ome.tif" for number in range(4)]
    for path, scene in zip(paths, TRAIN[0], strict=True):
        sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "axes": "YX"}
        tifffile.imwrite(path, scene.astype("f4"), metadata=sizes)
    write_targets("marks.json", TRAIN[1], paths)

    def run(words, status=0):
        assert main([*words.split(), "-q"]) == status
        return "".join(capsys.readouterr())

    assert "The median error in area is" in run("train in marks.json -o m.qfd --effort 0")
    assert "Matched by outlines" in run("evaluate m.qfd in marks.json")
    for _ in range(2):
        run(
            "detect m.qfd in -o a.csv --measure --shape turned --pictures seen "
            "--picture-format pdf"
        )
    table = pd.read_csv("a.csv")
    areas = np.concatenate(
        [measure(*pair)["area"] for pair in zip(paths, TRAIN[1], strict=True)]
    )
    assert table.area.median() == pytest.approx(np.median(areas), rel=0.1)
    assert (set(table.unit), set(table.outline.str.count(","))) == ({"µm"}, {4})
    assert (tmp_path / "seen" / "0.ome.tif.pdf").read_bytes().startswith(b"%PDF")

    found = joblib.load("m.qfd").detect(paths[0])
    ax = plot_detections(paths[0], found)
    assert len(ax.patches[0].get_xy()) == len(found.outlines[0]) + 1
    assert ax.artists[-1].txt_label.get_text() == "10 µm"
    assert ax.artists[-1].size_bar.get_children()[0].get_width() == pytest.approx(20)
    assert not plot_detections(paths[0], found, scale_bar=False).artists
    plt.close("all")

    run("train in marks.json -o m.qfd --effort 0 --no-outlines")
    assert "only upright boxes" in run("detect m.qfd in -o b.csv --shape outline", 1)
