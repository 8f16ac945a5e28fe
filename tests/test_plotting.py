import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.metrics import det_curve

from sklearn_qfd import Lattice, SymmetricQFD
from sklearn_qfd.plotting import plot_det, plot_detections, plot_filter, plot_orbits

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
