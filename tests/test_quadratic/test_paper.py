"""The tables of Caprari's paper, arXiv cs/0601102."""

import numpy as np
import pytest

from sklearn_qfd import Lattice, SymmetryTransformer

# Lattice, n, coefficients without geometric symmetry, then linear and quadratic with it.
DEGREES_OF_FREEDOM = [
    ("square", 1, 2, 1, 1),
    ("square", 2, 14, 1, 3),
    ("square", 3, 54, 3, 11),
    ("square", 4, 152, 3, 24),
    ("square", 5, 350, 6, 55),
    ("square", 6, 702, 6, 99),
    ("square", 7, 1274, 10, 181),
    ("square", 8, 2144, 10, 288),
    ("square", 9, 3402, 15, 461),
    ("square", 10, 5150, 15, 675),
    ("square", 12, 10584, 21, 1368),
    ("square", 14, 19502, 28, 2499),
    ("square", 16, 33152, 36, 4224),
    ("square", 18, 52974, 45, 6723),
    ("square", 20, 80600, 55, 10200),
    ("square", 25, 196250, 91, 24805),
    ("hexagonal", 1, 2, 1, 1),
    ("hexagonal", 2, 35, 2, 6),
    ("hexagonal", 3, 209, 4, 26),
    ("hexagonal", 4, 740, 6, 77),
    ("hexagonal", 5, 1952, 9, 189),
    ("hexagonal", 6, 4277, 12, 394),
    ("hexagonal", 7, 8255, 16, 742),
    ("hexagonal", 8, 14534, 20, 1281),
    ("hexagonal", 9, 23870, 25, 2081),
    ("hexagonal", 10, 37127, 30, 3206),
    ("hexagonal", 11, 55277, 36, 4746),
    ("hexagonal", 12, 79400, 42, 6781),
    ("hexagonal", 13, 110684, 49, 9421),
    ("hexagonal", 14, 150425, 56, 12762),
    ("hexagonal", 15, 200027, 64, 16934),
]


@pytest.mark.parametrize(("kind", "n", "untied", "linear", "quadratic"), DEGREES_OF_FREEDOM)
def test_degrees_of_freedom_counted_and_built(kind, n, untied, linear, quadratic):
    lattice = getattr(Lattice, kind)(n)
    assert lattice.n_coefficients("none") == untied
    assert lattice.n_coefficients(degree=1) == linear
    assert lattice.n_coefficients() == linear + quadratic
    chip = np.ones((1, lattice.n_pixels))
    D = SymmetryTransformer(lattice).fit(chip).degeneracy_matrix()
    assert len(np.unique(D.indices[: lattice.n_pixels])) == linear
    assert len(np.unique(D.indices)) == D.shape[1] == linear + quadratic
    assert SymmetryTransformer(lattice, "none").fit_transform(chip).shape[1] == untied


@pytest.mark.parametrize("n", [2, 3, 4, 9])
def test_square_permutations(n):
    # Where T1 to T8 send the pixel in row i and column j, counting from 1.
    i, j = np.indices((n, n)) + 1
    back_i, back_j = n - i + 1, n - j + 1
    table = [(i, j), (back_j, i), (back_i, back_j), (j, back_i)]
    table += [(back_i, j), (back_j, back_i), (i, back_j), (j, i)]
    chip = np.arange(n * n)
    for p, (row, column) in zip(Lattice.square(n).permutations(), table, strict=True):
        np.testing.assert_array_equal(chip[p].reshape(n, n)[row - 1, column - 1].ravel(), chip)


@pytest.mark.parametrize("n", [2, 3, 6])
def test_hexagonal_permutations(n):
    # Where T1 to T12 send the i-th pixel of the j-th hexagon, counting from 1.
    i, j = np.array([(i, j) for j in range(2, n + 1) for i in range(1, 6 * (j - 1) + 1)]).T
    table = [i + m * j - (m + 1) for m in range(6)]
    table += [m * j - i - (m - 1) for m in range(6, 12)]
    start = 3 * (j - 2) * (j - 1)
    for p, entry in zip(Lattice.hexagonal(n).permutations(), table, strict=True):
        assert p[0] == 0
        np.testing.assert_array_equal(p[start + entry % (6 * (j - 1)) + 1], start + i)
