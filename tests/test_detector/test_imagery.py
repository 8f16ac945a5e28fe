"""Scenes that are unlike those of training."""

import copy
import pickle
import re

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from rasterio.enums import ColorInterp
from rasterio.warp import transform

from sklearn_qfd import SceneDetector, Targets
from sklearn_qfd.datasets import make_marked_scenes
from sklearn_qfd.detection import open_scene
from sklearn_qfd.metrics import detection_average_precision

SCENES, MARKS = make_marked_scenes(6, shape=120, n_targets=7, random_state=0)
pytestmark = pytest.mark.usefixtures("few_examples")


def geotiff(path, image, size, crs="EPSG:32633", origin=(5e5, 4e6), colours=None):
    grid = rasterio.Affine(size, 0, origin[0], 0, -size, origin[1])
    shape, tags = image.shape[1::-1], {"photometric": "MINISBLACK"} if colours else {}
    with rasterio.open(
        path, "w", "GTiff", *shape, 3, crs, grid, image.dtype.name, **tags
    ) as file:
        file.write(image.transpose(2, 0, 1))
        if colours:
            file.colorinterp = [ColorInterp[name] for name in colours]
    return path


def resized(scale):
    """Return the last scene and its marks, with pixels `scale` times as large."""
    side, marks = round(120 / scale), MARKS[5]
    image = np.asarray(Image.fromarray(SCENES[5]).resize((side, side), Image.BICUBIC))
    return image, Targets(
        (marks.positions + 0.5) / scale - 0.5, marks.sizes / scale, labels=marks.labels
    )


@pytest.fixture(scope="module")
def detector(few_examples, tmp_path_factory):
    folder = tmp_path_factory.mktemp("training")
    paths = [geotiff(folder / f"{i}.tif", scene, 0.6) for i, scene in enumerate(SCENES[:4])]
    return pickle.loads(pickle.dumps(SceneDetector().fit(paths, MARKS[:4])))


@pytest.mark.parametrize("scale", [0.2, 1 / 3, 1.5])
def test_other_pixel_sizes_are_rescaled_and_results_stay_in_their_pixels(
    detector, tmp_path, scale
):
    image, marks = resized(scale)
    path = geotiff(tmp_path / "a.tif", image, 0.6 * scale)
    found = detector.detect(path)
    assert detection_average_precision(found, marks, iou=0.5) > 0.85
    np.testing.assert_allclose(detector.detect(image, scale=scale), found, atol=0.05)
    assert len(detector.predict([image], scale=scale)[0]) == len(found)
    assert detector.count([image], scale=scale).sum() == pytest.approx(7, abs=1.5)
    assert detector.score([image], [marks], scale=scale) > 0.85
    if scale < 1:
        assert detector.score([path], [marks], scale=1) < (0.5 if scale < 0.25 else 0.85)


def test_points_are_matched_within_their_rescaled_size():
    points = [Targets(marks.positions) for marks in MARKS]
    detector, (image, marks) = SceneDetector(size=16).fit(SCENES[:4], points[:4]), resized(0.25)
    np.testing.assert_allclose(detector.detect(image, scale=0.25).sizes, 64)
    assert detector.score([image], [marks.positions + 12], scale=0.25) > 0.85
    assert detector.count([image], scale=0.25).shape == (1, 1)


def test_pixel_sizes_are_in_metres_on_the_ground(tmp_path):
    image, (x,), (y,) = SCENES[0], *transform("EPSG:4326", "EPSG:3857", [15], [60])
    for size, crs, origin, metres in [
        (2, "EPSG:32633", (5e5, 4e6), 2),
        (2, "EPSG:3857", (x, y), 1),
        (10, "EPSG:2263", (1e6, 2e5), 3.048),  # in feet
        (1e-5, "EPSG:4326", (179.9994, 60), 1.112 * 0.5**0.5),
    ]:
        scene = open_scene(geotiff(tmp_path / f"{crs[5:]}.tif", image, size, crs, origin))
        assert scene.pixel_size == pytest.approx(metres, rel=0.01)
    scale = {
        "imagej": True,
        "resolution": (4, 4),
        "metadata": {"unit": "micron", "axes": "CYX"},
    }
    tifffile.imwrite(tmp_path / "cells.tif", np.zeros((2, 9, 9), "u1"), **scale)
    ome = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25, "axes": "YX"}
    tifffile.imwrite(tmp_path / "cells.ome.tif", np.zeros((9, 9), "u1"), metadata=ome)
    tifffile.imwrite(tmp_path / "print.tif", np.zeros((9, 9), "u1"), resolution=(300, 300))
    sizes = [
        open_scene(tmp_path / f"{name}.tif").pixel_size
        for name in ("cells", "cells.ome", "print")
    ]
    assert sizes == [pytest.approx(2.5e-7)] * 2 + [None]


def test_scales_beyond_reach(detector, tmp_path):
    with pytest.warns(UserWarning, match="too far to rescale"):
        assert len(detector.detect(geotiff(tmp_path / "a.tif", SCENES[5], 30))) == 7
    with pytest.warns(UserWarning, match="lacks detail"):
        detector.detect(geotiff(tmp_path / "b.tif", resized(3)[0], 1.8))
    for scale in 0, 9, "half":
        with pytest.raises((ValueError, TypeError), match="scale"):
            detector.detect(SCENES[5], scale=scale)


def test_low_contrast_warns_once_in_a_run_and_names_the_scenes(detector):
    dull = [0.03 * scene + 0.97 * scene.mean(axis=(0, 1)) for scene in SCENES[3:]]
    with pytest.warns(
        UserWarning, match="contrast of scene 1 .* 2 more: scene 2, scene 3"
    ) as said:
        detector.predict([SCENES[5], *dull])
    assert (len(said), said[0].filename) == (1, __file__)


def test_bands_are_put_in_order_by_their_tags_and_otherwise_warned_of(detector, tmp_path):
    swapped = SCENES[5][..., [1, 2, 0]]
    path = geotiff(tmp_path / "a.tif", swapped, 0.6, colours=["green", "blue", "red"])
    expected = detector.detect(SCENES[5])
    np.testing.assert_allclose(detector.detect(path), expected)
    with pytest.warns(UserWarning, match=r"another order.*bands=\[3, 1, 2\]"):
        detector.detect(swapped)
    np.testing.assert_allclose(
        copy.copy(detector).set_params(bands=[3, 1, 2]).detect(path), expected
    )
    # Tags that are only GDAL's default must not undo the user's own order.
    untagged = geotiff(tmp_path / "b.tif", swapped, 0.6)
    np.testing.assert_allclose(detector.detect(open_scene(untagged, bands=[3, 1, 2])), expected)


def test_mixed_bit_depths_in_training_are_announced():
    with pytest.warns(UserWarning, match="(?i)convert all|only") as said:
        SceneDetector(effort=0).fit([*SCENES[:2], SCENES[2].astype("u2") * 257], MARKS[:3])
    assert re.search(r"scene 2 \(uint16\) are 2\d\d times", str(said[0].message))


def test_grey_pictures_may_lie_among_colour_ones(detector, tmp_path):
    paths = [tmp_path / f"{number}.png" for number in range(4)]
    for number, path in enumerate(paths):
        Image.fromarray(SCENES[number]).convert("RGB" if number % 2 else "L").save(path)
    with pytest.warns(UserWarning, match="2 of the pictures are grey"):
        mixed = SceneDetector(effort=0).fit(paths, MARKS[:4])
    assert mixed.score(paths[:1], MARKS[:1]) > 0.6
    with pytest.raises(ValueError, match="fitted on 3 band"):
        detector.detect(paths[0])
