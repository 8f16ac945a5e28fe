"""Pixel positions of square and hexagonal grids, and the map from one to the other."""

import math

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._utils.aliases import Array


def square_points(height: int, width: int) -> Array:
    """Return centred (x, y) of an image's pixels in row-major order, y up."""
    rows, columns = np.divmod(np.arange(height * width), width)
    return np.column_stack([columns - (width - 1) / 2, (height - 1) / 2 - rows])


def cubic_points(depth: int, height: int, width: int) -> Array:
    """Return centred (x, y, z) of a stack's voxels in row-major order."""
    z = np.repeat(np.arange(depth) - (depth - 1) / 2, height * width)
    return np.column_stack([np.tile(square_points(height, width), (depth, 1)), z])


def grid_shape(points: Array | None) -> tuple[int, ...] | None:
    """Return the shape of the image or stack whose pixels are just these, if there is one."""
    if points is None:
        return None
    shape = tuple(round(extent) + 1 for extent in np.ptp(points, axis=0)[::-1].tolist())
    if math.prod(shape) != len(points):
        return None
    grid = square_points(*shape) if len(shape) == 2 else cubic_points(*shape)
    return shape if np.array_equal(points, grid) else None


def pixel_spacing(points: Array) -> float:
    """Return the typical distance from a pixel to its nearest neighbour."""
    if len(points) == 1:
        return 1.0
    return float(np.median(KDTree(points).query(points, k=2)[0][:, 1]))


def nearest_steps(points: Array) -> tuple[int, complex, float]:
    """Say whether pixels in a plane lie as squares (4) or hexagons (6), and how.

    Also return a typical step to a neighbour, and how well all agree with it, up to 1.
    """
    if len(points) == 1:
        return 4, 1.0, 1.0
    a, b = KDTree(points).query_pairs(1.15 * pixel_spacing(points), output_type="ndarray").T
    steps = (points[a] - points[b]) @ np.array([1, 1j])
    # Steps between neighbours agree, up to a turn of 1/n, for the right n.
    agreement = {n: np.mean((steps / np.abs(steps)) ** n) for n in (4, 6)}
    n = 6 if abs(agreement[6]) > abs(agreement[4]) + 0.1 else 4
    step = np.abs(steps).mean() * np.exp(1j * np.angle(agreement[n]) / n)
    return n, complex(step), float(abs(agreement[n]))


def hexagon_rings(side: int) -> tuple[Array, Array]:
    """Return each pixel's ring, and its place along that ring, in spiral order."""
    radii = np.arange(side)
    ring = np.repeat(radii, np.maximum(6 * radii, 1))
    start = np.where(ring > 0, 1 + 3 * ring * (ring - 1), 0)
    return ring, np.arange(len(ring)) - start


def hexagon_points(side: int) -> Array:
    """Return (x, y) of a hexagon's pixels in spiral order, at unit spacing."""
    ring, place = hexagon_rings(side)
    edge, along = np.divmod(place, np.maximum(ring, 1))
    # In half columns and whole rows, so that mirror images are exact.
    corners = np.array([[2, 0], [1, 1], [-1, 1], [-2, 0], [-1, -1], [1, -1]])
    steps = ring[:, None] * corners[edge] + along[:, None] * corners[(edge + 2) % 6]
    return steps * np.array([0.5, math.sqrt(3) / 2])


def square_side(n_pixels: int) -> int | None:
    """Return k if `n_pixels` is k², else None."""
    side = math.isqrt(n_pixels)
    return side if side * side == n_pixels else None


def hexagon_side(n_pixels: int) -> int | None:
    """Return n if `n_pixels` is 1 + 3n(n − 1), else None."""
    side = (3 + math.isqrt(12 * n_pixels - 3)) // 6
    return side if 1 + 3 * side * (side - 1) == n_pixels else None


def largest_hexagon(height: int, width: int) -> int:
    """Return the side of the largest centred unit hexagon inside an image."""
    return 1 + min((width - 1) // 2, int((height - 1) / math.sqrt(3)))


def bilinear_map(points: Array, height: int, width: int) -> sparse.csr_array:
    """Return the matrix that samples a row-major image at centred `points`."""

    def neighbours(position: Array, size: int) -> tuple[Array, Array]:
        low = np.floor(position).astype(np.intp)
        above = position - low
        index = np.clip(np.column_stack([low, low + 1]), 0, size - 1)
        return index, np.column_stack([1 - above, above])

    rows, row_weights = neighbours((height - 1) / 2 - points[:, 1], height)
    columns, column_weights = neighbours((width - 1) / 2 + points[:, 0], width)
    pixels = rows[:, :, None] * width + columns[:, None, :]
    weights = row_weights[:, :, None] * column_weights[:, None, :]
    return sparse.csr_array(
        (weights.ravel(), (np.repeat(np.arange(len(points)), 4), pixels.ravel())),
        shape=(len(points), height * width),
    )
