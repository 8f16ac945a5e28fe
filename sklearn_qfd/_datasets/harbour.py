"""The simulated harbour behind `datasets.make_marked_scenes`."""

import numpy as np
from scipy.ndimage import gaussian_filter

from .._scenes.targets import Targets
from .._utils.aliases import Array

_WATER = (45, 85, 110)
_COLOURS = {"boat": (200, 195, 180), "buoy": (200, 90, 70), "rock": (185, 170, 150)}


def _cover(kind: str, points: Array, length: float, rng: np.random.RandomState) -> Array:
    """Return how much of each pixel, at complex `points`, an object at the origin covers."""
    points = points * np.exp(2j * np.pi * rng.rand())
    radius = np.abs(points)
    if kind == "boat":
        beam = length / 6 * (1 - np.clip(2 * points.real / length, 0, 1) ** 2)
        inside = np.minimum(length / 2 - np.abs(points.real), beam - np.abs(points.imag))
    elif kind == "buoy":
        inside = length / 9 - np.abs(radius - length / 4)
    else:
        lobes = np.cos(np.angle(points)[..., None] * [2, 3, 5] + rng.uniform(0, 7, 3))
        inside = length / 4 * (1 + lobes @ rng.uniform(0, 0.25, 3)) - radius
    return np.clip(inside + 0.5, 0, 1)


def harbour(
    shape: tuple[int, int], n_targets: int, size: float, cell: int, rng: np.random.RandomState
) -> tuple[Array, Targets]:
    """Return one scene and its marks. Each object takes a square `cell` of its own."""
    swell = gaussian_filter(rng.standard_normal(shape), size / 4, mode="wrap")
    image = _WATER + (12 * swell / (swell.std() or 1))[..., None]
    n_across = shape[1] // cell
    cells = rng.permutation(shape[0] // cell * n_across)
    kinds = ["buoy" if number % 3 == 2 else "boat" for number in range(n_targets)]
    corners = []
    for kind, place in zip(kinds + ["rock"] * (len(cells) // 4), cells, strict=False):
        top, left = cell * np.array(divmod(place, n_across))
        rows, columns = np.indices((cell, cell)) - cell / 2
        points = columns + 1j * rows + size / 10 * (rng.uniform(-1, 1, 2) @ [1, 1j])
        cover = _cover(kind, points, size * rng.uniform(0.8, 1.2), rng)
        patch = image[top : top + cell, left : left + cell]
        patch += cover[..., None] * (rng.uniform(0.7, 1.1) * np.array(_COLOURS[kind]) - patch)
        covered = np.argwhere(cover >= cover.max() / 2)[:, ::-1] + (left, top)
        corners.append([*covered.min(axis=0), *covered.max(axis=0) + 1])
    image += rng.normal(0, 10, image.shape)
    xmin, ymin, xmax, ymax = np.reshape(corners[:n_targets], (-1, 4)).T
    marks = Targets.from_corners(xmin, ymin, xmax, ymax, labels=np.array(kinds, str))
    return np.clip(image, 0, 255).astype(np.uint8), marks
