"""What a microscope's file declares: its channels, its series and the size of its pixels."""

import os
import pickle
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray
import zarr
from pylibCZIrw import czi

from sklearn_qfd import Targets, io
from sklearn_qfd.detection import open_scene

PLANES = np.random.default_rng(0).integers(0, 4000, (2, 30, 40), dtype="u2")


def test_channels_are_chosen_by_name(tmp_path):
    names = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", PLANES, metadata=names)
    scene = open_scene(path, bands=["GFP", "DAPI"])
    assert np.array_equal(np.asarray(scene), PLANES[::-1].transpose(1, 2, 0))


@pytest.mark.parametrize(
    ("labels", "names"),
    [(["DAPI", "GFP"], ("DAPI", "GFP")), (["c:1/2 - a", "c:2/2 - a"], None)],
)
def test_imagejs_labels_name_channels_unless_it_made_them_up(tmp_path, labels, names):
    about = {"axes": "CYX", "Labels": labels}
    tifffile.imwrite(path := tmp_path / "a.tif", PLANES, imagej=True, metadata=about)
    assert open_scene(path).band_names == names


def write_series(path, planes):
    with tifffile.TiffWriter(path, ome=True) as file:
        for plane in planes:
            file.write(plane, metadata={"axes": "YX"})
    return path


def test_positions_are_no_bands_unless_the_caller_says_so(tmp_path):
    path = write_series(tmp_path / "a.ome.tif", PLANES)
    with pytest.raises(ValueError, match="2 series"):
        open_scene(path)
    assert open_scene(path, channel_axis=0).n_channels == 2


def test_each_series_is_a_scene_with_its_own_name_channels_and_scale(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for name, size, planes in (
            ("B/3", 1, PLANES),
            ("C4", 2, PLANES[::-1, :20]),
            ("macro image", 9, PLANES),
        ):
            about = {"Name": name, "Channel": {"Name": ["DAPI", "GFP"][:: 3 - 2 * size]}}
            sides = {"PhysicalSizeX": size, "PhysicalSizeY": size}
            file.write(
                planes,
                metadata={"axes": "CYX", **sides, **(about if size < 9 else {"Name": name})},
            )
    first, second = io.list_scenes(tmp_path)
    assert (first.name, second.name) == (
        "a.ome [series 1 (B 3)].tif",
        "a.ome [series 2 (C4)].tif",
    )
    scene = open_scene(second, bands="DAPI")
    assert np.array_equal(scene, PLANES[0, :20])
    assert scene.pixel_size == pytest.approx(2e-6)


FILM = np.random.default_rng(1).integers(0, 4000, (2, 3, 2, 30, 40), dtype="u2")  # TZCYX
ABOUT = {"axes": "TZCYX", "Channel": {"Name": ["DAPI", "GFP"]}}


def as_imagej(path, **options):
    about = {"axes": "TZCYX", "unit": "um"}
    tifffile.imwrite(path, FILM, imagej=True, resolution=(2, 2), metadata=about, **options)


def as_ome(path):
    about = ABOUT | {"axes": "CTZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    values = FILM.transpose(2, 0, 1, 3, 4)
    tifffile.imwrite(
        path, values, ome=True, photometric="minisblack", metadata=about, compression="zlib"
    )


def as_czi(path):
    with czi.create_czi(str(path)) as file:
        for t, z, c in np.ndindex(FILM.shape[:3]):
            for left in 0, 20:  # two tiles of a mosaic
                tile = FILM[t, z, c, :, left : left + 20, None].copy()
                file.write(tile, (left + 7, 5), {"T": t, "Z": z, "C": c})
        file.write_metadata(channel_names={0: "DAPI", 1: "GFP"}, scale_x=5e-7, scale_y=5e-7)


def as_ome_zarr(path):
    zarr.save_array(str(path / "fine"), FILM.swapaxes(1, 2))
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"]
    scale = [{"type": "scale", "scale": [1, 1, 9, 500, 500]}]
    levels = [{"path": "fine", "coordinateTransformations": scale}]
    zarr.open_group(str(path), mode="a").attrs.update(
        multiscales=[{"axes": axes, "datasets": levels}],
        omero={"channels": [{"label": "DAPI"}, {"label": "GFP"}]},
    )


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.tif", as_imagej),
        ("a.tif", partial(as_imagej, truncate=True, byteorder=">")),
        ("a.tif", as_ome),
        ("a.czi", as_czi),
        ("a.zarr", as_ome_zarr),
    ],
)
def test_times_are_scenes_and_planes_are_as_the_user_chooses(tmp_path, name, write):
    write(tmp_path / name)
    film = np.moveaxis(FILM, 2, 4)
    choices = {"max": film.max(1), "mean": film.mean(1), 2: film[:, 1], "each": np.vstack(film)}
    for stack, expected in choices.items():
        scenes = [
            pickle.loads(pickle.dumps(open_scene(p)))
            for p in io.list_scenes(tmp_path, stack=stack)
        ]
        np.testing.assert_allclose(list(map(np.asarray, scenes)), expected, rtol=1e-6)
    last = scenes[-1]
    assert last.path.stem == "a [time 2, plane 3]"
    assert last.pixel_size == pytest.approx(5e-7)
    assert last.band_names == (None if "imagej" in repr(write) else ("DAPI", "GFP"))
    assert np.array_equal(last.read((slice(3, 9), slice(15, 25))), film[1, 2, 3:9, 15:25])
    for stack, message in (None, "3 planes.*stack='max'"), (4, "no plane 4"):
        with pytest.raises(ValueError, match=message):
            open_scene(io.list_scenes(tmp_path, stack=stack)[0])


