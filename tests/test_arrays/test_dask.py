"""Dask arrays, on a cluster of two processes on this machine."""

import os
import pickle
import signal
from pathlib import Path

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from sklearn.model_selection import GridSearchCV

from sklearn_qfd import (
    FilterBankFisher,
    FilterBankFisherCV,
    SymmetricQFD,
    SymmetricQFDCV,
    SymmetryTransformer,
)
from sklearn_qfd.detection import (
    classify_scene,
    detect,
    extract_chips,
    find_candidates,
    response_map,
)

from oracles import assert_close, random_chips

# Dask's servers leave sockets to the garbage collector.
pytestmark = [
    pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning"),
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
]
CHUNKS = (50, 1, 0, 149, 90, 10, 100)


@pytest.fixture(scope="module")
def client():
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "threads_per_worker": 1,
    }
    with (
        LocalCluster(n_workers=2, processes=True, **settings) as cluster,
        Client(cluster) as client,
    ):
        yield client


def only_on_workers(X, chunks=CHUNKS):
    """A Dask array whose chunks cannot be computed in this process."""
    here = os.getpid()

    def load(chunk):
        assert os.getpid() != here, "a chunk was computed on the client"
        return chunk

    return da.from_array(X, (chunks, *X.shape[1:])).map_blocks(load, meta=X[:0])


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("shrinkage", ["auto", None])
def test_fit_equals_a_local_fit(client, n_classes, shrinkage, rng):
    X, y = random_chips(400, (4, 4), n_classes)
    y[:50] = 1  # a chunk of one class
    X[60], y[60] = X[61, ::-1], y[61]  # a repeat within a chunk
    weights = rng.integers(0, 3, 400) * 1.0
    weights[290:300] = 0  # a chunk of no weight
    local = SymmetricQFD(shrinkage=shrinkage).fit(X, y, weights)
    model = SymmetricQFD(shrinkage=shrinkage).fit(
        only_on_workers(X), da.from_array(y, 77), weights
    )
    assert model.shrinkage_ == local.shrinkage_
    assert_close(model.predict_proba(X), local.predict_proba(X))


def test_only_small_results_reach_the_client(client, monkeypatch):
    X, y = random_chips(20_000, (3, 3))
    sizes, gather = [], client.gather

    def measured(*args, **kwargs):
        result = gather(*args, **kwargs)
        sizes.append(len(pickle.dumps(result)))
        return result

    monkeypatch.setattr(client, "gather", measured)
    SymmetricQFD().fit(only_on_workers(X, (2000,) * 10), y)
    assert 0 < sum(sizes) < 20_000


def test_searches_streams_and_progress(client, sar, capsys):
    X, y = sar
    names = np.array(["clutter", "ship"], dtype=object)[y]
    for fit in (
        lambda A: SymmetricQFDCV(subgroups=["C4", "D4"]).fit(A, names),
        lambda A: SymmetricQFD().partial_fit(A, y, [0, 1]),
        lambda A: SymmetricQFD(verbose=A is not X).fit(A, y),
    ):
        assert_close(fit(only_on_workers(X)).decision_function(X), fit(X).decision_function(X))
    assert "leave-one-out: 100%" in capsys.readouterr().out


def test_grid_search_under_joblibs_dask_backend(client, sar):
    search = GridSearchCV(SymmetricQFD(), {"subgroup": ["full", "flips"]}, cv=2, n_jobs=2)
    with joblib.parallel_config(backend="sequential"):
        expected = search.fit(*sar).cv_results_["mean_test_score"]
    with joblib.parallel_config(backend="dask"):
        np.testing.assert_allclose(search.fit(*sar).cv_results_["mean_test_score"], expected)


