"""A search scores the rule that it returns, and takes several metrics."""

import pickle

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.metrics import f1_score, get_scorer, make_scorer
from sklearn.model_selection import GridSearchCV, KFold

from sklearn_qfd import FilterBankFisher, FilterBankFisherCV, SymmetricQFD, SymmetricQFDCV
from sklearn_qfd.datasets import make_sar_chips

from oracles import assert_close

CHIPS, LABELS = make_sar_chips(12_000, size=5, random_state=0)
IS_KEPT = (LABELS == 0) | (np.arange(12_000) % 6 == 0)  # so that targets are rare
X, NEW_X = np.split(CHIPS[IS_KEPT], [2500])
Y, NEW_Y = np.split(LABELS[IS_KEPT], [2500])
FEW = {"subgroups": ["C4", "D4"], "shrinkages": [0.01, 0.5]}
SMALL_BANK = {"n_filters": 4, "n_hidden": 16}
METRICS = ["accuracy", "balanced_accuracy", "f1", "neg_log_loss", "precision", "recall"]


@pytest.mark.parametrize("cv", [None, 3])
@pytest.mark.parametrize(
    "search", [SymmetricQFDCV(), FilterBankFisherCV(**SMALL_BANK)], ids=repr
)
@pytest.mark.filterwarnings("ignore:Precision is ill-defined")
def test_every_metric_foretells_that_of_the_returned_model(search, cv):
    search.set_params(subgroups=["full"], shrinkages=[0.03, 0.9], cv=cv)
    search.set_params(scoring=METRICS, refit="recall").fit(X, Y)
    # The precision of a handful of detections in each fold is mostly chance.
    for name in set(METRICS) - ({"precision"} if search.best_score_ < 0.25 else set()):
        foretold = search.cv_results_[f"mean_test_{name}"][search.best_index_]
        assert foretold == pytest.approx(get_scorer(name)(search, NEW_X, NEW_Y), abs=0.06), name


def test_a_folds_own_labels_do_not_calibrate_it():
    splits, seen = list(KFold(2).split(X[:600])), []

    def record(estimator, chips, labels):
        seen.append(estimator.decision_function(chips))
        return 0.0

    search = SymmetricQFDCV(subgroups=["full"], shrinkages=[0.1], cv=splits, scoring=record)
    search.fit(X[:600], Y[:600])
    rule = SymmetricQFD(shrinkage=0.1).fit(X[300:600], Y[300:600]).decision_function(X[:300])
    assert np.corrcoef(seen[0], rule)[0, 1] == pytest.approx(1)
    # A logistic rule that was fitted to these labels would give their own share exactly.
    shares = np.mean(1 / (1 + np.exp(-seen[0]))), Y[:300].mean()
    assert 0.002 < abs(shares[0] - shares[1]) < 0.1


@pytest.mark.parametrize(
    ("search", "kind"),
    [(SymmetricQFDCV(), SymmetricQFD), (FilterBankFisherCV(**SMALL_BANK), FilterBankFisher)],
    ids=["quadratic", "bank"],
)
def test_the_best_estimator_is_the_winner(sar, search, kind):
    assert not hasattr(search, "best_estimator_")
    for chips in sar[0], 2 * sar[0]:
        best = search.set_params(cv=2, **FEW).fit(chips, sar[1]).best_estimator_
        assert type(best) is kind
        assert best is search.best_estimator_
        assert best.get_params().items() >= search.best_params_.items()
        for copy in best, pickle.loads(pickle.dumps(best)):
            assert_close(copy.predict_proba(chips), search.predict_proba(chips))


def both(estimator, chips, labels):
    names = "roc_auc", "average_precision"
    return {name: get_scorer(name)(estimator, chips, labels) for name in names}


@pytest.mark.parametrize(
    "scoring",
    [["roc_auc", "average_precision"], {"roc_auc": "roc_auc", "ap": "average_precision"}, both],
    ids=["list", "dict", "function"],
)
def test_several_metrics_are_laid_out_as_grid_search_does(sar, scoring):
    shared = {"cv": 2, "scoring": scoring, "refit": "roc_auc"}
    grid = [{"subgroup": [name], "shrinkage": FEW["shrinkages"]} for name in FEW["subgroups"]]
    ours = SymmetricQFDCV(**FEW, **shared).fit(*sar)
    peer = GridSearchCV(SymmetricQFD(), grid, **shared).fit(*sar)
    keys = {key for key in peer.cv_results_ if "_test_" in key}
    assert keys == {key for key in ours.cv_results_ if "_test_" in key}
    for key in keys:
        np.testing.assert_allclose(ours.cv_results_[key], peer.cv_results_[key], atol=1e-6)
    assert (ours.best_params_, ours.best_score_) == (
        peer.best_params_,
        pytest.approx(peer.best_score_),
    )


@pytest.mark.parametrize("cv", [None, 2])
def test_refit_chooses_by_a_metric_or_a_function_or_fits_nothing(sar, cv):
    scoring = {
        "good": make_scorer(f1_score),
        "bad": make_scorer(f1_score, greater_is_better=False),
    }
    search = SymmetricQFDCV(cv=cv, scoring=scoring, **FEW)
    for metric in scoring:
        means = search.set_params(refit=metric).fit(*sar).cv_results_[f"mean_test_{metric}"]
        assert means[search.best_index_] == means.max() > means.min()
    search.set_params(refit=lambda results: 1).fit(*sar)
    assert (search.subgroup_, search.shrinkage_, hasattr(search, "best_score_")) == (
        "C4",
        0.5,
        False,
    )
    search.set_params(refit=False).fit(*sar)
    assert not any(
        hasattr(search, name) for name in ("best_index_", "best_estimator_", "classes_")
    )
    with pytest.raises(NotFittedError, match="refit=False"):
        search.predict(sar[0])
    assert search.set_params(scoring="f1").fit(*sar).best_score_ > 0.5
