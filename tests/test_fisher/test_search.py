import os

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import get_scorer, log_loss, roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold

from sklearn_qfd import SymmetricQFD, SymmetricQFDCV
from sklearn_qfd.datasets import make_sar_chips

import oracles
from oracles import assert_close, assert_same_response, flat, random_chips


def test_finds_the_symmetry_of_the_data(rng):
    # The classes differ from left to right, alike in the top and bottom rows.
    y = np.arange(600) % 2
    X = rng.standard_normal((600, 4, 4)) * np.where(
        y[:, None, None], [1.4, 1, 1, 0.7], [0.7, 1, 1, 1.4]
    )
    search = SymmetricQFDCV().fit(X, y)
    assert search.subgroup_ == search.transformer_.subgroup_ == "D1@0"
    results = pd.DataFrame(search.cv_results_)
    assert set(results["param_subgroup"]) == set(oracles.SQUARE_SUBGROUPS)
    best = results.iloc[search.best_index_]
    assert (
        best["params"]
        == search.best_params_
        == {"subgroup": "D1@0", "shrinkage": search.shrinkage_}
    )
    assert best["rank_test_score"] == 1
    assert search.best_score_ == results["mean_test_score"].max()
    alone = SymmetricQFD(subgroup="D1@0").fit(X, y)
    assert_close(search.decision_function(X), alone.decision_function(X))


@pytest.mark.parametrize("scoring", ["roc_auc", "average_precision"])
@pytest.mark.parametrize("solver", ["primal", "dual"])
def test_with_a_splitter_it_ranks_chips_as_grid_search_does(sar, scoring, solver):
    X, y = sar
    X, groups = pd.DataFrame(flat(X)).add_prefix("p"), np.arange(len(y)) // 37
    shared = {"cv": GroupKFold(3), "scoring": scoring}
    search = SymmetricQFDCV(
        subgroups=["C4", "D4"], shrinkages=[0, 0.1, 1], solver=solver, **shared
    )
    grid = [{"subgroup": [name], "shrinkage": [0, 0.1, 1]} for name in ("C4", "D4")]
    peer = GridSearchCV(SymmetricQFD(), grid, **shared).fit(X, y, groups=groups)
    search.fit(X, y, groups=groups)
    assert search.cv_results_["params"] == peer.cv_results_["params"]
    for key in ("split1_test_score", "mean_test_score", "std_test_score"):
        np.testing.assert_allclose(search.cv_results_[key], peer.cv_results_[key], atol=1e-6)
    winner = SymmetricQFD(**search.best_params_).fit(X, y)
    assert_same_response(search.decision_function(X), winner.decision_function(X))


def test_scoring_without_a_splitter_sees_held_out_scores():
    X, y = random_chips(80, (3, 3))
    search = SymmetricQFDCV(subgroups=["full"], shrinkages=[0.2], scoring="roc_auc").fit(X, y)
    Z = oracles.standard_features(X, "D4")(X)
    ridge = 0.25 * np.trace(oracles.mean_covariance(Z, y)) / 14
    held_out = oracles.refit_held_out(Z, y, ridge, np.arange(80))[1][:, 1]
    weights = 0.5 / np.bincount(y)[y]
    intercepts = (0.5 - weights * y) / (1 - weights)
    assert search.best_score_ == pytest.approx(roc_auc_score(y, held_out - intercepts))


@pytest.mark.parametrize("scoring", ["accuracy", "neg_log_loss"])
def test_held_out_scoring_is_near_the_score_on_new_chips(scoring):
    X, y = random_chips(16_000, (3, 3), 3)
    search = SymmetricQFDCV(subgroups=["flips"], scoring=scoring).fit(X[:8000], y[:8000])
    on_new_chips = get_scorer(scoring)(search, X[8000:], y[8000:])
    assert search.best_score_ == pytest.approx(on_new_chips, abs=0.05)


@pytest.mark.parametrize("cv", [None, 3])
def test_workers_give_the_same_search(sar, cv):
    one, two = (
        SymmetricQFDCV(cv=cv, n_jobs=n, subgroups=["C2", "full"]).fit(*sar) for n in (1, 2)
    )
    assert_close(two.cv_results_["mean_test_score"], one.cv_results_["mean_test_score"])
    assert_close(two.decision_function(sar[0]), one.decision_function(sar[0]))


