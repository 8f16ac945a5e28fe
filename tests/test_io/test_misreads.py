"""Marks that could be misread are read rightly, or announced."""

import json
import warnings

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image, ImageOps

from sklearn_qfd import Targets
from sklearn_qfd.detection import open_scene
from sklearn_qfd.io import read_marks, write_targets

from oracles import write_raster

LINE, OTHER_LINE, BOX = "0 .2 .2 .2 .2\n", "0 .7 .7 .2 .2\n", [[19.5, 39.5, 20, 40]]


@pytest.fixture
def make(tmp_path, rng):
    """Write files, of which those with no text are images of 200×100 pixels."""

    def write(files):
        for name, text in files.items():
            (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            if text is None:
                Image.fromarray(rng.integers(0, 255, (100, 200), "u1")).save(path)
            else:
                path.write_text(text, "utf-8")
        return tmp_path

    return write


@pytest.mark.parametrize(
    ("units", "row"),
    [
        ("percent", "10,10,30,30"),
        ("fractions", ".1,.1,.3,.3"),
        ("auto", ".1,.1,.3,.3"),
        (0.5, "10,5,30,15"),
    ],
)
def test_units(make, units, row):
    root = make({"a.png": None, "a.csv": f"xmin,ymin,xmax,ymax\n{row}"})
    np.testing.assert_allclose(read_marks(root, root, units=units)[1][0], BOX)


def test_lengths_take_the_scale_of_their_image(tmp_path):
    scale = {"imagej": True, "resolution": (1 / 250, 1 / 250), "metadata": {"unit": "nm"}}
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((100, 200), "u1"), **scale)
    for text, units in [
        ("Centroid X µm,Centroid Y µm\n30,15", "auto"),
        ("x,y\n30,15", "microns"),
        (" ,Area,X,Y\n1,0,30000,15000", "auto"),
        (" ,Area,X,Y\n1,0,119.5,59.5", "pixels"),
    ]:
        (tmp_path / "a.csv").write_text(text, "utf-8")
        np.testing.assert_allclose(
            read_marks(tmp_path, tmp_path, units=units)[1][0], [[59.5, 119.5]]
        )
    with pytest.warns(UserWarning, match="has a scale.*units='pixels'"):
        read_marks(tmp_path, tmp_path)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            {"a.csv": "x,y\n" + "".join(f"{n},{n}\n" for n in range(2, 20))},
            "top left 19% .*units=",
        ),
        (
            {"a.csv": "x1,y1,x2,y2\n0,0,150,99\n" + "50,50,55,55\n" * 3},
            "line 2: .* holds 3 others",
        ),
        (
            {"a.csv": "x1,y1,x2,y2\n9,9,9,9\n" + "50,50,55,55\n" * 3},
            "line 2: the box has no area",
        ),
        ({"a.csv": "x1,y1,x2,y2,angle\n50,50,55,55,30"}, "angle is not applied"),
        ({"a.csv": "cx,cy,w,h,angle\n50,50,5,5,1"}, "taken for radians"),
        ({"a.csv": "x,y,width_m,height_m\n50,50,5,5"}, "read as points"),
        ({"a.txt": "0 .7 .7 .2 .2 .65 .65 .75 .75"}, "boxes with keypoints"),
        (
            {"a.txt": LINE, "cats.yaml": "train: ../cats\nnames: [tabby]"},
            "describes other folders",
        ),
        ({"a.txt": LINE, "classes.txt": "boat", "data.yaml": "names: [buoy]"}, "names others"),
        ({"x/a.txt": LINE, "y/a.txt": OTHER_LINE}, "marks in both"),
        ({"a.txt": LINE, "b.png": None, "b.ndpa": "<ndp>"}, "b.png is left out.*b.ndpa"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_doubts_are_announced(make, files, message):
    root = make({"a.png": None} | files)
    with pytest.warns(UserWarning, match=message) as said:
        assert len(read_marks(root, root, unmarked="background")[0]) == 1
    assert len(said) == 1


@pytest.mark.parametrize(
    "files",
    [
        {
            "a.png": None,
            "a.txt": LINE,
            "notes.txt": "Each line holds x y width height\nas in 2021",
        },
        {"a.png": None, "a.txt": LINE, "README.txt": "class x y width height\n" + LINE},
        {"été 1.png": None, "%C3%A9t%C3%A9%201.txt": LINE},
        {"a.png": None, "0a1b2c3d__a.txt": LINE},
        {"a.ome.tif": None, "a.txt": LINE},
        {"a.jfif": None, "a.txt": LINE},
        {"a.png": None, "a.txt": "0 .2 .2 .2 .2 .9 .9 .8 .8", "data.yaml": "kpt_shape: [2, 2]"},
    ],
    ids=lambda files: list(files)[-1],
)
def test_ordinary_folders_are_read_in_silence(make, files):
    root = make(files)
    np.testing.assert_allclose(read_marks(root, root)[1][0], BOX)


def test_names_come_from_the_data_sets_own_list_and_keep_their_case(make):
    names = {
        "a.yaml": "train: ../cats\nnames: [x, y]",
        "z.yaml": "train: images\nnames: [K, k]",
    }
    root = make({"images/a.png": None, "labels/a.txt": LINE + "1" + OTHER_LINE[1:]} | names)
    assert read_marks(root, root)[1][0].labels.tolist() == ["K", "k"]


def test_the_marks_of_a_namesake_are_not_used(make):
    images = {"images/train/1.png": None, "images/val/1.png": None}
    root = make(images | {"labels/train/1.txt": LINE, "labels/val/1.txt": OTHER_LINE})
    with pytest.warns(UserWarning, match=r"val.1\.txt seem to be of .*val.1\.png.* left out"):
        np.testing.assert_allclose(
            read_marks(root / "labels", root / "images/train")[1][0], BOX
        )


def test_rows_that_name_another_folder_do_not_join_those_of_the_image(make):
    table = "image,xmin,ymin,xmax,ymax\nval/1.png,1,1,9,9\ntrain/1.png,20,10,60,30"
    root = make({"train/1.png": None, "m.csv": table})
    with pytest.warns(UserWarning, match="line 2 seem to be of an image in val"):
        np.testing.assert_allclose(read_marks(root, root)[1][0], BOX)


def test_an_image_with_an_unread_mask_is_no_background(make):
    root = make({"in/a.png": None, "in/b.png": None, "a.txt": LINE, "masks/b.png": None})
    with pytest.warns(UserWarning, match=r"b\.png is left out.*format='masks'"):
        assert len(read_marks(root, root / "in", unmarked="background")[0]) == 1


def photograph(path, tag):
    """Save a picture with one bright box, and return that box as Pillow shows it."""
    pixels, exif = np.zeros((96, 200), "u1"), Image.Exif()
    pixels[8:32, 16:64], exif[274] = 255, tag
    Image.fromarray(pixels).save(path, exif=exif, quality=100)
    with Image.open(path) as image:
        shown = ImageOps.exif_transpose(image)
    return shown, Targets.from_corners(*shown.point(lambda value: value > 128).getbbox())


@pytest.mark.parametrize("tag", range(2, 9))
def test_a_photograph_is_read_and_written_as_viewers_show_it(tmp_path, tag):
    shown, box = photograph(path := tmp_path / "a.jpg", tag)
    scene = open_scene(path)
    np.testing.assert_allclose(scene, np.asarray(shown), atol=1)
    np.testing.assert_array_equal(
        scene.read(np.s_[5:40, 60:90])[..., 0], np.asarray(scene)[5:40, 60:90]
    )
    (tmp_path / "a.csv").write_text("xmin,ymin,xmax,ymax\n16,8,64,32")
    np.testing.assert_allclose(read_marks(tmp_path, path, orientation="stored")[1][0], box)
    np.testing.assert_allclose(
        read_marks(tmp_path, path, orientation="shown")[1][0], [[19.5, 39.5, 24, 48]]
    )
    with pytest.warns(UserWarning, match="EXIF.*orientation='stored'"):
        read_marks(tmp_path, path)
    write_targets(tmp_path / "a.json", box, path, format="labelme")
    assert json.loads((tmp_path / "a.json").read_text())["imageWidth"] == shown.width
    np.testing.assert_allclose(read_marks(tmp_path / "a.json", path)[1][0], box)


@pytest.mark.parametrize("suffix", ["png", "webp"])
def test_other_kinds_of_photograph_are_turned_too(tmp_path, suffix):
    shown = photograph(path := tmp_path / f"a.{suffix}", 8)[0]
    np.testing.assert_allclose(np.atleast_3d(open_scene(path)), np.atleast_3d(shown), atol=3)


def test_a_stated_size_shows_that_a_photograph_was_marked_sideways(tmp_path):
    box, image = (
        photograph(tmp_path / "a.jpg", 6)[1],
        {"id": 1, "file_name": "a.jpg", "width": 200, "height": 96},
    )
    data = {"images": [image], "annotations": [{"image_id": 1, "bbox": [16, 8, 48, 24]}]}
    (tmp_path / "m.json").write_text(json.dumps(data))
    np.testing.assert_allclose(read_marks(tmp_path, tmp_path)[1][0], box)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "row,col,lon,lat\n1,1,15.003,39.997\n1,2,15.007,39.993",
            "longitudes and latitudes lie",
        ),
        ("x,y\n15.003,39.997\n15.007,39.993", "taken for degrees"),
        ("x,y,lon,lat\n29.5,29.5,15.0031,39.997\n69.5,69.5,15.007,39.993", None),
        ("WKT\nPOINT (15.003 39.997)\nPOINT (15.007 39.993)", "taken for degrees"),
    ],
)
def test_places_on_the_map_are_not_taken_for_pixels(tmp_path, text, message):
    with rasterio.open(
        write_raster(tmp_path / "a.tif", np.zeros((1, 100, 100), "u1")), "r+"
    ) as file:
        file.crs, file.transform = "EPSG:4326", rasterio.Affine(1e-4, 0, 15, 0, -1e-4, 40)
    (tmp_path / "m.csv").write_text(text)
    with pytest.warns(UserWarning, match=message) if message else warnings.catch_warnings():
        (marks,) = read_marks(tmp_path, tmp_path)[1]
    np.testing.assert_allclose(marks, [[29.5, 29.5], [69.5, 69.5]], atol=1e-6)


def test_features_that_name_another_picture_are_not_put_on_the_only_one(make):
    feature = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [9, 9]}}
    root = make(
        {"a.png": None, "m.geojson": json.dumps(feature | {"properties": {"image": "b"}})}
    )
    with pytest.raises(ValueError, match="name no image"):
        read_marks(root, root)
