"""What would otherwise spoil a model in silence. Any other warning fails a test."""

import dask.array as da
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_digits

from sklearn_qfd import Lattice, SymmetricQFD, SymmetricQFDCV, SymmetryTransformer
from sklearn_qfd.datasets import make_sar_chips

from oracles import flat, random_chips

FITS = pytest.mark.parametrize(
    "fit",
    [
        lambda X, y: SymmetricQFD().fit(X, y),
        lambda X, y: SymmetricQFD().fit(da.from_array(X, (70, *X.shape[1:])), y),
        lambda X, y: SymmetricQFD().partial_fit(X, y, [0, 1]),
        lambda X, y: SymmetricQFDCV(subgroups=["full"], cv=2).fit(X, y),
    ],
)


@FITS
@pytest.mark.parametrize("value", [-3.4e38, 9.96921e36, -9999, 65535, -32768, -123456])
def test_a_fill_value_is_named_with_its_chip(fit, value, sar):
    X, y = sar[0].copy(), sar[1]
    X[[123, 300], 1, 2] = value
    with pytest.warns(UserWarning, match="Chip 123 holds the value") as caught:
        fit(X, y)
    assert [f"{value:.6g}" in str(w.message) for w in caught] == [True]
    assert caught[0].filename == __file__


def test_a_fill_value_in_many_pixels_of_one_channel():
    X, y = random_chips(60, (2, 3, 3))
    X[:, 0] *= 1e6
    X[20:, 1, 0] = -9999
    with pytest.warns(UserWarning, match="Chip 20 .* in channel 1"):
        SymmetricQFD(channel_axis=1).fit(X, y)
    assert (
        SymmetricQFD(channel_axis=1).fit(X, y, np.arange(60) < 20).score(X[:20], y[:20]) > 0.5
    )


def test_long_tails_and_masks_are_no_fill_values():
    X, y = make_sar_chips(2000, size=5, random_state=0)
    intensities = 10 ** (X / 10)
    intensities[7, 2, 2] = 7.5 * intensities.max()  # a corner reflector
    for chips in (intensities, flat(intensities), (X > 5) * 65535):
        assert SymmetricQFD().fit(chips, y).score(chips, y) > 0.5


def smooth(shape, sigma, rng):
    return gaussian_filter(rng.standard_normal((300, *shape)), (0, *sigma))


@FITS
@pytest.mark.parametrize(
    ("shape", "sigma", "apart"),
    [
        ((3, 3, 4), (2, 2, 0), "(4|12)"),
        ((4, 9), (1.5, 1.5), "9"),
        ((4, 4, 4), (2, 2, 0.7), r"\d+"),
    ],
)
def test_flat_rows_that_are_no_square_image(fit, shape, sigma, apart, rng):
    with pytest.warns(UserWarning, match=f"columns {apart} apart .* chip_shape"):
        fit(flat(smooth(shape, sigma, rng)), np.arange(300) % 2)


def test_flat_images_and_stated_shapes_pass(rng):
    sets = [flat(smooth((6, 6), s, rng)) for s in [(0, 0), (3, 0), (0, 3), (4, 4)]]
    for X in (*sets, load_digits().data):
        assert SymmetryTransformer().fit(X).subgroup_ == "D4"
    bands = flat(smooth((3, 3, 4), (2, 2, 0), rng))
    assert SymmetryTransformer(chip_shape=(6, 6)).fit(bands).subgroup_ == "D4"
    with pytest.warns(UserWarning, match="apart"):
        SymmetryTransformer().fit(bands)


@pytest.mark.parametrize("whole", [Lattice.hexagonal(4), Lattice.square(6)], ids=repr)
def test_any_dropped_pixel_is_found(whole):
    for dead in range(1, whole.n_pixels):
        with pytest.warns(UserWarning, match="no symmetry.* Keep a dead pixel") as caught:
            Lattice.from_points(np.delete(whole.points, dead, axis=0))
        place = str(caught[0].message).split("(")[1].split(")")[0].split(",")
        np.testing.assert_allclose(np.array(place, float), whole.points[dead], atol=0.01)


def test_points_with_no_symmetry(rng):
    with pytest.warns(UserWarning, match="no symmetry"):
        Lattice.from_points(rng.random((30, 2)))
    trapezium = [(0, 0), (1, 0), (2, 0), (3, 0), (4, 0), (1, 1), (2, 1), (3, 1)]
    assert Lattice.from_points(trapezium).subgroups() == ["C1", "D1@90"]


@pytest.mark.parametrize("solver", ["primal", "dual"])
def test_the_pseudoinverse_of_classes_with_no_spread(solver):
    X, y = random_chips(40, (3, 3))
    with pytest.warns(UserWarning, match="no spread.*shrinkage='auto'"):
        SymmetricQFD(shrinkage=None, solver=solver).fit(X[y], y)
    with pytest.warns(UserWarning, match="no spread"):
        SymmetricQFD(shrinkage=None).partial_fit(X[y], y, [0, 1]).predict(X)


def test_real_data_gives_no_warning(real):
    chips = [real(n) for n in ("ssdd_ships", "venus_volcanoes", "turned_digits")]
    cheap = SymmetricQFD(degree=1, shrinkage=0.1)
    for data in chips:
        for X in (data["X"][:, 8:17, 8:17], data["X"][:, 10:15, 10:15] ** 2.0, data["X"][:900]):
            assert cheap.fit(flat(X), data["y"][: len(X)]).subgroup_ == "D4"
    landsat = real("landsat_statlog")
    cheap.fit(landsat["X"], landsat["y"])
    with pytest.warns(UserWarning, match="columns 4 apart"):
        cheap.fit(flat(landsat["X"]), landsat["y"])
    for name in ("hex_visium_dlpfc", "hex_fact_showers"):
        data = real(name)
        cheap.set_params(lattice=Lattice.from_points(data["xy"])).fit(data["X"], data["y"])


@FITS
@pytest.mark.parametrize("value", [4095, -1500])
def test_one_value_that_outweighs_all_the_rest(fit, value, rng):
    X = rng.integers(70, 151, (600, 5, 5))
    X[77, 4, 0] = value
    with pytest.warns(UserWarning, match=f"Chip 77 holds the value {value}"):
        fit(X, np.arange(600) % 2)
