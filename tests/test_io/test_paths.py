"""A path means that file, whatever a library would make of its characters."""

import numpy as np
import pyogrio
import pytest
import xarray as xr

from sklearn_qfd import Targets
from sklearn_qfd.detection import open_scene
from sklearn_qfd.io import read_marks, write_targets

from oracles import write_raster

ONE, TWO = (Targets([[9.5, 9.5]] * n, [[4, 6]] * n, labels=["a", "b"][:n]) for n in (1, 2))
NAMES = ["new!a", "a;b", "a?b", "a#b", "zip:a", "b.zip!a", "(1)", "gpkg_a", "~", "a::b", 'a"b']


@pytest.mark.parametrize("name", NAMES)
def test_a_layer_is_written_to_its_own_path_and_read_from_it(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = write_raster(tmp_path / "i.tif", np.ones((1, 20, 20), "u1"))
    write_targets("a.gpkg", ONE, image)
    before = (tmp_path / "a.gpkg").read_bytes()
    (tmp_path / name).mkdir()
    for path in f"{name}.gpkg", f"{name}/a.gpkg", tmp_path / f"{name}.gpkg":
        write_targets(path, TWO, image)
        assert len(read_marks(path, image)[1][0]) == 2
    assert (tmp_path / "a.gpkg").read_bytes() == before

    about, _, shapes, columns = pyogrio.raw.read("a.gpkg")
    pyogrio.raw.write(
        "s.shp", shapes, columns, about["fields"], crs=about["crs"], geometry_type="Polygon"
    )
    for file in list(tmp_path.glob("s.*")):
        file.rename(tmp_path / name / f"{name}{file.suffix.upper()}")
    assert read_marks(f"{name}/{name}.SHP", image)[1][0].labels.tolist() == ["a"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("suffix", [".tif", ".nc", ".zarr"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_an_image_is_read_from_its_own_path(name, suffix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pixels, plain = np.arange(12, dtype="i2").reshape(3, 4), tmp_path / f"plain{suffix}"
    variables = xr.Dataset({"v": (("y", "x"), pixels)})
    if suffix == ".tif":
        write_raster(plain, pixels[None])
    elif suffix == ".nc":
        variables.to_netcdf(plain, engine="h5netcdf")
    else:
        variables.to_zarr(plain)
    (tmp_path / name).mkdir()
    plain.rename(tmp_path / name / f"{name}{suffix}")
    assert np.array_equal(open_scene(f"{name}/{name}{suffix}"), pixels)
