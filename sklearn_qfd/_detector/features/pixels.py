"""Features of each pixel of a box's chip, which stay the same however the chip is turned.

A chip is cut around a box. Its pixels are described by their place in the box, by derivatives
of the blurred image along and across the ray from the centre, and by what lies on that ray.
Each feature is squashed by tanh, so that no bright pixel can swamp a quadratic in them.
Maps are held as (..., SIDE, SIDE), so that every blur is two small matrix products.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..._utils.aliases import Array

SIDE = 40  # of a chip, in its own pixels
SPAN = 1.3  # of a chip, in the longer side of its box

_BLURS = (0.8, 1.8, 4.0)
_RAY_STOPS = (0.25, 0.5, 0.7, 0.85)  # as shares of the way from the centre to a pixel
_OFFSETS = (np.arange(SIDE) - (SIDE - 1) / 2).astype(np.float32)
_DOWN, _ACROSS = np.meshgrid(_OFFSETS, _OFFSETS, indexing="ij")
_RADIUS = np.hypot(_DOWN, _ACROSS)
_RAY_DOWN, _RAY_ACROSS = _DOWN / _RADIUS, _ACROSS / _RADIUS
_HALF_BOX = SIDE / SPAN / 2
# Chips are compared in their own spread, with a limit on how far noise is magnified.
_LEAST_SPREAD = 0.05


@cache
def _gaussian(deviation: float, order: int = 0) -> Array:
    """Return the matrix of a Gaussian derivative, scaled so that all blurs respond alike."""
    matrix = gaussian_filter1d(np.eye(SIDE), deviation, 0, order, mode="nearest")
    matrix *= deviation**order
    return matrix.astype(np.float32)


@cache
def _towards_centre(share: float) -> Array:
    """Return the matrix that reads each pixel's value at a share of its offset."""
    return np.maximum(1 - np.abs(share * _OFFSETS[:, None] - _OFFSETS), 0).astype(np.float32)


def _filter(maps: Array, down: Array, across: Array | None = None) -> Array:
    across = down if across is None else across
    return ((down @ maps).reshape(-1, SIDE) @ across.T).reshape(maps.shape)


def blur(maps: Array, deviation: float) -> Array:
    return _filter(maps, _gaussian(deviation))


def _ray_extremes(maps: Array) -> list[Array]:
    """Return the least and the greatest value between the centre and each pixel."""
    stops = np.array([_filter(maps, _towards_centre(share)) for share in _RAY_STOPS])
    return [stops.min(axis=0), stops.max(axis=0)]


def box_coordinates(sizes: Array) -> tuple[Array, Array]:
    """Return each pixel's distances from the box's two axes. They are 1 on its edges."""
    halves = (_HALF_BOX * sizes / sizes.max(axis=1, keepdims=True)).astype(np.float32)
    return np.abs(_DOWN) / halves[:, :1, None], np.abs(_ACROSS) / halves[:, 1:, None]


def centred(chips: Array, sizes: Array) -> Array:
    """Take from (n, channels, SIDE, SIDE) chips the mean near the centre of each one's box."""
    down, across = box_coordinates(sizes)
    bell = np.exp(-3 * (down**2 + across**2))[:, None]
    levels = (chips * bell).sum(axis=(2, 3), keepdims=True) / bell.sum(
        axis=(2, 3), keepdims=True
    )
    return chips - levels


def image_features(chips: Array, sizes: Array, colours: Array) -> Array:
    """Return (d, n, SIDE, SIDE) features of chips, whose boxes have these `sizes`.

    `colours` mixes the channels into a few. The first shows a target's shape best, and gets all
    the features. The others get only their values and their edges.
    """
    mixed = np.einsum("ncij,cm->mnij", centred(chips, sizes), colours)
    spread = np.sqrt((mixed**2).sum(axis=0).mean(axis=(1, 2), keepdims=True) + _LEAST_SPREAD**2)
    first, *others = mixed / spread

    down, across = box_coordinates(sizes)
    features = [
        2 * np.tanh(1.5 * (np.maximum(down, across) - 1)),
        2 * np.tanh(np.hypot(down, across) - 1),
        np.broadcast_to(_RADIUS / _HALF_BOX - 1, first.shape),
    ]
    for deviation in _BLURS:
        features += map(np.tanh, _derivatives(first, deviation))
    features += map(np.tanh, _ray_extremes(blur(first, _BLURS[0])))
    for colour in others:
        value, edge = _derivatives(colour, _BLURS[1], only_edges=True)
        features += [np.tanh(2 * value), np.tanh(2 * edge)]
    return np.array(features, np.float32)


def _derivatives(image: Array, deviation: float, only_edges: bool = False) -> list[Array]:
    """Return the blurred value, and the invariants of its gradient and its Hessian."""
    smooth, slope, curve = (_gaussian(deviation, order) for order in range(3))
    down, across = 2 * _filter(image, slope, smooth), 2 * _filter(image, smooth, slope)
    value, edge = 0.7 * _filter(image, smooth), np.sqrt(down**2 + across**2)
    if only_edges:
        return [value, edge]
    rows, columns = 2 * _filter(image, curve, smooth), 2 * _filter(image, smooth, curve)
    # The Hessian without its trace, as the two parts of a complex number.
    straight, diagonal = rows - columns, 4 * _filter(image, slope, slope)
    return [
        value,
        edge,
        down * _RAY_DOWN + across * _RAY_ACROSS,
        rows + columns,
        np.sqrt(straight**2 + diagonal**2),
        straight * (_RAY_DOWN**2 - _RAY_ACROSS**2) + diagonal * (2 * _RAY_DOWN * _RAY_ACROSS),
    ]


def guess_features(fields: Array) -> Array:
    """Return (d, n, SIDE, SIDE) features of an earlier guess, which is above 0 in a target.

    They tell a pixel what the guess is around it, and where it lies in the guessed shape.
    """
    guess = np.tanh(2 * fields)
    weights = np.maximum(guess, 0) + np.float32(1e-4)
    weights /= weights.sum(axis=(1, 2), keepdims=True)

    def mean(values: Array) -> Array:
        return (weights * values).sum(axis=(1, 2), keepdims=True)

    down, across = _DOWN - mean(_DOWN), _ACROSS - mean(_ACROSS)
    rows, columns, mixed = mean(down**2) + 0.5, mean(across**2) + 0.5, mean(down * across)
    # The distance from the centroid in the shape's own spread, which is 2 on an ellipse's rim.
    squares = columns * down**2 - 2 * mixed * down * across + rows * across**2
    determinant = rows * columns - mixed**2
    distance = np.sqrt(np.maximum(squares, 0) / determinant)
    elongation = np.log((rows + columns) ** 2 / (4 * determinant))
    features = [
        guess,
        blur(guess, 1.5),
        blur(guess, 4.0),
        _ray_extremes(guess)[0],
        1.5 * np.tanh(distance - 2),
        np.broadcast_to(np.tanh(elongation), guess.shape),
    ]
    return np.array(features, np.float32)
