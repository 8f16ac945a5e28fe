"""A prior under which a quadratic filter couples near pixels, and varies slowly.

The pixels are first partly whitened. Then the weights of two products, with lags δ and
δ′ and midpoints m and m′ in pixel spacings, have the covariance

    exp(−(|δ| + |δ′|)/ℓ) · exp(−|m − m′|²/2σ²) · exp(−|δ − δ′|²/2ε²)

if their channels are the same, and 0 otherwise. On a regular lattice the last factor
just asks for equal lags; being smooth, it also serves for rough positions.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from .._geometry.grids import pixel_spacing
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array
from .._utils.blocks import CACHED_VALUES, slices
from .orbits import Orbits

REACH = 3.0  # ℓ
SMOOTHNESS = 1.0  # σ
SAME_LAG = 0.15  # ε
FLOOR = 0.01  # of the mean variance, so that no filter is ruled out
WHITENING, WHITENING_FLOOR = 0.25, 0.01


def local_prior_root(layout: ChipLayout, orbits: Orbits, mean: Array) -> Array:
    """Return R such that the coefficients of φ have the prior covariance RRᵀ.

    `mean` is the mean of φ, which holds the covariance of the pixels.
    """
    linear, quadratic = orbits.levels
    n, pairs = orbits.n_values, quadratic.factors
    # The orthonormal terms, as columns over the entries of x and of x⊗x.
    basis = orbits.degeneracy_matrix(np.arange(n)).multiply(orbits.sizes**-0.5).tocsr()
    of_values, of_products = basis[:n, linear.span], basis[n:, quadratic.span]

    def to_terms(rows_of: Callable[[Array], Array]) -> Array:
        """Carry an invariant matrix on x⊗x to the terms; each orbit needs one row of it."""
        out = np.empty((len(pairs), len(pairs)))
        for rows in slices(len(pairs), max(CACHED_VALUES // n**2, 8)):
            out[rows] = rows_of(pairs[rows]) @ of_products
        out *= np.sqrt(quadratic.sizes)[:, None]
        return out

    factor = _root(to_terms(_product_covariance(layout)))
    white = _whitening((of_products @ mean[quadratic.span]).reshape(n, n))
    whitened = to_terms(
        lambda p: (white[p[:, 0], :, None] * white[p[:, 1], None, :]).reshape(len(p), -1)
    )
    root = np.zeros((orbits.n_terms,) * 2)
    root[linear.span, linear.span] = of_values.T @ (white @ of_values)
    np.matmul(whitened.T, factor, out=root[quadratic.span, quadratic.span])
    return root


def _product_covariance(layout: ChipLayout) -> Callable[[Array], Array]:
    """Return the function from (k, 2) pairs of values to their covariances with all N²."""
    points, n_channels = np.asarray(layout.lattice.points), layout.n_channels
    points, n = points / pixel_spacing(points), len(points)
    lags = (points[None] - points[:, None]).reshape(n * n, -1)
    middles = (points[None] + points[:, None]).reshape(n * n, -1) / 2
    places = np.hstack([lags / SAME_LAG, middles / SMOOTHNESS]) / np.sqrt(2)
    spread = np.exp(-np.linalg.norm(lags, axis=1) / REACH)

    def rows_of(pairs: Array) -> Array:
        pixels, channels = np.divmod(pairs, n_channels)
        products = pixels @ np.array([n, 1])
        distances = cdist(places[products], places, "sqeuclidean")
        row, other = np.nonzero(distances < 36)  # the rest is below rounding
        out = np.zeros((len(pairs), n, n_channels, n, n_channels))
        out[row, other // n, channels[row, 0], other % n, channels[row, 1]] = (
            np.exp(-distances[row, other]) * spread[products[row]] * spread[other]
        )
        return out.reshape(len(pairs), -1)

    return rows_of


def _root(covariance: Array) -> Array:
    covariance += covariance.T
    covariance /= covariance.diagonal().mean()
    covariance.flat[:: len(covariance) + 1] += FLOOR
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:  # rough positions are not quite symmetric
        values, vectors = np.linalg.eigh(covariance)
        return vectors * np.sqrt(np.maximum(values, FLOOR))


def _whitening(covariance: Array) -> Array:
    """Return a negative power of `covariance`, scaled to keep E|x|² at 1."""
    values, vectors = np.linalg.eigh(covariance)
    values = np.maximum(values, 0.0)
    if not values.any():
        return np.eye(len(values))
    gains = (values + WHITENING_FLOOR * values.mean()) ** -WHITENING
    return (vectors * gains / np.sqrt(values @ gains**2)) @ vectors.T
