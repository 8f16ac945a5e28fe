import copy
import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_qfd import Lattice

from oracles import HEXAGON_SUBGROUPS, SQUARE_SUBGROUPS, moved_copies, spiral, square_copies


def as_set(permutations):
    return {tuple(np.ravel(p)) for p in permutations}


def xy(z):
    return np.column_stack([z.real, z.imag])


@pytest.mark.parametrize("subgroup", SQUARE_SUBGROUPS)
def test_square_subgroups_are_numpys_motions(subgroup):
    copies = square_copies(np.arange(16).reshape(1, 4, 4), subgroup)
    assert as_set(Lattice.square(4).permutations(subgroup)) == as_set(copies)


@pytest.mark.parametrize("subgroup", HEXAGON_SUBGROUPS)
def test_hexagon_subgroups_move_the_coordinates(subgroup):
    lattice = Lattice.hexagonal(4)
    np.testing.assert_allclose(lattice.points, xy(spiral(4)), atol=1e-12)
    copies = moved_copies(np.arange(37)[None], spiral(4), subgroup)
    assert as_set(lattice.permutations(subgroup)) == as_set(copies)


@pytest.mark.parametrize(
    ("lattice", "names"),
    [(Lattice.square(3), SQUARE_SUBGROUPS), (Lattice.hexagonal(2), HEXAGON_SUBGROUPS)],
)
def test_every_subgroup_is_listed_once(lattice, names):
    assert sorted(lattice.subgroups()) == sorted(names)
    # Every subgroup of a dihedral group has at most two generators.
    pairs = itertools.product(lattice.permutations(), repeat=2)
    generated = {frozenset(as_set(Lattice.from_permutations(p).permutations())) for p in pairs}
    assert generated == {frozenset(as_set(lattice.permutations(name))) for name in names}
    for name in names:
        group = lattice.permutations(name)
        assert group[0].tolist() == list(range(lattice.n_pixels))
        assert as_set(p[q] for p in group for q in group) == as_set(group)


@pytest.mark.parametrize(
    ("lattice", "full", "rotations"),
    [
        (Lattice.square(3), "D4", "C4"),
        (Lattice.hexagonal(2), "D6", "C6"),
        (Lattice.square((2, 3)), "D2@0", "C2"),
    ],
)
def test_aliases(lattice, full, rotations):
    aliases = {"full": full, "rotations": rotations, "flips": "D2@0", "none": "C1"}
    for alias, name in (aliases | {"flip_ud": "D1@0", "flip_lr": "D1@90"}).items():
        np.testing.assert_array_equal(lattice.permutations(alias), lattice.permutations(name))


def test_a_lattice_is_an_immutable_value():
    lattice = Lattice.square(3)
    for twin in (
        Lattice.square([3, 3]),
        pickle.loads(pickle.dumps(lattice)),
        copy.deepcopy(lattice),
    ):
        assert twin == lattice
        assert hash(twin) == hash(lattice)
    assert Lattice.from_points(lattice.points) == lattice
    assert Lattice.square((4, 6)) != Lattice.square((6, 4))
    assert Lattice.from_permutations(lattice.permutations()) != lattice
    with pytest.raises(AttributeError):
        lattice.n_pixels = 4
    with pytest.raises(ValueError, match="read-only"):
        lattice.points[0] = 7
    lattice.permutations()[:] = 0
    assert lattice == Lattice.square(3)
    assert repr(Lattice.hexagonal(3)) == "Lattice.hexagonal(3)"


def test_cubic_counts():
    counts = [Lattice.square(n).n_coefficients(degree=3) for n in (3, 5, 7)]
    assert counts == [14 + 31, 61 + 410, 191 + 2722]


GRID = (np.arange(-5, 6)[:, None] + 1j * np.arange(-5, 6)).ravel()
SHAPES = {
    "diamond": (GRID[abs(GRID.real) + abs(GRID.imag) <= 3], 4, True),
    "disc": (GRID[abs(GRID) <= 5], 4, True),
    "rectangle": (GRID[abs(GRID.real) <= 2], 2, True),
    "hexagon": (spiral(4), 6, True),
    "triangle": (
        np.array([a + b * 1j ** (2 / 3) for a in range(5) for b in range(5 - a)]),
        3,
        True,
    ),
    "pinwheel": (np.outer([1, 2, 2 + 1j], 1j ** np.arange(4)).ravel(), 4, False),
    "pentagon": (np.exp(2j * np.pi * np.arange(5) / 5), 5, True),
    "tee": (np.array([0, 1, 2, 1 + 1j, 1 + 2j]), 1, True),
    "ell": (np.array([0, 1, 2, 1j]), 1, False),
}


