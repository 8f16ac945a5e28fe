"""The command qfd, from files to files."""

import os
import re
import shutil
import subprocess
import sys

import joblib
import numpy as np
import pandas
import pyogrio
import pytest
import skops.io
import tifffile
from PIL import Image

from sklearn_qfd import Targets
from sklearn_qfd._cli.main import main
from sklearn_qfd._detector.scanner import Scanner
from sklearn_qfd.datasets import make_marked_scenes
from sklearn_qfd.io import list_scenes, read_marks, write_targets
from sklearn_qfd.metrics import detection_average_precision, match_detections

from oracles import write_raster

SCENES, MARKS = make_marked_scenes(4, shape=110, n_targets=6, random_state=0)


def run(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def job(tmp_path_factory, few_examples):
    root = tmp_path_factory.mktemp("job")
    (root / "notes").write_text("The north site was marked first.")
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
        ("detect model images -o marks.gpkg", "made or corrected"),
        ("detect model images -o model --format csv --overwrite", "one of the inputs"),
        ("detect model images -o a.csv --counts a.csv", "where the detections go"),
        ("detect model images -o a.csv --pictures model", "is a file"),
        ("detect model images -o a.csv --scale 0", "scale"),
        ("detect model images -o a.json --crs 4326", "--crs cannot apply"),
        ("detect model images -o a.xml", "--format voc"),
        (f"detect model images -o {'a' * 300}.csv", "no name for a file"),
        ("train images marks.gpkg -o notes", "other data than a model"),
        ("train images marks.gpkg -o m --format coco", "JSON is damaged"),
        ("train images points.csv -o m --units 0.01", "misses"),
    ],
)
def test_an_error_is_one_line(job, words, message, capsys, monkeypatch):
    monkeypatch.chdir(job)
    assert run(*words.split()) == 1
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    assert message in line
    assert "target(s)" not in printed.out  # it came before any scan


def test_counts_are_written_and_their_error_is_reported(job, tmp_path, capsys):
    counts = tmp_path / "counts.csv"
    words = (
        "detect",
        job / "model",
        job / "images",
        "-o",
        tmp_path / "a.json",
        "--counts",
        counts,
    )
    assert run(*words) == run(*words) == 0
    table = pandas.read_csv(counts, index_col="image_path")
    np.testing.assert_allclose(table, joblib.load(job / "model").count(SCENES), atol=0.006)
    assert (list(table), table.index[0]) == (["boat", "buoy"], "0.tif")
    assert f"about {table.to_numpy().sum():.0f} (boat: " in capsys.readouterr().out
    for by_eye in "image_path,boat,buoy\n0.tif,4,2\n", "image_path,x,y\n0.tif,4.0,2.5\n":
        counts.write_text(by_eye)
        assert run(*words) == 1
        assert "other data than counts" in capsys.readouterr().err
    assert not run(
        "evaluate", job / "model", job / "images", job / "marks.gpkg", "--review", tmp_path
    )
    total = re.search(r"all +24 +([\d.]+) +([-+][\d.]+)%", capsys.readouterr().out)
    assert float(total[1]) == pytest.approx(table.to_numpy().sum(), abs=0.1)
    assert float(total[2]) == pytest.approx(100 * (float(total[1]) / 24 - 1), abs=0.3)
    assert sorted(path.name for path in tmp_path.glob("*.png")) == [
        "missed.png",
        "unmarked.png",
    ]


def test_scale_crs_and_format(job, tmp_path, capsys):
    Image.fromarray(SCENES[0]).resize((330, 330)).save(tmp_path / "a.png")
    words = (
        "detect",
        job / "model",
        tmp_path / "a.png",
        "-o",
        tmp_path / "labels",
        "--format=yolo",
    )
    assert not run(*words, "--scale=0.333")
    (found,) = read_marks(tmp_path / "labels", tmp_path)[1]
    marks = Targets(3 * MARKS[0].positions + 1, 3 * MARKS[0].sizes, labels=MARKS[0].labels)
    assert (match_detections(found, marks, iou=0.5) >= 0).sum() == 6
    assert run(*words) == 1
    assert "made or corrected" in capsys.readouterr().err
    assert not run(*words, "--scale=0.333", "--overwrite")
    assert not run(
        "detect", job / "model", job / "images", "-o", tmp_path / "a.gpkg", "--crs=EPSG:4326"
    )
    assert pyogrio.read_info(tmp_path / "a.gpkg")["crs"] == "EPSG:4326"


