"""From marks to a checked count, with no server and no browser."""

import time
from contextlib import closing

import numpy as np
import pytest
import tifffile
from PIL import Image

from sklearn_qfd import SceneDetector, Targets
from sklearn_qfd._cli.main import main
from sklearn_qfd._io.project import Shape
from sklearn_qfd._marking import training
from sklearn_qfd._marking.session import Session
from sklearn_qfd._marking.tutor import Tutor
from sklearn_qfd._marking.workspace import Place, Workspace, drawings_of, new_shape, targets_of
from sklearn_qfd._scenes.targets import in_regions
from sklearn_qfd.datasets import make_marked_scenes
from sklearn_qfd.io import write_targets
from sklearn_qfd.metrics import match_detections

SCENES, MARKS = make_marked_scenes(5, shape=130, n_targets=10, random_state=0)
WHOLE = [64.5, 64.5, 130, 130]


@pytest.fixture
def place(tmp_path):
    for folder in "images", "project":
        (tmp_path / folder).mkdir()
    for number, scene in enumerate(SCENES):
        Image.fromarray(scene).save(tmp_path / "images" / f"{number}.png")
    return Place(tmp_path / "images", tmp_path / "project")


def shapes(image, drawings, layer="mark", run=0):
    return [new_shape(f"{image}.png", layer, drawing, run) for drawing in drawings]


def as_found(drawings):
    return targets_of(shapes(0, drawings))


def n_hits(drawings, image):
    return np.sum(
        match_detections(np.asarray(as_found(drawings)), np.asarray(MARKS[image]), iou=0.4) >= 0
    )


def test_suggestions_come_from_ten_marks_and_follow_corrections(place):
    project = Workspace(place, may_write=True).project
    tutor = Tutor(place)

    def add(*given):
        project.edit([(None, shape) for shape in shapes(*given)])

    add(0, drawings_of(MARKS[0][:9]))
    assert (tutor.suggestions(1, WHOLE), tutor.next_area(1, 0)) == ([], None)
    add(1, drawings_of(MARKS[1][:1]))
    assert n_hits(tutor.suggestions(2, WHOLE), 2) >= 7
    assert not np.any(
        match_detections(as_found(tutor.suggestions(1, WHOLE)), MARKS[1][:1]) >= 0
    )
    assert n_hits([tutor.target_at(2, MARKS[2].positions[0].tolist())], 2) == 1

    first = tutor.next_area(3, 0)  # until it knows some background, it stays by the marks
    assert first["image"] == 0
    assert in_regions(MARKS[0].positions[:9], np.array([first["box"]])).sum() >= 5

    def mean_score(label):
        return np.mean(
            [
                tutor.target_at(4, p.tolist())["score"]
                for p in MARKS[4].positions[MARKS[4].labels == label]
            ]
        )

    add(0, drawings_of(MARKS[0][9:]))
    add(0, [{"kind": "box", "points": [[-0.5, -0.5], [129.5, 129.5]]}], "area")
    assert tutor.suggestions(0, WHOLE) == []
    buoys, boats = mean_score("buoy"), mean_score("boat")
    for image in 1, 2, 3:
        add(
            image, drawings_of(MARKS[image][1:][MARKS[image].labels[1:] == "buoy"]), "rejection"
        )
    assert mean_score("buoy") < buoys - 1.5
    assert mean_score("boat") > boats - 1
    assert tutor.next_area(0, 0)["image"] != 0
    project.close()
    tutor._workspace.project.close()


def wait_for_survey(session):
    session.start_survey()
    deadline = time.monotonic() + 200
    while (status := session.status())["isSurveying"] and time.monotonic() < deadline:
        time.sleep(0.05)
    assert status["survey"], status["problem"]


