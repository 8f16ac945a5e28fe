"""Simulated chips and scenes, which exercise a detector and model no real sensor.

Those of synthetic aperture radar (SAR) are in decibels. Clutter is a log-normal texture
with clumps of bright scatterers. A target is a row of scatterers, 4 to 7 pixels long, at
any heading, and as strong in total as a clump. Both carry four-look speckle.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.utils import check_random_state

from ._datasets import radar as radar
from ._datasets.harbour import harbour
from ._geometry import grids
from ._scenes.targets import Targets
from ._utils.aliases import Array, Seed
from ._utils.checks import check_int, check_real, check_size

__all__ = ["make_marked_scenes", "make_sar_chips", "make_sar_scene"]

_BATCH_VALUES = 2**17
_SHARE_OF_CLUMPS = 0.3  # of the clutter that is offered to the prescreener
_PIXELS_PER_CLUMP = 1500
_MAX_SCENE_PIXELS = 10**8


def make_sar_chips(
    n_samples: int = 1000,
    *,
    size: int | None = None,
    lattice: str = "square",
    target_fraction: float = 0.25,
    random_state: Seed = None,
) -> tuple[Array, Array]:
    """Simulate chips of targets, and of clutter that fooled a prescreener.

    The prescreener keeps a chip whose middle is 3 dB brighter than a ring around it.
    Targets pass through it too, so brightness alone separates the classes poorly.

    Parameters
    ----------
    n_samples : int, default=1000
        The number of chips.
    size : int, default=None
        The side, as in `Lattice.square` (at most 64) or `Lattice.hexagonal` (at most
        37). None is 9 for the square and 5 for the hexagon.
    lattice : {"square", "hexagonal"}, default="square"
        Where the same continuous scene is sampled.
    target_fraction : float in [0, 1], default=0.25
        The share of targets.
    random_state : int, RandomState or None, default=None
        Seed for the simulation. Pass an int for repeatable results.

    Returns
    -------
    X : ndarray of shape (n_samples, size, size) or (n_samples, n_pixels)
        Images, or hexagons in spiral order.
    y : ndarray of shape (n_samples,)
        1 for a target and 0 for clutter, in random order.

    Examples
    --------
    >>> from sklearn_qfd.datasets import make_sar_chips
    >>> X, y = make_sar_chips(100, lattice="hexagonal", random_state=0)
    >>> X.shape, int(y.sum())
    ((100, 61), 25)
    """
    n_samples = check_int(n_samples, "n_samples")
    n_targets = round(n_samples * check_real(target_fraction, "target_fraction", 0, 1))
    # The prescreener needs its ring, so small chips are cut from larger ones.
    if lattice == "square":
        side = check_int(9 if size is None else size, "size", high=64)
        margin = max(0, (10 - side) // 2)
        full = side + 2 * margin
        xy = grids.square_points(full, full)
        inner = slice(margin, margin + side)
        kept = np.arange(len(xy)).reshape(full, full)[inner, inner]
    elif lattice == "hexagonal":
        side = check_int(5 if size is None else size, "size", high=37)
        xy = grids.hexagon_points(max(side, 5))
        kept = np.arange(1 + 3 * side * (side - 1))
    else:
        raise ValueError(f"lattice must be 'square' or 'hexagonal'; got {lattice!r}.")

    rng, points = check_random_state(random_state), xy @ np.array([1, 1j])
    factor = radar.texture_factor(points)
    y = rng.permutation(np.arange(n_samples) < n_targets).astype(np.int64)
    X = np.empty((n_samples, *kept.shape))
    for label in (0, 1):
        unfilled = np.flatnonzero(y == label)
        while len(unfilled):
            n = min(_BATCH_VALUES // len(points), 4 * len(unfilled) + 16)
            power = np.exp(rng.standard_normal((n, len(points))) @ factor.T)
            has_object = np.flatnonzero(rng.random_sample(n) < (label or _SHARE_OF_CLUMPS))
            power[has_object] += radar.object_power(
                points, np.full(len(has_object), label), rng
            )
            chips = radar.speckled_decibels(power, rng)
            chips = chips[radar.passes_prescreener(chips, points)][: len(unfilled)]
            X[unfilled[: len(chips)]] = chips[:, kept]
            unfilled = unfilled[len(chips) :]
    return X, y


def make_sar_scene(
    shape: int | Sequence[int] = (256, 256), *, n_targets: int = 10, random_state: Seed = None
) -> tuple[Array, Array]:
    """Simulate a square-sampled scene of the same clutter and targets as the chips.

    Parameters
    ----------
    shape : int or (int, int), default=(256, 256)
        The side, or (height, width); at most 10⁸ pixels.
    n_targets : int, default=10
        The number of targets. Each takes a free cell of 24×24 pixels, so targets lie
        at least 8 pixels from the edge and 16 from each other.
    random_state : int, RandomState or None, default=None
        Seed for the simulation. Pass an int for repeatable results.

    Returns
    -------
    image : ndarray of shape (height, width)
        The scene.
    targets : ndarray of int of shape (n_targets, 2)
        The (row, column) of each target's centre.

    Examples
    --------
    >>> from sklearn_qfd.datasets import make_sar_scene
    >>> image, targets = make_sar_scene(128, n_targets=3, random_state=0)
    >>> image.shape, targets.shape
    ((128, 128), (3, 2))
    """
    height, width = check_size(shape, "shape")
    check_int(height * width, "The number of pixels in shape", high=_MAX_SCENE_PIXELS)
    radius = radar.OBJECT_RADIUS
    cell = 3 * radius
    n_across = width // cell
    n_cells = height // cell * n_across
    n_targets = check_int(n_targets, f"n_targets, in a scene of {height}×{width},", 0, n_cells)
    rng = check_random_state(random_state)

    blur = radar.TEXTURE_LENGTH / np.sqrt(2)
    texture = gaussian_filter(rng.standard_normal((height, width)), blur, mode="wrap")
    power = np.exp(texture * radar.TEXTURE_STRENGTH * 2 * np.sqrt(np.pi) * blur)

    n_objects = min(n_cells, n_targets + height * width // _PIXELS_PER_CLUMP)
    cells = np.column_stack(np.divmod(rng.permutation(n_cells)[:n_objects], max(n_across, 1)))
    centres = cell * cells + radius + rng.randint(radius, size=(n_objects, 2))
    side = 2 * radius + 1
    points = grids.square_points(side, side) @ np.array([1, 1j])
    objects = radar.object_power(points, np.arange(n_objects) < n_targets, rng)
    for (top, left), patch in zip(centres - radius, objects, strict=True):
        power[top : top + side, left : left + side] += patch.reshape(side, side)
    return radar.speckled_decibels(power, rng), centres[:n_targets]


def make_marked_scenes(
    n_scenes: int = 6,
    *,
    shape: int | Sequence[int] = 160,
    n_targets: int = 10,
    size: float = 18.0,
    random_state: Seed = None,
) -> tuple[list[Array], list[Targets]]:
    """Simulate colour scenes of water from above, with boats and buoys marked by boxes.

    Boats are pale and long, at any heading. Buoys are red rings. Rocks, which are as
    bright and as large, are not marked.

    Parameters
    ----------
    n_scenes : int, default=6
        The number of scenes.
    shape : int or (int, int), default=160
        The side, or (height, width); at most 10⁷ pixels.
    n_targets : int, default=10
        The number in each scene. Each takes a free cell 1.5 times as wide as `size`.
    size : float, default=18.0
        A typical boat's length in pixels, from 4 to 1,000.
    random_state : int, RandomState or None, default=None
        Seed for the simulation. Pass an int for repeatable results.

    Returns
    -------
    scenes : list of ndarray of uint8 of shape (height, width, 3)
    marks : list of Targets
        Labelled "boat" or "buoy".

    Examples
    --------
    >>> from sklearn_qfd.datasets import make_marked_scenes
    >>> scenes, marks = make_marked_scenes(2, n_targets=6, random_state=0)
    >>> scenes[0].shape, marks[0]
    ((160, 160, 3), <Targets: 6 boxes, boat: 4, buoy: 2>)
    """
    height, width = check_size(shape, "shape")
    check_int(height * width, "The number of pixels in shape", high=10**7)
    size = check_real(size, "size", 4, 1000)
    cell = int(np.ceil(1.5 * size))
    n_cells = (height // cell) * (width // cell)
    n_targets = check_int(n_targets, f"n_targets, in a scene of {height}×{width},", 0, n_cells)
    rng = check_random_state(random_state)
    pairs = [
        harbour((height, width), n_targets, size, cell, rng)
        for _ in range(check_int(n_scenes, "n_scenes"))
    ]
    return [scene for scene, _ in pairs], [marks for _, marks in pairs]
