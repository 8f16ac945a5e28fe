"""What a raster's file says that its numbers mean."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import tifffile
import xarray as xr
import zarr
from PIL import Image

from sklearn_qfd import FilterBankFisher, SymmetricQFD
from sklearn_qfd.detection import detect, extract_chips, open_scene, response_map
from sklearn_qfd.metrics import detection_average_precision, match_detections

from oracles import assert_close, write_raster

BANDS = np.random.default_rng(0).integers(1, 250, (4, 30, 40), np.uint8)
RGB, NAMES = np.moveaxis(BANDS[:3], 0, 2), ["red", "green", "blue"]
CENTRES, Y = np.argwhere(np.ones((10, 10))) + 5, np.arange(100) % 2
CHIPS = extract_chips(RGB, CENTRES, 3)


@pytest.fixture(scope="module")
def model():
    return SymmetricQFD().fit(CHIPS, Y)


def test_scale_and_offset_are_applied_unless_the_caller_opened_it(tmp_path, model):
    path = write_raster(
        tmp_path / "a.tif", 2 * BANDS[:3].astype("u2") + np.uint16([[[20]], [[0]], [[2]]])
    )
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.5] * 3, [-10, 0, -1]
        stored = file.read()
    with rasterio.open(path) as file:
        for form in (path, str(path), open_scene(path), open_scene(file)):
            assert_close(response_map(model, form), response_map(model, RGB))
        with pytest.warns(UserWarning, match="declares a scale"):
            raw = extract_chips(file, [(1, 1)], 3)
    np.testing.assert_equal(raw[0], np.moveaxis(stored[:, :3, :3], 0, 2))


@pytest.mark.parametrize("kind", [SymmetricQFD, FilterBankFisher])
def test_values_far_from_training_are_reported(kind):
    with pytest.warns(UserWarning, match="far from those of training.*band 2"):
        response_map(kind().fit(CHIPS, Y), RGB + [0, 1000, 0])  # noqa: RUF005


def test_bands_by_number_and_name(tmp_path):
    with rasterio.open(write_raster(tmp_path / "a.tif", BANDS), "r+") as file:
        file.descriptions = [*NAMES, "NIR"]
    for bands in ([4, 1], ["nir", "red"]):
        chosen = np.asarray(open_scene(tmp_path / "a.tif", bands=bands))
        np.testing.assert_equal(chosen, np.dstack(BANDS[[3, 0]]))
    with pytest.raises(ValueError, match="from 1 to 4, and named red"):
        open_scene(tmp_path / "a.tif", bands=[0])


def test_named_bands_are_put_in_the_order_of_training():
    chips = xr.DataArray(CHIPS, {"band": NAMES}, ("chip", "y", "x", "band"))
    scene = xr.DataArray(RGB, {"band": NAMES}, ("y", "x", "band"))
    model = SymmetricQFD().fit(chips, Y)
    assert_close(response_map(model, scene[..., ::-1]), response_map(model, RGB))
    assert_close(model.decision_function(chips[..., ::-1]), model.decision_function(CHIPS))


def test_the_callers_word_on_no_data_wins(tmp_path, model):
    bands = np.where(BANDS[:3] > 235, 255, BANDS[:3]).astype("u1")
    path, plain = write_raster(tmp_path / "a.tif", bands, nodata=255), np.moveaxis(bands, 0, 2)
    with rasterio.open(path) as file:
        for form, nodata in (file, 0), (file, []), (path, []), (open_scene(path), []):
            assert_close(response_map(model, form, nodata=nodata), response_map(model, plain))
    with pytest.warns(UserWarning, match=r"% of a\.tif is lost.*255.*nodata=\[\]"):
        detect(model, path, candidates=CENTRES)
    with pytest.warns(UserWarning, match="Band 3 .* wholly no-data"):
        response_map(model, RGB * [1, 1, np.nan])


def test_infrared_is_data_and_alpha_is_a_mask(tmp_path, model):
    bands = BANDS.copy()
    bands[3, :4] = 0
    read = np.asarray(open_scene(write_raster(tmp_path / "nir.tif", bands)))
    np.testing.assert_equal(read, np.moveaxis(bands, 0, 2))
    bands[3, 4:] = 255
    rgba, expected = np.moveaxis(bands, 0, 2), RGB.astype(float)
    expected[:4] = np.nan
    Image.fromarray(rgba).save(tmp_path / "a.png")
    with rasterio.open(write_raster(tmp_path / "a.tif", bands)) as file:
        for form in (tmp_path / "a.png", tmp_path / "a.tif", file, rgba):
            assert_close(response_map(model, form), response_map(model, expected))


def test_a_colour_table_is_resolved(tmp_path):
    image = Image.fromarray(RGB).quantize(16)
    image.save(tmp_path / "a.png")
    np.testing.assert_equal(
        np.asarray(open_scene(tmp_path / "a.png")), np.array(image.convert("RGB"))
    )


def test_the_pages_of_a_tiff(tmp_path):
    tifffile.imwrite(tmp_path / "c.tif", BANDS, imagej=True, metadata={"axes": "CYX"})
    np.testing.assert_equal(np.asarray(open_scene(tmp_path / "c.tif")), np.dstack(BANDS))
    tifffile.imwrite(tmp_path / "z.tif", BANDS, imagej=True, metadata={"axes": "ZYX"})
    with pytest.raises(ValueError, match="stack"):
        open_scene(tmp_path / "z.tif")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_variables_and_their_fill_values(tmp_path):
    planes = np.where(BANDS[:2] > 240, np.nan, BANDS[:2]).astype("f4")
    data = xr.Dataset({"vv": (("y", "x"), planes[0]), "vh": (("y", "x"), planes[1])})
    encoding = {name: {"_FillValue": -9999.0} for name in data}
    data.to_netcdf(tmp_path / "a.nc", encoding=encoding)
    data.to_zarr(tmp_path / "a.zarr", encoding=encoding)
    for name in ("a.nc", "a.zarr"):
        read = np.asarray(open_scene(tmp_path / name, bands=["vh", "vv"]))
        np.testing.assert_equal(read, np.dstack(planes[::-1]))
        with pytest.raises(ValueError, match=r"variables v., v.\. Choose"):
            open_scene(tmp_path / name)
    if not zarr.__version__.startswith("2"):  # where the fill value is no attribute
        stored = zarr.open(str(tmp_path / "a.zarr"), mode="r")["vv"]
        np.testing.assert_equal(np.asarray(open_scene(stored)), planes[0])


def test_chips_that_hold_their_fill_value_are_named(model):
    chips = xr.DataArray(CHIPS.astype(float), attrs={"_FillValue": -9999})
    chips[7, 0, 0, 0] = -9999
    with pytest.warns(UserWarning, match="Chip 7 holds -9999"):
        model.predict(chips)


def test_tables_are_read_by_the_names_of_their_columns():
    points = pd.DataFrame({"x": [30.0, 5], "y": [5.0, 80]})
    assert match_detections([(80, 5), (5, 30)], points).tolist() == [1, 0]
    boxes = pd.DataFrame({"xmin": [100], "ymin": [50], "xmax": [110], "ymax": [60]})
    assert detection_average_precision([(100, 50), (55, 105)], [2, 1], boxes) == 0.5


def test_many_scenes_can_be_held_open(tmp_path):
    path = write_raster(tmp_path / "a.tif", BANDS[:1])
    scenes = [open_scene(path) for _ in range(20)]
    assert all(np.array_equal(scene, BANDS[0]) for scene in scenes)
