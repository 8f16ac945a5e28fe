"""Stores on disk, named axes, masks and Dask's unknown sizes, with the real libraries."""

import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from sklearn.base import clone

from sklearn_qfd import SymmetricQFD, SymmetricQFDCV, SymmetryTransformer
from sklearn_qfd._utils import blocks
from sklearn_qfd.metrics import false_alarm_at_detection

from oracles import assert_close, random_chips

MODELS = [
    SymmetricQFD(solver="primal"),
    SymmetricQFD(solver="dual"),
    SymmetricQFDCV(subgroups=["C4", "D4"], cv=2, n_jobs=2),
    SymmetryTransformer(),
]


@pytest.fixture(params=["h5py", "zarr"])
def on_disk(request, tmp_path):
    with h5py.File(tmp_path / "arrays.h5", "w") as file:

        def write(values, chunks, name="X"):
            if request.param == "h5py":
                return file.create_dataset(name, data=values, chunks=chunks)
            path = str(tmp_path / name)
            array = zarr.open(
                path, mode="w", shape=values.shape, chunks=chunks, dtype=values.dtype
            )
            array[:] = values
            return array

        yield write


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_store_gives_the_model_of_its_array(on_disk, model, monkeypatch, rng):
    monkeypatch.setattr(blocks, "SLAB_BYTES", 5000)
    X, y = random_chips(150, (3, 3, 2), 3)
    X[9] = X[140]
    stored = on_disk(X, (20, 2, 3, 1))
    assert_close(
        clone(model).fit(stored, on_disk(y, (50,), "y")).transform(stored),
        clone(model).fit(X, y).transform(X),
    )


def test_a_store_is_read_in_blocks(on_disk, peak_bytes, rng):
    X, y = rng.standard_normal((60_000, 9, 9)), np.arange(60_000) % 2
    stored, model = on_disk(X, (1000, 9, 9)), SymmetricQFD(degree=1, shrinkage=0.1)
    assert peak_bytes(lambda: model.fit(stored, y)) < X.nbytes / 2
    assert peak_bytes(lambda: model.predict(stored)) < X.nbytes / 3


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
@pytest.mark.parametrize(
    "dims",
    [("chip", "band", "y", "x"), ("band", "y", "x", "chip"), ("chip", "y", "band", "x")],
)
def test_xarray_is_read_by_its_names(dims, wrap):
    X, y = random_chips(80, (3, 3, 3))
    named = xr.DataArray(wrap(X), dims=("chip", "y", "x", "band"))
    plain = SymmetricQFD(subgroup="flip_ud").fit(X, y)
    model = SymmetricQFD(subgroup="flip_ud").fit(named.transpose(*dims), y)
    for fitted, given in [(model, named), (model, named.T), (plain, named.transpose(*dims))]:
        assert_close(np.asarray(fitted.decision_function(given)), plain.decision_function(X))


def test_names_settle_the_channels_or_refuse():
    X, y = random_chips(40, (3, 3, 3))
    unknown = xr.DataArray(X, dims=("chip", "date", "lat", "lon"))
    expected = SymmetricQFD(channel_axis=1).fit(X, y).decision_function(X)
    assert_close(SymmetricQFD().fit(unknown, y).decision_function(unknown), expected)
    with pytest.raises(ValueError, match="contradicts"):
        SymmetricQFD(channel_axis=-1).fit(unknown.rename(date="band"), y)
    with pytest.raises(ValueError, match="cubic"):
        SymmetricQFD().fit(unknown.rename(date="z"), y)


def test_xarray_on_disk_is_not_loaded(tmp_path):
    X, y = random_chips(60, (2, 3, 3))
    xr.Dataset({"X": (("chip", "band", "y", "x"), X)}).to_netcdf(
        tmp_path / "a.nc", engine="scipy"
    )
    with xr.open_dataset(tmp_path / "a.nc", engine="scipy") as opened:
        scores = SymmetricQFD().fit(opened["X"], y).decision_function(opened["X"])
        assert not opened["X"].variable._in_memory
    assert_close(scores, SymmetricQFD(channel_axis=1).fit(X, y).decision_function(X))


MASKS = {
    "array": lambda v: v,
    "dask": lambda v: da.from_array(v, asarray=False),
    "list": list,
    "list of dask": lambda v: [da.from_array(v, asarray=False)[i] for i in range(len(v))],
}


@pytest.mark.parametrize("form", MASKS)
@pytest.mark.parametrize("name", ["X", "y", "sample_weight"])
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_no_mask_is_lost(form, name, wrap):
    X, y = random_chips(12, (2, 2))
    given = {"X": X, "y": y, "sample_weight": np.ones(12)}
    masked = np.ma.array(given[name], mask=False)
    masked[(5, *[1] * (masked.ndim - 1))] = np.ma.masked
    with pytest.raises(ValueError, match=f"^{name} has values under a mask"):
        SymmetricQFD().fit(**given | {"X": wrap(X), name: MASKS[form](masked)})
    with pytest.raises(ValueError, match=f"^{name} has values under a mask"):
        SymmetricQFD().fit(X, y).score(**given | {name: MASKS[form](masked)})


def test_every_method_takes_unknown_chunk_sizes(sar):
    X, y = sar
    keep = np.arange(len(y)) % 3 > 0
    lazy = [da.from_array(a, 90)[da.from_array(keep, 90)] for a in (X, y, 1.0 + y)]
    plain = [a[keep] for a in (X, y, 1.0 + y)]
    model = SymmetricQFD().fit(*lazy)
    assert model.score(*lazy) == SymmetricQFD().fit(*plain).score(*plain)
    assert model.score(plain[0], *lazy[1:]) == model.score(*plain)
    for method in (model.predict_proba, model.transform, model.transformer_.transform):
        assert_close(method(lazy[0]).compute(), method(plain[0]))
    stream = SymmetricQFD().partial_fit(*lazy[:2], classes=da.unique(lazy[1]))
    assert false_alarm_at_detection(lazy[1], stream.decision_function(lazy[0])) < 0.5
