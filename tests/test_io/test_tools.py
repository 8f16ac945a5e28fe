"""Marks mean what the tool that wrote them means."""

import json
import os
import re
import sqlite3
from contextlib import closing

import numpy as np
import pyogrio
import pytest
import shapely
import tifffile

from sklearn_qfd import Targets, io
from sklearn_qfd.detection import open_scene

from oracles import write_raster


@pytest.fixture
def read(tmp_path):
    """Write files beside a.tif, and return the marks of each image."""

    def read(files):
        for name, content in ({"a.tif": np.ones((100, 200), "u1")} | files).items():
            (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, np.ndarray):
                tifffile.imwrite(path, content)
            elif content is not None:
                path.write_text(content if isinstance(content, str) else json.dumps(content))
        return io.read_marks(tmp_path, tmp_path)[1]

    return read


def blocks(n=6):
    mask = np.zeros((100, 200), "u1")
    for number in range(n):
        mask[20:40, 10 + 30 * number : 30 + 30 * number] = number + 1
    return mask


def qupath_object(x, y, side, kind="annotation", name=None, **more):
    ring = [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]
    named = {"classification": {"name": name}} if name else {}
    geometry = {"type": "Polygon", "coordinates": [ring], **more}
    return {"type": "Feature", "geometry": geometry, "properties": {"objectType": kind} | named}


def qupath(*objects):
    return {"a.geojson": {"type": "FeatureCollection", "features": objects}}


CELLS = [qupath_object(x, 20, 6, "cell") for x in (10, 30, 50)]


@pytest.mark.parametrize("name", ["Ignore*", "Artefact*"])
@pytest.mark.parametrize("x", [5, 120])
def test_qupath_ignores_starred_classes_even_over_cells(read, name, x):
    (marks,) = read(qupath(*CELLS, qupath_object(x, 10, 40, name=name)))
    assert marks.ignored.tolist() == [False, False, False, True]
    assert marks.regions is None


def test_a_qupath_parent_without_cells_is_a_region_and_a_small_annotation_a_target(read):
    objects = *CELLS, qupath_object(100, 0, 60), qupath_object(180, 80, 8)
    with pytest.warns(UserWarning, match="regions"):
        (marks,) = read(qupath(*objects))
    assert len(marks) == 4
    assert marks.regions.tolist() == [[29.5, 129.5, 60, 60]]


def test_counted_points_make_their_annotation_a_region(read):
    points = qupath_object(0, 0, 1, name="Positive")
    points["geometry"] = {"type": "MultiPoint", "coordinates": [[20, 30], [40, 30]]}
    with pytest.warns(UserWarning, match="regions"):
        (marks,) = read(qupath(qupath_object(10, 10, 70), points))
    assert (len(marks), len(marks.regions)) == (2, 1)


def test_qupath_objects_on_several_planes_are_refused(read):
    with pytest.raises(ValueError, match="2 planes"):
        read(qupath(*CELLS, qupath_object(9, 9, 6, "cell", plane={"c": -1, "z": 3, "t": 0})))


def test_the_centroid_of_counted_points_is_refused(read):
    header = "Image\tObject type\tROI\tCentroid X px\tCentroid Y px\tNum points\n"
    with pytest.raises(ValueError, match="GeoJSON"):
        read({"m.tsv": header + "a.tif\tAnnotation\tPoints\t100\t50\t37\n"})


def studio_row(task, image, annotation, x):
    shape = {"x": x, "y": 10, "width": 10, "height": 20, "rectanglelabels": ["boat"]}
    row = {"id": task, "image": image, "annotator": annotation, "annotation_id": annotation}
    return row | ({"label": [shape]} if annotation else {})


def test_label_studio_gives_the_last_marking_of_a_task_and_no_unmarked_one(read):
    rows = [(1, "a.tif", 10, 50), (1, "a.tif", 9, 10), (2, "b.tif", None, 0)]
    files = {"b.tif": np.ones((9, 9), "u1"), "m.json": [studio_row(*row) for row in rows]}
    with pytest.warns(UserWarning, match="marked 2 times|have no marks"):
        (marks,) = read(files)
    np.testing.assert_allclose(marks.positions, [[19.5, 109.5]])


