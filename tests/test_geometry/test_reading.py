"""Each row of the table in docs/reference/shapes.md."""

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from sklearn_qfd import Lattice, SymmetricQFD, SymmetryTransformer

from oracles import SQUARE_MOTIONS, assert_close, flat, random_chips, spiral

SQUARE, HEXAGON = Lattice.square, Lattice.hexagonal
PAIRS = Lattice.from_permutations([[1, 0, 3, 2, 5, 4, 7, 6]])


@pytest.mark.parametrize(
    ("shape", "settings", "lattice", "n_channels"),
    [
        ((5, 5), {}, SQUARE(5), 1),
        ((25,), {"lattice": "square"}, SQUARE(5), 1),
        ((4, 6), {}, SQUARE((4, 6)), 1),
        ((3, 3, 4), {}, SQUARE(3), 4),
        ((4, 6, 3), {}, SQUARE((4, 6)), 3),
        ((5, 5, 1), {}, SQUARE(5), 1),
        ((3, 5, 5), {"channel_axis": 1}, SQUARE(5), 3),
        ((3, 5, 5), {"channel_axis": -1}, SQUARE((3, 5)), 5),
        ((9, 2), {"channel_axis": -1}, SQUARE(3), 2),
        ((24,), {"chip_shape": [4, 6]}, SQUARE((4, 6)), 1),
        ((36,), {"chip_shape": (3, 3, 4)}, SQUARE(3), 4),
        ((19,), {"lattice": "hexagonal"}, HEXAGON(3), 1),
        ((19, 1), {"lattice": "hexagonal"}, HEXAGON(3), 1),
        ((7, 3), {"lattice": "hexagonal", "channel_axis": -1}, HEXAGON(2), 3),
        ((7, 7), {"lattice": "hexagonal"}, HEXAGON(4), 1),
        ((81,), {"lattice": "hexagonal"}, HEXAGON(5), 1),
        ((5, 5, 2), {"lattice": "hexagonal"}, HEXAGON(3), 2),
        ((169,), {"lattice": "hexagonal", "chip_shape": (13, 13)}, HEXAGON(7), 1),
        ((169,), {"lattice": "hexagonal", "chip_shape": (169,)}, HEXAGON(8), 1),
        ((7, 7), {"lattice": HEXAGON(2)}, HEXAGON(2), 7),
        ((4, 6), {"lattice": SQUARE((4, 6))}, SQUARE((4, 6)), 1),
        ((9, 2), {"lattice": SQUARE(3)}, SQUARE(3), 2),
        ((3, 3, 3), {"lattice": "cubic"}, Lattice.cubic(3), 1),
        ((8,), {"lattice": "cubic"}, Lattice.cubic(2), 1),
        ((2, 3, 3, 2), {"lattice": "cubic"}, Lattice.cubic((2, 3, 3)), 2),
        ((3, 2, 2, 2), {"lattice": "cubic", "channel_axis": 1}, Lattice.cubic(2), 3),
        ((2, 2, 3), {"lattice": Lattice.cubic((2, 2, 3))}, Lattice.cubic((2, 2, 3)), 1),
        ((2, 2, 2), {"lattice": PAIRS}, PAIRS, 1),
    ],
)
def test_readings(shape, settings, lattice, n_channels):
    X, y = random_chips(40, shape)
    model = SymmetricQFD(shrinkage=0.1, **settings).fit(X, y)
    assert model.lattice_ == lattice
    assert model.n_features_in_ == X[0].size == model.linear_filter_.size
    assert model.coef_.shape[1] == lattice.n_coefficients(n_channels=n_channels)
    scores = model.decision_function(X)
    assert_close(model.decision_function(flat(X)), scores, 1e-12)
    assert_close(
        model.decision_function(X.reshape(-1, *model.linear_filter_.shape)), scores, 1e-12
    )
    assert_close(model.transformer_.transform(X) @ model.coef_[0] + model.intercept_, scores)
    quadratic = np.einsum("ni,ij,nj->n", flat(X), model.quadratic_filter_, flat(X))
    assert_close(quadratic + flat(X) @ model.linear_filter_.ravel() + model.intercept_, scores)


