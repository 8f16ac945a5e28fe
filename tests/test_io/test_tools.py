"""Marks mean what the tool that wrote them means."""

import json
import os

import numpy as np
import pytest
import tifffile

from sklearn_qfd import Targets, io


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
    with pytest.warns(UserWarning, match="12 of this image's 12 marks"):
        read({"a_masks.tif": blocks(), "a_cp_masks.tif": np.roll(blocks(), 1, 0)})


def test_labels_that_number_the_objects_are_reported(read):
    rows = "".join(f"{n},{7 * n},{15 * n}\n" for n in range(1, 13))
    with pytest.warns(UserWarning, match="class of its own"):
        read({"a.csv": "label,centroid-0,centroid-1\n" + rows})


def test_images_that_cannot_be_read_are_named(read):
    with pytest.warns(UserWarning, match=r"b\.czi.*Export"):
        read({"a_mask.tif": blocks(), "b.czi": "pixels"})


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