def test_label_studio_vectors_are_outlines(read):
    vertices = [{"x": x, "y": y} for x, y in ((10, 10), (30, 10), (30, 30))]
    result = {"value": {"closed": True, "vectorlabels": ["boat"], "vertices": vertices}}
    task = {"data": {"image": "a.tif"}, "annotations": [{"result": [result]}]}
    (marks,) = read({"m.json": [task]})
    np.testing.assert_allclose(marks.sizes, [[20, 40]])
    assert marks.outlines is not None


def test_labelme_ignores_its_own_word(read):
    shapes = [
        {"label": label, "points": [[x, 10], [x + 14, 22]], "shape_type": "rectangle"}
        for label, x in (("cell", 10), ("__ignore__", 60))
    ]
    (marks,) = read({"a.json": {"shapes": shapes, "imagePath": "a.tif"}})
    assert marks.ignored.tolist() == [False, True]


@pytest.mark.parametrize(
    ("more", "ignored"), [({"attributes": {"occluded": False}}, False), ({}, True)]
)
def test_a_mask_of_cvats_is_no_crowd(read, more, ignored):
    mask = {"counts": [2010, *[20, 80] * 19, 20, 16070], "size": [100, 200]}
    item = {"image_id": 1, "segmentation": mask, "iscrowd": 1} | more
    coco = {"images": [{"id": 1, "file_name": "a.tif"}], "annotations": [item]}
    assert read({"m.json": coco})[0].ignored.tolist() == [ignored]


def test_cvats_subsets_tell_namesakes_apart(read):
    images = "".join(
        f'<image name="b.tif" subset="{subset}"><box label="c" xtl="{x}" ytl="0" xbr="40" '
        'ybr="9"/></image>'
        for subset, x in (("Train", 10), ("Test", 30))
    )
    files = dict.fromkeys(["Train/b.tif", "Test/b.tif"], np.ones((50, 50), "u1"))
    marks = read(files | {"a.tif": None, "m.xml": f"<annotations>{images}</annotations>"})
    assert [own.sizes[0, 1] for own in marks] == [10, 30]


@pytest.mark.parametrize("mask", [np.where(blocks(), 0, 255).astype("u1"), blocks() + 1])
def test_a_masks_background_is_the_value_around_its_edge(read, mask):
    with pytest.warns(UserWarning, match="taken for the background"):
        (marks,) = read({"a_mask.tif": mask})
    assert marks.sizes.tolist() == [[20, 20]] * 6


@pytest.mark.parametrize(
    ("image", "mask"), [("b_img.tif", "b_masks.tif"), ("b.tif", "b_Object Identities.tif")]
)
def test_masks_are_found_by_the_names_that_tools_give(read, image, mask):
    (marks,) = read({"a.tif": None, image: np.ones((100, 200), "u1"), mask: blocks()})
    assert len(marks) == 6


def test_marks_in_pairs_are_reported(read):
    rows = "".join(f"{x + d},10,{x + 20},30\n" for x in range(0, 180, 30) for d in (0, 1))
    with pytest.warns(UserWarning, match="12 of this image's 12 marks"):
        read({"a.csv": "xmin,ymin,xmax,ymax\n" + rows})


def test_of_two_masks_the_corrected_one_counts_unless_they_show_other_targets(read):
    with pytest.warns(UserWarning, match="a_cp_masks.tif is left out"):
        (marks,) = read({"a_masks.tif": blocks(), "a_cp_masks.tif": np.roll(blocks(), 1, 0)})
    assert marks.positions[:, 0].tolist() == [29.5] * 6
    assert len(read({"a_cp_masks.tif": np.roll(blocks(), 40, 0)})[0]) == 12


def test_cellposes_pickle_is_never_opened(read, tmp_path):
    np.save(tmp_path / "a_seg.npy", {"masks": blocks()})
    with pytest.raises(ValueError, match="save the masks as PNG"):
        read({})
    assert len(read({"a_masks.tif": blocks()})[0]) == 6


def test_a_mark_that_fills_its_image_is_reported(read):
    with pytest.warns(UserWarning, match="fills its image"):
        read({"a.csv": "xmin,ymin,xmax,ymax\n1,1,199,99\n"})


def test_labels_that_number_the_objects_are_no_classes(read):
    rows = "".join(f"{n},{7 * n},{15 * n}\n" for n in range(1, 13))
    assert read({"a.csv": "label,centroid-0,centroid-1\n" + rows})[0].labels is None
    with pytest.warns(UserWarning, match="class of its own"):
        read({"a.csv": "label,row,column\n" + rows})


