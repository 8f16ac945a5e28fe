import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.calibration import CalibratedClassifierCV
from sklearn.metrics import det_curve
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_qfd import Lattice, SymmetricQFD, Targets
from sklearn_qfd._plots.chips import plot_chips, plot_evidence
from sklearn_qfd._plots.curves import plot_det, plot_froc
from sklearn_qfd._plots.filters import plot_filter, plot_orbits
from sklearn_qfd._plots.scenes import plot_detections

from oracles import assert_close, random_chips


@pytest.fixture(autouse=True)
def _draw_and_close_figures():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def n_corners(ax):
    return len(ax.collections[0].get_paths()[0].vertices) - 1


def test_det_curve_and_its_bars(rng):
    y = np.arange(500) < 100
    scores = rng.standard_normal(500) + 2 * y
    ax = plt.subplots()[1]
    assert plot_det(y, scores, label="test", ax=ax) is ax
    drawn = {tuple(point) for point in ax.lines[0].get_xydata().round(9)}
    assert drawn >= {
        tuple(point) for point in np.column_stack(det_curve(y, scores)[:2]).round(9)
    }
    for axis, (bars, n) in enumerate(zip(ax.containers[0].lines[2], (400, 100), strict=True)):
        ends = np.array(bars.get_segments())[:, :, axis]
        p = ends.mean(axis=1)
        assert_close(ends[:, 1] - p, np.sqrt(p * (1 - p) / n))
    assert len(plot_det(y, y * 1.0).lines) == 1  # a perfect detector has no point for bars


@pytest.mark.parametrize(
    ("shape", "lattice", "corners"),
    [((4, 4), "square", 4), ((19,), "hexagonal", 6), ((5, 5), "hexagonal", 4)],
)
def test_filters_are_drawn_on_the_users_pixels(shape, lattice, corners):
    model = SymmetricQFD(lattice).fit(*random_chips(80, shape))
    axes = plot_filter(model, n_eigenfilters=2)
    assert [n_corners(ax) for ax in axes] == [corners] * 3
    linear, leading = (np.asarray(ax.collections[0].get_array()) for ax in axes[:2])
    assert_close(linear, model.linear_filter_.ravel())
    W = model.quadratic_filter_
    assert abs(leading @ W @ leading) == pytest.approx(np.linalg.norm(W, 2))


def test_filters_of_a_class_and_channel_on_given_axes():
    model = SymmetricQFD().fit(*random_chips(80, (3, 3, 2), 3))
    axes, single = plt.subplots(1, 2)[1], plt.subplots()[1]
    assert plot_filter(model, channel=1, class_label=0, ax=axes) is axes
    assert_close(
        np.asarray(axes[0].collections[0].get_array()), model.linear_filter_[0, ..., 1].ravel()
    )
    assert plot_filter(model, ax=single) is single
    assert len(single.child_axes) == 5


def test_orbits_share_a_colour():
    lattice = Lattice.hexagonal(4)
    ax = plot_orbits(lattice, "C3")
    colours = ax.collections[0].get_facecolors()
    assert n_corners(ax) == 6
    assert len(np.unique(colours, axis=0)) == 13
    np.testing.assert_array_equal(colours[lattice.permutations("C3")[1]], colours)
    with pytest.raises(ValueError, match="no pixel positions"):
        plot_orbits(Lattice.from_permutations([[1, 0]]))


def test_detections_are_at_row_and_column(rng):
    ax = plot_detections(rng.random((20, 30)), [(3, 25)], [1.5], targets=[(4, 24)])
    assert [c.get_offsets().tolist() for c in ax.collections] == [[[25, 3]], [[24, 4]]]
    assert not len(plot_detections(np.full((5, 5), np.nan), []).collections[0].get_offsets())


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib.pyplot", None)
        with pytest.raises(ImportError, match=r"sklearn-qfd\[plot\]"):
            plot_orbits(Lattice.square(3))


def test_det_curve_follows_pos_label_and_weights(rng):
    y, counts = np.arange(200) % 2, rng.integers(1, 4, 200)
    scores = rng.standard_normal(200) - y
    ax = plot_det(y, scores, pos_label=0, sample_weight=counts)
    expected = plot_det(1 - y.repeat(counts), scores.repeat(counts))
    assert_close(ax.lines[0].get_xydata(), expected.lines[0].get_xydata())


