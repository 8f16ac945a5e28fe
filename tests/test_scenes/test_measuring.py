"""Outlines in `Targets`, and their measurements, against scikit-image, shapely and pyproj."""

import dask.array as da
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import tifffile
from skimage import draw
from skimage.measure import regionprops

from sklearn_qfd import Targets
from sklearn_qfd._scenes import measuring
from sklearn_qfd.detection import measure, open_scene
from sklearn_qfd.metrics import detection_average_precision, froc_curve, match_detections

from oracles import random_outline

TRIANGLE = [[0, 0], [0, 8], [6, 0]]


def rod(degrees, centre=(40, 40), length=40, width=8):
    """The corners of a box whose long axis lies anticlockwise from the right."""
    corners = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    corners = (corners.real * length + 1j * corners.imag * width) / 2
    turned = corners * np.exp(1j * np.radians(degrees))
    return centre + np.c_[-turned.imag, turned.real]


@pytest.mark.parametrize(
    ("outline", "message"),
    [
        ([[0, 0], [1, np.nan], [2, 0]], "Outline 1 holds NaN"),
        ([[0, 0], [1, 1], [3, 3]], "Outline 1 has no area"),
        ([[0, 0], [5, 0], [5, 5], [5, 0]], "Outline 1 has no area"),
        ([[0, 0], [1, 1]], "Outline 1 has no area"),
        ([1, 2, 3], r"Outline 1 must be numbers of shape \(k, 2\)"),
        (np.random.default_rng(0).random((100_001, 2)), "Outline 1 has 100,001 vertices"),
        (None, "Outline 1 is None"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_outlines_are_named(outline, message):
    with pytest.raises(ValueError, match=message):
        Targets.from_outlines([TRIANGLE, outline])


def test_label_images_go_by_score_and_show_boxes_and_points():
    targets = Targets(
        [[0, 0], [1.5, 1.5], [5, 7]], [[0, 0], [2, 2], [0, 0]], outlines=[TRIANGLE, None, None]
    )
    assert targets.sizes[0].tolist() == [6, 8]
    first_wins = targets.to_mask((7, 9, 3))
    assert (first_wins[1, 1], first_wins[5, 7], first_wins[6, 8]) == (1, 3, 0)
    by_score = Targets(**vars(targets) | {"scores": [0, 1, 0]}).to_mask((7, 9))
    assert np.argwhere(by_score == 2).tolist() == [[1, 1], [1, 2], [2, 1], [2, 2]]


def test_outlines_tell_crossing_rods_apart_and_a_region_keeps_its_shape():
    marks = Targets.from_outlines([rod(45)])
    found = Targets.from_outlines([rod(-45), rod(47)], scores=[2, 1])
    assert match_detections(found, marks, iou=0.5).tolist() == [0, -1]
    assert match_detections(found, marks, iou=0.5, outlines=True).tolist() == [-1, 0]
    assert detection_average_precision(found, marks, iou=0.5, outlines=True) == 0.5
    assert froc_curve(found, marks, iou=0.5, outlines=True)[1].tolist() == [0, 0, 1]
    with pytest.raises(ValueError, match="Pass iou"):
        match_detections(found, marks, outlines=True)

    wedge = Targets.from_outlines([[[0, 0], [0, 99], [99, 0]]])
    marked, far = Targets([[9, 9]], regions=wedge), Targets([[80, 80], [9, 9]], scores=[2, 1])
    assert detection_average_precision(far, marked) == 1
    assert detection_average_precision(far, Targets([[9, 9]], regions=marked.regions)) == 0.5


def test_measurements_equal_those_of_shapely_and_regionprops(rng, monkeypatch):
    monkeypatch.setattr(measuring, "_TILE", 70)
    centres = 70 * np.argwhere(np.ones((3, 3))) + 40.0
    outlines = [
        random_outline(rng, 0, (18, 24)) * [1, 0.6] @ [[1, 0.4], [0, 1]] + c for c in centres
    ]
    targets, image = Targets.from_outlines(outlines), rng.random((220, 220, 2))
    table = pd.DataFrame(measure(image, targets))
    pd.testing.assert_frame_equal(
        pd.DataFrame(measure(da.from_array(image, 50), targets)), table
    )
    labels = np.zeros((220, 220), int)
    for number, outline in enumerate(outlines, 1):
        labels[draw.polygon(*outline.T)] = number
    for row, outline, region in zip(
        table.itertuples(), outlines, regionprops(labels, image), strict=True
    ):
        shape = shapely.Polygon(outline)
        assert (row.area, row.perimeter) == pytest.approx((shape.area, shape.length))
        assert row.solidity == pytest.approx(shape.area / shape.convex_hull.area)
        assert row.circularity == pytest.approx(4 * np.pi * shape.area / shape.length**2)
        assert row.area == pytest.approx(region.area, rel=0.03)
        assert row.orientation == pytest.approx(np.degrees(region.orientation) + 90, abs=2)
        assert row.intensity_mean_2 == pytest.approx(region.intensity_mean[1])
        assert row.intensity_max_1 == region.intensity_max[0]
        assert row.intensity_sum_1 == pytest.approx(region.intensity_mean[0] * region.area)
    assert set(table.unit) == {"pixel"}


def test_a_box_tells_only_its_sides_and_edges_and_no_data_are_flagged():
    image = np.ones((80, 200))
    image[:, 125:] = np.nan
    outlines = [rod(30), rod(0, (3, 70)), rod(0, (40, 110)), None]
    targets = Targets([[0, 0]] * 3 + [[60, 80]], [[0, 0]] * 3 + [[4, 6]], outlines=outlines)
    columns = measure(image, targets)
    assert columns["touches_edge"].tolist() == [False, True, True, False]
    np.testing.assert_allclose(columns["length"], [40, 40, 40, np.nan])
    np.testing.assert_allclose(columns["orientation"], [30, 0, 0, np.nan], atol=1e-6)
    np.testing.assert_equal(columns["intensity_mean"], [1, 1, 1, np.nan])
    assert (columns["box_height"][3], columns["box_width"][3]) == (4, 6)
    assert all(len(values) == 0 for values in measure(image, Targets([])).values())
    with pytest.raises(ValueError, match="outside the 9 rows"):
        measure(image[:9], targets)


def test_microns_come_from_the_file_even_for_oblong_pixels(tmp_path):
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 2.0, "axes": "YX"}
    tifffile.imwrite(tmp_path / "a.ome.tif", np.ones((80, 80), "u1"), metadata=sizes)
    columns = measure(tmp_path / "a.ome.tif", Targets.from_outlines([rod(0), rod(90)]))
    assert columns["unit"].tolist() == ["µm"] * 2
    np.testing.assert_allclose([columns["length"], columns["width"]], [[20, 80], [16, 4]])


@pytest.mark.parametrize(
    ("crs", "grid"),
    [
        ("EPSG:32633", rasterio.Affine(2, 0, 7e5, 0, -2, 6e6)),
        ("EPSG:32633", rasterio.Affine(0.9, -0.4, 5e5, 0.4, 0.9, 4e6)),
        ("EPSG:3857", rasterio.Affine(2, 0, 1e6, 0, -2, 8e6)),
        ("EPSG:2263", rasterio.Affine(3, 0, 1e6, 0, -3, 2e5)),
        ("EPSG:4326", rasterio.Affine(2e-5, 0, 179.9992, 0, -1e-5, 60)),
    ],
)
def test_on_a_map_lengths_are_metres_and_the_axis_is_a_bearing(tmp_path, crs, grid):
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 80, 80, 1, crs, grid, "uint8") as file:
        file.write(np.ones((1, 80, 80), "u1"))
    outline = rod(30, length=60, width=2)
    columns = measure(tmp_path / "a.tif", Targets.from_outlines([outline]))
    x, y = rasterio.transform.xy(grid, *(outline + 0.5).T, offset="ul")
    longitudes, latitudes = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(
        x, y
    )
    globe = pyproj.Geod(ellps="WGS84")
    bearing, _, length = globe.inv(longitudes[1], latitudes[1], longitudes[0], latitudes[0])
    area = abs(globe.polygon_area_perimeter(longitudes, latitudes)[0])
    assert columns["unit"] == "m"
    assert columns["orientation"] == pytest.approx(bearing % 180, abs=0.05)
    assert (columns["length"], columns["area"]) == pytest.approx((length, area), rel=2e-3)


def test_a_local_grid_in_feet_is_not_taken_for_metres(tmp_path):
    crs, grid = 'LOCAL_CS["site",UNIT["foot",0.3048]]', rasterio.Affine(2, 0, 0, 0, -2, 900)
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 80, 80, 1, crs, grid, "uint8") as file:
        file.write(np.ones((1, 80, 80), "u1"))
    assert open_scene(tmp_path / "a.tif").pixel_size == pytest.approx(0.6096)
    columns = measure(tmp_path / "a.tif", Targets.from_outlines([rod(30)]))
    assert (columns["length"], columns["orientation"]) == pytest.approx((40 * 0.6096, 60))
