"""The geometry of the filters: the neighbourhoods at each scale, and the pooling windows.

Features are averaged over turned and mirrored copies of the chip, so they are invariant
whether or not this geometry is symmetric itself.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._geometry.grids import grid_shape, hexagon_points, nearest_steps, square_points
from .._utils.aliases import Array

_BLUR = 1 / 2.2  # σ of a level's blur, in its own spacings
_WINDOW = 0.6  # σ of a window, in the windows' spacings
_LEAST_SIDE, _LEAST_PIXELS = 4, 12  # of a coarser level
_SIDE_OF_FOUR_WINDOWS = 12
_LARGEST_DENSE = 2**16
# Spectra are pooled at the centre, near it, and over the whole chip: σ in pixel spacings.
_SPECTRAL_WINDOWS = (0.3, 1.0, 9.0)
_MEAN_SPECTRUM = 1.5


@dataclass(frozen=True)
class Level:
    """A chip at one scale, with the neighbourhoods of its filters and its pooling windows."""

    # From the lattice's pixels to this level's: a matrix for each axis of a grid, or one
    # for all pixels, which may be sparse. There is none if the pixels are the same.
    blurs: list[Array | sparse.csr_array]
    neighbours: Array  # (positions, taps) among the level's pixels
    windows: Array  # (windows, positions), each row summing to 1


def spatial_levels(points: Array | None, n_pixels: int) -> list[Level]:
    """Return the levels from fine to coarse. Pixels with no geometry are one neighbourhood."""
    if points is None or n_pixels == 1:
        return [Level([], np.arange(n_pixels)[None], np.ones((1, 1)))]
    shape = grid_shape(points)
    return list(_grid_levels(shape) if shape else _plane_levels(points))


def spectral_levels(points: Array, spacing: float) -> tuple[Level, Level]:
    """Return the level of single pixels, and that of their mean about the centre."""
    centre, n = points.mean(axis=0, keepdims=True), len(points)
    windows = np.vstack([_gaussian(centre, points, s * spacing) for s in _SPECTRAL_WINDOWS])
    mean = _gaussian(centre, points, _MEAN_SPECTRUM * spacing)
    single = Level([], np.arange(n)[:, None], windows)
    return single, Level([mean], np.zeros((1, 1), dtype=np.intp), np.ones((1, 1)))


def _gaussian(centres: Array, points: Array, sigma: float) -> Array:
    distances = cdist(centres, points, "sqeuclidean")
    exponents = (distances - distances.min(axis=1, keepdims=True)) / (2 * sigma**2)
    # Cut off, since subnormal weights would slow float32 down many times.
    weights = np.where(exponents < 8, np.exp(-np.minimum(exponents, 8)), 0.0)
    return weights / weights.sum(axis=1, keepdims=True)


def _line(count: int, step: float) -> Array:
    return (np.arange(count) - (count - 1) / 2)[:, None] * step


def _grid_levels(shape: tuple[int, ...]) -> Iterator[Level]:
    for scale in (2**power for power in itertools.count()):
        sides = [-(-side // scale) for side in shape]
        # A thin stack or strip may go on shrinking along its longer axes.
        if scale > 1 and sorted(sides)[1] < _LEAST_SIDE:
            return
        blurs = [
            _gaussian(_line(k, scale), _line(n, 1), _BLUR * scale)
            for k, n in zip(sides, shape, strict=True)
            if scale > 1
        ]
        # Beyond the edge, the edge's own pixel stands in.
        padded = np.pad(np.arange(np.prod(sides)).reshape(sides), 1, "edge")
        neighbours = sliding_window_view(padded, (3,) * len(sides)).reshape(-1, 3 ** len(sides))
        windows = reduce(np.kron, [_axis_windows(side, len(sides)) for side in sides])
        yield Level(blurs, np.array(neighbours), windows)


def _axis_windows(side: int, n_axes: int) -> Array:
    count = 4 if side >= _SIDE_OF_FOUR_WINDOWS and n_axes == 2 else 3 if side > 3 else 2
    if side <= count:
        return np.eye(side)
    return _gaussian(_line(count, side / count), _line(side, 1), _WINDOW * side / count)


def _plane_levels(points: Array) -> Iterator[Level]:
    """Lay the square or hexagonal grid that suits the pixels over them, at each scale."""
    n_ways, step, regularity = nearest_steps(points)
    n_ways = n_ways if regularity > 0.8 else 6
    # In these coordinates the centre is 0, and (1, 0) is a step to a neighbour.
    z = (points - points.mean(axis=0)) @ np.array([1, 1j]) / step
    points = np.column_stack([z.real, z.imag])
    taps = square_points(3, 3) if n_ways == 4 else hexagon_points(2)
    basis = np.array([[1, 0], [np.cos(2 * np.pi / n_ways), np.sin(2 * np.pi / n_ways)]])
    for scale in (2**power for power in itertools.count()):
        grid, blurs = points, []
        if scale > 1 or regularity <= 0.8:
            grid = _grid_over(points, scale * basis, 0.6 * scale)
            if scale > 1 and len(grid) < _LEAST_PIXELS:
                return
            blurs = [_scattered_blur(grid, points, _BLUR * scale)]
        distances, found = KDTree(grid).query(grid[:, None] + scale * taps)
        # Where a neighbour is lacking, the pixel itself stands in.
        neighbours = np.where(distances < 0.35 * scale, found, np.arange(len(grid))[:, None])
        yield Level(blurs, neighbours, _plane_windows(grid, n_ways, scale))


def _grid_over(points: Array, basis: Array, reach: float) -> Array:
    corners = np.floor(points @ np.linalg.inv(basis))[:, None] + list(np.ndindex(2, 2))
    grid = np.unique(corners.reshape(-1, 2), axis=0) @ basis
    return grid[KDTree(points).query(grid)[0] <= reach]


def _scattered_blur(centres: Array, points: Array, sigma: float) -> Array | sparse.csr_array:
    near = KDTree(centres).sparse_distance_matrix(
        KDTree(points), 4 * sigma, output_type="ndarray"
    )
    weights = np.exp(-0.5 * (near["v"] / sigma) ** 2)
    weights /= np.bincount(near["i"], weights)[near["i"]]
    blur = sparse.csr_array(
        (weights, (near["i"], near["j"])), shape=(len(centres), len(points))
    )
    return blur if len(centres) * len(points) > _LARGEST_DENSE else blur.toarray()


def _plane_windows(points: Array, n_ways: int, scale: int) -> Array:
    count = 4 if len(points) >= _SIDE_OF_FOUR_WINDOWS**2 else 3
    pattern = square_points(count, count) if n_ways == 4 else hexagon_points(count - 1)
    if len(points) <= len(pattern):
        return np.eye(len(points))
    # So spaced that the windows spread as far as the pixels do.
    spacing = np.sqrt(np.mean(points**2) / (np.mean(pattern**2) + 1 / 12))
    return _gaussian(spacing * pattern, points, max(_WINDOW * spacing, 0.3 * scale))
