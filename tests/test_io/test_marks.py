"""Files of marks, read and written."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from PIL import Image
from pycocotools.coco import COCO
from rasterio.control import GroundControlPoint
from rasterio.warp import transform

from sklearn_qfd import Targets
from sklearn_qfd._io import text
from sklearn_qfd.io import read_marks, write_targets

from oracles import write_raster

# Two boxes on a.tif, of 100 columns and 50 rows, whose pixels are 10 m from (500000, 4000000).
CORNERS = [(10, 5, 30, 15), (60, 20, 70, 45)]
BOXES, NAMES = [[9.5, 19.5, 10, 20], [32, 64.5, 25, 10]], ["café", "van"]
TABLE = "image_path,xmin,ymin,xmax,ymax,label\na.tif,10,5,30,15,café\na.tif,60,20,70,45,van\n"


def voc(extra=""):
    objects = "".join(
        f"<object><name>{name}</name>{extra}<bndbox><xmin>{a + 1}</xmin><ymin>{b + 1}</ymin>"
        f"<xmax>{c}</xmax><ymax>{d}</ymax></bndbox></object>\n"
        for (a, b, c, d), name in zip(CORNERS, NAMES, strict=True)
    )
    size = "<size><width>100</width><height>50</height></size>"
    return f"<annotation><filename>a.tif</filename>{size}\n{objects}</annotation>"


def coco(**changes):
    annotations = [
        {"image_id": 7, "category_id": 1, "bbox": [10, 5, 20, 10]},
        {"image_id": "7", "category_id": 2, "segmentation": [[60, 20, 70, 30, 65, 45]]}
        | changes,
    ]
    images = [{"id": 7, "file_name": "C:\\shots\\A.TIF", "width": 100, "height": 50}]
    categories = [{"id": 1, "name": "café"}, {"id": 2, "name": "van"}]
    return json.dumps(
        {"images": images, "categories": categories, "annotations": annotations}, indent=1
    )


def geojson(crs="EPSG:32633", declared=True):
    features = []
    for (a, b, c, d), name in zip(CORNERS, NAMES, strict=True):
        x, y = np.array([a, c, c, a, a]), np.array([b, b, d, d, b])
        if crs != "pixels":
            x, y = transform("EPSG:32633", crs, 5e5 + 10 * x, 4e6 - 10 * y)
        geometry = {"type": "Polygon", "coordinates": [np.transpose([x, y]).tolist()]}
        features.append(
            {"type": "Feature", "properties": {"Class": name}, "geometry": geometry}
        )
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if declared else {}
    return json.dumps({"type": "FeatureCollection", **named, "features": features})


@pytest.fixture
def folder(tmp_path):
    write_raster(tmp_path / "a.tif", np.zeros((1, 50, 100), np.uint8))
    return tmp_path


def read(folder, name, content, **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_marks(folder / name, folder, **options)


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("m.csv", TABLE, {}),
        ("m.csv", TABLE.encode("utf-16"), {}),
        ("m.csv", TABLE.encode("utf-16-be"), {}),
        ("m.csv", TABLE.encode("utf-8-sig"), {}),
        ("m.csv", TABLE.encode("mac-roman"), {"encoding": "mac-roman"}),
        (
            "m.CSV",
            "Survey, 2026\n\n" + TABLE.replace("\n", "\r\n,,,\r\n").replace("xmin", " X Min"),
            {},
        ),
        ("m.csv", "sep=;\n" + TABLE.replace(",", ";").replace(";30;", ";30,0;"), {}),
        ("m.csv", TABLE.replace(",", ";").replace(";30;", ";30,000;"), {"decimal": ","}),
        ("m.txt", TABLE.replace(",", "\t"), {}),
        ("m.csv", TABLE.replace("label", "what"), {"label": "What"}),
        (
            "m.csv",
            " "
            ",Label,X,Y,BX,BY,Width,Height,Type\n1,a.tif:1,0,0,10,5,20,10,café\n2,a.tif:2,0,0,60,20,10,25,van",
            {},
        ),
        (
            "m.csv",
            "index,vertex-index,axis-0,axis-1,label\n0,0,4.5,9.5,café\n0,1,14.5,29.5,café\n1,0,44.5,59.5,van\n1,1,19.5,69.5,van",
            {},
        ),
        ("other.xml", voc(), {}),
        ("a.xml", voc().replace("a.tif", "renamed.jpg"), {}),
        ("a.xml", ('<?xml version="1.0" encoding="latin-1"?>' + voc()).encode("latin-1"), {}),
        ("m.json", coco(), {}),
        ("m.geojson", geojson(), {}),
        ("m.geojson", geojson("EPSG:3857"), {}),
        ("m.json", geojson("EPSG:4326", False), {}),
        ("m.json", geojson("EPSG:3857", False), {"crs": "EPSG:3857"}),
        ("m.json", geojson("pixels", False), {"crs": "pixels"}),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_every_form_gives_the_same_marks(folder, name, content, options):
    (scene,), (marks,) = read(folder, name, content, **options)
    np.testing.assert_allclose(marks, BOXES, atol=1e-5)
    assert (scene, marks.labels.tolist()) == (folder / "a.tif", NAMES)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_layers_in_another_crs(folder, suffix):
    features = json.loads(geojson("EPSG:4326"))["features"]
    shapes = np.array(
        [shapely.geometry.shape(feature["geometry"]).wkb for feature in features], object
    )
    path, fields = str(folder / f"m{suffix}"), [np.array(NAMES, object)]
    pyogrio.raw.write(
        path, shapes, fields, ["species"], geometry_type="Polygon", crs="EPSG:4326"
    )
    (marks,) = read_marks(path, folder)[1]
    np.testing.assert_allclose(marks, BOXES, atol=1e-5)
    assert marks.labels.tolist() == NAMES


@pytest.mark.parametrize(
    ("name", "content"),
    [("labels/classes.txt", "café\nvan\n"), ("data.yaml", "names: {1: van, 0: café}")],
)
def test_yolo_with_its_names_splits_and_backgrounds(tmp_path, name, content):
    for split, lines in {"train": "0 .2 .2 .2 .2\n\n1 .6 .4 .7 .6 .65 .9\n", "val": ""}.items():
        for kind in ("images", "labels"):
            (tmp_path / kind / split).mkdir(parents=True)
        Image.new("L", (100, 50)).save(tmp_path / "images" / split / "a.1.png")
        (tmp_path / "labels" / split / "a.1.txt").write_text(lines)
    (tmp_path / name).write_text(content, "utf-8")
    (tmp_path / "README.txt").write_text("Ships, 2026")
    scenes, (marks, none) = read_marks(tmp_path, tmp_path)
    np.testing.assert_allclose(marks, BOXES)
    assert (marks.labels.tolist(), len(none), scenes[1].parent.name) == (NAMES, 0, "val")


def test_points(folder):
    (lon,), (lat,) = transform("EPSG:32633", "EPSG:4326", [500305], [3999925])
    for content, options in [
        ("X,Y\n30,7", {}),
        ("index,axis-0,axis-1\n0,7,30", {}),
        (f"Latitude,Longitude\n{lat},{lon}", {}),
        ("x,y\n500305,3999925", {"crs": "EPSG:32633"}),
    ]:
        (marks,) = read(folder, "m.csv", content, **options)[1]
        np.testing.assert_allclose(marks, [[7, 30]], atol=1e-5)


def test_doubtful_marks_regions_and_spellings(folder):
    assert read(folder, "a.xml", voc("<difficult>1</difficult>"))[1][0].ignored.all()
    assert read(folder, "m.json", coco(iscrowd=1))[1][0].ignored.tolist() == [False, True]
    (marks,) = read(folder, "m.csv", TABLE, regions="VAN")[1]
    assert (np.asarray(marks).tolist(), marks.regions.tolist()) == (BOXES[:1], BOXES[1:])
    with pytest.warns(UserWarning, match="'Van' is taken for 'van'"):
        assert set(read(folder, "m.csv", TABLE + "a.tif,1,1,2,2,Van")[1][0].labels) == set(
            NAMES
        )
    with pytest.warns(UserWarning, match="line 2: .* cp1252"):
        assert read(folder, "m.csv", TABLE.encode("cp1252"))[1][0].labels.tolist() == NAMES


def test_an_image_is_background_only_if_someone_says_so(folder):
    Image.new("L", (9, 9)).save(folder / "b.png")
    with pytest.warns(UserWarning, match=r"1 of 2 images have no marks.*b\.png"):
        assert len(read(folder, "m.csv", TABLE)[0]) == 1
    assert len(read(folder, "m.csv", TABLE, unmarked="skip")[0]) == 1
    for row, options in [
        ("", {"unmarked": "background"}),
        ("b.png,0,0,0,0,x", {}),
        ("b.png", {}),
    ]:
        assert [
            len(targets) for targets in read(folder, "m.csv", TABLE + row, **options)[1]
        ] == [2, 0]
    with pytest.raises(ValueError, match="line 2: the marks name no image"):
        read(folder, "m.csv", "x,y\n1,2")


def test_one_layer_is_shared_out_among_tiles(tmp_path):
    for name, left in {"west": 0, "east": 50}.items():
        with rasterio.open(
            write_raster(tmp_path / f"{name}.tif", np.zeros((1, 50, 50), "u1")), "r+"
        ) as file:
            file.transform = rasterio.Affine(10, 0, 5e5 + 10 * left, 0, -10, 4e6)
    east, west = read(tmp_path, "m.geojson", geojson())[1]
    np.testing.assert_allclose([west, east], [[BOXES[0]], [[32, 14.5, 25, 10]]], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.csv", TABLE + "\na.tif,200,5,210,9,van", r"m\.csv, line 5: .* misses a\.tif"),
        ("m.csv", TABLE + "b.tif,1,1,2,2,van", r"line 4: there is no image for b\.tif"),
        ("m.csv", TABLE + ",1,1,2,2,van", "line 4: the mark names no image"),
        ("m.csv", TABLE + "a.tif,1,1,,2,van", "line 4: xmax is missing"),
        ("m.csv", TABLE + "a.tif,1,1,2,2", "line 4: the mark has no label"),
        ("m.csv", TABLE + "a.tif,9,9,2,2,van", "line 4: .* ends before"),
        ("m.csv", TABLE + "a.tif,1,5,1,2,2,van", "line 4: .* does not fit"),
        ("m.csv", "x;y\n1,234;5", "line 2: .* decimal="),
        ("m.csv", "x;y\n1,5;5\n2.5;1", "another decimal mark"),
        ("m.csv", "x,y,width,height\n1,2,3,4", "corner or its centre"),
        ("m.csv", "1,2\n3,4", "no header"),
        ("m.csv", "axis-0,axis-1,axis-2\n1,2,3", "three axes"),
        ("a.txt", "0 .5 .5 .1 .1\n0 10 20 30 40", "line 2: YOLO"),
        ("a.xml", voc().replace("100", "200"), "made on 200×50"),
        ("a.xml", voc().replace(">70<", ">x<"), "line 3: <xmax>"),
        ("a.xml", voc()[:-5], "line 4: the XML is damaged"),
        ("a.xml", '<!DOCTYPE a [<!ENTITY b "c">]>' + voc(), "entities"),
        ("m.json", coco(image_id=8), r"line \d+, annotation 2: no image"),
        ("m.json", coco(bbox=5), "annotation 2: this is not"),
        ("m.json", "[" * 10**5, "too deep"),
        ("m.json", geojson("pixels", False), "feature 1: .* misses .*crs='pixels'"),
        ("m.json", geojson().replace("EPSG:32633", "crs.txt"), "unknown"),
        ("m.gpkg", "junk", "cannot be read"),
        ("m.xlsx", "junk", "no file of marks"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_place(folder, name, content, message):
    with pytest.raises(ValueError, match=message):
        read(folder, name, content)


def test_a_large_file_is_refused_unread(folder, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 50)
    with pytest.raises(ValueError, match="limit"):
        read(folder, "m.csv", TABLE)


GRID = rasterio.Affine(8, 6, 5e5, 6, -8, 4e6)  # turned by 37 degrees
FOUND = Targets(
    *np.hsplit(np.array([*BOXES, [3, 4, 0, 0]]), 2),
    labels=["=1+1", "007", "épi, 'b'"],
    scores=[2.5, 1 / 3, -1],
    ignored=[False, True, False],
)


@pytest.fixture(params=["turned", "control points", "nowhere"])
def scene(request, tmp_path):
    if request.param == "nowhere":
        Image.new("L", (100, 50)).save(tmp_path / "a.png")
        return tmp_path / "a.png"
    corners = [(0, 0), (0, 100), (50, 0), (50, 100)]
    points = [
        GroundControlPoint(r, c, 5e5 + 8 * c + 6 * r, 4e6 + 6 * c - 8 * r) for r, c in corners
    ]
    place = {"transform": GRID} if request.param == "turned" else {"gcps": points}
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 100, 50, 1, "EPSG:32633", dtype="uint8", **place
    ):
        return tmp_path / "a.tif"


@pytest.mark.parametrize("suffix", [".csv", ".json", ".geojson", ".gpkg"])
def test_what_is_written_is_read_back(scene, suffix):
    path = scene.with_name(f"out{suffix}")
    crs = "pixels" if suffix == ".geojson" and scene.suffix != ".tif" else None
    write_targets(path, [FOUND], [scene], crs=crs)
    (back,) = read_marks(path, scene)[1]
    np.testing.assert_allclose(back, FOUND, atol=1e-6)
    for name in ("labels", "scores", "ignored"):
        assert getattr(back, name).tolist() == getattr(FOUND, name).tolist()
    if suffix == ".json":
        assert COCO(path).loadAnns(1)[0]["bbox"] == [10, 5, 20, 10]
    elif scene.suffix == ".tif":
        about, _, shapes, _ = pyogrio.raw.read(path)
        centre = shapely.from_wkb(shapes[0]).centroid
        assert (centre.x, centre.y) == pytest.approx((500220, 4000040), abs=1e-4)
        assert suffix == ".csv" or about["crs"] == "EPSG:32633"
    write_targets(path, FOUND[:0], scene, crs=crs)
    assert len(read_marks(path, scene, unmarked="background")[1][0]) == 0


def test_names_stay_text_in_a_spreadsheet(folder):
    write_targets(folder / "out.csv", FOUND, folder / "a.tif")
    rows = csv.DictReader((folder / "out.csv").read_text("utf-8-sig").splitlines())
    assert [row["label"] for row in rows] == ["'=1+1", "'007", "épi, 'b'"]


def test_namesakes_and_other_crss_come_back_to_their_own_scenes(tmp_path):
    paths = [tmp_path / name / "a.tif" for name in "xy"]
    for path, crs in zip(paths, ["EPSG:32633", "EPSG:32634"], strict=True):
        path.parent.mkdir()
        with rasterio.open(write_raster(path, np.zeros((1, 50, 100), "u1")), "r+") as file:
            file.crs = crs
    write_targets(tmp_path / "out.gpkg", [FOUND[0], FOUND[1]], paths)
    back = read_marks(tmp_path / "out.gpkg", tmp_path)[1]
    np.testing.assert_allclose(np.vstack(back), BOXES, atol=1e-5)


def test_a_geopackage_of_other_layers_is_not_replaced(folder):
    write_targets(folder / "roads.gpkg", FOUND, folder / "a.tif")
    with pytest.raises(ValueError, match="layers roads"):
        write_targets(
            (folder / "roads.gpkg").rename(folder / "all.gpkg"), FOUND, folder / "a.tif"
        )


@pytest.mark.parametrize(
    ("name", "n_images"),
    {
        "voc_cells": 12,
        "yolo_ships": 40,
        "coco_vehicles": 6,
        "geojson_trees": 5,
        "csv_crowns": 1,
    }.items(),
)
def test_real_folders(name, n_images):
    folder = Path(os.environ.get("SKLEARN_QFD_DATA") or "none", "marks", name)
    if not folder.exists():
        pytest.skip("real data is not distributed: set SKLEARN_QFD_DATA to find marks/")
    scenes, marks = read_marks(folder, folder)
    assert len(scenes) == n_images
    assert all(map(len, marks))
    if name == "geojson_trees":
        for on_map, in_pixels in zip(marks, read_marks(folder / "csv", folder)[1], strict=True):
            np.testing.assert_allclose(on_map, in_pixels, atol=0.5)
