"""Backbones, with plain functions for networks. Real ones are in test_networks.py."""

import dask.array as da
import numpy as np
import pytest

from sklearn_qfd import (
    BackboneTransformer,
    FilterBankFisher,
    FilterBankFisherCV,
    FilterBankTransformer,
    SceneDetector,
    Targets,
)
from sklearn_qfd._backbones.colours import Colours
from sklearn_qfd._filterbank import features as feature_map
from sklearn_qfd._filterbank import joined_features as joining
from sklearn_qfd.datasets import make_marked_scenes, make_sar_chips
from sklearn_qfd.detection import response_map

from oracles import assert_close

X, Y = make_sar_chips(160, size=5, random_state=0)
SMALL = {"n_filters": 6, "n_hidden": 8}
MIXING = np.random.default_rng(0).standard_normal((25, 30))


def dense(chips):
    return np.tanh(chips.reshape(len(chips), -1)[:, :25] @ MIXING / 20)


def noise(chips):
    return np.sin(1e4 * dense(chips))


class Counter:
    def __init__(self):
        self.n_chips = 0

    def __call__(self, chips):
        self.n_chips += len(chips)
        return dense(chips)


def copies(chips):
    return [np.rot90(side, k, (1, 2)) for side in (chips, chips[:, ::-1]) for k in range(4)]


def test_the_features_are_the_mean_over_the_copies():
    every = BackboneTransformer(dense, n_copies=None).fit_transform(X)
    assert_close(every, np.mean([dense(copy) for copy in copies(X)], axis=0), 1e-5)
    assert_close(BackboneTransformer(dense, subgroup="none").fit_transform(X), dense(X), 1e-5)


@pytest.mark.parametrize("n_copies", [1, 3, None])
def test_copies_score_alike_and_cost_what_is_asked(n_copies):
    counter = Counter()
    model = FilterBankFisher(backbone=counter, n_copies=n_copies, **SMALL).fit(X, Y)
    assert counter.n_chips == len(X) * (n_copies or 8)
    for copy in copies(X):
        assert_close(model.transformer_.transform(copy), model.transformer_.transform(X), 1e-8)
    linear = model.transformer_.transform(X) @ model.coef_[0] + model.intercept_
    assert_close(linear, model.decision_function(X))


def test_hexagons_and_channels_first_reach_a_function_as_they_are(rng):
    hexagons, seen = rng.random((9, 2, 19)), set()
    model = BackboneTransformer(
        lambda batch: seen.add(batch.shape[1:]) or batch[:, 0],
        "hexagonal",
        channel_axis=1,
        n_copies=2,
    ).fit(hexagons)
    for move in model.lattice_.permutations():
        assert_close(model.transform(hexagons[:, :, move]), model.transform(hexagons))
    assert seen == {(2, 19)}


@pytest.mark.parametrize(
    ("kind", "settings", "chips", "n_copies"),
    [
        (FilterBankFisher, {"solver": "primal"}, da.from_array(X, (50, 3, 5)), 4),
        (FilterBankFisherCV, {"subgroups": ["C2", "full", "none"]}, X, 8),
        (FilterBankFisherCV, {"subgroups": ["full"], "shrinkages": [0.1, 0.5], "cv": 3}, X, 4),
    ],
)
def test_no_copy_goes_through_twice(kind, settings, chips, n_copies, capsys):
    counter = Counter()
    model = kind(backbone=counter, verbose=True, **settings, **SMALL).fit(chips, Y)
    assert len(X) < counter.n_chips <= len(X) * n_copies
    assert "backbone: 100%" in capsys.readouterr().out
    assert model.score(X, Y) > 0.75


@pytest.mark.parametrize("solver", ["primal", "dual"])
@pytest.mark.parametrize("n_choosing", [50, 1000])
def test_the_bank_sees_each_chip_once_and_none_is_kept(solver, n_choosing, monkeypatch):
    counts, form = [], feature_map._features
    monkeypatch.setattr(joining, "_N_CHIPS", n_choosing)
    monkeypatch.setattr(
        feature_map, "_features", lambda *args: counts.append(len(args[-1])) or form(*args)
    )
    model = FilterBankFisher(backbone=dense, solver=solver, **SMALL).fit(X, Y)
    assert sum(counts) == len(X)
    assert not model.transformer_._features.cache

    monkeypatch.setattr(
        joining, "_look_up_or_compute", lambda cache, compute, chips: compute(chips)
    )
    plain = FilterBankFisher(backbone=dense, solver=solver, **SMALL).fit(X, Y)
    assert_close(model.decision_function(X), plain.decision_function(X), 1e-4)