def test_a_plate_in_zarr_has_a_scene_for_each_field(tmp_path):
    plate = zarr.open_group(str(path := tmp_path / "p.zarr"), mode="w")
    plate.attrs["ome"] = {"plate": {"wells": [{"path": "A/1"}, {"path": "B/2"}]}}
    for well, plane in zip(("A/1", "B/2"), PLANES, strict=True):
        plate.require_group(well).attrs["ome"] = {"well": {"images": [{"path": "0"}]}}
        levels = {"axes": ["y", "x"], "datasets": [{"path": "0"}]}
        plate.require_group(f"{well}/0").attrs["ome"] = {"multiscales": [levels]}
        zarr.save_array(str(path / well / "0/0"), plane)
    last = io.list_scenes(path)[-1]
    assert last.name == "p [series 2 (B 2 0)].zarr"
    assert np.array_equal(open_scene(last), PLANES[1])

    # Opening one field reads no other, or the time for a plate would grow with its square.
    shutil.rmtree(path / "A/1/0")
    assert np.array_equal(open_scene(last), PLANES[1])
    with pytest.raises(ValueError, match="not whole"):
        open_scene(path.with_name("p [series 1].zarr"))


@pytest.mark.parametrize(
    "about",
    [{"bioformats2raw.layout": 3}, {"well": {"images": [{"path": "0"}, {"path": "1"}]}}],
)
def test_a_well_or_a_converted_file_in_zarr_has_a_scene_for_each_image(tmp_path, about):
    root = zarr.open_group(str(path := tmp_path / "w.zarr"), mode="w")
    root.attrs.update(about)
    for name, plane in zip("01", PLANES, strict=True):
        levels = {"axes": ["y", "x"], "datasets": [{"path": "0"}]}
        root.require_group(name).attrs["multiscales"] = [levels]
        zarr.save_array(str(path / name / "0"), plane)
    scenes = io.list_scenes(path)
    assert [scene.name for scene in scenes] == [
        "w [series 1 (0)].zarr",
        "w [series 2 (1)].zarr",
    ]
    assert np.array_equal([open_scene(scene) for scene in scenes], PLANES)


