"""Writing destroys nothing."""

import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
from PIL import Image

from sklearn_qfd import Targets
from sklearn_qfd._io.formats import coco
from sklearn_qfd._scenes.targets import replace_fields
from sklearn_qfd.io import read_marks, write_targets

from oracles import write_raster

MARKS = Targets([[10, 20], [30, 40]], [[4, 6], [8, 2]], labels=["a", "b"])
FOUND = replace_fields(MARKS, scores=[2, 1])
FILES = ["out.csv", "out.json", "out.geojson", "out.gpkg", "a.xml"]


@pytest.fixture
def scene(tmp_path):
    return write_raster(tmp_path / "a.tif", np.zeros((3, 50, 100), "u1"))


def assert_refused(path, scene, message, **options):
    before = path.read_bytes()
    with pytest.raises((ValueError, OSError), match=message):
        write_targets(path, FOUND[:1], scene, **options)
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", [*FILES, "a.txt"])
def test_detections_replace_neither_marks_nor_other_data_unless_told_to(scene, name):
    path = scene.with_name(name)
    write_targets(path, MARKS[::-1], scene)
    write_targets(path, MARKS, scene)
    assert_refused(path, scene, "made or corrected")
    path.write_text('{"site": "north"}\n')
    assert_refused(path, scene, "other data.*overwrite=True")
    write_targets(path, FOUND, scene, overwrite=True)
    np.testing.assert_allclose(read_marks(path, scene)[1][0], FOUND, atol=1e-4)


@pytest.mark.parametrize("name", FILES)
def test_detections_replace_detections_unless_those_are_protected(scene, name):
    path = scene.with_name(name)
    for found in FOUND[:0], FOUND[1], FOUND:
        write_targets(path, found, scene)
    assert len(read_marks(path, scene)[1][0]) == 2
    path.chmod(0o444)
    assert_refused(path, scene, "protected", overwrite=True)


def test_a_file_that_labelme_has_saved_is_kept(scene):
    write_targets(path := scene.with_name("a.json"), FOUND, scene, format="labelme")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": "6.3.1"}))
    assert_refused(path, scene, "made or corrected", format="labelme")


def test_added_columns_tables_and_rasters_are_kept(scene):
    (table := scene.with_name("out.csv")).write_text("x,y,score,checked_by\n1,2,3,me")
    assert_refused(table, scene, "columns checked_by")
    write_targets(layer := scene.with_name("out.gpkg"), FOUND, scene)
    with closing(sqlite3.connect(layer)) as database:
        database.execute("CREATE TABLE notes (text)")
    assert_refused(layer, scene, "layers notes")
    with (
        rasterio.open(scene) as file,
        rasterio.open(
            ortho := scene.with_name("ortho.gpkg"), "w", **file.meta | {"driver": "GPKG"}
        ) as copy,
    ):
        copy.write(file.read())
    assert_refused(ortho, scene, "layers ortho")
    (link := scene.with_name("link.csv")).symlink_to(scene)
    assert_refused(link, scene, "one of the inputs", overwrite=True)


def test_a_file_that_is_open_elsewhere_is_kept(scene):
    write_targets(layer := scene.with_name("out.gpkg"), FOUND, scene)
    with closing(sqlite3.connect(layer)) as database:
        database.execute("PRAGMA journal_mode=WAL")
        database.execute("DELETE FROM out")
        assert_refused(layer, scene, "open in another program")
    write_targets(table := scene.with_name("out.csv"), FOUND, scene)
    if sys.platform == "linux":
        with table.open("a") as file:
            holder = subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=file)
        with holder:
            assert_refused(table, scene, "open in another program")
    scene.with_name(".~lock.out.csv#").touch()
    assert_refused(table, scene, "open in another program")


def test_a_failed_write_leaves_the_old_file_whole(scene, monkeypatch):
    def fail(path, *_):
        path.write_text("half")
        raise OSError("The disk is full.")

    write_targets(path := scene.with_name("out.json"), FOUND, scene)
    monkeypatch.setattr(coco, "write_json", fail)
    assert_refused(path, scene, "full")
    assert sorted(os.listdir(scene.parent)) == ["a.tif", "out.json"]


@pytest.mark.parametrize("format", ["voc", "yolo", "labelme"])
def test_awkward_names_stay_text_and_inside_the_folder(tmp_path, format):
    scenes = [
        tmp_path / "in" / name
        for name in ("x/a.png", "y/a.png", "y/a.jpg", "classes.png", "<&>.png")
    ]
    for scene in scenes:
        scene.parent.mkdir(parents=True, exist_ok=True)
        Image.new("L", (100, 50)).save(scene)
    names = ["../../up", "</name>&", "two\nlines", "=1+1", "no: [yaml"]
    marks = [replace_fields(MARKS[0], labels=[name]) for name in names]
    write_targets(out := tmp_path / "out", marks, scenes, format=format)
    assert sorted(os.listdir(tmp_path)) == ["in", "out"]
    back = [targets.labels[0] for targets in read_marks(out, scenes)[1]]
    assert back == [name.replace("\n", " ") for name in names]
    if format == "voc":
        assert ElementTree.parse(out / "<&>.xml").findtext("filename") == "<&>.png"
    (tmp_path / "other").mkdir()
    (tmp_path / "other/x").symlink_to(tmp_path / "in")
    with pytest.raises(ValueError, match="leads out of"):
        write_targets(tmp_path / "other", marks, scenes, format=format)
    with pytest.raises(ValueError, match="Name a folder"):
        write_targets(tmp_path / "all.xml", marks, scenes)


def test_classes_keep_their_numbers(scene):
    other = write_raster(scene.with_name("b.tif"), np.zeros((3, 50, 100), "u1"))
    write_targets(scene.with_name("a.txt"), MARKS[1], scene)
    write_targets(scene.with_name("b.txt"), MARKS, other)
    back = read_marks(scene.parent, scene.parent)[1]
    assert [targets.labels.tolist() for targets in back] == [["b"], ["a", "b"]]
    write_targets(out := scene.with_name("out.json"), MARKS[1], scene, classes=["a", "b"])
    assert json.loads(out.read_text())["annotations"][0]["category_id"] == 2
