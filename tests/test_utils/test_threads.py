"""One policy for threads: how many, and what helpers see."""

import threading
import time

import dask
import dask.array as da
import numpy as np
import pytest
import rasterio
import sklearn
from threadpoolctl import threadpool_limits

from sklearn_qfd import FilterBankFisher, FilterBankFisherCV, SymmetricQFD
from sklearn_qfd._utils import blocks, threads
from sklearn_qfd._utils.threads import (
    count_threads,
    map_in_threads,
    stop_if_abandoned,
    use_n_jobs,
)
from sklearn_qfd.detection import detect, response_map

from oracles import assert_close, write_raster

IMAGE = np.random.default_rng(0).normal(size=(40, 40))


def test_helpers_keep_order_see_the_callers_settings_and_start_no_threads():
    together = threading.Barrier(3, timeout=20)

    def work(task):
        together.wait()
        return task, sklearn.get_config()["working_memory"], count_threads()

    with use_n_jobs(3), sklearn.config_context(working_memory=7):
        assert map_in_threads(work, range(6)) == [(task, 7, 1) for task in range(6)]


@pytest.mark.skipif(rasterio.__version__ < "1.4", reason="rasterio has no openers yet")
def test_a_raster_with_an_opener_is_read_by_helpers(sar, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "TILE_WIDTH", 5)
    model = SymmetricQFD().fit(*sar)
    image = np.tile(IMAGE, (8, 8))
    path = write_raster(
        tmp_path / "a.tif", image[None], tiled=True, blockxsize=16, blockysize=16
    )
    with rasterio.open(str(path), opener=open) as file:
        assert_close(response_map(model, file, n_jobs=4), response_map(model, image))


@pytest.mark.parametrize("candidates", [None, np.argwhere(IMAGE)])
def test_one_job_starts_no_thread(candidates, sar, monkeypatch):
    monkeypatch.setattr(threads, "_n_cores", lambda: 2)
    with threadpool_limits(2):
        model = FilterBankFisher(n_filters=4, n_hidden=8, n_angles=8).fit(*sar)
        monkeypatch.setattr(threads, "ThreadPoolExecutor", lambda *_: pytest.fail("started"))
        assert len(detect(model, IMAGE, candidates=candidates, threshold=-99, n_jobs=1)[0])
        FilterBankFisherCV(subgroups=["C4"], n_filters=4, n_hidden=8, n_jobs=1).fit(*sar)
    with pytest.raises(TypeError, match="n_jobs"):
        detect(model, IMAGE, candidates=candidates, n_jobs="junk")


def test_an_error_stops_the_other_threads():
    done = []

    def work(task):
        if task == 0:
            raise KeyError
        time.sleep(0.01)
        done.append(task)

    with use_n_jobs(2), pytest.raises(KeyError):
        map_in_threads(work, range(500))
    assert len(done) < 250


def test_blas_has_one_thread_while_ours_run():
    def limits(_):
        return {p["num_threads"] for p in threads._pools().select(user_api="blas").info()}

    with threadpool_limits(2), use_n_jobs(2):
        assert map_in_threads(limits, range(2)) == [{1}, {1}]
        assert limits(None) == {2}


def test_dask_chunks_start_no_threads_and_show_progress(sar, monkeypatch, capsys):
    model = SymmetricQFD().fit(*sar)
    monkeypatch.setattr(blocks, "TILE_WIDTH", 5)
    monkeypatch.setattr(threads, "ThreadPoolExecutor", lambda *_: pytest.fail("started"))
    with dask.config.set(scheduler="synchronous"):
        detect(model, da.from_array(IMAGE, 20), n_jobs=2, verbose=True)
    assert "scan: 100%" in capsys.readouterr().out


def test_an_interrupt_ends_the_other_threads_long_task():
    started, has_run_out = threading.Event(), []

    def work(_):
        if threading.current_thread() is threading.main_thread():
            started.wait(20)
            raise KeyboardInterrupt
        started.set()
        for _ in range(20_000):
            stop_if_abandoned()
            time.sleep(0.001)
        has_run_out.append(True)

    with pytest.raises(KeyboardInterrupt), use_n_jobs(2):
        map_in_threads(work, [0, 1])
    assert started.is_set()
    assert not has_run_out
