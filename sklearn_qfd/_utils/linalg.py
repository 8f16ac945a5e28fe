"""Second moments and whitening, which every kind of filter uses."""

import numpy as np

from .aliases import Array


def gram_product(rows: Array) -> Array:
    """Return ``rows.T @ rows``.

    In a large product, older OpenBLAS may touch stale memory that looks like a NaN. The result
    is right, but NumPy would warn.
    """
    with np.errstate(invalid="ignore"):
        return rows.T @ rows


def matrix_power(moment: Array, exponent: float, floor: float) -> Array:
    """Raise a second moment, plus `floor` times its mean eigenvalue, to a power."""
    values, vectors = np.linalg.eigh((moment + moment.T) / 2)
    values = np.maximum(values, 0.0)
    return (vectors * (values + (floor * values.mean() or 1.0)) ** exponent) @ vectors.T


def unit_responses(filters: Array, moment: Array) -> Array:
    """Scale each row to a mean square response of 1, on inputs of that second `moment`."""
    sizes = np.einsum("fi,fi->f", filters @ moment, filters)
    return filters / np.sqrt(np.where(sizes > 0, sizes, np.inf))[:, None]