@pytest.mark.filterwarnings("ignore:from_points found no symmetry")
@pytest.mark.parametrize("shape", SHAPES)
@given(seed=st.integers(0, 10**6), tilt=st.floats(0, 7), unit=st.sampled_from([1e-6, 1, 40]))
def test_from_points_ignores_order_units_origin_tilt_and_jitter(shape, seed, tilt, unit):
    z, n_rotations, has_mirrors = SHAPES[shape]
    rng = np.random.default_rng(seed)
    z = rng.permutation(z)
    noisy = z + 0.01 * rng.standard_normal((len(z), 2)) @ [1, 1j]
    lattice = Lattice.from_points(xy((noisy * np.exp(1j * tilt) + 100) * unit))
    assert len(lattice.permutations("rotations")) == n_rotations
    assert len(as_set(lattice.permutations())) == n_rotations * (1 + has_mirrors)
    distances = abs(z[:, None] - z)
    for p in lattice.permutations():
        np.testing.assert_allclose(distances[p][:, p], distances, atol=1e-9)


def test_from_points_names_mirrors_in_the_given_coordinates():
    z = spiral(3) * np.exp(1j * np.radians(11))
    lattice = Lattice.from_points(xy(z))
    for name in ("D1@11", "D1@161", "D3@41"):
        copies = moved_copies(np.arange(19)[None], z, name)
        assert as_set(lattice.permutations(name)) == as_set(copies)
    assert lattice.subgroups()[-1] == "D6"


@pytest.mark.filterwarnings("ignore:from_points found no symmetry")
def test_from_points_tells_a_stretch_from_a_lower_symmetry():
    points = Lattice.square(15).points
    assert len(Lattice.from_points(points * [1, 1.01]).permutations()) == 8
    assert len(Lattice.from_points(points * [1, 1.1]).permutations()) == 4
    displaced = points.copy()
    displaced[1] += [0.2, 0]
    assert Lattice.from_points(displaced).subgroups() == ["C1"]


def test_voxel_group_is_closed_from_generators():
    cube = np.arange(27).reshape(3, 3, 3)
    generators = [
        np.rot90(cube).ravel(),
        np.rot90(cube, axes=(1, 2)).ravel(),
        cube[::-1].ravel(),
    ]
    lattice = Lattice.from_permutations(generators)
    expected = [
        np.flip(cube.transpose(axes), np.flatnonzero(flips).tolist())
        for axes in itertools.permutations(range(3))
        for flips in itertools.product([0, 1], repeat=3)
    ]
    assert len(lattice.permutations()) == 48
    assert as_set(lattice.permutations()) == as_set(expected)
    assert lattice == Lattice.from_permutations(generators[::-1])
    with pytest.raises(ValueError, match="max_order=47"):
        Lattice.from_permutations(generators, max_order=47)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Lattice.square(0), "at least 1"),
        (lambda: Lattice.square(2.5), "integer"),
        (lambda: Lattice.square((2, 3, 4)), "height, width"),
        (lambda: Lattice.square(10**6), "limit"),
        (lambda: Lattice.hexagonal(10**6), "limit"),
        (lambda: Lattice.square(3).permutations("C3"), "'D2@45'.*'flip_ud'"),
        (lambda: Lattice.square(3).n_coefficients(degree=11), "1 to 10"),
        (lambda: Lattice.from_points([[0, 0], [0, 0], [1, 1]]), "same position"),
        (lambda: Lattice.from_points([[0, np.nan]]), "NaN"),
        (lambda: Lattice.from_points(np.eye(3)), "from_permutations"),
        (lambda: Lattice.from_permutations([[0, 0, 1]]), "generator 0"),
        (lambda: Lattice.from_permutations([[0.5, 1]]), "permutation"),
        (lambda: Lattice.from_permutations([[0, 1], [0]]), "unequal"),
        (
            lambda: Lattice.from_permutations([np.roll(range(20), 1), [1, 0, *range(2, 20)]]),
            "max_order",
        ),
        (Lattice, "Lattice.square"),
    ],
)
def test_bad_lattices_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_a_cubes_subgroups():
    lattice, index = Lattice.cubic(3), np.arange(27).reshape(3, 3, 3)
    turns = [np.rot90(index, axes=axes) for axes in ((1, 2), (0, 1))]
    flips = [np.flip(index, axis) for axis in range(3)]
    generators = {
        "flips": flips,
        "axial": [turns[0], *flips],
        "rotations": turns,
        "full": turns + flips,
    }
    assert lattice.subgroups() == ["C1", *generators]
    for (name, chosen), order in zip(generators.items(), (8, 16, 24, 48), strict=True):
        expected = Lattice.from_permutations([g.ravel() for g in chosen]).permutations()
        assert as_set(lattice.permutations(name)) == as_set(expected)
        assert len(expected) == order


@pytest.mark.parametrize(
    ("shape", "orders"),
    [((2, 3, 3), [16, 8, 16, 8]), ((3, 3, 2), [16, 8, 8, 8]), ((2, 3, 4), [8, 4, 8, 8])],
)
def test_unequal_sides_keep_what_they_can(shape, orders):
    lattice = pickle.loads(pickle.dumps(Lattice.cubic(shape)))
    assert repr(lattice) == f"Lattice.cubic({shape})"
    groups = [lattice.permutations(name) for name in ("full", "rotations", "axial", "flips")]
    assert [len(group) for group in groups] == orders
    distances = np.linalg.norm(lattice.points[:, None] - lattice.points, axis=2)
    for p in groups[0]:
        np.testing.assert_allclose(distances[p][:, p], distances)
