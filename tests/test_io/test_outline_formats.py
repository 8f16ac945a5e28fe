"""Outlines through every format, and into each tool's own library."""

import base64
import io
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import roifile
import shapely
from PIL import Image
from pycocotools import mask as coco_mask
from pycocotools.coco import COCO

from sklearn_qfd import Targets
from sklearn_qfd._scenes.targets import in_marked_area
from sklearn_qfd.io import read_marks, write_targets

from oracles import random_outline

SHAPE = (60, 90)
GRID = rasterio.Affine(2, 0, 5e5, 0, -2, 4e6)
OUTLINES = [random_outline(np.random.default_rng(n), (30, 20 + 45 * n)) for n in range(2)]
FOUND = Targets.from_outlines(OUTLINES, labels=["big cell", "dot"], scores=[2.0, 1.0])
WEDGE = [[10, 10], [40, 10], [10, 30]]  # as (x, y)
BLOB = np.hypot(*(np.indices(SHAPE) - np.reshape([20, 31], (2, 1, 1))) * [[[1]], [[0.6]]]) < 9

# pycocotools still calls NumPy in an old way.
pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning")


@pytest.fixture
def image(tmp_path):
    path = tmp_path / "a.tif"
    with rasterio.open(path, "w", "GTiff", 90, 60, 1, "EPSG:32633", GRID, "uint8") as file:
        file.write(np.full((1, *SHAPE), 9, "u1"))
    return path


def iou(first, second):
    first, second = shapely.Polygon(first), shapely.Polygon(second)
    return (first & second).area / (first | second).area


def read(image, name, content, **options):
    path = image.with_name(name)
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return read_marks(path, image, **options)[1][0]


@pytest.mark.parametrize("shape", ["outline", "turned", "box", "point"])
@pytest.mark.parametrize(
    "name", ["x.gpkg", "x.geojson", "x.csv", "x.json", "labelme", "yolo", "qupath", "imagej"]
)
def test_every_shape_comes_back_from_every_format(image, name, shape):
    path, format = image.with_name(name), None if "." in name else name
    for _ in range(2):  # the same results may be written again
        write_targets(path, FOUND, image, format=format, shape=shape)
    (back,) = read_marks(path, image)[1]
    assert back.labels.tolist() == ["big cell", "dot"]
    if shape in ("box", "point"):
        assert back.outlines is None
        expected = np.asarray(FOUND) if shape == "box" else FOUND.positions
        np.testing.assert_allclose(back, expected, atol=1e-3)
    else:
        expected = OUTLINES if shape == "outline" else FOUND.turned_boxes()
        assert min(map(iou, back.outlines, expected)) > 0.999


@pytest.mark.parametrize("labels", [["big cell", "dot"], [3, 7]])
def test_dota_and_label_images_come_back(image, labels):
    marks = Targets.from_outlines(OUTLINES, labels=labels, ignored=[False, True])
    write_targets(image.with_name("dota"), marks, image, format="dota")
    (back,) = read_marks(image.with_name("dota"), image)[1]
    assert min(map(iou, back.outlines, marks.turned_boxes())) > 0.995
    assert (back.labels[1], back.ignored.tolist()) == (labels[1], [False, True])
    for name in "a_mask.tif", "a_mask.png":
        write_targets(image.with_name(name), marks, image)
        assert np.array_equal(Image.open(image.with_name(name)), marks.to_mask(SHAPE))
        assert (
            min(map(iou, read_marks(image.with_name(name), image)[1][0].outlines, OUTLINES))
            > 0.85
        )
    with rasterio.open(image.with_name("a_mask.tif")) as file:
        assert file.transform == GRID


