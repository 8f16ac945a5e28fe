"""Targets on the map, against pyproj."""

import csv
import json

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from rasterio.control import GroundControlPoint

from sklearn_qfd import Targets
from sklearn_qfd._io import collector
from sklearn_qfd._io.formats import gdal_layer
from sklearn_qfd.io import read_marks, write_targets

BOXES = Targets([[49.5, 49.5], [10, 90]], [[10, 20], [4, 4]])


def move(source, target, *xy):
    return pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*xy)


def raster(path, crs, shape=(100, 100), **place):
    with rasterio.open(
        path,
        "w",
        "GTiff",
        *shape[::-1],
        1,
        crs,
        dtype="uint8",
        tiled=True,
        sparse_ok=True,
        **place,
    ):
        return path


def around(path, code, longitude, latitude, size=10, heights=""):
    x, y = move(4326, code, longitude, latitude)
    grid = rasterio.Affine(size, 0, x - 50 * size, 0, -size, y + 50 * size)
    return raster(path, f"EPSG:{code}{heights}", transform=grid)


def centres_in_degrees(path):
    about, _, shapes, _ = pyogrio.raw.read(path)
    centres = shapely.get_coordinates(shapely.centroid(shapely.from_wkb(shapes)))
    return np.transpose(move(about["crs"], 4326, *centres.T))


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson"])
def test_far_zones_and_compound_systems_share_a_layer(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(gdal_layer, "_BATCH", 1)
    places = {32633: (15, 5), 32648: (103.8, 1.2), 32617: (-79.9, 9.3)}
    scenes = [
        around(tmp_path / f"{code}.tif", code, *at, heights="+5773")
        for code, at in places.items()
    ]
    write_targets(path := tmp_path / f"found{suffix}", [BOXES] * 3, scenes)
    np.testing.assert_allclose(centres_in_degrees(path)[::2], list(places.values()), atol=1e-6)
    np.testing.assert_allclose(read_marks(path, scenes)[1], [BOXES] * 3, atol=1e-3)
    with pytest.raises(ValueError, match=r"32648\.tif lies too far"):
        write_targets(path, [BOXES] * 3, scenes, crs=32633)


def test_crs_chooses_the_system(tmp_path):
    scene = around(tmp_path / "a.tif", 32633, 15, 40)
    write_targets(tmp_path / "a.gpkg", BOXES, scene, crs="EPSG:3857")
    assert pyogrio.read_info(tmp_path / "a.gpkg")["crs"] == "EPSG:3857"
    np.testing.assert_allclose(centres_in_degrees(tmp_path / "a.gpkg")[0], [15, 40])
    write_targets(tmp_path / "a.csv", BOXES, scene, crs=4326)
    row = next(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["map_x"]), float(row["map_y"]), row["crs"]] == pytest.approx(
        [15, 40, "EPSG:4326"]
    )
    write_targets(tmp_path / "a.geojson", BOXES, scene, crs="pixels")
    np.testing.assert_allclose(
        read_marks(tmp_path / "a.geojson", scene, crs="pixels")[1][0], BOXES
    )
    for name, crs, message in ("b.json", 4326, "only pixels"), ("b.gpkg", "EPSG:1", "unknown"):
        with pytest.raises(ValueError, match=message):
            write_targets(tmp_path / name, BOXES, scene, crs=crs)


@pytest.mark.parametrize("kind", ["projected", "degrees", "south up", "control points"])
def test_geojson_across_the_180th_meridian_follows_rfc_7946(tmp_path, kind):
    path = tmp_path / "a.tif"
    if kind == "projected":
        around(path, 32660, 180, 60)
    elif kind == "control points":
        grid = np.mgrid[0:101:25, 0:101:20].reshape(2, -1).T.tolist()
        points = [
            GroundControlPoint(r, c, (359.5 + c / 100) % 360 - 180, 60.5 - r / 100)
            for r, c in grid
        ]
        raster(path, "EPSG:4326", gcps=points)
    else:
        up = 1 if kind == "south up" else -1
        raster(
            path,
            "EPSG:4326",
            transform=rasterio.Affine(0.01, 0, 179.5, 0, up / 100, 60 - up / 2),
        )
    write_targets(out := tmp_path / "out.geojson", BOXES, path, crs="OGC:CRS84")
    data = json.loads(out.read_text())
    cut, whole = (shapely.geometry.shape(feature["geometry"]) for feature in data["features"])
    assert "crs" not in data
    assert cut.bounds[::2] == (-180, 180)
    assert all(
        part.exterior.is_ccw and np.ptp(part.bounds[::2]) < 1 for part in [*cut.geoms, whole]
    )
    assert -180 < whole.centroid.x < -179.5
    np.testing.assert_allclose(read_marks(out, path)[1][0], BOXES, atol=1e-2)
    # And by their place alone, among other images.
    for feature in data["features"]:
        feature["properties"] = {"path": "C:/gis/north.shp"}
    out.write_text(json.dumps(data))
    scenes = [around(tmp_path / "b.tif", 32633, 15, 5), path]
    np.testing.assert_allclose(read_marks(out, scenes, unmarked="skip")[1], [BOXES], atol=1e-2)


