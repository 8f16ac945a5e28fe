"""Slow, literal constructions that share no code with the package."""

import itertools

import numpy as np
import rasterio
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.preprocessing import PolynomialFeatures

SQUARE_MOTIONS = {
    "identity": lambda X: X,
    "turn90": lambda X: np.rot90(X, 1, (1, 2)),
    "turn180": lambda X: np.rot90(X, 2, (1, 2)),
    "turn270": lambda X: np.rot90(X, 3, (1, 2)),
    "mirror0": lambda X: X[:, ::-1],
    "mirror45": lambda X: X[:, ::-1, ::-1].swapaxes(1, 2),
    "mirror90": lambda X: X[:, :, ::-1],
    "mirror135": lambda X: X.swapaxes(1, 2),
}
SQUARE_SUBGROUPS = {
    "C1": ["identity"],
    "C2": ["identity", "turn180"],
    "C4": ["identity", "turn90", "turn180", "turn270"],
    **{f"D1@{a}": ["identity", f"mirror{a}"] for a in (0, 45, 90, 135)},
    "D2@0": ["identity", "turn180", "mirror0", "mirror90"],
    "D2@45": ["identity", "turn180", "mirror45", "mirror135"],
    "D4": list(SQUARE_MOTIONS),
}
HEXAGON_SUBGROUPS = [
    *("C1", "C2", "C3", "C6", "D6", "D3@0", "D3@30", "D2@0", "D2@30", "D2@60"),
    *(f"D1@{a}" for a in range(0, 180, 30)),
]


def square_copies(X, subgroup="D4"):
    return [SQUARE_MOTIONS[name](X) for name in SQUARE_SUBGROUPS[subgroup]]


def spiral(side):
    """Complex positions of a hexagon's pixels, by walking round each ring."""
    points = [0j]
    for ring in range(1, side):
        z = complex(ring)
        for edge in range(6):
            for _ in range(ring):
                points.append(z)
                z += np.exp(1j * np.pi / 3 * (edge + 2))
    return np.array(points)


def moved_copies(X, z, subgroup):
    """Copies of chips with pixels at `z`, made by moving the coordinates."""
    k, angle = int(subgroup[1]), float(subgroup.partition("@")[2] or 0)
    moved = [z * np.exp(2j * np.pi * j / k) for j in range(k)]
    if subgroup[0] == "D":
        moved += [w.conj() * np.exp(2j * np.radians(angle)) for w in moved]
    return [X[:, np.abs(z[:, None] - w).argmin(axis=1)] for w in moved]


def flat(X):
    return X.reshape(len(X), -1)


def augmented_lda(copies, y, test, degree=2):
    polynomial = PolynomialFeatures(degree, include_bias=False)
    k = len(np.unique(y))
    lda = LinearDiscriminantAnalysis(solver="lsqr", priors=np.full(k, 1 / k))
    lda.fit(polynomial.fit_transform(flat(np.concatenate(copies))), np.tile(y, len(copies)))
    return lda.decision_function(polynomial.transform(flat(test)))


def literal_degeneracy(permutations, degree):
    """The paper's recipe: sum the tensor representations, and keep distinct columns."""
    n, blocks = permutations.shape[1], []
    for k in range(1, degree + 1):
        total = 0
        for p in permutations:
            tensor = np.ones((1, 1))
            for _ in range(k):
                tensor = np.kron(tensor, np.eye(n)[p])
            total = total + tensor
        total = total.reshape(n**k, *[n] * k)
        total = sum(
            total.transpose(0, *axes) for axes in itertools.permutations(range(1, k + 1))
        )
        columns = dict.fromkeys(map(tuple, total.reshape(n**k, -1).T > 0))
        blocks.append(np.array(list(columns), dtype=float).T)
    return blocks


def tensor_terms(X, degree):
    """[x; x⊗x; …] of each chip."""
    x, terms = flat(X), [flat(X)]
    for _ in range(degree - 1):
        terms.append(flat(terms[-1][:, :, None] * x[:, None, :]))
    return np.hstack(terms)


def standard_features(X, subgroup, weights=None):
    """Return the map to group-averaged tensors in standard coordinates of square chips."""
    mean = np.mean(square_copies(np.average(X, 0, weights)[None], subgroup), axis=0)
    spread = np.sqrt(np.average((X - mean) ** 2, 0, weights).mean(axis=(0, 1)) * X[0].size)
    return lambda A: np.mean(
        [tensor_terms(copy, 2) for copy in square_copies((A - mean) / spread, subgroup)], axis=0
    )


def mean_covariance(Z, y):
    return np.mean([np.cov(Z[y == k].T, bias=True) for k in np.unique(y)], axis=0)


def refit_held_out(Z, y, ridge, families):
    """Refit the balanced ridge without each family; return its error and its responses."""
    k = y.max() + 1
    weights, targets = 1 / (k * np.bincount(y)[y]), np.eye(k)[y]
    A = np.column_stack([np.ones(len(Z)), Z])
    penalty = ridge * np.diag(np.arange(A.shape[1]) > 0)
    held_out = np.empty_like(targets)
    for family in np.unique(families):
        rest = families != family
        weighted = A[rest].T * weights[rest]
        beta = np.linalg.solve(weighted @ A[rest] + penalty, weighted @ targets[rest])
        held_out[~rest] = A[~rest] @ beta
    return weights @ np.sum((targets - held_out) ** 2, axis=1), held_out


def random_chips(n, shape, n_classes=2, seed=0):
    """Chips whose classes differ in mean and in covariance, with no symmetry."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.r_[np.arange(n - n // 4) % n_classes, np.zeros(n // 4, dtype=int)])
    scales, means = rng.uniform(0.5, 2, (2, n_classes, *shape))
    return rng.standard_normal((n, *shape)) * scales[y] + means[y], y


def assert_close(actual, desired, tolerance=1e-6):
    """Compare relative to the spread of the values."""
    assert np.shape(actual) == np.shape(desired)
    np.testing.assert_allclose(actual, desired, rtol=0, atol=tolerance * np.nanstd(desired))


def assert_same_response(actual, desired, tolerance=1e-6):
    """Equal up to a positive scale and an offset."""

    def standardised(scores):
        if scores.ndim == 2:
            scores = scores - scores.mean(axis=1, keepdims=True)
        scores = scores - scores.mean(axis=0)
        return scores / scores.std()

    assert_close(standardised(actual), standardised(desired), tolerance)


def write_raster(path, bands, mask=None, **profile):
    grid = rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, "EPSG:32633", grid, bands.dtype, **profile
    ) as file:
        file.write(bands)
        if mask is not None:
            file.write_mask(mask)
    return path


def _rounds_alike():
    """Some kernels, as OpenBLAS's for AVX2, sum the outer columns in another order."""
    left = np.random.default_rng(0).standard_normal((96, 640), np.float32)
    product = left @ np.repeat(left[:1].T, 128, axis=1)
    return bool((product == product[:, :1]).all())


ROUNDS_ALIKE = _rounds_alike()


def random_outline(rng, centre, radii=(4, 15), n_vertices=14):
    """Return a polygon that is not convex, and does not cross itself."""
    angles = (np.arange(n_vertices) + rng.uniform(0, 0.9, n_vertices)) * 2 * np.pi / n_vertices
    return centre + rng.uniform(*radii, (n_vertices, 1)) * np.c_[np.cos(angles), np.sin(angles)]
