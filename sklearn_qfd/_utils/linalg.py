"""Second moments and whitening, which every kind of filter uses."""

import numpy as np

from .aliases import Array


def gram_product(rows: Array) -> Array:
    """Return ``rows.T @ rows``.

    Older OpenBLAS reads a large result before it writes it, and warns if stale memory there
    looks like a NaN. So the result starts as zeros.
    """
    return np.matmul(rows.T, rows, out=np.zeros((rows.shape[1],) * 2, rows.dtype))


def matrix_power(moment: Array, exponent: float, floor: float) -> Array:
    """Raise a second moment, plus `floor` times its mean eigenvalue, to a power."""
    values, vectors = np.linalg.eigh((moment + moment.T) / 2)
    values = np.maximum(values, 0.0)
    return (vectors * (values + (floor * values.mean() or 1.0)) ** exponent) @ vectors.T


def unit_responses(filters: Array, moment: Array) -> Array:
    """Scale each row to a mean square response of 1, on inputs of that second `moment`."""
    sizes = np.einsum("fi,fi->f", filters @ moment, filters)
    return filters / np.sqrt(np.where(sizes > 0, sizes, np.inf))[:, None]
