"""The eigendecomposition of a large symmetric matrix, and its inverses under many ridges.

LAPACK reduces the matrix to a tridiagonal one by Householder reflections, solves that, and
reflects the eigenvectors back. It takes the last step 32 reflections at a time, at half the
speed of a matrix product. Here it is taken in wider blocks.

Inverses need less than the whole spectrum. Without a few of its rows and columns, the
tridiagonal matrix falls into short pieces, which are quick to solve. Those *separators* are
then put back for each ridge, by their Schur complement, as in nested dissection.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._utils.aliases import Array

LARGE = 1500  # rows, from which this repays switching to SciPy's pool of threads
_BLOCK = 256  # reflections
_PIECE = 576  # rows between separators; each separator adds a factor for each ridge


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return the rising eigenvalues of a symmetric matrix, and its eigenvectors as columns."""
    whole = Resolvent.of(matrix, piece=len(matrix))
    return whole.diagonal, whole.basis


@dataclass(frozen=True)
class Resolvent:
    """Gives (A + λI)⁻¹ for any λ > 0, where A is symmetric and positive semidefinite.

    In the orthonormal `basis`, A is its `diagonal`, but for the columns at `separators` and the
    same rows. Off the diagonal, those are the (d, separators) `borders`.
    """

    basis: Array
    diagonal: Array
    separators: Array
    borders: Array

    @classmethod
    def of(cls, matrix: Array, piece: int | None = None) -> Resolvent:
        n, piece = len(matrix), piece or _PIECE
        # The transpose is the same matrix, in the order that LAPACK takes it in.
        if n < LARGE or not hasattr(lapack, "dstevd"):  # which came with SciPy 1.16
            values, vectors = np.linalg.eigh(matrix.T)
            return cls(vectors, values, np.empty(0, int), np.empty((n, 0)))
        reflectors, diagonal, beside, scales, _ = lapack.dsytrd(matrix.T, lower=1, lwork=64 * n)
        separators = np.arange(piece, n - 2, piece + 1)
        starts = np.r_[0, separators + 1]
        basis = np.zeros((n, n))
        for start, stop in zip(starts, [*separators, n], strict=True):
            span = slice(start, stop)
            diagonal[span], basis[span, span], failure = lapack.dstevd(
                diagonal[span], beside[start : stop - 1]
            )
            if failure:
                raise np.linalg.LinAlgError("Eigenvalues did not converge")
        basis[separators, separators] = 1.0
        borders = (
            basis[separators - 1].T * beside[separators - 1]
            + basis[separators + 1].T * beside[separators]
        )
        _reflect_back(basis, reflectors, scales, starts)
        return cls(basis, diagonal, separators, borders)

    def factorise(self, ridges: Array) -> tuple[Array, Array]:
        """Return (d, J) factors F and (L, J) gains G, with (A + λₗI)⁻¹ = F·diag(Gₗ)·Fᵀ.

        With no separators, these are the eigenvectors and 1/(eigenvalue + λ).
        """
        separators, n_ridges = self.separators, len(ridges)
        shifted = np.maximum(self.diagonal, 0.0) + ridges[:, None]
        gains = 1 / shifted
        if not len(separators):
            return self.basis, gains
        gains[:, separators] = 0.0
        identity = np.eye(len(separators))
        # Of shape (L, d, separators): each separator, less what the pieces explain of it.
        columns = -gains[:, :, None] * self.borders
        columns[:, separators] = identity
        complements = shifted[:, separators, None] * identity + self.borders.T @ columns
        values, vectors = np.linalg.eigh(complements)
        # Each ridge has its own further factors. No eigenvalue is below it, but for rounding.
        own_gains = np.eye(n_ridges)[:, :, None] / np.maximum(values, ridges[:, None])
        own_factors = self.basis @ np.hstack(list(columns @ vectors))
        return (
            np.hstack([self.basis, own_factors]),
            np.hstack([gains, own_gains.reshape(n_ridges, -1)]),
        )


def _reflect_back(vectors: Array, reflectors: Array, scales: Array, starts: Array) -> None:
    """Apply `dsytrd`'s reflections in place, to diagonal blocks that begin at `starts`."""
    for start in reversed(range(0, len(vectors) - 1, _BLOCK)):
        # A block's product is I − V·T·Vᵀ, where T⁻¹ is VᵀV above the diagonal and 1/τ on it.
        taus = scales[start : start + _BLOCK]
        block = np.tril(reflectors[start + 1 :, start : start + len(taus)], -1)
        np.fill_diagonal(block, 1.0)
        block *= taus != 0  # LAPACK's mark for a reflection that is not needed
        inverse = np.triu(block.T @ block, 1) + np.diag(1 / np.where(taus != 0, taus, 1))
        # The columns of earlier pieces are still zero in these rows.
        rows = vectors[start + 1 :, starts[starts <= start + 1][-1] :]
        rows -= (block @ np.linalg.inv(inverse)) @ (block.T @ rows)
