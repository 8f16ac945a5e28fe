import pickle
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.metrics import log_loss, roc_auc_score
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_qfd import SymmetricQFD, SymmetricQFDCV
from sklearn_qfd._fisher import stream
from sklearn_qfd._fisher.primal import MomentSystem
from sklearn_qfd._utils import threads
from sklearn_qfd._utils.threads import count_threads
from sklearn_qfd.datasets import make_sar_chips, make_sar_scene
from sklearn_qfd.detection import response_map

from oracles import assert_close, assert_same_response, random_chips


def streamed(model, X, y, size, weights=None):
    for start in range(0, len(y), size):
        batch = slice(start, start + size)
        model.partial_fit(
            X[batch], y[batch], np.unique(y), None if weights is None else weights[batch]
        )
    return model


@pytest.fixture(params=[1, 4096], ids=["merged at once", "waiting"])
def block(request, monkeypatch):
    monkeypatch.setattr(stream, "feature_block", lambda *_: request.param)


@pytest.mark.usefixtures("block")
@pytest.mark.parametrize("shrinkage", [None, 0.1])
@pytest.mark.parametrize("size", [1, 37])
@pytest.mark.parametrize("case", ["plain", "sorted", "drifting", "dark start", "cubic"])
def test_any_batches_give_the_model_of_one_fit(shrinkage, size, case, rng):
    X, y = random_chips(200, (2, 2, 2), 3)
    weights = rng.integers(0, 3, len(y))
    if case == "sorted":
        X, y = X[np.argsort(y)], np.sort(y)
    elif case == "drifting":
        X = (
            X * np.geomspace(1e-3, 1, 200)[:, None, None, None]
            + 1e6
            + np.linspace(0, 20, 200)[:, None, None, None]
        )
    elif case == "dark start":
        X[:50, ..., 1] = X[:5] = 0
    settings = {"shrinkage": shrinkage, "degree": 3 if case == "cubic" else 2}
    model = streamed(SymmetricQFD(**settings), X, y, size, weights)
    assert_close(
        model.decision_function(X),
        SymmetricQFD(**settings).fit(X, y, weights).decision_function(X),
    )


@pytest.mark.usefixtures("block")
def test_auto_does_not_depend_on_batches_or_order(sar):
    X, y = sar
    order = np.argsort(y)
    one, many = (
        streamed(SymmetricQFD(), X, y, 400),
        streamed(SymmetricQFD(), X[order], y[order], 30),
    )
    assert_close(many.decision_function(X), one.decision_function(X))


@pytest.mark.parametrize("n", [480, 5000])
def test_auto_is_about_as_good_as_leave_one_out(n):
    X, y = make_sar_chips(n + 4000, random_state=3)
    models = SymmetricQFD().fit(X[:n], y[:n]), streamed(SymmetricQFD(), X[:n], y[:n], 100)
    whole, parts = (model.predict_proba(X[n:])[:, 1] for model in models)
    assert roc_auc_score(y[n:], parts) > roc_auc_score(y[n:], whole) - 0.005
    assert log_loss(y[n:], parts) < log_loss(y[n:], whole) + 0.03


def test_a_class_that_has_not_come_has_probability_zero():
    X, y = random_chips(150, (3, 3), 3)
    model = SymmetricQFD(shrinkage=0.1).partial_fit(X[y == 0], y[y == 0], [0, 1, 2])
    with pytest.raises(NotFittedError, match="fewer than two classes"):
        model.predict(X)
    model.partial_fit(X[y == 2], y[y == 2])
    two = SymmetricQFD(shrinkage=0.1).fit(X[y != 1], y[y != 1])
    assert_close(model.predict_proba(X), np.insert(two.predict_proba(X), 1, 0, axis=1))
    assert model.transform(X).shape == (150, 2)


@pytest.mark.parametrize("shrinkage", ["auto", 0.1])
@pytest.mark.parametrize("mmap_mode", [None, "r"])
def test_it_continues_after_saving(sar, tmp_path, shrinkage, mmap_mode):
    X, y = sar
    joblib.dump(
        streamed(SymmetricQFD(shrinkage=shrinkage), X[:150], y[:150], 50), tmp_path / "m"
    )
    assert X[149].tobytes() not in (tmp_path / "m").read_bytes()
    model = joblib.load(tmp_path / "m", mmap_mode=mmap_mode).partial_fit(X[150:], y[150:])
    whole = streamed(SymmetricQFD(shrinkage=shrinkage), X, y, 400)
    assert_close(model.decision_function(X), whole.decision_function(X))


def test_batches_cost_no_solve_and_buffers_may_be_reused(sar, monkeypatch):
    X, y = sar
    solves, solve = [], MomentSystem.solve
    monkeypatch.setattr(MomentSystem, "solve", lambda *a: solves.append(a) or solve(*a))
    model, buffer = SymmetricQFD(shrinkage=0.1), np.empty((10, 5, 5))
    for start in range(0, 400, 10):
        buffer[:] = X[start : start + 10]
        model.partial_fit(buffer, y[start : start + 10], [0, 1])
    assert not solves
    scores = model.decision_function(X)
    model.predict(X)
    assert len(solves) == 1
    assert_close(scores, SymmetricQFD(shrinkage=0.1).fit(X, y).decision_function(X))