def test_a_column_of_class_numbers_is_read(read):
    assert read({"a.csv": "x,y,class_id\n9,9,4\n90,50,7\n"})[0].labels.tolist() == [4, 7]


@pytest.mark.parametrize(
    ("columns", "numbers", "box"),
    [
        ("Location_Center_X,Location_Center_Y", "20.5,30", [30, 20.5]),
        (
            ",".join(f"AreaShape_BoundingBox{e}imum_{a}" for e in ("Max", "Min") for a in "XY"),
            "30,50,10,40",
            [44.5, 19.5, 10, 20],
        ),
    ],
)
def test_cellprofilers_objects_go_to_the_files_that_it_names(read, columns, numbers, box):
    rows = f"1,1,a.tif,{numbers}\n2,1,b.tif,{numbers}\n"
    table = f"ImageNumber,ObjectNumber,FileName_DNA,{columns}\n{rows}"
    marks = read({"b.tif": np.ones((100, 200), "u1"), "Nuclei.csv": table})
    assert [np.asarray(own).tolist() for own in marks] == [[box], [box]]


def test_rows_of_several_images_or_planes_do_not_land_on_one_in_silence(read):
    with pytest.raises(ValueError, match="add the images' file names"):
        read({"a.csv": "ImageNumber,Location_Center_X,Location_Center_Y\n1,9,9\n2,90,50\n"})
    with pytest.raises(ValueError, match="three axes"):
        read({"a.csv": "centroid-0,centroid-1,centroid-2\n1,9,9\n"})
    with pytest.warns(UserWarning, match="Slice has several values"):
        read({"a.csv": "X,Y,Slice\n9,9,1\n90,50,2\n"})


def imagej(**metadata):
    return {"imagej": True, "resolution": (4, 4), "metadata": {"unit": "um", **metadata}}


@pytest.mark.filterwarnings("ignore:.*has a scale")
@pytest.mark.parametrize(
    ("tags", "box", "centre"),
    [
        (imagej(), "10,5,8,4", "14,7"),
        (imagej(inverty=True), "10,19.75,8,4", "14,17.75"),
        (imagej(xorigin=40, yorigin=8), "0,3,8,4", "4,5"),
        ({"resolution": (400, 400), "resolutionunit": "INCH"}, ".1,.05,.08,.04", ".14,.07"),
        ({"resolution": (72, 72), "resolutionunit": "INCH"}, "40,20,32,16", "56,28"),
        ({"resolution": (4e4, 4e4), "resolutionunit": "CENTIMETER"}, "10,5,8,4", "14,7"),
    ],
)
def test_imagej_measures_by_the_images_calibration(read, tmp_path, tags, box, centre):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((100, 200), "u1"), **tags)
    (boxes,) = read({"a.tif": None, "a.csv": f" ,BX,BY,Width,Height\n1,{box}\n"})
    np.testing.assert_allclose(boxes, [[27.5, 55.5, 16, 32]])
    (points,) = read({"a.tif": None, "a.csv": f" ,X,Y\n1,{centre}\n"})
    np.testing.assert_allclose(points.positions, boxes.positions, atol=0.5)


@pytest.mark.parametrize(("database", "size"), [("Unknown", 20), ("The VOC2007 Database", 21)])
def test_labelimg_counts_from_0_and_pascal_voc_from_1(read, database, size):
    edges = "<xmin>10</xmin><ymin>10</ymin><xmax>30</xmax><ymax>30</ymax>"
    source = f"<source><database>{database}</database></source>"
    text = f"<annotation>{source}<object><bndbox>{edges}</bndbox></object></annotation>"
    assert read({"a.xml": text})[0].sizes.tolist() == [[size, size]]


def test_a_point_in_voc_is_one_pixel(read, tmp_path):
    read({"a.csv": "x,y\n9,9\n"})
    (tmp_path / "a.csv").unlink()
    io.write_targets(tmp_path / "a.xml", Targets([[20, 30]]), tmp_path / "a.tif")
    assert re.findall(r"<[xy]m..>(.*)<", (tmp_path / "a.xml").read_text()) == ["31", "21"] * 2
    assert np.asarray(read({})[0]).tolist() == [[20, 30]]


FOUND = Targets([[19.5, 39.5], [60, 90]], [[20, 40]] * 2, labels=["a", "b"], scores=[1.0, 0.1])