def test_augmenting_does_not_favour_the_smaller_subgroups():
    X, y = random_chips(60, (3, 3))
    search = SymmetricQFDCV().fit(np.concatenate(oracles.square_copies(X)), np.tile(y, 8))
    best = pd.DataFrame(search.cv_results_).groupby("param_subgroup")["mean_test_score"].max()
    assert best.max() - best.min() < 0.005


@pytest.mark.parametrize(
    ("settings", "extra", "message"),
    [
        ({}, {"groups": np.arange(400)}, "needs a splitter"),
        ({"subgroups": []}, {}, "empty"),
        ({"subgroups": ["full", "C3"]}, {}, "no subgroup 'C3'"),
        ({"shrinkages": [0.1, 2]}, {}, "from 0 to 1"),
        ({"scoring": 3}, {}, "a list of names"),
        ({"scoring": ["roc_auc", "f1"]}, {}, "refit must name one of"),
        ({"scoring": ["roc_auc", "f1"], "refit": "recall"}, {}, "refit must name one of"),
        ({"refit": 2.5}, {}, "refit must be"),
        ({"subgroups": ["full"], "refit": lambda results: "best"}, {}, "the index"),
        ({"cv": []}, {}, "no splits"),
        ({"memory_limit": 1e-3}, {}, "subgroup 'C1'"),
    ],
)
def test_bad_searches_are_refused(sar, settings, extra, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SymmetricQFDCV(**settings).fit(*sar, **extra)


@pytest.mark.parametrize("cv", [None, 3])
def test_weights_count_in_the_scoring(cv, rng):
    X, y = random_chips(90, (3, 3))
    weights, seen = rng.uniform(0.1, 5, 90), []

    def scoring(estimator, X, y, sample_weight=None):
        seen.append(sample_weight)
        return sample_weight.sum()

    search = SymmetricQFDCV(subgroups=["full"], shrinkages=[0.1], cv=cv, scoring=scoring)
    search.fit(X, y, weights)
    assert search.best_score_ == pytest.approx(weights.sum() / (cv or 1))
    np.testing.assert_allclose(np.sort(np.concatenate(seen)), np.sort(weights))


@pytest.mark.parametrize("cv", [None, 3])
def test_priors_reach_the_scoring_and_the_winner(sar, cv):
    X, y = sar
    plain, tilted = (
        SymmetricQFDCV(subgroups=["full"], shrinkages=[0.1], cv=cv, scoring="recall", priors=p)
        for p in ([1, 1], [1, 99])
    )
    shift = tilted.fit(X, y).decision_function(X) - plain.fit(X, y).decision_function(X)
    np.testing.assert_allclose(shift, np.log(99))
    assert tilted.best_score_ > plain.best_score_ + 0.05


@pytest.mark.parametrize("cv", [None, 2])
def test_n_jobs_moves_the_work_to_other_processes(sar, cv):
    here = os.getpid()
    settings = {"subgroups": ["C4", "D4"], "shrinkages": [0.1], "cv": cv}
    for n_jobs in (1, 2):
        search = SymmetricQFDCV(
            n_jobs=n_jobs, scoring=lambda *_: float(os.getpid() != here), **settings
        )
        with joblib.parallel_config(backend="loky"):
            assert search.fit(*sar).best_score_ == n_jobs - 1


@pytest.mark.parametrize("cv", [None, 2])
def test_ties_go_to_fewer_coefficients_and_more_shrinkage(sar, cv):
    search = SymmetricQFDCV(
        subgroups=["C2", "D4", "C4"], shrinkages=[0.1, 0.9, 0.5], cv=cv, scoring=lambda *_: 1.0
    )
    assert search.fit(*sar).best_params_ == {"subgroup": "D4", "shrinkage": 0.9}


def test_the_winner_of_splits_is_calibrated():
    X, y = make_sar_chips(4300, size=7, random_state=0)
    search = SymmetricQFDCV(subgroups=["full"], shrinkages=[1e-3], cv=5)
    losses = [
        log_loss(y[300:], model.fit(X[:300], y[:300]).predict_proba(X[300:]))
        for model in (search, SymmetricQFD(shrinkage=1e-3))
    ]
    assert losses[0] < 0.6 * losses[1]