@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        ((24,), {"lattice": "square"}, "chip_shape"),
        ((24,), {"subgroup": "flips"}, "chip_shape"),
        ((24,), {"lattice": "hexagonal"}, "no hexagon"),
        ((169,), {"lattice": "hexagonal"}, r"chip_shape=\(13, 13\).*chip_shape=\(169,\)"),
        ((19, 4), {"lattice": "hexagonal"}, "channel_axis"),
        ((4, 19), {"lattice": "hexagonal"}, "channel_axis"),
        ((3, 9, 9), {}, "channel_axis=1"),
        ((1, 9, 9), {}, "channel_axis=1"),
        ((4, 3, 3), {}, "channel_axis=1"),
        ((3, 8, 10), {}, "channel_axis=1"),
        ((81, 1), {}, "channel_axis"),
        ((5, 5, 3), {"channel_axis": 0}, "samples"),
        ((5, 5, 3), {"channel_axis": 4}, "channel_axis"),
        ((3, 3, 3, 2), {}, "from_permutations"),
        ((5, 5), {"lattice": "cubic"}, "no voxels"),
        ((1, 4, 4, 4), {"lattice": "cubic"}, "channel_axis=1"),
        ((3, 2, 2), {"lattice": Lattice.cubic((2, 2, 3))}, "do not fit"),
        ((25,), {"chip_shape": (4, 6)}, "holds 24"),
        ((6, 4), {"chip_shape": (4, 6)}, "chip_shape"),
        ((25,), {"chip_shape": 5}, "tuple"),
        ((6, 4), {"lattice": SQUARE((4, 6))}, "do not fit"),
        ((4, 6), {"subgroup": "C4"}, "'D2@0'.*'rotations'"),
        ((5, 5), {"lattice": "hex"}, "'hexagonal'"),
    ],
)
def test_refusals(shape, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SymmetryTransformer(**settings).fit(np.zeros((3, *shape)))


@pytest.mark.parametrize(("count", "remedy"), [(24, "chip_shape"), (19, 'lattice="hexagonal"')])
def test_other_rows_get_no_symmetry_and_a_warning(count, remedy):
    with pytest.warns(UserWarning, match=remedy) as caught:
        transformer = SymmetryTransformer().fit(np.zeros((3, count)))
    assert caught[0].filename == __file__
    assert transformer.subgroup_ == "C1"
    assert transformer.n_output_features_ == count * (count + 3) // 2


@pytest.mark.parametrize(("shape", "side"), [((9, 9), 5), ((8, 8), 4), ((5, 12), 3)])
def test_resampling_is_bilinear(shape, side):
    X, y = random_chips(60, shape)
    z = spiral(side)
    where = [(shape[0] - 1) / 2 - z.imag, (shape[1] - 1) / 2 + z.real]
    hexagons = np.array([map_coordinates(chip, where, order=1, mode="nearest") for chip in X])
    resampled, native = (SymmetricQFD("hexagonal").fit(A, y) for A in (X, hexagons))
    assert_close(resampled.decision_function(X), native.decision_function(hexagons))


def test_on_a_resampled_image_just_the_flips_are_exact():
    X, y = random_chips(60, (7, 7))
    score = SymmetricQFD("hexagonal").fit(X, y).decision_function
    exact = {
        name for name, move in SQUARE_MOTIONS.items() if np.allclose(score(move(X)), score(X))
    }
    assert exact == {"identity", "turn180", "mirror0", "mirror90"}


def test_a_small_last_axis_is_channels_even_if_the_first_is_smaller():
    model = SymmetricQFD().fit(np.random.default_rng(0).random((9, 2, 5, 3)), np.arange(9) % 2)
    assert model.lattice_ == Lattice.square((2, 5))