def test_from_imported_marks_to_an_exact_count_in_a_folder_that_moves(
    place, tmp_path, monkeypatch
):
    monkeypatch.setattr(training, "EFFORT", 0)
    monkeypatch.chdir(tmp_path)
    write_targets("m.csv", MARKS[:3], sorted(place.images.iterdir())[:3])
    uploads = {"m.csv": (tmp_path / "m.csv").read_bytes()}
    with closing(Session(place)) as session:
        with pytest.raises(PermissionError, match="Another qfd mark"):
            Session(place)
        assert [session.bring_in("marks", uploads)["added"] for _ in range(2)] == [30, 0]
        for name in "../m.csv", "a_mask.tif", "m.pickle":
            with pytest.raises(ValueError, match="no file of marks"):
                session.bring_in("marks", {name: b"<VRTDataset/>"})
        session.set_class("buoy", "<b>ring</b>")
        session.set_class("<b>ring</b>", "buoy")
        session.set_groups("([0-4])")
        session.start_survey()
        session.cancel_survey()
        wait_for_survey(session)
        assert session.status()["figures"]["recall"] > 0.6
        results = session.results()
        assert (results["count"], results["isChecked"]) == (pytest.approx(50, abs=8), False)
        assert set(results["table"]["group"]) == set("01234")
        assert (
            session.results(threshold=50)["listed"]
            == 0
            < session.results(threshold=0)["listed"]
        )
        first = session.open_window()
        assert session.open_window() == first

    moved = Place(
        place.images.rename(tmp_path / "there"), place.folder.rename(tmp_path / "work")
    )
    with closing(Session(moved)) as session:
        state, lessons = session.open_window(), session.workspace.lessons().revision
        assert state == first
        while window := state["window"]:
            image, box = int(window["image"][0]), np.array([window["box"]])
            filled = [s for s in session.shapes(image)["shapes"] if s["layer"] == "check"]
            wrong = [
                [s, None] for s in filled if in_regions(Shape.from_plain(s).box[None, :2], box)
            ]
            true = shapes(
                image,
                drawings_of(MARKS[image][in_regions(MARKS[image].positions, box)]),
                "check",
                state["run"],
            )
            session.edit(wrong + [[None, shape.to_plain()] for shape in true])
            state = session.confirm_window(window["place"])
        assert (state["count"], state["low"], state["high"]) == (50, 50, 50)
        assert session.workspace.lessons().revision == lessons  # checks teach nothing
        for name, start in (
            ("counts.csv", b"group,boat"),
            ("targets.gpkg", b"SQLite"),
            ("figure.pdf", b"%PDF"),
        ):
            assert session.download(name, 0, None).startswith(start)
        (tmp_path / "m.skops").write_bytes(session.download("model.skops", 0, None))
    assert not main(["detect", "m.skops", "there", "-o", "found.csv", "-q"])
    assert not main(["train", "there", "work", "-o", "m.qfd", "--effort=0", "-q"])
    assert len(list(moved.images.iterdir())) == 5


def test_a_given_model_counts_in_drawn_zones_and_is_kept(place):
    with closing(Session(place, SceneDetector(effort=0).fit(SCENES[:3], MARKS[:3]))) as session:
        assert n_hits(session.suggestions(4, WHOLE), 4) >= 8
        (zone,) = shapes(
            4,
            [{"kind": "box", "points": [[-0.5, -0.5], [64.5, 129.5]], "label": "top"}],
            "zone",
        )
        session.edit([[None, zone.to_plain()]])
        wait_for_survey(session)
        table = session.results()["table"]
        assert (set(table["zone"]), set(table["area"])) == ({"top"}, {65 * 130})
        assert (
            len(session.detections(4, WHOLE)["shapes"])
            == session.targets("score", True, 0)["total"]
            > 0
        )
        assert session.status()["keepsModel"]
    with pytest.raises(ValueError, match="folder of its own"):
        Session(Place(place.images, place.images))


def test_a_project_remembers_what_to_take_of_a_stack(tmp_path):
    place = Place(tmp_path / "a.tif", tmp_path / "project")
    tifffile.imwrite(
        place.images, np.ones((2, 40, 40), "u1"), imagej=True, metadata={"axes": "ZYX"}
    )
    for stack in "each", None:
        with closing(Session(place, stack=stack)) as session:
            assert session.workspace.names == ["a [plane 1].tif", "a [plane 2].tif"]


def test_a_run_does_not_wait_for_a_model_of_older_marks(place, monkeypatch):
    monkeypatch.setattr(training, "EFFORT", 100)
    monkeypatch.setattr(training, "_QUIET_SECONDS", 0)
    with closing(Session(place)) as session:

        def mark(image):
            drawn = shapes(
                image, drawings_of(Targets(MARKS[image].positions, MARKS[image].sizes))
            )
            session.edit([(None, shape.to_plain()) for shape in drawn])

        mark(0)
        while session._background._worker._pipe is None:
            time.sleep(0.05)
        session._background._effort = 0
        mark(1)
        wait_for_survey(session)
        assert [entry["marks"] for entry in session.workspace.project.setting("history")] == [
            20
        ]
