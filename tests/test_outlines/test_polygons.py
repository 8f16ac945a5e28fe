"""The geometry of outlines, against shapely and scikit-image."""

import numpy as np
import pytest
import shapely
from scipy import ndimage
from skimage import measure

from sklearn_qfd import Targets
from sklearn_qfd._outlines import polygons
from sklearn_qfd._outlines.overlap import contains, shared_area
from sklearn_qfd._outlines.raster import contours, fill, trace

from oracles import random_outline

SEEDS = range(25)


@pytest.mark.parametrize("seed", SEEDS)
def test_areas_hulls_and_boxes_equal_shapelys(seed):
    rng = np.random.default_rng(seed)
    first, second = (random_outline(rng, rng.uniform(20, 30, 2)) for _ in range(2))
    if seed % 2:  # whole numbers make edges level, and make them meet
        first, second = Targets.from_outlines([first.round(), second.round()[::-1]]).outlines
    a, b = shapely.Polygon(first), shapely.Polygon(second)
    assert polygons.area(first) == pytest.approx(a.area)
    assert polygons.perimeter(first) == pytest.approx(a.length)
    np.testing.assert_allclose(polygons.moments(first)[0], a.centroid.coords[0])
    assert shared_area(first, second) == pytest.approx(a.intersection(b).area, abs=1e-6)
    assert shared_area(first, first) == pytest.approx(a.area)
    clipped = polygons.clip_outline(first, (25, 28))
    assert polygons.area(clipped) == pytest.approx(
        (a & shapely.box(-0.5, -0.5, 24.5, 27.5)).area
    )
    points = rng.uniform(5, 45, (300, 2))
    assert np.array_equal(contains(first, points), shapely.contains_xy(a, *points.T))

    box = shapely.Polygon(Targets.from_outlines([first]).turned_boxes()[0])
    assert box.buffer(1e-6).contains(a)
    turns = np.exp(1j * np.linspace(0, np.pi / 2, 5000))[:, None] * (first @ [1, 1j])
    least = np.min(np.ptp(turns.real, axis=1) * np.ptp(turns.imag, axis=1))
    assert box.area == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_filling_takes_the_pixels_whose_centres_lie_inside(seed):
    outline = random_outline(np.random.default_rng(seed), (12, 25))
    mask = np.zeros((30, 30), bool)
    window, is_inside = fill(outline, np.s_[0:30, 0:30])
    mask[window] = is_inside
    assert np.array_equal(
        mask, shapely.contains_xy(shapely.Polygon(outline), *np.indices((30, 30)))
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_a_traced_mask_fills_to_itself_without_its_holes(seed):
    mask = np.random.default_rng(seed).random((12, 15)) < 0.45
    parts = trace(mask)
    assert all(shapely.Polygon(part).is_valid for part in parts)
    filled = Targets.from_outlines(parts).to_mask(mask.shape) > 0
    assert np.array_equal(filled, ndimage.binary_fill_holes(mask))


def test_contours_are_those_of_scikit_image(rng):
    distances = np.hypot(*(np.indices((30, 30)) - 14.2))
    fields = (
        9 - distances + 8 * ndimage.gaussian_filter(rng.normal(size=(5, 30, 30)), (0, 2, 2))
    )
    for field, (outline, *_) in zip(fields, contours(fields), strict=True):
        expected = shapely.Polygon(max(measure.find_contours(field, 0), key=len))
        assert (shapely.Polygon(outline) ^ expected).area < 0.01


@pytest.mark.parametrize("seed", SEEDS)
def test_an_outline_that_crosses_itself_is_repaired_and_keeps_its_ground(seed):
    rng = np.random.default_rng(seed)
    scribble = rng.uniform(0, 20, (9, 2)).round(seed % 2 * 5)
    (outline,) = Targets.from_outlines([scribble]).outlines
    assert shapely.Polygon(outline).is_valid
    points = rng.uniform(0, 20, (2000, 2))
    expected = measure.points_in_poly(points, scribble)
    assert np.mean(shapely.contains_xy(shapely.Polygon(outline), *points.T) != expected) < 0.005


def test_a_figure_of_eight_keeps_both_halves_and_a_scribble_its_hull(rng):
    crossed = [[0, 0], [10, 10], [0, 10], [10, 0]]
    through_a_vertex = [[0, 0], [5, 5], [10, 10], [0, 10], [5, 5], [10, 0]]
    scribble = rng.uniform(0, 10, (50_000, 2))
    outlines = Targets.from_outlines([crossed, through_a_vertex, scribble]).outlines
    areas = [shapely.Polygon(outline).area for outline in outlines]
    assert areas == pytest.approx([50, 50, 100], rel=0.01)
