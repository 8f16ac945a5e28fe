"""A project's file: nothing is lost, and the commands read it."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from sklearn_qfd._io.project import FILE_NAME, Conflict, ProjectFile, Shape
from sklearn_qfd._marking.pictures import Pictures
from sklearn_qfd._marking.training import do_more_marks_help
from sklearn_qfd._scenes.targets import in_marked_area
from sklearn_qfd.detection import open_scene
from sklearn_qfd.io import read_marks

SAVED = Path(__file__).parents[1] / "saved" / "project1"


def shape(name, points, layer="mark", kind="box", label="007"):
    plain = {"id": name, "image": "a.png", "layer": layer, "kind": kind, "label": label}
    return Shape.from_plain(plain | {"points": points})


SHAPES = [
    shape("area", [[-0.5, -0.5], [39.5, 39.5]], "area"),
    shape("box", [[10, 10], [20, 24]]),
    shape("far", [[60, 60], [60, 76], [72, 60]], kind="outline"),
    shape("no", [[60, 10], [70, 20]], "rejection"),
    shape("checked", [[20, 60]], "check", "point"),
]


@pytest.fixture
def project(tmp_path):
    with closing(ProjectFile(tmp_path / FILE_NAME, may_write=True)) as project:
        project.edit([(None, entry) for entry in SHAPES])
        yield project


@pytest.mark.parametrize("is_saved", [False, True])
def test_only_finished_areas_and_rejections_are_background(project, tmp_path, is_saved):
    Image.new("L", (90, 90)).save(tmp_path / "a.png")
    folder = shutil.copytree(SAVED, tmp_path / "old") if is_saved else project.path
    (marks,) = read_marks(folder, tmp_path / "a.png")[1]
    assert np.asarray(marks).tolist() == [[15, 17, 10, 14], [66, 68, 12, 16]]
    assert (marks.labels.tolist(), marks.outlines[0], len(marks.outlines[1])) == (
        ["007"] * 2,
        None,
        3,
    )
    places = np.array([[35, 35], [66, 68], [65, 15], [50, 50], [20, 60]])
    assert in_marked_area(places, marks).tolist() == [True, True, True, False, False]


def test_an_edit_is_whole_can_be_repeated_and_never_overwrites_another(project):
    moved, other = (replace(SHAPES[1], points=[[n, n], [30.0, 30.0]]) for n in (1.0, 2.0))
    project.edit([(SHAPES[1], moved)])
    project.edit([(SHAPES[1], moved)])
    with pytest.raises(Conflict, match="another tab"):
        project.edit([(SHAPES[2], None), (SHAPES[1], other)])
    assert project.shapes(layers=["mark"]) == [SHAPES[2], moved]


def test_a_full_disk_loses_nothing_and_the_edit_can_be_made_later(project):
    many = [(None, shape(str(n), [[0, 0], [5, 5]])) for n in range(500)]
    project._database.execute("PRAGMA max_page_count = 1")
    with pytest.raises(OSError, match="disk has room"):
        project.edit(many)
    assert project.shapes() == SHAPES
    project._database.execute("PRAGMA max_page_count = 1000")
    project.edit(many)
    assert len(project.shapes()) == 505


def test_damaged_and_newer_projects_are_refused(project):
    with closing(sqlite3.connect(project.path)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(ValueError, match="newer"):
        ProjectFile(project.path, may_write=True)
    project.path.write_text("not a database, though long enough to be taken for one" * 9)
    with pytest.raises(ValueError, match="damaged"):
        ProjectFile(project.path, may_write=True)


@pytest.mark.parametrize(
    "change",
    [
        {"points": [[0, np.nan], [1, 1]]},
        {"points": [[1, 1], [1, 9]]},
        {"kind": "star"},
        {"label": 3},
        {"label": "x" * 999},
        {"points": "x"},
    ],
)
def test_bad_shapes_are_refused(change):
    with pytest.raises(ValueError, match=r"shape|name"):
        Shape.from_plain(SHAPES[1].to_plain() | change)


@pytest.mark.parametrize("level", [0, 2, 5])
def test_tiles_show_the_chosen_bands_in_the_chosen_range(tmp_path, level):
    ramp = np.broadcast_to(np.arange(9000, dtype="u2"), (64, 9000))
    scene = open_scene(np.dstack([0 * ramp, ramp]), channel_axis=2)
    (tmp_path / "a.png").write_bytes(Pictures().tile(scene, (level, 0, 0), [1], [100, 400]))
    with Image.open(tmp_path / "a.png") as picture:
        row = np.asarray(picture)[0]
    columns = (np.arange(min(512, -(-9000 // 2**level))) + 0.5) * 2**level - 0.5
    np.testing.assert_allclose(row, np.clip((columns - 100) / 300 * 255, 0, 255), atol=2)


def test_more_marks_help_while_the_quality_still_rises():
    history = [
        {"marks": 10},
        *({"marks": n, "quality": q} for n, q in [(20, 0.5), (40, 0.7), (80, 0.71)]),
    ]
    assert [do_more_marks_help(history[:n]) for n in range(5)] == [
        None,
        None,
        None,
        True,
        False,
    ]
