"""The command qfd, from files to files."""

import re
import subprocess
import sys

import joblib
import numpy as np
import pytest
from PIL import Image

from sklearn_qfd import Targets
from sklearn_qfd._cli.main import main
from sklearn_qfd.datasets import make_marked_scenes
from sklearn_qfd.io import read_marks, write_targets
from sklearn_qfd.metrics import detection_average_precision

from oracles import write_raster

SCENES, MARKS = make_marked_scenes(4, shape=110, n_targets=6, random_state=0)


def run(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def job(tmp_path_factory, few_examples):
    root = tmp_path_factory.mktemp("job")
    (root / "images").mkdir()
    paths = [
        write_raster(root / "images" / f"{i}.tif", np.moveaxis(scene, 2, 0))
        for i, scene in enumerate(SCENES)
    ]
    write_targets(root / "marks.gpkg", MARKS, paths)
    write_targets(root / "points.csv", [Targets(marked.positions) for marked in MARKS], paths)
    assert not run("train", root / "images", root / "marks.gpkg", "-o", root / "model", "-q")
    return root


def test_training_says_what_it_read_and_heeds_its_flags(job, tmp_path, capsys):
    flags = [
        "--size=15",
        "--bands=red,2",
        "--nodata=none",
        "--subgroup=flips",
        "--seed=3",
        "--effort=0.5",
    ]
    assert not run("train", job / "images", job / "points.csv", "-o", tmp_path / "m", *flags)
    printed = capsys.readouterr().out
    for part in (
        "4 image(s) of 110×110",
        "2 band(s)",
        "24 points",
        "100%",
        "scenes: precision",
    ):
        assert part in printed
    expected = {
        "size": 15,
        "bands": ["red", 2],
        "nodata": [],
        "subgroup": "flips",
        "random_state": 3,
        "effort": 0.5,
    }
    assert joblib.load(tmp_path / "m").get_params().items() >= expected.items()


def test_an_unreadable_image_loses_no_others_results(job, tmp_path, capsys):
    (tmp_path / "junk.png").write_text("junk")
    Image.fromarray(SCENES[0][..., 0]).save(tmp_path / "grey.png")
    (tmp_path / "cut.tif").write_bytes((job / "images/0.tif").read_bytes()[:9000])
    out, pictures = tmp_path / "found.geojson", tmp_path / "pictures"
    assert run(
        "detect", job / "model", tmp_path, job / "images", "-o", out, "--pictures", pictures
    )
    printed = capsys.readouterr()
    assert all(
        f"{name} is left out" in printed.err for name in ("junk.png", "grey.png", "cut.tif")
    )
    assert re.search(r"Found 2\d target\(s\) \(boat: 1\d, buoy: \d\) in 4 ", printed.out)
    assert detection_average_precision(read_marks(out, job / "images")[1], MARKS, iou=0.5) > 0.9
    assert len(list(pictures.glob("*.png"))) == 4


def test_evaluation_and_its_threshold(job, capsys):
    for flags, recall in ([], 1), (["--threshold", "99"], 0):
        assert not run(
            "evaluate", job / "model", job / "images", job / "marks.gpkg", "-q", *flags
        )
        *_, boats, _, total = map(str.split, capsys.readouterr().out.splitlines())
        assert boats[:2] == ["boat", "16"]
        assert float(total[4]) == pytest.approx(recall, abs=0.1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("train images points.csv -o m", "Pass --size, a typical"),
        ("train images marks.gpkg -o marks.gpkg", "named like"),
        ("train images marks.gpkg -o m --label kind", "no column 'kind'"),
        ("train images marks.gpkg -o m --regions area", "label 'area'"),
        ("train images marks.gpkg -o m --crs pixels", "misses"),
        ("train images points.csv -o m --encoding x", "no encoding"),
        ("train images marks.gpkg -o m --backbone ./images", "backbone"),
        ("train nowhere marks.gpkg -o m", "nowhere does not exist"),
        ("detect points.csv images -o a.csv", "no model"),
        ("detect model images -o a.kml", "must end in"),
        ("detect model images -o nowhere/a.csv", "does not exist"),
    ],
)
def test_an_error_is_one_line(job, words, message, capsys, monkeypatch):
    monkeypatch.chdir(job)
    assert run(*words.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_it_runs_as_a_module():
    done = subprocess.run([sys.executable, "-m", "sklearn_qfd", "train"], capture_output=True)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