def test_a_warning_is_given_once_in_a_run(job, tmp_path, capsys):
    for number, scene in enumerate(SCENES):
        Image.fromarray(scene[..., ::-1]).save(tmp_path / f"{number}.png")
    for _ in range(2):  # the pictures of the first run are no images to the second
        assert not run(
            "detect",
            job / "model",
            tmp_path,
            "-o",
            tmp_path / "a.csv",
            "--pictures",
            tmp_path / "seen",
        )
        printed = capsys.readouterr()
        (line,) = printed.err.splitlines()
        assert line.endswith("pass --bands 3,2,1.")
        assert "In all, 4 had bands in another order" in printed.out


@pytest.mark.parametrize("name", ["a.csv", "a.json", "a.geojson"])
def test_a_resumed_run_scans_only_the_rest_and_gives_the_same_files(
    job, tmp_path, name, monkeypatch, capsys
):
    def detect(folder, *flags):
        (tmp_path / folder).mkdir(exist_ok=True)
        outputs = "-o", tmp_path / folder / name, "--counts", tmp_path / folder / "counts.csv"
        return run("detect", job / "model", job / "images", *outputs, *flags)

    def scan_or_stop(detector, scene, *rest):
        scanned.append(scene.name)
        if scanned == ["0.tif", "1.tif", "2.tif"]:
            raise KeyboardInterrupt
        return scan(detector, scene, *rest)

    assert not detect("whole")
    scanned, scan = [], Scanner.scan
    monkeypatch.setattr(Scanner, "scan", scan_or_stop)
    assert detect("parts") == 130
    assert "--resume" in capsys.readouterr().err
    with (tmp_path / "parts" / f"{name}.partial").open("a") as journal:
        journal.write('{"image": ["cut short by a cra')
    shutil.copytree(tmp_path / "parts", tmp_path / "other")
    assert not detect("parts", "--resume")
    assert scanned[3:] == ["2.tif", "3.tif"]
    whole, parts = (
        {path.name: path.read_bytes() for path in (tmp_path / folder).iterdir()}
        for folder in ("whole", "parts")
    )
    assert whole == parts
    assert not detect("other", "--resume", "--threshold=3")
    assert len(scanned[5:]) == 4
    assert "other settings" in capsys.readouterr().err


def test_an_image_that_cannot_go_in_the_layer_is_left_out_before_any_scan(
    job, tmp_path, capsys
):
    Image.fromarray(SCENES[0]).save(tmp_path / "preview.png")
    assert (
        run("detect", job / "model", tmp_path, job / "images", "-o", tmp_path / "a.gpkg") == 1
    )
    printed = capsys.readouterr()
    assert "preview.png is left out" in printed.err
    assert "preview.png:" not in printed.out
    assert len(read_marks(tmp_path / "a.gpkg", job / "images")[0]) == 4


@pytest.mark.skipif(sys.platform != "linux", reason="counts the files in /proc")
def test_open_files_do_not_grow_with_the_folder(job, tmp_path, monkeypatch):
    for number in range(30):
        np.save(tmp_path / f"{number}.npy", SCENES[0][:60, :60])
        tifffile.imwrite(
            tmp_path / f"{number}.tif",
            SCENES[0][:60, :60].T,
            imagej=True,
            metadata={"axes": "CYX"},
        )
    n_open, scan = [len(os.listdir("/proc/self/fd"))], Scanner.scan
    monkeypatch.setattr(
        Scanner,
        "scan",
        lambda *given: n_open.append(len(os.listdir("/proc/self/fd"))) or scan(*given),
    )
    assert not run("detect", job / "model", tmp_path, "-o", tmp_path / "a.csv", "-q")
    assert len(n_open) == 61
    assert max(n_open) < n_open[0] + 15