def test_without_its_extra_a_czi_is_named_and_passed_over(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylibCZIrw", None)
    (tmp_path / "a.czi").touch()
    tifffile.imwrite(tmp_path / "b.tif", PLANES[0])
    with pytest.warns(UserWarning, match=r"a\.czi.*sklearn-qfd\[czi\]"):
        assert io.list_scenes(tmp_path) == [tmp_path / "b.tif"]


@pytest.mark.parametrize("write", [as_imagej, as_ome])
def test_a_stack_that_is_cut_short_is_refused(tmp_path, write):
    write(path := tmp_path / "a.tif")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises((ValueError, OSError), match="cannot be read"):
        [np.asarray(open_scene(scene)) for scene in io.list_scenes(path, stack="max")]


def test_a_colour_czi_has_red_first(tmp_path):
    colours = np.random.default_rng(0).integers(0, 255, (30, 40, 3), dtype="u1")
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(colours[..., ::-1].copy())
    assert np.array_equal(open_scene(tmp_path / "a.czi"), colours)


def test_real_files_open_as_their_tools_saved_them():
    if not (folder := Path(os.environ.get("SKLEARN_QFD_DATA", ""), "microscope")).is_dir():
        pytest.skip("real data is not distributed: set SKLEARN_QFD_DATA to find it")
    scenes = {path.name: open_scene(path) for path in io.list_scenes(folder, stack="max")}
    assert len(scenes) == 8
    stack = tifffile.imread(folder / "xyzc_16bit__spots.tif")
    assert np.array_equal(
        scenes["xyzc_16bit__spots [max projection].tif"], stack.max(0).transpose(1, 2, 0)
    )
    first, second = (scene for name, scene in scenes.items() if name.endswith(".czi"))
    assert (first.shape, first.band_names) == ((251, 251), ("ChA",))
    assert first.pixel_size == pytest.approx(1.956e-7, rel=1e-3)
    assert not np.array_equal(first, second)


def test_linked_files_are_one_scene(tmp_path):
    links = "".join(
        f'<TiffData FirstC="{c}" PlaneCount="1">'
        f'<UUID FileName="{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in (0, 1)
    )
    sizes = 'SizeX="40" SizeY="30" SizeC="2" SizeZ="1" SizeT="1"'
    for c, plane in enumerate(PLANES):
        text = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{c}"><Image><Pixels {sizes} '
            f'Type="uint16" DimensionOrder="XYCZT"><Channel Name="DAPI"/>'
            f'<Channel Name="GFP"/>{links}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / f"{c}.ome.tif", plane, description=text, metadata=None)
    (path,) = io.list_scenes(tmp_path)
    assert np.array_equal(open_scene(path, bands="GFP"), PLANES[1])
    (tmp_path / "1.ome.tif").rename(tmp_path / "renamed")
    path.touch()
    with pytest.raises(ValueError, match="pages are missing"):
        open_scene(path)


def test_channels_in_separate_files_are_joined_by_name(tmp_path):
    files = {name: tmp_path / f"a_{name}.tif" for name in ("DAPI", "GFP")}
    for file, plane in zip(
        [*files.values(), tmp_path / "b_GFP.tif"], [*PLANES, PLANES[0]], strict=True
    ):
        tifffile.imwrite(file, plane)
    with pytest.warns(UserWarning, match="b_GFP.tif are passed over"):
        (path,) = io.list_scenes(tmp_path, channels=["GFP", "DAPI"])
    assert path.name == "a_{GFP,DAPI}.tif"
    for source in path, files:
        assert np.array_equal(open_scene(source, bands="DAPI"), PLANES[0])
    assert np.array_equal(open_scene(list(files.values())), PLANES.transpose(1, 2, 0))
    (tmp_path / "a.csv").write_text("x,y\n5,6\n")
    assert io.read_marks(tmp_path / "a.csv", [path, tmp_path / "b_GFP.tif"], unmarked="skip")[
        0
    ] == [path]
    with pytest.raises(ValueError, match="one of the inputs"):
        io.write_targets(files["DAPI"], Targets([[5, 6]], [[3, 3]]), path, overwrite=True)
    with pytest.raises(ValueError, match="No files differ"):
        io.list_scenes(tmp_path, channels=["w1", "w2"])


@pytest.mark.parametrize("name", ["a [time 2].tif", "a_{x,y}.tif"])
def test_a_file_that_is_named_like_a_part_is_that_file(tmp_path, name):
    tifffile.imwrite(tmp_path / "a.tif", PLANES, imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite(tmp_path / name, PLANES[0])
    assert np.array_equal(open_scene(tmp_path / name), PLANES[0])


def test_axes_of_one_plane_are_dropped_from_an_xarray():
    scene = open_scene(xarray.DataArray(PLANES[None, :, None], dims=list("TCZYX")))
    assert np.array_equal(scene, PLANES.transpose(1, 2, 0))


def test_a_display_table_is_not_data_but_a_pictures_colours_are(tmp_path):
    path, levels = tmp_path / "a.tif", PLANES[0].astype("u1")
    tifffile.imwrite(path, PLANES[0], photometric="miniswhite")
    assert np.array_equal(open_scene(path), PLANES[0])
    green = (np.outer([0, 257, 0], np.arange(256))).astype("u2")
    tifffile.imwrite(path, levels, imagej=True, colormap=green)
    assert np.array_equal(open_scene(path), levels)
    colours = np.random.default_rng(0).integers(0, 256, (3, 256), dtype="u2")
    tifffile.imwrite(path, levels, imagej=True, colormap=257 * colours)
    assert np.array_equal(open_scene(path), colours.T[levels])


def test_an_orientation_tag_is_mentioned(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", PLANES[0], extratags=[(274, "H", 1, 6)])
    with pytest.warns(UserWarning, match="orientation tag"):
        assert np.array_equal(open_scene(path), PLANES[0])


@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        ("micrometer", 1e-6),
        ("Microns", 1e-6),
        ("\\u00B5m", 1e-6),
        ("\\u00C5", 1e-10),
        ("mm", 1e-3),
    ],
)
def test_imagej_may_spell_its_unit_in_any_way(tmp_path, unit, metres):
    options = {"imagej": True, "resolution": (2, 2), "metadata": {"unit": unit}}
    tifffile.imwrite(path := tmp_path / "a.tif", PLANES[0], **options)
    assert open_scene(path).pixel_size == pytest.approx(metres / 2, rel=1e-9, abs=0)


def test_each_side_of_an_ome_pixel_has_its_own_unit(tmp_path):
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeXUnit": "µm"}
    sizes |= {"PhysicalSizeY": 500, "PhysicalSizeYUnit": "nm"}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", PLANES[0], metadata={"axes": "YX"} | sizes)
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace("µ", "&#181;"))
    assert open_scene(path).pixel_size == pytest.approx(5e-7, rel=1e-9, abs=0)
