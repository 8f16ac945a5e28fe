"""Scenes as they come from disk: bands first, with no-data, in stores and on Dask."""

import time

import dask.array as da
import h5py
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
import zarr

from sklearn_qfd import SymmetricQFD
from sklearn_qfd._plots.scenes import plot_detections
from sklearn_qfd._utils import blocks
from sklearn_qfd.detection import (
    classify_scene,
    detect,
    extract_chips,
    find_candidates,
    response_map,
)

from oracles import assert_close, random_chips, write_raster

IMAGE = np.random.default_rng(0).normal(1, 1.5, (40, 52, 3)).astype(np.float32)
IMAGE[:6, :9] = IMAGE[30, 40, 1] = -9999
BANDS_FIRST, MASKED = np.moveaxis(IMAGE, 2, 0), np.ma.masked_equal(IMAGE, -9999)
CENTERS = [(39, 51), (20, 20), (0, 30), (7, 9), (21, 3)]
FORMS = [
    "dataset",
    "read",
    "masked",
    "rioxarray",
    "decoded",
    "chunked",
    "h5py",
    "zarr",
    "dask",
    "names",
]


@pytest.fixture(scope="module")
def model():
    return SymmetricQFD(subgroup="flip_ud").fit(*random_chips(90, (5, 4, 3), 3))


@pytest.fixture(params=FORMS)
def scene(request, tmp_path, monkeypatch):
    """The same scene in each form, with the arguments that it needs."""
    monkeypatch.setattr(blocks, "TILE_WIDTH", 20)
    monkeypatch.setattr(blocks, "TILE_VALUES", 200)
    path, transform = tmp_path / "scene.tif", rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)
    profile = {"height": 40, "width": 52, "count": 3, "dtype": "float32", "nodata": -9999}
    with rasterio.open(
        path, "w", "GTiff", crs="EPSG:32633", transform=transform, **profile
    ) as file:
        file.write(BANDS_FIRST)
    with rasterio.open(path) as file, h5py.File(tmp_path / "scene.h5", "w") as store:
        store["image"] = IMAGE
        store["image"].attrs["_FillValue"] = -9999
        forms = {
            "dataset": lambda: (file, {}),
            "read": lambda: (file.read(), {"channel_axis": 0, "nodata": file.nodata}),
            "masked": lambda: (file.read(masked=True), {"channel_axis": -3}),
            "rioxarray": lambda: (rioxarray.open_rasterio(path), {}),
            "decoded": lambda: (rioxarray.open_rasterio(path, masked=True), {}),
            "chunked": lambda: (
                rioxarray.open_rasterio(path, chunks={"band": 1, "y": 16, "x": 25}),
                {},
            ),
            "h5py": lambda: (store["image"], {}),
            "zarr": lambda: (zarr.array(IMAGE, chunks=(16, 16, 1)), {"nodata": [-1, -9999]}),
            "dask": lambda: (da.from_array(MASKED, ((1, 0, 38, 1), 17, 2), asarray=False), {}),
            "names": lambda: (
                xr.DataArray(
                    IMAGE.swapaxes(1, 2), dims=("y", "band", "x"), attrs={"nodata": -9999}
                ),
                {},
            ),
        }
        image, arguments = forms[request.param]()
        yield image, arguments
        getattr(image, "close", list)()


def filled(values):
    values = values.compute() if hasattr(values, "compute") else values
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def test_every_function_reads_every_form(scene, model):
    image, arguments = scene
    for border in (None, "reflect"):
        for scan in (response_map, classify_scene):
            expected = filled(scan(model, MASKED, border=border))
            assert_close(
                filled(scan(model, image, border=border, n_jobs=2, **arguments)), expected
            )
        for candidates in (None, CENTERS):
            settings = {
                "pos_label": 1,
                "threshold": -9,
                "candidates": candidates,
                "border": border,
            }
            found = detect(model, image, **settings, **arguments)
            np.testing.assert_array_equal(found[0], detect(model, MASKED, **settings)[0])
    np.testing.assert_array_equal(
        filled(extract_chips(image, CENTERS, 5, **arguments)),
        filled(extract_chips(MASKED, CENTERS, 5)),
    )
    np.testing.assert_array_equal(find_candidates(image, **arguments), find_candidates(MASKED))


def test_the_picture_reads_every_form(scene):
    import matplotlib.pyplot as plt

    drawn = plot_detections(scene[0], CENTERS, **scene[1]).images[0].get_array()
    plt.close("all")
    shown = ~MASKED.mask.any(axis=2)
    low, high = np.percentile(MASKED.compressed(), [1, 99.9])
    np.testing.assert_array_equal(drawn[..., 3], shown)
    assert_close(drawn[shown, :3], np.clip((IMAGE[shown] - low) / (high - low), 0, 1), 1e-5)


