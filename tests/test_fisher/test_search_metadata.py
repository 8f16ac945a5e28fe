"""Splitters, scorers and metadata in a search, against `GridSearchCV`."""

import dask.array as da
import numpy as np
import pytest
import sklearn
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import log_loss, make_scorer, roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate

from sklearn_qfd import SymmetricQFD, SymmetricQFDCV
from sklearn_qfd.datasets import make_sar_chips

from oracles import assert_close, random_chips

X, Y = random_chips(120, (3, 3))
WEIGHTS, GROUPS = np.random.default_rng(0).uniform(0.1, 5, 120), np.arange(120) % 7
SHRINKAGES = [0.01, 0.5]


def pair(inner=None, priors=None, **shared):
    # Calibration changes no ranking, so by this metric the two must agree.
    shared = {"scoring": "roc_auc", **shared}
    grid = [{"subgroup": [name], "shrinkage": SHRINKAGES} for name in ("C4", "D4")]
    ours = SymmetricQFDCV(
        subgroups=["C4", "D4"], shrinkages=SHRINKAGES, priors=priors, **shared
    )
    return ours, GridSearchCV(inner or SymmetricQFD(priors=priors), grid, **shared)


def assert_same_scores(ours, peer, key="mean_test_score"):
    np.testing.assert_allclose(ours.cv_results_[key], peer.cv_results_[key], atol=1e-8)


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@pytest.mark.usefixtures("routing")
@pytest.mark.parametrize(
    ("in_fit", "in_score"), [(True, True), (True, False), (False, True), (True, "cost")]
)
def test_metadata_is_routed_through_cross_validate(in_fit, in_score):
    scorer = make_scorer(roc_auc_score, response_method="decision_function")
    scorer.set_score_request(sample_weight=in_score)
    ours, peer = pair(
        SymmetricQFD().set_fit_request(sample_weight=in_fit), cv=GroupKFold(3), scoring=scorer
    )
    ours.set_fit_request(sample_weight=in_fit)
    params = {"groups": GROUPS, "sample_weight": WEIGHTS} | (
        {"cost": 1 / WEIGHTS} if in_score == "cost" else {}
    )
    settings = {
        "cv": [(np.arange(100), np.arange(100, 120))],
        "scoring": lambda *_: 0,
        "return_estimator": True,
    }
    assert_same_scores(
        *(
            cross_validate(s, X, Y, params=params, **settings)["estimator"][0]
            for s in (ours, peer)
        )
    )


@pytest.mark.usefixtures("routing")
def test_groups_alone_and_under_an_alias():
    ours, peer = pair(cv=GroupKFold(3))
    results = [
        cross_validate(s, X, Y, params={"groups": GROUPS}, cv=2, return_estimator=True)
        for s in (ours, peer)
    ]
    assert_same_scores(*(result["estimator"][1] for result in results))
    ours, peer = pair(cv=GroupKFold(3).set_split_request(groups="scene"))
    assert_same_scores(ours.fit(X, Y, scene=GROUPS), peer.fit(X, Y, scene=GROUPS))
    with pytest.raises(TypeError, match=r"\['site'\]"):
        ours.fit(X, Y, scene=GROUPS, site=GROUPS)


def plain(estimator, X, y):
    return roc_auc_score(y, estimator.decision_function(X))


@pytest.mark.filterwarnings("ignore:The scoring .* does not support")
def test_a_plain_scorer_takes_repeats_and_weights():
    repeated = np.r_[:120, 5, 5, 9]
    ours, named = (
        pair(cv=None, scoring=s)[0].fit(X[repeated], Y[repeated]) for s in (plain, "roc_auc")
    )
    assert_same_scores(ours, named)
    ours, peer = pair(cv=3, scoring=plain)
    with pytest.warns(UserWarning, match="does not support sample_weight"):
        ours.fit(X, Y, WEIGHTS)
    assert_same_scores(ours, peer.fit(X, Y, sample_weight=WEIGHTS))


def test_a_class_missing_from_a_training_fold_keeps_the_other_priors():
    y = np.where(np.arange(120) < 8, 2, Y)
    ours = pair(cv=KFold(3), priors=[1, 3, 2], scoring=None)[0].fit(X, y)
    first = SymmetricQFD(subgroup="C4", shrinkage=0.01, priors=[1, 3]).fit(X[40:], y[40:])
    assert ours.cv_results_["split0_test_score"][0] == first.score(X[:40], y[:40])
    np.testing.assert_allclose(ours.priors_, [1 / 6, 1 / 2, 1 / 3])


@pytest.mark.parametrize("odd", ["train", "test"])
def test_a_split_that_cannot_be_scored_is_left_out(odd):
    good, one_class = list(KFold(2).split(X)), np.flatnonzero(Y == 0)
    bad = (one_class, np.arange(120)) if odd == "train" else (np.arange(120), one_class[:0])
    ours, peer = pair(cv=[*good, bad])[0], pair(cv=good)[1]
    with pytest.warns(FitFailedWarning, match=r"splits \[2\]"):
        ours.fit(X, Y)
    assert_same_scores(ours, peer.fit(X, Y))
    assert np.isnan(ours.cv_results_["split2_test_score"]).all()
    with pytest.raises(ValueError, match=r"No candidate.*first failure"):
        pair(cv=[bad])[0].fit(X, Y)


def test_near_copies_do_not_leak_into_the_probabilities(rng):
    chips, y = make_sar_chips(4150, size=7, random_state=0)
    copies = chips[:150].repeat(8, axis=0) + rng.normal(0, 0.3, (1200, 7, 7))
    search = SymmetricQFDCV(subgroups=["full"], cv=GroupKFold(5), shrinkages=[0.5])
    search.fit(copies, y[:150].repeat(8), groups=np.arange(150).repeat(8))
    honest = SymmetricQFDCV(subgroups=["full"], shrinkages=[search.shrinkage_]).fit(
        chips[:150], y[:150]
    )
    leaky = SymmetricQFDCV(subgroups=["full"], shrinkages=[search.shrinkage_]).fit(
        copies, y[:150].repeat(8)
    )
    losses = [log_loss(y[150:], m.predict_proba(chips[150:])) for m in (search, honest, leaky)]
    assert losses[0] < losses[1] + 0.02 < losses[2]


def test_the_subgroups_share_three_reads_of_each_chunk():
    reads = []
    lazy = da.from_array(X, (40, 3, 3)).map_blocks(lambda c: reads.append(1) or c, meta=X[:0])
    shared = SymmetricQFDCV().fit(lazy, Y).cv_results_
    assert len(reads) == 3 * 3
    alone = [
        SymmetricQFDCV(subgroups=[name]).fit(X, Y)
        for name in dict.fromkeys(shared["param_subgroup"])
    ]
    assert_close(
        shared["mean_test_score"],
        np.concatenate([s.cv_results_["mean_test_score"] for s in alone]),
        1e-8,
    )