def test_a_perfect_detector_is_drawn_inside_the_frame():
    y = np.arange(300) % 3 == 0
    ax = plot_det(y, y * 1.0)
    points = ax.transData.transform(ax.lines[0].get_xydata())
    assert all(ax.bbox.contains(*point) for point in points)
    assert np.ptp(points, axis=0).min() > 100


def test_froc_is_the_metrics_curve():
    scene = ([(5, 5), (20, 20), (40, 12)], [3, 2, 1], [(5, 6), (40, 8)])
    ax = plot_froc(*scene, radius=4, label="ours", color="k")
    assert ax.lines[0].get_xydata().tolist() == [[0, 0], [0, 0.5], [1, 0.5], [1, 1]]
    assert (ax.lines[0].get_color(), ax.get_legend().texts[0].get_text()) == ("k", "ours")


def test_filters_and_evidence_of_wrappers(sar):
    pipeline = make_pipeline(FunctionTransformer(np.negative), SymmetricQFD())
    calibrated = CalibratedClassifierCV(pipeline, cv=2).fit(*sar)
    members = [c.estimator[-1] for c in calibrated.calibrated_classifiers_]
    search = GridSearchCV(pipeline, {}, cv=2).fit(*sar)
    for model, inner in [(calibrated, members), (search, [search.best_estimator_[-1]])]:
        drawn = np.asarray(plot_filter(model)[0].collections[0].get_array())
        assert_close(drawn, np.mean([m.linear_filter_.ravel() for m in inner], axis=0))
        drawn = np.asarray(plot_evidence(model, sar[0][:2])[1, 0].collections[0].get_array())
        assert_close(drawn, np.mean([m.evidence(-sar[0][:1]).ravel() for m in inner], axis=0))


def test_labels_keep_apart_and_inside_and_boxes_are_drawn(rng):
    positions = np.r_[[(0, 0), (0, 79), (59, 79)], rng.integers(25, 35, (20, 2))]
    ax = plot_detections(
        rng.random((60, 80)), positions, -np.arange(23), targets=[(10, 20, 4, 8)]
    )
    ax.set_title("added later")
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert [text.get_text() for text in ax.texts[:4]] == ["0.0", "-1.0", "-2.0", "-3.0"]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max) for box in boxes)
    assert ax.patches[0].get_bbox().bounds == (16, 8, 8, 4)


@pytest.mark.parametrize(
    ("shape", "settings", "shown"),
    [
        ((3, 4), {}, lambda x: x),
        ((2, 3, 3), {"channel_axis": 1, "channel": 1}, lambda x: x[1]),
        ((24,), {"chip_shape": (3, 4, 2)}, lambda x: x.reshape(-1, 2).mean(axis=1)),
        ((7,), {"lattice": "hexagonal"}, lambda x: x),
        ((3, 3, 3), {"lattice": "cubic"}, lambda x: x[1]),
    ],
)
def test_chips_are_drawn_by_class(shape, settings, shown):
    X, y = random_chips(20, shape, 3)
    axes = plot_chips(X, y, n_chips=2, **settings)
    assert axes.shape == (3, 2)
    assert_close(np.asarray(axes[2, 1].collections[0].get_array()), shown(X[y == 2][1]).ravel())
    assert plot_chips(X[:3], **settings).shape == (3,)


def test_evidence_is_drawn_under_its_chips():
    X, y = random_chips(60, (3, 3, 2), 3)
    model = SymmetricQFD().fit(X, y)
    axes = plot_evidence(model, X[:3], class_label=2, channel=1)
    upper, lower = (np.asarray(ax.collections[0].get_array()) for ax in axes[:, 1])
    assert_close(upper, X[1, ..., 1].ravel())
    assert_close(lower, model.evidence(X[:3], 2)[1].ravel())


def test_det_ticks_reach_the_end_of_a_long_axis(rng):
    y = np.arange(1_000_100) < 100
    ax = plot_det(y, rng.standard_normal(len(y)).round(2) + 4 * y)
    assert ax.get_xticks()[0] == pytest.approx(1e-6)
    assert ax.get_xticklabels()[0].get_text() == "0.0001%"


def test_names_of_classes_are_drawn_as_they_are():
    names = [r"$\\oops$", "_rare"]
    ax = plt.subplots()[1]
    plot_detections(np.zeros((20, 20)), Targets([[5, 5], [9, 9]], labels=names), ax=ax)
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == names
