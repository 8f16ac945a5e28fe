"""How the estimators behave towards notebooks, subclasses, schedulers and memory limits."""

import dask.array as da
import joblib
import numpy as np
import pytest
from dask.callbacks import Callback
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_html_repr
from sklearn.utils.validation import check_is_fitted

from sklearn_qfd import FilterBankFisher, SymmetricQFD, SymmetricQFDCV
from sklearn_qfd._fisher.primal import MomentSystem
from sklearn_qfd.metrics import false_alarm_at_detection

from oracles import assert_close, random_chips


@pytest.mark.parametrize(("side", "degree"), [(64, 2), (25, 4)])
def test_showing_a_model_is_cheap(side, degree, peak_bytes):
    model = SymmetricQFD(degree=degree).fit(*random_chips(12, (side, side)))
    for shown in (model, make_pipeline(model)):
        assert peak_bytes(lambda s=shown: estimator_html_repr(s)) < 5e6


def test_showing_a_stream_solves_nothing(sar, monkeypatch):
    monkeypatch.delattr(MomentSystem, "ridge_path")
    monkeypatch.setattr(MomentSystem, "__init__", lambda *_: pytest.fail("solved"))
    assert "SymmetricQFD" in estimator_html_repr(SymmetricQFD().partial_fit(*sar, [0, 1]))


@pytest.mark.parametrize(
    "model",
    [
        SymmetricQFDCV(subgroups=["full", "C4"], scoring="accuracy"),
        SymmetricQFDCV(subgroups=["full", "C4"]),
        SymmetricQFDCV(subgroups=["full", "C4"], cv=3, shrinkages=[0.1, 0.01]),
        SymmetricQFD(),
        FilterBankFisher(n_filters=4, n_hidden=50),
    ],
    ids=repr,
)
def test_the_memory_limit_holds_and_changes_nothing(model, peak_bytes):
    X, y = random_chips(12_000, (3, 3), 10)
    expected = model.set_params(memory_limit=8).fit(X, y).decision_function(X[:99])
    assert peak_bytes(lambda: model.set_params(memory_limit=0.02).fit(X, y)) < 0.02e9
    assert_close(model.decision_function(X[:99]), expected)


class Counting(SymmetricQFD):
    def fit(self, X, y):
        self.n_seen_ = len(y)
        return super().fit(X, y)


def test_a_subclass_keeps_its_own_attributes(sar):
    assert Counting().fit(*sar).n_seen_ == 400


@pytest.mark.parametrize(
    ("priors", "seen", "message"), [(None, 1, "two"), ([0, 0, 1], 2, "prior")]
)
def test_a_stream_is_fitted_just_when_it_can_predict(priors, seen, message):
    X, y = random_chips(90, (3, 3), 3)
    model = SymmetricQFD(priors=priors).partial_fit(X[y < seen], y[y < seen], [0, 1, 2])
    with pytest.raises(NotFittedError):
        check_is_fitted(model)
    with pytest.raises(NotFittedError, match=message):
        model.predict_proba(X)
    check_is_fitted(model.partial_fit(X, y))
    np.testing.assert_allclose(model.predict_proba(X).sum(axis=1), 1)


def test_starting_afresh_takes_a_new_shape(sar):
    X, y = random_chips(60, (3, 4))
    with pytest.warns(UserWarning, match="afresh"):
        model = SymmetricQFD().fit(*sar).partial_fit(X, y)
    assert_close(
        model.predict_proba(X), SymmetricQFD().partial_fit(X, y, [0, 1]).predict_proba(X)
    )


def test_progress_keeps_the_users_dask_callbacks(sar):
    counts = []
    for verbose in (False, True):
        graphs = []
        with Callback(start=graphs.append):
            SymmetricQFD(verbose=verbose).fit(da.from_array(sar[0], (100, 5, 5)), sar[1])
        counts.append(len(graphs))
    assert counts[1] > counts[0] > 0


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_progress_under_the_multiprocessing_backend(sar, capsys):
    with joblib.parallel_config(backend="multiprocessing"):
        SymmetricQFDCV(subgroups=["C4", "D4"], cv=2, n_jobs=2, verbose=True).fit(*sar)
    assert "search: 100%" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y_score": [1, 2]}, "y_true has 3 and y_score has 2"),
        ({"sample_weight": [1, 2]}, "sample_weight has 2"),
        ({"y_true": np.eye(3)}, "y_true must"),
    ],
)
def test_errors_name_the_callers_arguments(arguments, message):
    with pytest.raises(ValueError, match=message) as caught:
        false_alarm_at_detection(**{"y_true": [0, 1, 0], "y_score": [1, 2, 3]} | arguments)
    assert "X" not in str(caught.value)


def test_many_angles_count_towards_the_memory_limit(peak_bytes):
    X, y = random_chips(12, (32, 32))
    model = FilterBankFisher(subgroup="none", n_angles=360, n_filters=8, n_hidden=8)
    with pytest.raises(ValueError, match=r"angles.*memory_limit"):
        model.set_params(memory_limit=0.03).fit(X, y)
    assert peak_bytes(lambda: model.set_params(memory_limit=0.12).fit(X, y)) < 0.12e9


@pytest.mark.parametrize("model", [SymmetricQFD(), FilterBankFisher(n_filters=4, n_hidden=8)])
def test_predicting_chunks_of_unknown_size_is_lazy(model, sar):
    (X, y), reads = sar, []
    lazy = da.from_array(X, (100, 5, 5)).map_blocks(lambda c: reads.append(1) or c, meta=X[:0])
    chosen = (np.arange(400) % 3 == 0) & (np.arange(400) >= 100)
    model.fit(X, y)
    methods = (model.predict, model.predict_proba, model.evidence, model.transformer_.transform)
    results = [method(lazy[da.from_array(chosen, 100)]) for method in methods]
    assert not reads
    for method, result in zip(methods, results, strict=True):
        assert_close(result.compute(), method(X[chosen]))