def test_one_copy_scales_the_bank_of_large_chips_as_all_would():
    chips, _ = make_sar_chips(100, size=33, random_state=0)
    alone = FilterBankTransformer(**SMALL).fit(chips)._features.bank
    joined, turned = (
        FilterBankTransformer(backbone=dense, **SMALL).fit(training)._features.bank.bank
        for training in (chips, np.rot90(chips[::-1], 1, (1, 2)))
    )
    assert joined.scales == pytest.approx(alone.scales, rel=0.1)
    assert joined.scales != pytest.approx(alone.scales, rel=1e-4)
    assert turned.scales == pytest.approx(joined.scales, rel=1e-5)


def test_leave_one_out_chooses_the_share():
    secret = noise(X)[:, 0] > 0
    settings = {"backbone": noise, "subgroup": "none", **SMALL}
    useless, needed = (FilterBankFisher(**settings).fit(X[:120], y[:120]) for y in (Y, secret))
    assert useless.backbone_share_ < 0.2 < 0.7 < needed.backbone_share_
    assert needed.score(X[120:], secret[120:]) > 0.75
    assert FilterBankFisher(backbone=np.zeros_like, **SMALL).fit(X, Y).backbone_share_ == 0


def test_luck_on_a_few_targets_seldom_earns_a_backbone_a_share():
    targets, clutter = np.flatnonzero(Y == 1), np.flatnonzero(Y == 0)[:60]
    model, rng = FilterBankFisher(backbone=noise, **SMALL), np.random.default_rng(0)
    draws = [np.r_[rng.choice(targets, 8, replace=False), clutter] for _ in range(20)]
    shares = [model.fit(X[rows], Y[rows]).backbone_share_ for rows in draws]
    assert np.count_nonzero(shares) <= 4  # the least error alone gives it one in half of them


def test_with_no_labels_both_kinds_get_the_same_variance():
    variances = FilterBankTransformer(backbone=dense, **SMALL).fit_transform(X).var(axis=0)
    assert [variances[:-30].sum(), variances[-30:].sum()] == pytest.approx([0.5, 0.5], abs=1e-4)


def test_streams_and_scenes():
    model = FilterBankFisher(backbone=dense, **SMALL)
    model.partial_fit(X[:80], Y[:80], [0, 1]).partial_fit(X[80:], Y[80:])
    assert_close(
        response_map(model, np.hstack(X[:4]))[2, 2::5], model.decision_function(X[:4]), 1e-4
    )


def test_the_colours_know_no_units_and_use_every_band(rng):
    for n_bands, expected in {
        1: [[1, 1, 1]],
        2: [[1, 0.5, 0], [0, 0.5, 1]],
        3: np.eye(3),
    }.items():
        np.testing.assert_equal(
            Colours(np.zeros(n_bands), np.ones(n_bands))(np.eye(n_bands)), expected
        )
    pixels = rng.random((5000, 7))
    other = pixels * np.logspace(-3, 4, 7) - 5
    assert_close(Colours.fit(other)(other), Colours.fit(pixels)(pixels), 1e-4)
    assert np.ptp(
        Colours.fit(pixels)(0.5 * np.eye(7)) - Colours.fit(pixels)(np.zeros(7)), 1
    ).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"backbone": 3}, "backbone must be"),
        ({"backbone": lambda chips: chips[:1]}, "a row of numbers for each"),
        ({"backbone": lambda chips: chips * np.nan}, "finite"),
        ({"backbone": dense, "n_copies": 0}, "n_copies"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        FilterBankFisher(**settings).fit(X, Y)


def test_a_detector_takes_a_second_opinion_for_what_it_is_worth(few_examples):
    scenes, marks = make_marked_scenes(4, shape=100, n_targets=6, random_state=0)
    detector = SceneDetector(backbone=lambda chips: noise(chips[:, 0])).fit(
        scenes[:3], marks[:3]
    )
    rescorer = detector._model.rescorer
    assert max(rescorer.score_share, rescorer.box_share) < 0.3
    assert detector.score(scenes[3], marks[3]) > 0.9
    rescorer.__dict__["score_share"] = 1.0
    assert detector.score([scenes[3]], [Targets(marks[3].positions, marks[3].sizes)]) < 0.9