def test_control_points_of_a_radar_swath_read_back(tmp_path):
    grid = [(r, c) for r in np.linspace(0, 16700, 10) for c in np.linspace(0, 25000, 21)]
    rows, columns = np.transpose(grid)
    degrees = np.transpose(
        move(32633, 4326, 4e5 + 9.8 * columns + 2 * rows, 69e5 - 9.8 * rows + 2 * columns)
    )
    points = [
        GroundControlPoint(*pixel, *place) for pixel, place in zip(grid, degrees, strict=True)
    ]
    scene = raster(tmp_path / "a.tif", "EPSG:4326", (16700, 25000), gcps=points)
    ships = Targets([[100, 100], [8000, 24900], [16600, 12000]], np.full((3, 2), 6))
    write_targets(tmp_path / "out.gpkg", ships, scene)
    write_targets(tmp_path / "out.csv", ships, scene)
    for name in "out.gpkg", "out.csv":
        np.testing.assert_allclose(read_marks(tmp_path / name, scene)[1][0], ships, atol=0.01)


@pytest.mark.parametrize(
    "kind", ["grid mapping", "kilometres", "degrees to 360", "listed degrees"]
)
def test_netcdfs_conventions(tmp_path, kind):
    x, y = np.add(move(4326, 32617, -81, 40), np.outer(np.arange(100) - 49.5, [10, -10])).T
    mapping = {
        key: value for key, value in pyproj.CRS(32617).to_cf().items() if key != "crs_wkt"
    }
    data = xr.Dataset({"a": (("j", "i"), np.ones((100, 100), "f4"))})
    if kind == "degrees to 360":
        steps = (np.arange(100) - 49.5) / 100
        axes = {
            "i": ("i", 279 + steps, {"units": "degrees_east"}),
            "j": ("j", 40 + steps, {"units": "degrees_north"}),
        }
    elif kind == "listed degrees":
        axes = {
            name: (("j", "i"), grid)
            for name, grid in zip(
                ["lon", "lat"], move(32617, 4326, *np.meshgrid(x, y)), strict=True
            )
        }
    else:
        unit, metres = ("km", 1000) if kind == "kilometres" else ("m", 1)
        axes = {
            "i": ("i", x / metres, {"units": unit}),
            "j": ("j", y / metres, {"units": unit}),
        }
        data["a"].attrs["grid_mapping"], data["crs"] = "crs", ((), 0, mapping)
    data.assign_coords(axes).to_netcdf(scene := tmp_path / "a.nc", engine="scipy")
    write_targets(out := tmp_path / "out.gpkg", BOXES, scene)
    np.testing.assert_allclose(centres_in_degrees(out)[0], [-81, 40], atol=1e-5)
    np.testing.assert_allclose(read_marks(out, scene)[1][0], BOXES, atol=0.01)


def test_each_mark_of_a_layer_is_tried_only_on_the_tiles_near_it(tmp_path, monkeypatch):
    for tile in range(30):
        raster(
            tmp_path / f"{tile:02}.tif",
            "EPSG:32633",
            transform=rasterio.Affine(1, 0, 5e5 + 100 * tile, 0, -1, 4e6),
        )
    points = [
        {"type": "Point", "coordinates": [500_050.5 + 100 * tile, 3_999_989.5]}
        for tile in range(30)
    ]
    crs = {"properties": {"name": "urn:ogc:def:crs,crs:EPSG::32633,crs:EPSG::5773"}}
    features = [{"type": "Feature", "geometry": point} for point in points]
    (tmp_path / "m.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})
    )
    tried, place = [], collector.place_marks
    monkeypatch.setattr(
        collector,
        "place_marks",
        lambda part, *rest: tried.extend(part.marks) or place(part, *rest),
    )
    np.testing.assert_allclose(read_marks(tmp_path, tmp_path)[1], [[[10, 50]]] * 30, atol=1e-6)
    assert len(tried) == 30