def test_a_worker_killed_during_the_fit_changes_nothing(client, sar, tmp_path):
    X, y = sar
    here = os.getpid()

    def load(chunk, block_id=None):
        # The third read of this chunk is in the leave-one-out pass.
        if block_id[0] == 4 and os.getpid() != here:
            with Path(tmp_path, "reads").open("a") as reads:
                reads.write(".")
            if Path(tmp_path, "reads").read_text() == "...":
                os.kill(os.getpid(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
        return chunk

    model = SymmetricQFD().fit(only_on_workers(X).map_blocks(load, meta=X[:0]), y)
    assert len((tmp_path / "reads").read_text()) > 3
    assert_close(model.predict_proba(X), SymmetricQFD().fit(X, y).predict_proba(X))
    client.wait_for_workers(2, timeout=60)


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("not lazy")


@pytest.mark.parametrize("n_classes", [2, 3])
def test_predictions_are_lazy(client, n_classes):
    X, y = random_chips(400, (4, 4), n_classes)
    model, lazy = (
        SymmetricQFD().fit(X, np.array(list("abc"))[y]),
        da.from_array(X, (CHUNKS, 3, 2)),
    )
    methods = [model.decision_function, model.predict_proba, model.predict_log_proba]
    methods += [model.transform, model.predict]
    with dask.config.set(scheduler=refuse_to_compute):
        methods.append(SymmetryTransformer().fit(lazy).transform)
        results = [method(lazy) for method in methods]
    for method, result in zip(methods, results, strict=True):
        expected = method(X)
        assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
        compare = np.testing.assert_array_equal if expected.dtype.kind == "U" else assert_close
        compare(result.compute(), expected)


@pytest.mark.parametrize(("shape", "n_classes"), [((5, 5), 2), ((4, 6, 2), 3)])
def test_scenes_are_lazy(client, shape, n_classes, rng):
    model = SymmetricQFD().fit(*random_chips(80, shape, n_classes))
    image = rng.standard_normal((41, 37, *shape[2:]))
    image[20, 9] = np.nan
    lazy = da.from_array(image, (10, 12, 1)[: image.ndim])
    with dask.config.set(scheduler=refuse_to_compute):
        scores = response_map(model, lazy)
    assert scores.shape == response_map(model, image).shape
    assert_close(scores.compute(), response_map(model, image))
    centers = [(0, 0), (20, 12), (30, 30)]
    np.testing.assert_array_equal(
        extract_chips(lazy, centers, 5), extract_chips(image, centers, 5)
    )
    for extra in ({}, {"candidates": centers}):
        found = [detect(model, A, threshold=-9, pos_label=1, **extra)[0] for A in (lazy, image)]
        np.testing.assert_array_equal(*found)


@pytest.mark.filterwarnings("ignore:Running on a single-machine scheduler")
def test_without_a_cluster(sar, capsys):
    X, y = sar
    lazy = da.from_array(X, 90)
    with dask.config.set(scheduler="threads"):
        unknown_sizes = lazy[da.ones(400, chunks=90, dtype=bool)]
        model = SymmetricQFD(verbose=True).fit(unknown_sizes, y)
        assert "moments: 100%" in capsys.readouterr().out
        assert_close(model.decision_function(X), SymmetricQFD().fit(X, y).decision_function(X))
        for call, message in [
            (lambda: SymmetricQFD().fit(da.where(lazy > 15, np.nan, lazy), y), "NaN"),
            (lambda: SymmetricQFD().fit(da.ma.masked_greater(lazy, 15), y), "mask"),
            (lambda: model.predict(da.ma.masked_greater(lazy, 15)).compute(), "mask"),
            (lambda: SymmetricQFD(solver="dual").fit(lazy, y), "never gathered"),
            (lambda: SymmetricQFDCV(cv=3).fit(lazy, y), "leave-one-out"),
            (lambda: SymmetricQFD().fit(lazy, y[1:]), "inconsistent"),
        ]:
            with pytest.raises(ValueError, match=message):
                call()


def test_the_filter_bank_on_workers(client, sar, rng):
    X, names = sar[0], np.array(["clutter", "ship"], dtype=object)[sar[1]]
    image = rng.normal(0, 5, (30, 30))
    for model in (FilterBankFisherCV(subgroups=["C4", "D4"]), FilterBankFisher()):
        expected = model.set_params(n_filters=4, n_hidden=20).fit(X, names).decision_function(X)
        scores = model.fit(only_on_workers(X), names).decision_function(only_on_workers(X))
        assert_close(scores.compute(), expected, 1e-4)
    labels = classify_scene(model, da.from_array(image, 11)).compute()
    assert labels.tolist() == classify_scene(model, image).tolist()
    np.testing.assert_array_equal(
        find_candidates(da.from_array(image, 11)), find_candidates(image)
    )
