"""Masks, no-data and pages that a careless reading would lose."""

import pickle
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pytest
import tifffile
import xarray as xr
from PIL import Image

from sklearn_qfd import SymmetricQFD
from sklearn_qfd.detection import extract_chips, open_scene
from sklearn_qfd.plotting import plot_chips

PIXELS = np.random.default_rng(0).integers(0, 255, (30, 40, 3), "u1")


@dataclass
class Exposure:
    """Keeps its mask beside its data, and drops it on becoming an array, as NDData does."""

    data: np.ndarray
    mask: np.ndarray

    def __array__(self, dtype=None, copy=None):
        return self.data


def test_a_mask_beside_the_data_counts():
    exposure = Exposure(PIXELS[:5, :5, 0], np.eye(5, dtype=bool))
    np.testing.assert_array_equal(np.isnan(open_scene(exposure)), np.eye(5))
    with pytest.raises(ValueError, match="under a mask"):
        SymmetricQFD().fit([exposure] * 4, [0, 1, 0, 1])


def test_every_declared_value_of_no_data_counts():
    declared = {"_FillValue": np.nan, "nodata": -9.0, "missing_value": [-8.0, -7.0]}
    image = xr.DataArray([[-9.0, -8.0], [-7.0, 1.0]], attrs=declared)
    assert np.isnan(open_scene(image)).tolist() == [[True, True], [True, False]]


@pytest.mark.parametrize("kind", ["imagej", "truncated", "deflate", "lzw", "npy"])
def test_pages_are_bands_and_are_not_held_in_memory(tmp_path, kind):
    path, pixels = (
        tmp_path / f"a.{'npy' if kind == 'npy' else 'tif'}",
        np.tile(PIXELS, (9, 9, 1)),
    )
    planes = np.moveaxis(pixels, 2, 0)
    if kind == "npy":
        np.save(path, np.asfortranarray(pixels))
    elif kind == "lzw":
        first, *others = map(Image.fromarray, planes)
        first.save(path, compression="tiff_lzw", save_all=True, append_images=others)
    else:
        how = {"truncated": {"truncate": True}, "deflate": {"compression": "zlib"}}.get(
            kind, {}
        )
        tifffile.imwrite(path, planes, imagej=True, metadata={"axes": "CYX"}, **how)
    saved = pickle.dumps(open_scene(path))
    assert len(saved) < pixels.nbytes / 20
    np.testing.assert_array_equal(pickle.loads(saved), pixels)
    np.testing.assert_array_equal(open_scene(path).read(np.s_[7:50, 9:20]), pixels[7:50, 9:20])


def test_chips_that_were_cut_over_no_data_are_drawn_in_colour_with_gaps():
    image = np.ma.array(np.broadcast_to(np.uint8([200, 100, 0]), PIXELS.shape), mask=False)
    image = image.copy()
    image[10, 10] = np.ma.masked
    chips = extract_chips(image, [[10, 10], [20, 20]], 5)
    colours = plot_chips(chips)[0].collections[0].get_facecolors()
    plt.close("all")
    np.testing.assert_allclose(colours[0], [1, 0.5, 0, 1])
    assert np.flatnonzero(colours[:, 3] == 0).tolist() == [12]