def test_the_tools_own_libraries_load_outlines_and_measurements(image):
    areas = [shapely.Polygon(outline).area for outline in OUTLINES]
    for name in "x.gpkg", "x.json", "x.zip", "x.csv":
        write_targets(image.with_name(name), FOUND, image, shape="outline", measure=True)
    about, _, shapes, columns = pyogrio.raw.read(image.with_name("x.gpkg"))
    layer = dict(zip(about["fields"], columns, strict=True))
    np.testing.assert_allclose(shapely.area(shapely.from_wkb(shapes)), layer["area"])
    np.testing.assert_allclose(layer["area"], np.multiply(areas, 4))
    assert (layer["unit"].tolist(), layer["touches_edge"].dtype.kind) == (["m", "m"], "i")
    assert pd.read_csv(image.with_name("x.csv")).intensity_mean.tolist() == [9, 9]

    coco = COCO(image.with_name("x.json"))
    for number, roi in enumerate(roifile.roiread(image.with_name("x.zip")), 1):
        painted = FOUND.to_mask(SHAPE) == number
        assert (coco.annToMask(coco.anns[number]) != painted).sum() < 0.08 * painted.sum()
        assert coco.anns[number]["area"] == pytest.approx(areas[number - 1])
        assert (roi.roitype, roi.group) == (roifile.ROI_TYPE.POLYGON, number)
        assert iou(roi.coordinates()[:, ::-1] - 0.5, OUTLINES[number - 1]) > 0.999
    write_targets(image.with_name("x.gpkg"), FOUND[:1], image)  # over our own measurements


def test_files_keep_their_columns_and_lines_unless_more_is_asked_for(image):
    boxes = Targets(FOUND.positions, FOUND.sizes, labels=FOUND.labels, scores=FOUND.scores)
    for name in "csv", "geojson", "txt", "xml":
        paths = [image.with_name(f"{stem}.{name}") for stem in "xy"]
        write_targets(paths[0], FOUND, image)
        write_targets(paths[1], boxes, image)
        assert paths[0].read_text() == paths[1].read_text()
    with pytest.raises(ValueError, match="voc cannot hold the shape 'outline'"):
        write_targets(image.with_name("z.xml"), FOUND, image, shape="outline")
    with pytest.raises(ValueError, match="no place for measurements"):
        write_targets(image.with_name("z.txt"), FOUND, image, measure=True)


def coco(**annotation):
    images = [{"id": 1, "file_name": "a.tif"}]
    return {"images": images, "annotations": [{"image_id": 1, **annotation}]}


def labelme(*shapes):
    return {"imagePath": "a.tif", "shapes": [{"label": "x", **shape} for shape in shapes]}


def cvat(shape):
    return f'<annotations><image name="a.tif">{shape}</image></annotations>'


def via(**shape):
    return {"a": {"filename": "a.tif", "regions": [{"shape_attributes": shape}]}}


def label_studio(**value):
    result = {"original_width": 90, "original_height": 60, "value": value}
    return [{"data": {"image": "a.tif"}, "annotations": [{"result": [result]}]}]


def runs_of(flat):
    return np.diff(
        np.flatnonzero(np.diff(flat, prepend=False)), prepend=0, append=flat.size
    ).tolist()


def png(mask):
    Image.fromarray(mask.astype("u1")).save(buffer := io.BytesIO(), "PNG")
    return base64.b64encode(buffer.getvalue()).decode()


def test_masks_are_read_pixel_for_pixel(image):
    packed = coco_mask.encode(np.asfortranarray(BLOB, "u1"))["counts"].decode()
    part, runs = BLOB[10:30, 15:50], runs_of(BLOB[10:30, 15:50].ravel())
    for name, content in [
        ("x.json", coco(segmentation={"size": SHAPE, "counts": packed})),
        ("x.json", coco(segmentation={"size": SHAPE, "counts": runs_of(BLOB.T.ravel())})),
        (
            "x.json",
            labelme({"shape_type": "mask", "points": [[15, 10], [49, 29]], "mask": png(part)}),
        ),
        (
            "x.xml",
            cvat(f'<mask left="15" top="10" width="35" height="20" rle="{str(runs)[1:-1]}"/>'),
        ),
    ]:
        assert np.array_equal(read(image, name, content).to_mask(SHAPE), BLOB), content
    with pytest.raises(ValueError, match="annotation 1: the mask's runs do not fit"):
        read(image, "x.json", coco(segmentation={"size": SHAPE, "counts": [5, 10**9]}))


NAPARI = "index,shape-type,vertex-index,axis-0,axis-1\n" + "".join(
    f"0,{{0}},{n},{y},{x}\n"
    for n, (y, x) in enumerate([(20, 20), (20, 40), (30, 40), (30, 20)])
)


