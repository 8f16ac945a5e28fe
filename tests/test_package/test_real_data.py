"""Acceptance on real data, which is skipped where that data is absent."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import KDTree
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import train_test_split

from sklearn_qfd import (
    FilterBankFisher,
    Lattice,
    SceneDetector,
    SymmetricQFD,
    SymmetricQFDCV,
    Targets,
)
from sklearn_qfd.detection import classify_scene, extract_chips

IS_SPREAD_OVER_WORKERS = True
pytestmark = pytest.mark.any_version


def split(data):
    X, y, test = data["X"][:, 8:17, 8:17], data["y"], data["test"]
    return X[~test], y[~test], X[test], y[test]


def auc(model, X, y):
    return roc_auc_score(y, model.decision_function(X))


def test_ships(real):
    X, y, *test = split(real("ssdd_ships"))
    untied, tied = (
        SymmetricQFD(subgroup=s, shrinkage=None).fit(X, y) for s in ("none", "full")
    )
    assert auc(untied, *test) == pytest.approx(0.930, abs=0.001)
    assert auc(tied, *test) == pytest.approx(0.978, abs=0.001)
    model = SymmetricQFD().fit(X, y)
    assert auc(model, *test) >= 0.9795
    assert log_loss(test[1], model.predict_proba(test[0])) <= 0.125
    assert auc(SymmetricQFD("hexagonal").fit(X, y), *test) >= 0.975


@pytest.mark.parametrize("n", [2000, None])
def test_streamed_ships(real, n, rng):
    X, y, *test = split(real("ssdd_ships"))
    rows, model = rng.permutation(len(y))[:n], SymmetricQFD()
    for batch in np.array_split(rows, 20):
        model.partial_fit(X[batch], y[batch], [0, 1])
    assert auc(model, *test) == pytest.approx(
        auc(SymmetricQFD().fit(X[rows], y[rows]), *test), abs=0.005
    )


@pytest.mark.parametrize(
    ("name", "subgroup", "least"),
    [("ssdd_ships", "D2@0", 0.980), ("venus_volcanoes", "D1@0", 0.895)],
)
def test_subgroup_search(real, name, subgroup, least):
    X, y, *test = split(real(name))
    search = SymmetricQFDCV().fit(X, y)
    assert search.subgroup_ == subgroup
    assert auc(search, *test) >= least


@pytest.mark.parametrize(("degree", "least"), [(2, 0.865), (3, 0.875)])
def test_landsat(real, degree, least):
    data = real("landsat_statlog")
    X, y, test = data["X"], data["y"], data["is_test"]
    assert SymmetricQFD(degree=degree).fit(X[~test], y[~test]).score(X[test], y[test]) >= least


def test_camera_groups_equal_a_sweep_over_angles(real):
    for name, xy in real("hex_camera_geometries").items():
        z = (xy - xy.mean(axis=0)) @ [1, 1j]
        tree = KDTree(np.column_stack([z.real, z.imag]))
        spacing = tree.query(tree.data, k=2)[0][:, 1].min()
        rim, found = z[np.argsort(-abs(z))[:20]], set()
        for turn in np.exp(1j * np.radians(np.arange(0, 360, 0.2))):
            for move in (np.positive, np.conj):
                for moved in (move(rim) * turn, move(z) * turn):
                    distances, p = tree.query(np.column_stack([moved.real, moved.imag]))
                    if distances.max() > 0.15 * spacing:
                        break
                else:
                    found.add(tuple(p))
        assert set(map(tuple, Lattice.from_points(xy).permutations())) == found, name


def test_fact_showers_are_scored_alike_at_every_heading(real):
    data = real("hex_fact_showers")
    X, y = np.log1p(data["X"] * 1.0), data["y"]
    model = SymmetricQFD("hexagonal").fit(X, y)
    turned = X[:, Lattice.from_points(data["xy"]).permutations()[1]]
    np.testing.assert_allclose(
        model.decision_function(turned), model.decision_function(X), atol=1e-8
    )


@pytest.mark.parametrize(
    ("name", "local", "bank"), [("ssdd_ships", 0.969, 0.975), ("venus_volcanoes", 0.81, 0.86)]
)
def test_few_chips(real, name, local, bank):
    X, y, *test = split(real(name))
    draws = [
        train_test_split(X, y, train_size=500, stratify=y, random_state=s)[::2]
        for s in range(3)
    ]
    for model, least in [
        (SymmetricQFD(shrinkage_target="local"), local),
        (FilterBankFisher(), bank),
    ]:
        assert np.mean([auc(model.fit(*draw), *test) for draw in draws]) >= least


def test_a_land_cover_map_of_indian_pines(real):
    data = real("indian_pines")
    image, labels, train = data["image"], data["labels"], data["is_train"]
    model = FilterBankFisher().fit(extract_chips(image, np.argwhere(train), 5), labels[train])
    cover = classify_scene(model, image, border="reflect")
    assert np.mean((cover == labels)[(labels > 0) & ~train]) >= 0.81


def test_the_readmes_first_example_on_real_ships(real, tmp_path, monkeypatch, capsys):
    X, y, *_ = split(real("ssdd_ships"))
    rows = np.random.default_rng(0).permutation(len(y))[:1000]
    assert not X[rows].all()
    readme = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
    example = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    monkeypatch.chdir(tmp_path)
    # Only the lines that make the simulated chips are left out.
    exec(re.sub(r"(?m)^(decibels, y|X) = .*$", "", example), {"X": X[rows], "y": y[rows]})
    assert float(capsys.readouterr().out.split()[-1]) >= 0.9


def marked_scenes(data, numbers):
    corners, sizes = np.hsplit(data["boxes"].astype(float), 2)
    every = Targets(corners + sizes / 2 - 0.5, sizes)
    return [data[f"image_{n}"] for n in numbers], [
        every[data["box_scene"] == n] for n in numbers
    ]


def test_the_detector_on_nuclei(real):
    data = real("dsb_nuclei")
    drawn = np.random.default_rng(0).permutation(np.flatnonzero(~data["is_test"]))[:10]
    detector = SceneDetector().fit(*marked_scenes(data, drawn))
    scenes, marks = marked_scenes(data, np.flatnonzero(data["is_test"]))
    assert detector.score(scenes, marks) > 0.75
    assert detector.count(scenes).sum() == pytest.approx(sum(map(len, marks)), rel=0.15)
