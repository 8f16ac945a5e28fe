"""`shrinkage_target="local"`, against an explicit generalised ridge."""

import pickle

import dask.array as da
import numpy as np
import pytest
from scipy.linalg import block_diag, fractional_matrix_power

from sklearn_qfd import Lattice, SymmetricQFD, SymmetricQFDCV

import oracles
from oracles import assert_close, assert_same_response, flat, random_chips

CASES = [
    (Lattice.square((3, 4)), "full", 1),
    (Lattice.square(3), "C4", 2),
    (Lattice.hexagonal(2), "D3@0", 1),
    (Lattice.cubic(2), "axial", 1),
]


def literal_features(X, lattice, subgroup, n_channels):
    """Return features whose plain ridge is the local one, over all of x and x⊗x."""
    pixels = lattice.permutations(subgroup)
    group = flat(pixels[:, :, None] * n_channels + np.arange(n_channels))
    copies = flat(X)[:, group]
    copies = (copies - copies.mean(axis=(0, 1))).reshape(len(X), len(group), -1, n_channels)
    copies = (copies / copies.std(axis=(0, 1, 2))).reshape(-1, group.shape[1])
    moment = copies.T @ copies / len(copies)
    white = fractional_matrix_power(moment + 0.01 * np.eye(len(moment)), -0.25).real
    x = copies[:: len(group)] @ white / np.sqrt(np.trace(white @ moment @ white))

    points, channel = (
        lattice.points.repeat(n_channels, axis=0),
        np.arange(len(moment)) % n_channels,
    )
    i, j = np.divmod(np.arange(len(moment) ** 2), len(moment))
    lag, middle = points[j] - points[i], (points[i] + points[j]) / 2
    kind = np.column_stack([lag, channel[i], channel[j]])
    prior = np.isclose(kind[:, None], kind).all(axis=2) * np.exp(
        -2 * np.linalg.norm(lag, axis=1) / 3
        - np.sum((middle[:, None] - middle) ** 2, axis=2) / 2
    )
    linear, quadratic = (
        D / np.sqrt(D.sum(axis=0)) for D in oracles.literal_degeneracy(group, 2)
    )
    prior = quadratic.T @ prior @ quadratic
    prior = prior / prior.diagonal().mean() + 0.01 * np.eye(len(prior))
    return oracles.tensor_terms(x, 2) @ block_diag(
        linear, quadratic @ np.linalg.cholesky(prior)
    )


@pytest.mark.parametrize("solver", ["primal", "dual"])
@pytest.mark.parametrize(("lattice", "subgroup", "n_channels"), CASES, ids=str)
def test_it_is_a_generalised_ridge_with_exact_leave_one_out(
    lattice, subgroup, n_channels, solver
):
    X, y = random_chips(60, (lattice.n_pixels, n_channels))
    X = X + X.mean(axis=1, keepdims=True)
    Z = literal_features(X, lattice, subgroup, n_channels)
    covariance = oracles.mean_covariance(Z, y)
    ridge = np.trace(covariance) / len(covariance)
    step = Z[y == 1].mean(axis=0) - Z[y == 0].mean(axis=0)
    expected = Z @ np.linalg.solve(covariance + ridge * np.eye(len(step)), step)

    settings = {"shrinkage_target": "local", "solver": solver}
    model = SymmetricQFD(lattice, subgroup, shrinkage=0.5, **settings).fit(X, y)
    assert_same_response(model.decision_function(X), expected)
    products = np.einsum("ni,ij,nj->n", flat(X), model.quadratic_filter_, flat(X))
    assert_same_response(products + flat(X) @ model.linear_filter_.ravel(), expected)
    search = SymmetricQFDCV(lattice, ["none", subgroup], shrinkages=[0.5], **settings).fit(X, y)
    error = oracles.refit_held_out(Z, y, ridge, np.arange(60))[0]
    assert -search.cv_results_["mean_test_score"][1] == pytest.approx(error)


@pytest.mark.parametrize("shrinkage", ["auto", 0.3])
def test_streams_and_dask_give_the_same_model(sar, shrinkage):
    X, y = sar

    def make(target="local"):
        return SymmetricQFD(shrinkage=shrinkage, shrinkage_target=target)

    expected = make().fit(X, y).decision_function(X)
    assert_close(make().fit(da.from_array(X, (150, 5, 5)), y).decision_function(X), expected)
    stream = make("identity").partial_fit(X[:90], y[:90], [0, 1])
    stream.set_params(shrinkage_target="local").partial_fit(X[90:], y[90:])
    stream = pickle.loads(pickle.dumps(stream))
    chosen = make().set_params(shrinkage=stream.shrinkage_).fit(X, y)
    assert_same_response(stream.decision_function(X), chosen.decision_function(X))


def test_positions_may_be_rough_and_in_any_units(rng):
    X, y = random_chips(80, (19,))
    rough = (
        0.03
        * (Lattice.hexagonal(3).points + rng.normal(0, 0.005, (19, 2)))
        @ [[0.8, 0.6], [-0.6, 0.8]]
    )
    exact, measured = (
        SymmetricQFD(lattice, shrinkage=0.5, shrinkage_target="local")
        .fit(X, y)
        .decision_function(X)
        for lattice in ("hexagonal", Lattice.from_points(rough))
    )
    assert_close(measured, exact, 0.1)


@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        ((5, 5), {"degree": 3}, "degree=2"),
        ((10,), {"subgroup": "none"}, "positions"),
        ((25, 25), {}, "'identity', or raise memory_limit"),
        ((5, 5), {"shrinkage_target": "smooth"}, "'local'"),
    ],
)
def test_refusals(shape, settings, message):
    with pytest.raises(ValueError, match=message):
        SymmetricQFD(**{"shrinkage_target": "local"} | settings).fit(*random_chips(8, shape))


def test_a_stream_may_change_its_target_between_batches(sar):
    X, y = sar
    changed, local = SymmetricQFD(), SymmetricQFD(shrinkage_target="local")
    for model in (changed, local):
        model.partial_fit(X[:200], y[:200], [0, 1]).set_params(shrinkage_target="local")
        model.partial_fit(X[200:], y[200:])
    assert_close(changed.decision_function(X), local.decision_function(X))
