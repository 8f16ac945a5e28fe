"""Shrinkage γ, the ridge that it amounts to, and systems shifted by a ridge.

(1 − γ)C + γ·tr(C)/d·I is a multiple of C + λI, with λ = γ/(1 − γ)·tr(C)/d.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._utils.aliases import Array
from .spectrum import eigh

# Eigenvalues below this share of a matrix's trace cannot be told from rounding.
ROUNDING = 256 * float(np.finfo(np.float64).eps)
# Beyond this many times tr(C), a ridge is as good as infinite.
_LARGEST_RIDGE = 1e12
N_SHRINKAGES = 31  # three to a decade


def default_shrinkages(n_terms: int) -> Array:
    """Return the values of γ to try, for ridges from 1e-9 to 10 times tr(C)."""
    ratio = float(n_terms) * np.logspace(-9, 1, N_SHRINKAGES)
    return ratio / (1 + ratio)


def best_index(errors: Array, shrinkages: Array) -> int:
    """Return the index of the least error; ties, up to rounding, go to more shrinkage."""
    near_best = errors <= errors.min() + 1e-6 * abs(errors.min()) + 1e-15
    return int(np.argmax(np.where(near_best, shrinkages, -1.0)))


@dataclass(frozen=True)
class ScatterTraces:
    """The traces of the within- and between-class scatter, and the rounding error of C."""

    trace: float
    between_trace: float
    n_terms: int
    noise: float

    def split(self, shrinkage: float) -> tuple[float, float]:
        """Return (a, λ) such that the shrunk covariance is a·(C + λI)."""
        # With no spread at all there is nothing to scale by; coordinates are of order 1.
        trace = self.trace if self.trace > self.noise else 1.0
        target = trace / self.n_terms
        ridge = shrinkage * target / max(1 - shrinkage, 1e-300)
        if ridge > _LARGEST_RIDGE * trace:
            return shrinkage / (_LARGEST_RIDGE * self.n_terms), _LARGEST_RIDGE * trace
        return 1 - shrinkage, max(ridge, self.noise, ROUNDING * trace)

    def ridges(self, shrinkages: Array) -> Array:
        """Return λ for the ridge regression, which works with the total scatter."""
        ridges = np.array([self.split(float(g))[1] for g in shrinkages])
        # Held-out responses are differences, which an enormous ridge would round away.
        total = max(self.trace + self.between_trace, self.noise, 1e-200)
        return np.clip(ridges, ROUNDING * total, 1e6 * total)

    def ridge_to_fisher(self, shrinkage: float, between: Array) -> Array:
        """Return the matrix that takes the regression's responses to Fisher's."""
        factor, ridge = self.split(shrinkage)
        used = self.ridges(np.array([shrinkage]))[0]
        n_classes = len(between) + 1
        return n_classes * used / (ridge * factor) * np.eye(n_classes - 1) + between


class ShiftedSystem:
    """Solves with a symmetric, positive semidefinite matrix plus a ridge.

    NumPy's LAPACK is used where it can be: SciPy's has a thread pool of its own, and the two
    slow each other down. But NumPy's works in float64 whatever it is given.
    """

    def __init__(self, matrix: Array, noise: float) -> None:
        self.matrix = matrix
        self.noise = noise
        self._spectrum: tuple[Array, Array] | None = None

    def decompose(self) -> tuple[Array, Array]:
        """Diagonalise, after which a solve for any ridge is cheap."""
        if self._spectrum is None:
            self._spectrum = eigh(self.matrix)
        return self._spectrum

    def _add_ridge(self, ridge: float) -> Array:
        shifted = self.matrix.copy()
        shifted.flat[:: len(shifted) + 1] += ridge
        return shifted

    def solve(self, right: Array, ridge: float) -> Array:
        if self.matrix.dtype == np.float32:
            factor = cho_factor(self._add_ridge(ridge).T, True, True, check_finite=False)
            return cho_solve(factor, right.astype(np.float32), check_finite=False)
        if self._spectrum is None:
            return np.linalg.solve(self._add_ridge(ridge), right)
        values, vectors = self._spectrum
        return vectors @ (vectors.T @ right / (np.maximum(values, 0) + ridge)[:, None])

    def pseudo_solve(self, right: Array) -> Array:
        if self._spectrum is None and self._has_full_rank():
            return np.linalg.solve(self.matrix, right)
        values, vectors = self.decompose()
        inverse = 1 / np.where(values > self.noise, values, np.inf)
        return vectors @ (vectors.T @ right * inverse[:, None])

    def _has_full_rank(self) -> bool:
        try:
            np.linalg.cholesky(self._add_ridge(-self.noise))
        except np.linalg.LinAlgError:
            return False
        return True
