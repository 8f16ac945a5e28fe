"""What a microscope's TIFF declares: its channels, its series and the size of its pixels."""

import numpy as np
import pytest
import tifffile

from sklearn_qfd.detection import open_scene

PLANES = np.random.default_rng(0).integers(0, 4000, (2, 30, 40), dtype="u2")


def test_channels_are_chosen_by_name(tmp_path):
    names = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", PLANES, metadata=names)
    scene = open_scene(path, bands=["GFP", "DAPI"])
    assert np.array_equal(np.asarray(scene), PLANES[::-1].transpose(1, 2, 0))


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


def test_later_series_are_not_dropped_in_silence(tmp_path):
    path = write_series(tmp_path / "a.ome.tif", [PLANES[0], PLANES[1, :20]])
    with pytest.warns(UserWarning, match="only the first"):
        assert open_scene(path).shape == (30, 40)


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
