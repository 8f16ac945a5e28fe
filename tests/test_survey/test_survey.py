"""Counts by image, zone and group, on simulated scenes."""

import json
import os
import pickle
from contextlib import suppress

import joblib
import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import shapely
from distributed import Client, WorkerPlugin

from sklearn_qfd import Targets
from sklearn_qfd._cli.main import main
from sklearn_qfd._detector import tiling
from sklearn_qfd._detector.proposer import Proposer
from sklearn_qfd._survey import scanning
from sklearn_qfd.datasets import make_marked_scenes
from sklearn_qfd.detection import Survey
from sklearn_qfd.io import write_targets

(MOSAIC,), (MARKS,) = make_marked_scenes(1, shape=(160, 240), n_targets=24, random_state=1)
SCENES, TRUTHS = make_marked_scenes(4, shape=110, n_targets=6, random_state=2)
WEDGE = shapely.Polygon([(0, 0), (240, 0), (0, 160)])  # as (x, y) in the mosaic


def zone_file(path, zones, crs="EPSG:4326"):
    """Write polygons in the mosaic's pixels as a layer in another system."""
    move = pyproj.Transformer.from_crs(32633, crs or 32633, always_xy=True).transform

    def to_map(xy):
        return np.transpose(move(list(5e5 + 2 * xy[:, 0]), list(4e6 - 2 * xy[:, 1])))

    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": shapely.transform(shape, to_map).__geo_interface__,
        }
        for name, shape in zones.items()
    ]
    head = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    path.write_text(json.dumps({"type": "FeatureCollection", **head, "features": features}))
    return path


def n_within(shape):
    return shapely.contains_xy(shape, *(MARKS.positions + 0.5).T[::-1]).sum()


def check_all(survey, truths):
    for window in survey.next_windows(10**6):
        survey.record(window, truths[window.scene])
    return survey


@pytest.fixture
def tiles(geotiff):
    corners = [(0, 0), (0, 90), (60, 0), (60, 90)]
    paths = [
        geotiff(f"in/{n}.tif", MOSAIC[r : r + 100, c : c + 150], r, c)
        for n, (r, c) in enumerate(corners)
    ]
    moved = [Targets(MARKS.positions - corner, labels=MARKS.labels) for corner in corners]
    return paths, [
        m[((m.positions > -0.5) & (m.positions < (99.5, 149.5))).all(axis=1)] for m in moved
    ]


def test_a_plain_survey_is_the_detectors_count_and_its_weights_add_up(detector):
    survey = Survey(detector, SCENES, measure=True)
    table = pd.DataFrame(survey.counts())
    np.testing.assert_allclose(table["count"], detector.count(SCENES).ravel())
    assert (table.area.tolist(), set(table.unit), table.checked.any()) == (
        [110**2] * 8,
        {"pixel"},
        False,
    )
    count, low, high = survey.total()
    assert low < 24 < high
    assert sum(survey.columns(n)["weight"].sum() for n in range(4)) == pytest.approx(count)
    for ours, theirs in zip(survey.targets, detector.predict(SCENES), strict=True):
        np.testing.assert_equal(vars(ours), vars(theirs))
    first = pd.DataFrame(survey.columns(0))[survey.targets[0].labels == "boat"]
    assert table.median_area[0] == first.area[~first.touches_edge].median()
    assert "mean_area" not in Survey(detector, SCENES[:1]).counts()
    assert Survey(detector, [SCENES[0].repeat(3, 0).repeat(3, 1)], scale=1 / 3).total()[
        0
    ] == pytest.approx(6, abs=1.5)


def test_the_range_of_empty_scenes_holds_nothing(detector):
    empty = make_marked_scenes(30, shape=64, n_targets=0, random_state=3)[0]
    survey = Survey(detector, empty)
    assert survey.total()[1] == 0 < survey.total()[2]
    for window in survey.next_windows(10, 0):
        survey.record(window, Targets([]))
    count, low, high = survey.total()
    assert count == low == 0
    assert 3 < high < len(empty)


def test_overlapping_tiles_give_each_target_and_the_ground_once(detector, tiles):
    paths, truths = tiles
    survey = Survey(detector, paths)
    assert sum(map(len, survey.targets)) == len(detector.detect(MOSAIC))
    assert survey.total()[0] == pytest.approx(detector.count([MOSAIC]).sum(), rel=0.05)
    assert survey.counts([])["area"][0] == pytest.approx(4 * 160 * 240)
    assert check_all(survey, truths).total() == (24, 24, 24)
    for apart in (
        Survey(detector, paths, merge_overlaps=False),
        Survey(detector, paths, groups=list("abcd")),
    ):
        assert sum(map(len, apart.targets)) > 32