@pytest.mark.parametrize(
    ("settings", "spoil", "message"),
    [
        ({}, lambda X, y: (np.where(X > 15, np.nan, X), y), "NaN"),
        ({}, lambda X, y: (X * 1e200, y), "units"),
        ({}, lambda X, y: (X, y + 1), r"labels \[2\]"),
        ({}, lambda X, y: (X[:, 1:], y), "expecting 25"),
        ({}, lambda X, y: (X, y, [0, 1, 2]), "not the same"),
        ({"subgroup": "C4"}, lambda X, y: (X, y), "subgroup changed"),
        ({"shrinkage": "auto"}, lambda X, y: (X, y), "shrinkage"),
        ({"solver": "dual"}, lambda X, y: (X, y), "primal"),
    ],
)
def test_a_rejected_batch_changes_nothing(sar, settings, spoil, message):
    model = SymmetricQFD(shrinkage=0.1).partial_fit(*sar, [0, 1]).set_params(**settings)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=message):
        model.partial_fit(*spoil(*sar))
    assert pickle.dumps(model) == before


def test_first_call_needs_classes_and_a_call_after_fit_warns(sar):
    X, y = sar
    with pytest.raises(ValueError, match="classes must be passed"):
        SymmetricQFD().partial_fit(X, y)
    model = SymmetricQFD(shrinkage=0.1).fit(X[:100], y[:100])
    with pytest.warns(UserWarning, match="starts afresh"):
        model.partial_fit(X[100:], y[100:])
    expected = SymmetricQFD(shrinkage=0.1).fit(X[100:], y[100:])
    assert_same_response(model.decision_function(X), expected.decision_function(X))


def test_a_memory_map_is_read_in_blocks(tmp_path, rng, peak_bytes):
    X = np.lib.format.open_memmap(tmp_path / "chips.npy", "w+", np.uint8, (150_000, 9, 9))
    y = np.arange(len(X)) % 2
    X[:] = rng.integers(0, 200, X.shape, dtype=np.uint8) + 9 * y[:, None, None]
    model = SymmetricQFD(degree=1, shrinkage=0.1)
    assert peak_bytes(lambda: model.fit(X, y).predict(X)) < X.size * 8 / 4
    assert peak_bytes(lambda: model.transformer_.transform(X)) < X.size * 8 / 3
    assert_close(
        model.decision_function(X[-9:]),
        SymmetricQFD(degree=1, shrinkage=0.1).fit(X * 1.0, y).decision_function(X[-9:]),
    )


@pytest.mark.parametrize("verbose", [False, True])
@pytest.mark.parametrize("job", ["primal", "dual", "search", "scan"])
def test_progress_is_shown_only_when_asked(sar, capsys, job, verbose):
    if job == "search":
        SymmetricQFDCV(subgroups=["C4", "D4"], verbose=verbose).fit(*sar)
    elif job == "scan":
        response_map(SymmetricQFD().fit(*sar), np.zeros((40, 40)), verbose=verbose)
    else:
        SymmetricQFD(solver=job, verbose=verbose).fit(*sar)
    printed = "".join(capsys.readouterr())
    assert ("100%" in printed and "left" in printed) if verbose else not printed


def test_threads_share_a_model_and_limits_stay_as_they_were(sar):
    X, y = sar
    limits = threadpool_info()
    scene = make_sar_scene(400, random_state=0)[0]
    for make in (lambda: SymmetricQFD().fit(X, y), lambda: streamed(SymmetricQFD(), X, y, 100)):
        expected, fresh = make(), make()
        with ThreadPoolExecutor(6) as pool:
            scores = list(pool.map(fresh.decision_function, [X] * 12))
            maps = list(pool.map(response_map, [fresh] * 3, [scene] * 3))
        assert_close(np.array(scores), np.tile(expected.decision_function(X), (12, 1)), 1e-10)
        assert_close(maps[2], response_map(expected, scene), 1e-10)
    assert threadpool_info() == limits


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_threads_do_not_multiply_in_workers(backend, monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    counts = joblib.Parallel(2, backend=backend)(
        joblib.delayed(count_threads)() for _ in range(2)
    )
    assert sum(counts) <= max(joblib.cpu_count(), 2)


def test_the_main_thread_may_use_the_spare_cores(monkeypatch):
    monkeypatch.setattr(threads, "_n_cores", lambda: 2)
    for limit in (1, 2):
        with threadpool_limits(limit):
            assert count_threads() == limit


@pytest.mark.parametrize("shrinkage", ["auto", 0.1])
def test_priors_move_the_intercept_of_a_stream(sar, shrinkage):
    X, y = sar
    even, tilted = (
        streamed(SymmetricQFD(shrinkage=shrinkage, priors=p), X, y, 200).decision_function(X)
        for p in ([1, 1], [1, 9])
    )
    np.testing.assert_allclose(tilted - even, np.log(9))