def test_a_skops_model_is_opened_and_one_that_would_run_code_is_not(job, tmp_path, capsys):
    safe, flags = (
        tmp_path / "model.skops",
        ["--partial", "--effort=0", "-q", "--review", tmp_path],
    )
    assert not run("train", job / "images", job / "marks.gpkg", "-o", safe, *flags)
    assert (tmp_path / "missed.png").exists()
    detector = skops.io.load(safe, trusted=skops.io.get_untrusted_types(file=safe))
    assert detector.marking == "partial"
    words = "detect", safe, job / "images", "-o", tmp_path / "a.csv"
    assert not run(*words)
    assert "Found 2" in capsys.readouterr().out
    assert not run("train", job / "images", job / "marks.gpkg", "-o", safe, "--effort=0")
    skops.io.dump(detector.set_params(backbone=os.getcwd), safe)
    assert run(*words) == 1
    assert "getcwd" in capsys.readouterr().err
    shutil.copy(job / "model", safe)  # a pickle under a safe name
    assert run(*words) == 1
    assert "no model" in capsys.readouterr().err


def test_a_backbones_folder_is_found_from_anywhere(job, tmp_path, monkeypatch):
    transformers = pytest.importorskip("transformers")
    config = transformers.ResNetConfig(
        depths=[1, 1], hidden_sizes=[8, 8], embedding_size=8, layer_type="basic"
    )
    transformers.ResNetModel(config).save_pretrained(tmp_path / "first/net")
    monkeypatch.chdir(tmp_path / "first")
    assert not run(
        "train",
        job / "images",
        job / "marks.gpkg",
        "-o",
        "m.skops",
        "--backbone=net",
        "--effort=0",
    )
    monkeypatch.chdir(tmp_path)
    rest = job / "images/0.tif", "-o", "a.csv"
    shutil.copy("first/m.skops", ".")
    assert not run("detect", "m.skops", *rest)
    os.rename("first", "second")
    assert not run("detect", "second/m.skops", *rest)
    assert run("detect", "m.skops", *rest) == 1
    assert not run("detect", "m.skops", *rest, "--backbone=second/net")


def test_marks_of_unknown_classes_are_announced(job, tmp_path, capsys):
    marks = Targets(MARKS[0].positions, MARKS[0].sizes, labels=np.char.title(MARKS[0].labels))
    write_targets(tmp_path / "m.csv", marks, job / "images/0.tif")
    assert not run("evaluate", job / "model", job / "images/0.tif", tmp_path / "m.csv")
    assert "no class 'Boat', 'Buoy'" in capsys.readouterr().err


def test_it_runs_as_a_module():
    done = subprocess.run([sys.executable, "-m", "sklearn_qfd", "train"], capture_output=True)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)


def test_stacks_and_files_of_channels_go_from_marks_to_counts(tmp_path, few_examples, capsys):
    (images := tmp_path / "images").mkdir()
    for band, name in enumerate(["DAPI", "GFP"]):
        film = np.stack([np.array(SCENES)[..., band] // dimmer for dimmer in (2, 1)], axis=1)
        tifffile.imwrite(images / f"a_{name}.tif", film, imagej=True, metadata={"axes": "TZYX"})
    scenes = list_scenes(images, stack="max", channels=["DAPI", "GFP"])
    write_targets(tmp_path / "marks", MARKS, scenes, format="voc")
    flags, model = ["--stack=max", "--channels=DAPI,GFP", "-q"], tmp_path / "model"
    assert not run("train", images, tmp_path / "marks", "-o", model, "--effort=0", *flags)
    assert not run("detect", model, images, "-o", tmp_path / "found.csv", *flags)
    names = pandas.read_csv(tmp_path / "found.csv")["image_path"].unique().tolist()
    assert names == [f"a_{{DAPI,GFP}} [time {n}, max projection].tif" for n in range(1, 5)]
    assert run("detect", model, images, "-o", tmp_path / "found.csv", *flags[1:])
    assert "Choose with --stack 'max'" in capsys.readouterr().err