@pytest.mark.parametrize(
    ("name", "content", "area"),
    [
        ("x.json", coco(bbox=[10, 10, 30, 20], segmentation=[np.ravel(WEDGE).tolist()]), 300),
        ("x.json", labelme({"points": WEDGE}), 300),
        (
            "x.json",
            labelme({"shape_type": "circle", "points": [[30, 30], [30, 35]]}),
            25 * np.pi,
        ),
        (
            "x.json",
            via(name="polygon", all_points_x=[10, 40, 10], all_points_y=[10, 10, 30]),
            300,
        ),
        ("x.json", via(name="ellipse", cx=30, cy=30, rx=10, ry=5, theta=0.5), 50 * np.pi),
        ("x.json", label_studio(points=[[0, 0], [50, 0], [0, 50]]), 675),
        ("x.json", label_studio(x=30, y=30, width=20, height=10, rotation=30), 108),
        ("x.xml", cvat('<polygon label="x" points="10,10;40,10;10,30"/>'), 300),
        (
            "x.xml",
            cvat('<box label="x" xtl="20" ytl="20" xbr="40" ybr="30" rotation="30"/>'),
            200,
        ),
        ("x.csv", "x,y,radius\n30,30,5\n", 25 * np.pi),
        ("x.csv", "cx,cy,width,height,angle_deg\n30,30,20,10,30\n", 200),
        ("x.csv", 'wkt\n"POLYGON ((10 10, 40 10, 10 30, 10 10))"\n', 300),
        ("x.csv", NAPARI.format("ellipse"), 50 * np.pi),
    ],
    ids=range(13),
)
def test_every_reader_keeps_its_shapes(image, name, content, area):
    (outline,) = read(image, name, content).outlines
    assert shapely.Polygon(outline).area == pytest.approx(area, rel=2e-3)


def layer(*features):
    return {
        "type": "FeatureCollection",
        "features": [
            {
                "type": "Feature",
                "properties": {"label": label},
                "geometry": shape.__geo_interface__,
            }
            for label, shape in features
        ],
    }


def test_holes_are_filled_and_the_largest_part_stands_but_regions_keep_all(image):
    ring = shapely.Point(30, 30).buffer(20) - shapely.Point(30, 30).buffer(8)
    parts = shapely.MultiPolygon([shapely.Polygon([(70, 5), (80, 5), (70, 15)]), ring])
    marks = read(
        image, "x.json", layer(("x", parts), ("done", parts)), crs="pixels", regions="done"
    )
    assert shapely.Polygon(marks.outlines[0]).area == pytest.approx(400 * np.pi, rel=0.01)
    assert marks.sizes.tolist() == [[45, 70]]
    pixels = np.argwhere(np.ones(SHAPE)) + np.array([0.013, 0.007])
    expected = shapely.contains_xy(parts, *(pixels + 0.5).T[::-1])
    assert np.array_equal(in_marked_area(pixels, marks), expected)


def test_boxes_among_outlines_stay_boxes_and_bad_outlines_are_named(image):
    boxes = [("x", shapely.box(x, 40, x + 9, 50)) for x in (10, 30)]
    marks = read(image, "x.json", layer(*boxes, ("x", shapely.Polygon(WEDGE))), crs="pixels")
    assert [outline is None for outline in marks.outlines] == [True, True, False]
    with pytest.raises(ValueError, match="shape 1: the outline has no area"):
        read(image, "x.json", labelme({"points": [[1, 1], [5, 5], [9, 9]]}))
    flat = coco(bbox=[1, 1, 8, 8], segmentation=[[1, 1, 5, 5, 9, 9]])
    assert read(image, "x.json", flat).sizes.tolist() == [[8, 8]]


def test_imagejs_own_sets_are_read(tmp_path):
    sets = sorted(Path(os.environ.get("SKLEARN_QFD_DATA") or tmp_path).glob("microscope/*.zip"))
    if not sets:
        pytest.skip("real data is not distributed: set SKLEARN_QFD_DATA")
    for path in sets:
        (marks,) = read_marks(path, np.zeros((3000, 3000), "u1"), units="pixels")[1]
        for target, roi in zip(marks, roifile.roiread(path), strict=True):
            assert target.sizes[0] == pytest.approx(
                [roi.bottom - roi.top, roi.right - roi.left], abs=2
            )
