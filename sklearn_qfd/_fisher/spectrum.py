"""The eigendecomposition of a large symmetric matrix: `numpy.linalg.eigh`, but sooner.

LAPACK reduces the matrix to a tridiagonal one by Householder reflections, solves that, and
reflects the eigenvectors back. It takes the last step 32 reflections at a time, at half the
speed of a matrix product. Here it is taken in wider blocks.
"""

import numpy as np
from scipy.linalg import lapack

from .._utils.aliases import Array

LARGE = 1500  # rows, from which this repays switching to SciPy's pool of threads
_BLOCK = 256


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return the rising eigenvalues of a symmetric matrix, and its eigenvectors as columns."""
    n = len(matrix)
    # The transpose is the same matrix, in the order that LAPACK takes it in.
    if n < LARGE or not hasattr(lapack, "dstevd"):  # which came with SciPy 1.16
        return np.linalg.eigh(matrix.T)
    reflectors, diagonal, beside, scales, _ = lapack.dsytrd(matrix.T, lower=1, lwork=64 * n)
    values, vectors, failure = lapack.dstevd(diagonal, beside)
    if failure:
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    vectors = np.ascontiguousarray(vectors)
    for start in reversed(range(0, n - 1, _BLOCK)):
        # A block's product is I − V·T·Vᵀ, where T⁻¹ is VᵀV above the diagonal and 1/τ on it.
        taus = scales[start : start + _BLOCK]
        block = np.tril(reflectors[start + 1 :, start : start + len(taus)], -1)
        np.fill_diagonal(block, 1.0)
        block *= taus != 0  # LAPACK's mark for a reflection that is not needed
        inverse = np.triu(block.T @ block, 1) + np.diag(1 / np.where(taus != 0, taus, 1))
        rows = vectors[start + 1 :]
        rows -= (block @ np.linalg.inv(inverse)) @ (block.T @ rows)
    return values, vectors
