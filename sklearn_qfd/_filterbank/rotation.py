"""Turns by angles that are no symmetry of the lattice, as matrices that interpolate."""

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree, QhullError

from .._geometry.grids import grid_shape
from .._utils.aliases import Array


def turn_matrix(points: Array, angle: float) -> sparse.csr_array:
    """Return the map that turns a chip; what comes from outside takes the edge's value."""
    centre, cos, sin = points.mean(axis=0), np.cos(angle), np.sin(angle)
    sources = (points - centre) @ np.array([[cos, -sin], [sin, cos]]) + centre
    shape = grid_shape(points)
    pixels, weights = _bicubic(sources, *shape) if shape else _linear(sources, points)
    rows = np.repeat(np.arange(len(points)), pixels[0].size)
    entries = (weights.ravel().astype(np.float32), (rows, pixels.ravel()))
    return sparse.csr_array(entries, shape=(len(points),) * 2)


def _bicubic(sources: Array, height: int, width: int) -> tuple[Array, Array]:
    def taps(position: Array, size: int) -> tuple[Array, Array]:
        position = np.clip(position, 0, size - 1)[:, None]
        index = np.floor(position).astype(np.intp) + np.arange(-1, 3)
        t = np.abs(position - index)
        # Keys' cubic convolution kernel, with a = −1/2.
        weights = np.where(t < 1, (1.5 * t - 2.5) * t**2 + 1, ((2.5 - 0.5 * t) * t - 4) * t + 2)
        return np.clip(index, 0, size - 1), weights

    rows, down = taps((height - 1) / 2 - sources[:, 1], height)
    columns, across = taps((width - 1) / 2 + sources[:, 0], width)
    return rows[:, :, None] * width + columns[:, None], down[:, :, None] * across[:, None]


def _linear(sources: Array, points: Array) -> tuple[Array, Array]:
    nearest = KDTree(points).query(sources)[1][:, None]
    try:
        mesh = Delaunay(points)
    except QhullError:  # the pixels lie on one line
        return nearest, np.ones(nearest.shape)
    triangle = mesh.find_simplex(sources)
    maps, inside = mesh.transform[triangle], triangle[:, None] >= 0
    shares = np.einsum("nij,nj->ni", maps[:, :2], sources - maps[:, 2])
    weights = np.column_stack([shares, 1 - shares.sum(axis=1)])
    return np.where(inside, mesh.simplices[triangle], nearest), np.where(inside, weights, 1 / 3)