def test_a_class_list_that_labelimg_has_rewritten_is_reported(read, tmp_path):
    read({"b.tif": np.ones((100, 200), "u1"), "a.txt": "", "b.txt": ""})
    io.write_targets(tmp_path, [FOUND] * 2, sorted(tmp_path.glob("*.tif")), format="yolo")
    os.utime(tmp_path / "a.txt", (0, 0))
    assert len(read({})) == 2
    with pytest.warns(UserWarning, match="rewritten after a.txt"):
        read({"classes.txt": "b\na\n", "b.txt": "0 0.500000 0.500000 0.100000 0.100000\n"})


def test_a_geopackage_lies_on_a_plain_picture_as_qgis_shows_it(tmp_path):
    tifffile.imwrite(image := tmp_path / "a.tif", np.ones((100, 200), "u1"))
    for crs, bounds in (None, (20, -30, 60, -10)), ("pixels", (20, 10, 60, 30)):
        io.write_targets(path := tmp_path / "found.gpkg", FOUND[:1], image, crs=crs)
        assert shapely.from_wkb(pyogrio.raw.read(path)[2][0]).bounds == bounds
        np.testing.assert_allclose(io.read_marks(path, image)[1][0], FOUND[:1])
    with pytest.warns(UserWarning, match="QGIS shows it beside"):
        io.write_targets(tmp_path / "found.geojson", FOUND, image)


def delete_a_row(path):
    if path.suffix == ".gpkg":
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("DELETE FROM found WHERE fid = 2")
    else:
        layer = json.loads(path.read_text())
        path.write_text(json.dumps(layer | {"features": layer["features"][:1]}))


def move_a_box(path):
    about, _, shapes, columns = pyogrio.raw.read(path)
    shapes[0] = shapely.transform(shapely.from_wkb(shapes[0]), lambda xy: xy + 1).wkb
    path.unlink()
    pyogrio.raw.write(
        path, shapes, columns, about["fields"], geometry_type="Polygon", crs=about["crs"]
    )


@pytest.mark.parametrize("edit", [delete_a_row, move_a_box])
@pytest.mark.parametrize("name", ["found.gpkg", "found.geojson"])
def test_a_layer_is_replaced_only_until_it_is_edited(tmp_path, name, edit):
    image = write_raster(tmp_path / "a.tif", np.ones((1, 100, 200), "u1"))
    for _ in range(2):
        io.write_targets(path := tmp_path / name, FOUND, image)
    edit(path)
    with pytest.raises(ValueError, match="made or corrected"):
        io.write_targets(path, FOUND, image)
    io.write_targets(path, FOUND, image, overwrite=True)


def test_many_folders_of_namesakes_each_keep_their_marks(read):
    files = {f"{n}/a.tif": np.full((100, 200), n, "u1") for n in range(1, 21)}
    files |= {f"{n}/a.csv": f"x,y\n{9 * n},50\n" for n in range(1, 21)}
    columns = [marks.positions[0, 1] for marks in read({"a.tif": None} | files)]
    assert columns == [9 * n for n in sorted(range(1, 21), key=str)]


def test_images_that_cannot_be_read_are_named(read, tmp_path):
    with pytest.warns(UserWarning, match=r"b\.nd2.*Export"):
        read({"a_mask.tif": blocks(), "b.nd2": "pixels"})
    with pytest.raises(ValueError, match="Export it as OME-TIFF"):
        open_scene(tmp_path / "b.nd2")


def test_a_folder_that_denies_new_entries_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def deny(path, *rest):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "mkdir", deny)
    with pytest.raises(PermissionError, match="cannot be written"):
        io.write_targets(tmp_path / "found.csv", Targets([[1, 1]]), np.ones((9, 9)))
    assert len(tries) == 1


def test_the_slices_of_a_mask_are_no_colours(read, tmp_path):
    slices = np.stack([blocks(), np.roll(blocks(), 2, 0), blocks()])
    tifffile.imwrite(tmp_path / "a_masks.tif", slices, photometric="minisblack")
    with pytest.raises(ValueError, match="3 slices"):
        read({})


def test_the_255th_target_is_no_void(read, tmp_path):
    mask = np.kron(np.arange(256).reshape(16, 16), np.pad(np.ones((3, 3)), 1)).astype("u1")
    colours = np.random.default_rng(0).integers(0, 65535, (3, 256), dtype="u2")
    tifffile.imwrite(tmp_path / "a_labels.tif", mask, colormap=colours)
    assert len(read({"a.tif": np.ones((80, 80), "u1")})[0]) == 255