def test_a_bands_first_array_is_recognised_or_questioned(model, rng):
    assert_close(response_map(model, BANDS_FIRST), response_map(model, IMAGE))
    grey = SymmetricQFD().fit(*random_chips(40, (3, 3)))
    assert_close(response_map(grey, BANDS_FIRST[:1]), response_map(grey, BANDS_FIRST[0]))
    assert extract_chips(BANDS_FIRST[:1], CENTERS, 3).shape == (5, 3, 3, 1)
    with pytest.raises(ValueError, match="channel_axis=0"):
        extract_chips(BANDS_FIRST, [(1, 1)], 3)
    with pytest.warns(UserWarning, match="channel_axis=0"):
        extract_chips(np.zeros((50, 30, 30)), [(1, 1)], 3)
    cube = xr.DataArray(rng.random((100, 80, 90)), dims=("band", "y", "x"))
    np.testing.assert_array_equal(extract_chips(cube, [(9, 8)], 5)[0, 2, 2], cube[:, 9, 8])
    with pytest.raises(ValueError, match="contradicts"):
        extract_chips(cube, [(9, 8)], 5, channel_axis=-1)


@pytest.mark.parametrize(
    ("dtype", "nodata", "count"),
    [("u1", 0, 1), ("u1", -256, 0), ("u1", 0.5, 0), ("u1", np.nan, 0), ("f4", -3.4e38, 1)],
)
def test_nodata_is_compared_in_the_images_dtype(dtype, nodata, count):
    image = np.arange(9).reshape(3, 3).astype(dtype)
    if dtype == "f4":
        image[0, 0] = nodata
    assert np.ma.count_masked(extract_chips(image, [(1, 1)], 3, nodata=nodata)) == count


def test_one_chip_from_a_store_is_cheap(peak_bytes):
    image = zarr.array(np.ones((2000, 2000)), chunks=(100, 100))
    assert peak_bytes(lambda: extract_chips(image, [(5, 5), (1900, 1900)], 9)) < 2e6


def test_each_dask_chunk_is_computed_once_for_all_candidates(rng):
    image, reads = rng.random((60, 60)), []
    lazy = da.from_array(image, 20).map_blocks(lambda c: reads.append(1) or c, meta=image[:0])
    centers = rng.integers(0, 60, (500, 2))
    np.testing.assert_array_equal(
        extract_chips(lazy, centers, 9), extract_chips(image, centers, 9)
    )
    assert len(reads) == 9


def test_a_scene_with_its_dimensions_swapped_is_warned_of():
    X, y = random_chips(40, (3, 3))
    model = SymmetricQFD(subgroup="flip_ud").fit(xr.DataArray(X, dims=("chip", "y", "x")), y)
    scene = xr.DataArray(IMAGE[..., 2], dims=("y", "x"))
    assert response_map(model, scene).shape == scene.shape
    with pytest.warns(UserWarning, match=r"transpose\(\.\.\., 'y', 'x'\)"):
        response_map(model, scene.T)


@pytest.mark.filterwarnings("ignore:.*open_scene")
@pytest.mark.parametrize("kind", ["mask band", "alpha"])
def test_a_rasters_mask_is_no_data(kind, tmp_path):
    bands, valid = np.full((4, 9, 9), 255, np.uint8), ~np.eye(9, dtype=bool)
    if kind == "alpha":
        bands[3] *= valid
        path = write_raster(tmp_path / "a.tif", bands, photometric="RGB", alpha="YES")
    else:
        path = write_raster(tmp_path / "a.tif", bands[:3], valid)
    with rasterio.open(path) as file:
        chip = extract_chips(file, [(4, 4)], 9)[0]
    np.testing.assert_array_equal(np.ma.getmaskarray(chip)[..., 0], ~valid)


@pytest.mark.parametrize("name", ["_FillValue", "nodata", "missing_value", "nodatavals"])
def test_each_way_to_declare_no_data(name):
    image = xr.DataArray(np.arange(9).reshape(3, 3), attrs={name: (7,)})
    assert extract_chips(image, [(1, 1)], 3).compressed().tolist() == [0, 1, 2, 3, 4, 5, 6, 8]


def test_a_store_is_read_by_one_thread_at_a_time(model, monkeypatch):
    monkeypatch.setattr(blocks, "TILE_WIDTH", 10)
    readers, most = [], []

    class Fragile:
        shape, dtype, chunks = IMAGE.shape, IMAGE.dtype, None

        def __getitem__(self, key):
            readers.append(key)
            time.sleep(0.005)
            most.append(len(readers))
            readers.pop()
            return IMAGE[key]

    response_map(model, Fragile(), n_jobs=4)
    assert len(most) > 4
    assert max(most) == 1