def test_a_copy_is_merged_but_another_date_and_no_data_take_nothing_away(detector, geotiff):
    first, copy, later = (geotiff(f"{n}.tif", SCENES[n // 2]) for n in range(3))
    assert list(map(len, Survey(detector, [first, copy, later]).targets)) == [6, 0, 6]
    holed = MOSAIC.copy()
    holed[:, 100:180] = 0
    pair = geotiff("a.tif", holed[:, :220], nodata=0), geotiff("b.tif", MOSAIC[:, 60:], left=60)
    survey = Survey(detector, pair)
    assert sum(map(len, survey.targets)) == len(detector.detect(MOSAIC))
    assert survey.counts([])["area"][0] == pytest.approx(4 * 160 * 240, rel=0.002)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_zones_get_their_counts_and_the_area_that_was_seen(detector, tiles, tmp_path, crs):
    paths, truths = tiles
    ring = shapely.box(100, 20, 300, 150) - shapely.box(130, 60, 200, 100)
    shapes = {"007": WEDGE, "=ring": ring, "far": shapely.box(900, 0, 990, 90)}
    with pytest.warns(UserWarning, match="1 zone.* no count: far"):
        survey = Survey(detector, paths, zones=zone_file(tmp_path / "z.geojson", shapes, crs))
    table = survey.counts(classes=False)
    seen = [4 * (shape & shapely.box(0, 0, 240, 160)).area for shape in shapes.values()]
    assert table["zone"].tolist() == list(shapes)
    np.testing.assert_allclose(table["area"], seen, rtol=0.005)
    true = [n_within(WEDGE), n_within(ring), np.nan]
    np.testing.assert_allclose(table["count"], true, atol=2)
    np.testing.assert_allclose(table["density"][:2], table["count"][:2] / table["area"][:2])
    named = np.concatenate([survey.columns(n)["zone"] for n in range(4)])
    assert set(named) == {"007", "=ring", "007; =ring"}
    restored = check_all(pickle.loads(pickle.dumps(survey)), truths)
    np.testing.assert_equal(restored.counts(classes=False)["high"], true)
    assert restored.total()[0] == n_within(WEDGE | ring)


def test_only_the_zones_are_scanned_and_no_data_has_no_count(detector, monkeypatch):
    monkeypatch.setattr(tiling, "TILE", 100)
    scene, scanned, propose = np.tile(MOSAIC, (2, 3, 1)).astype(float), [], Proposer.propose
    scene[200:] = np.nan
    plot = np.array([[20, 20], [20, 150], [140, 80]])
    every = detector.detect(scene)
    monkeypatch.setattr(
        Proposer, "propose", lambda *given: scanned.append(given[2]) or propose(*given)
    )
    survey = Survey(detector, [scene], zones={"plot": plot, "gap": plot / 3 + (250, 0)})
    assert max(columns.stop for _, columns in scanned) < 300
    expected = every[shapely.contains_xy(shapely.Polygon(plot), *every.positions.T)]
    np.testing.assert_allclose(survey.targets[0], expected, atol=0.01)
    assert np.isnan(survey.counts(classes=False)["count"]).tolist() == [False, True]
    with pytest.warns(UserWarning, match="lost to no-data"):
        assert np.isnan(Survey(detector, [scene[200:]]).total()).all()


def test_bad_zones_are_mended_or_refused_before_any_scan(
    detector, geotiff, tmp_path, monkeypatch
):
    image, path = geotiff("a.tif", MOSAIC), tmp_path / "z.geojson"
    bow_tie = shapely.Polygon([(0, 0), (240, 160), (240, 0), (0, 160)])
    with pytest.warns(UserWarning, match="names no coordinate system"):
        survey = Survey(detector, image, zones=zone_file(path, {"a": bow_tie}, None))
    assert survey.counts()["area"][0] == pytest.approx(2 * 160 * 240, rel=0.01)
    layer = {"type": "FeatureCollection", "features": [{"geometry": WEDGE.__geo_interface__}]}
    in_pixels = Survey(detector, image, zones=layer, zones_crs="pixels").counts()
    assert (in_pixels["zone"][0], in_pixels["area"][0]) == (
        "1",
        pytest.approx(4 * WEDGE.area, rel=0.01),
    )
    monkeypatch.setattr(scanning.Surveyor, "scan", None)
    for scenes, shape, message in [
        (image, shapely.box(900, 0, 990, 90), "miss every image"),
        (image, shapely.Point(9, 9), "feature 1: a zone must be a polygon"),
        (image, shapely.LineString([(0, 0), (9, 9)]), "must be a polygon"),
        ([image, MOSAIC], WEDGE, "scene 1 lie.* on none"),
    ]:
        with pytest.raises(ValueError, match=message):
            Survey(detector, scenes, zones=zone_file(path, {"a": shape}))


def test_groups_come_from_names_or_a_table_and_stay_text(detector, geotiff, tmp_path):
    paths = [
        geotiff(f"{name}.tif", SCENES[n], left=200 * n)
        for n, name in enumerate(["01_a", "01_b", "1_c"])
    ]
    table = tmp_path / "groups.csv"
    table.write_text("Well;File\n01;01_a.tif\n01;01_B\n1;1_c.tif\n2;elsewhere.tif\n")
    for groups in table, r"^(\d+)_", {path.name: path.stem[:-2] for path in paths}:
        counts = (survey := Survey(detector, paths, groups=groups)).counts(classes=False)
        assert (counts["group"].tolist(), counts["listed"].tolist()) == (["01", "1"], [12, 6])
    assert check_all(survey, TRUTHS).ratio("01", 1) == pytest.approx((2, 2, 2))
    assert survey.ratio("01", "1", per_area=True)[0] == pytest.approx(1)
    n_buoys = [np.sum(truth.labels == "buoy") for truth in TRUTHS]
    assert survey.ratio("1", "01", label="buoy")[0] == pytest.approx(
        n_buoys[2] / sum(n_buoys[:2])
    )
    for text, message in [
        ("image,group\n01_a.tif,x\n01_b.tif,x\n1_c.tif,\n", "no group to 1 image.*1_c.tif"),
        ("image,group\n01_a.tif,x\n01_a.tif,y\n", "line 3: 01_a.tif is in both"),
        ("image,well,date\n", "any of well, date"),
        ("01_a.tif,x\n", "no header"),
    ]:
        table.write_text(text)
        with pytest.raises(ValueError, match=message):
            Survey(detector, paths, groups=table)
    for groups, message in (
        ("^(0.)", "no group in 1_c.tif"),
        ("*.tif", "regular expression"),
        ([1], "each of the 3"),
    ):
        with pytest.raises(ValueError, match=message):
            Survey(detector, paths, groups=groups)


def test_checking_can_stop_go_on_and_be_corrected(detector):
    scenes, truths = make_marked_scenes(12, shape=130, n_targets=12, random_state=4)
    survey = Survey(detector, scenes)
    truths = [truth[: 6 + 6 * (n % 2)] for n, truth in enumerate(truths)]  # a person disagrees
    windows = survey.next_windows(16)
    assert survey.next_windows(9, 1) == survey.next_windows(9, 1) != survey.next_windows(9, 2)
    for window in windows[:10]:
        survey.record(window, Targets([]))
        survey.record(window, truths[window.scene])
    saved = pickle.dumps(survey)
    assert len(saved) < sum(scene.nbytes for scene in scenes) / 2
    restored = pickle.loads(saved)
    assert (restored.next_windows(6), restored.total()) == (windows[10:], survey.total())
    count, low, high = survey.total()
    assert low < 108 < high
    assert survey.counts([])["count"].sum() == pytest.approx(count)
    assert survey.counts([])["checked"].all()
    needed = [survey.windows_needed(share) for share in (0.9, (high - low) / count / 4, 0)]
    assert 0 == needed[0] < needed[1] < needed[2] == len(survey.next_windows(999))
    with pytest.raises(ValueError, match="no class 'ship'"):
        survey.record(windows[0], Targets([[5, 5]], labels=["ship"]))
    with pytest.raises(ValueError, match="no window of this survey"):
        survey.record(Survey(detector, SCENES[:1]).next_windows(1)[0], Targets([]))


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_cluster_gives_the_same_results_and_warnings_though_a_worker_dies(
    detector, tiles, geotiff, tmp_path, monkeypatch, capsys
):
    paths = [*tiles[0], geotiff("in/large.tif", MOSAIC[..., ::-1], top=900)]
    monkeypatch.setattr(scanning, "_LARGE", 20_000)
    monkeypatch.setattr(tiling, "TILE", 100)
    monkeypatch.chdir(tmp_path)
    joblib.dump(detector, "m.qfd")
    words = ["detect", "m.qfd", "in", "-q", "--measure", "-o"]
    assert not main([*words, "here.csv"])
    warned = capsys.readouterr().err
    assert "another order" in warned

    class DiesOnce(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing" and "call" in str(key):
                with suppress(FileExistsError):
                    (tmp_path / "died").mkdir()
                    os._exit(1)

    with Client(
        n_workers=2, threads_per_worker=1, dashboard_address=None, silence_logs=50
    ) as client:
        with pytest.warns(UserWarning, match="another order"):
            survey = Survey(detector, paths)
        assert (
            sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 10
        )
        client.register_plugin(DiesOnce())
        assert not main([*words, "there.csv", "--scheduler", client.scheduler.address])
    assert (tmp_path / "died").exists()
    assert warned in capsys.readouterr().err
    here, there = (pd.read_csv(name).drop(columns="WKT") for name in ("here.csv", "there.csv"))
    pd.testing.assert_frame_equal(here, there, atol=0.01)
    assert sum(map(len, survey.targets)) == len(here)


def test_the_command_merges_and_counts_by_zone_and_group(
    detector, tiles, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    joblib.dump(detector, "m.qfd")
    zone_file(tmp_path / "z.geojson", {"007": WEDGE, "east": shapely.box(200, 100, 240, 160)})

    def run(words):
        assert not main([*words.split(), "-q"])
        return "".join(capsys.readouterr())

    said = run("detect m.qfd in -o a.csv --counts c.csv")
    assert "4 images overlap" in said
    assert "unchecked" in said
    n_merged = len(pd.read_csv("a.csv"))
    assert "overlap" not in run("detect m.qfd in -o a.csv --no-merge")
    assert len(pd.read_csv("a.csv")) > n_merged + 8
    for _ in range(2):
        run("detect m.qfd in -o a.gpkg --counts c.csv --zones z.geojson --weights --measure")
    counts = pd.read_csv("c.csv", dtype={"zone": str})
    about, _, _, columns = pyogrio.raw.read("a.gpkg")
    layer = pd.DataFrame(dict(zip(about["fields"], columns, strict=True)))
    assert counts.zone.tolist() == ["'007", "east"]
    np.testing.assert_allclose(layer.groupby("zone").weight.sum(), counts["count"], atol=0.01)
    np.testing.assert_allclose(counts.boat + counts.buoy, counts["count"], atol=0.02)
    assert counts.mean_area[0] > 0
    run("detect m.qfd in -o b.csv --counts c.csv --groups ^([0-3]) --by-image")
    assert list(pd.read_csv("c.csv"))[:4] == ["group", "image_path", "boat", "buoy"]

    write_targets("points.csv", tiles[1], tiles[0])
    (tmp_path / "g.csv").write_text("image,group\n0,north\n1,north\n2,south\n3,south\n")
    said = run("train in points.csv -o p.qfd --size 30m --groups g.csv --effort 0")
    assert "The size is 15 pixels" in said
    assert "held-out groups" in said
    said = run("evaluate p.qfd in points.csv --groups g.csv")
    assert "trained on 4 of these images" in said
    assert f"south {sum(map(len, tiles[1][2:])):6}" in said
    assert "trained on" not in run("evaluate m.qfd in points.csv --size 15")


def test_resuming_heeds_side_files_keeps_other_runs_and_survives_a_full_disk(
    detector, geotiff, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    joblib.dump(detector, "m.qfd")
    for number in range(2):
        geotiff(f"{number}.tif", SCENES[number], left=200 * number)
    (tmp_path / "bad.tif").write_text("cut short")
    (tmp_path / "a.csv.partial").write_text('{"qfd": "finished ima')
    source = '<SourceFilename relativeToVRT="1">0.tif</SourceFilename>'
    bands = "".join(
        f'<VRTRasterBand dataType="Byte" band="{n}"><SimpleSource>{source}'
        f"<SourceBand>{n}</SourceBand></SimpleSource></VRTRasterBand>"
        for n in "123"
    )
    mosaic = f'<VRTDataset rasterXSize="110" rasterYSize="110">{bands}</VRTDataset>'
    (tmp_path / "all.vrt").write_text(mosaic)

    def scanned(*words):
        main(["detect", "m.qfd", *words, "-o", "a.csv", "-q"])
        return [
            line.split(":")[0]
            for line in capsys.readouterr().out.splitlines()
            if ": " in line and "." in line.split(":")[0]
        ]

    assert scanned("all.vrt", "1.tif", "bad.tif") == ["all.vrt", "1.tif"]
    assert scanned("0.tif") == ["0.tif"]  # a trial, to the same output
    assert scanned("all.vrt", "1.tif", "bad.tif", "--resume") == []
    geotiff("0.tif", SCENES[2])
    (tmp_path / "1.tif.aux.xml").write_text("<PAMDataset></PAMDataset>")
    assert scanned("all.vrt", "1.tif", "0.tif", "--resume") == ["all.vrt", "1.tif", "0.tif"]
    assert not (tmp_path / "a.csv.partial").exists()


def test_groups_that_look_alike_are_one(detector, geotiff):
    paths = [geotiff(f"{n}.tif", SCENES[n], left=500 * n) for n in range(2)]
    groups = {"0.tif": "pr\u00e9 sec", "1.tif": "pre\u0301\u00a0sec "}
    counts = Survey(detector, paths, groups=groups).counts(classes=False)
    assert list(counts["group"]) == ["pré sec"]
