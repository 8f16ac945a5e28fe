import numpy as np
import pandas as pd
import pytest

from sklearn_qfd import Lattice, SymmetricQFD, SymmetryTransformer, symmetrize
from sklearn_qfd._quadratic.kernel import gram_matrix
from sklearn_qfd._quadratic.orbits import Orbits
from sklearn_qfd._quadratic.polynomial import KernelExpansion
from sklearn_qfd._quadratic.terms import AdaptedTerms, OrbitTerms

from oracles import (
    SQUARE_SUBGROUPS,
    assert_close,
    flat,
    literal_degeneracy,
    random_chips,
    square_copies,
    tensor_terms,
)

CUBE = np.arange(27).reshape(3, 3, 3)
VOXELS = Lattice.from_permutations([np.rot90(CUBE).ravel(), CUBE.transpose(1, 2, 0).ravel()])
QUATERNIONS = Lattice.from_permutations([[1, 2, 3, 0, 5, 6, 7, 4], [4, 7, 6, 5, 2, 1, 0, 3]])
SMALL = [(L, name) for L in (Lattice.square(3), Lattice.hexagonal(2)) for name in L.subgroups()]
OTHERS = [(VOXELS, "full"), (QUATERNIONS, "full"), (Lattice.square(1), "full")]
OTHERS += [
    (Lattice.hexagonal(4), "C6"),
    (Lattice.square(6), "C4"),
    (Lattice.square((1, 4)), "full"),
]


@pytest.mark.parametrize(("lattice", "subgroup"), SMALL)
def test_transform_is_exactly_the_literal_degeneracy_matrix(lattice, subgroup, rng):
    X = rng.integers(0, 256, (20, lattice.n_pixels), dtype=np.uint8)
    transformer = SymmetryTransformer(lattice, subgroup, degree=3).fit(X)
    D = transformer.degeneracy_matrix().toarray()
    row = column = 0
    for block in literal_degeneracy(lattice.permutations(subgroup), 3):
        height, width = block.shape
        np.testing.assert_array_equal(D[row : row + height, column : column + width], block)
        row, column = row + height, column + width
    assert D.shape == (row, column) == (D.sum(), transformer.n_output_features_)
    np.testing.assert_array_equal(transformer.transform(X), tensor_terms(X * 1.0, 3) @ D)


def test_channel_order_changes_the_rows_of_d_but_not_the_output(rng):
    X = rng.random((5, 3, 3, 2))
    first = np.moveaxis(X, -1, 1)
    transformer = SymmetryTransformer(channel_axis=1).fit(first)
    assert_close(transformer.transform(first), SymmetryTransformer().fit_transform(X), 1e-12)
    assert_close(
        transformer.transform(first), tensor_terms(first, 2) @ transformer.degeneracy_matrix()
    )


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize(("lattice", "subgroup"), SMALL + OTHERS)
def test_all_routes_give_the_same_inner_product(lattice, subgroup, degree, rng):
    group = lattice.permutations(subgroup)
    orbits, X = Orbits(group, degree), rng.standard_normal((6, lattice.n_pixels))
    expected = np.mean(
        [sum((X @ X[:, p].T) ** k for k in range(1, degree + 1)) for p in group], 0
    )
    assert_close(gram_matrix(X, orbits), expected, 1e-12)
    plain, adapted = (
        f.to_features @ f(X)[:-1] for f in (OrbitTerms(orbits), AdaptedTerms(orbits))
    )
    assert_close(plain.T @ plain, expected, 1e-12)
    assert_close(adapted, plain, 1e-10)
    weights = rng.standard_normal((6, 2))
    assert_close(
        KernelExpansion(orbits, X, weights).to_polynomial()(X), expected @ weights, 1e-12
    )


def test_names_are_readable_and_label_the_output(rng):
    transformer = SymmetryTransformer(subgroup="flip_lr").set_output(transform="pandas")
    frame = pd.DataFrame([[1, 2, 3, 5]], columns=list("abcd"), index=["chip"])
    row = transformer.fit_transform(frame).loc["chip"]
    assert (row["sum(c)"], row["sum(a^2)"], row["sum(a d)"]) == (8, 5, 2 * (5 + 6))
    output = transformer.fit_transform(rng.random((2, 3, 3, 2)))
    assert output.columns.is_unique
    assert "r1c1_ch0^2" in output.columns


@pytest.mark.parametrize("subgroup", SQUARE_SUBGROUPS)
def test_symmetrize_averages_the_response(subgroup, rng):
    b, W, X = rng.random((4, 4, 2)), rng.random((32, 32)), rng.random((9, 4, 4, 2))

    def respond(b, W, X):
        return flat(X) @ b.ravel() + np.einsum("ni,ij,nj->n", flat(X), W, flat(X))

    expected = np.mean([respond(b, W, copy) for copy in square_copies(X, subgroup)], axis=0)
    assert_close(respond(*symmetrize(b, W, Lattice.square(4), subgroup), X), expected, 1e-12)


def test_symmetrize_keeps_a_symmetric_model_and_refuses_misfits():
    model = SymmetricQFD("hexagonal").fit(*random_chips(90, (7,), 3))
    b, W = symmetrize(model.linear_filter_, model.quadratic_filter_, "hexagonal")
    assert_close(b, model.linear_filter_, 1e-12)
    assert_close(W, model.quadratic_filter_, 1e-12)
    with pytest.raises(ValueError, match="N×N"):
        symmetrize(np.ones(9), np.eye(8), Lattice.square(3))
    with pytest.raises(ValueError, match="do not fit"):
        symmetrize(np.ones(8), np.eye(8), Lattice.square(3))
