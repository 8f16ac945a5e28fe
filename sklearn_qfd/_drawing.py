"""Draw one value for each pixel of a lattice."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree

from ._common import Array, import_extra
from ._geometry.lattice import Lattice

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_or_new(ax: Axes | None) -> Axes:
    return ax or import_extra("matplotlib.pyplot", "plot").subplots(layout="compressed")[1]


def plane_points(lattice: Lattice) -> Array:
    points = lattice.points
    if points is None:
        raise ValueError(
            "This lattice has no pixel positions to draw. Use Lattice.from_points, or "
            "give the chips a shape."
        )
    return points


def draw_pixels(ax: Axes, points: Array, **style: Any) -> None:
    """Draw each pixel as a square or a hexagon, whichever its neighbours call for."""
    collections = import_extra("matplotlib.collections", "plot")
    z = points @ np.array([1, 1j])
    steps = np.ones(1, dtype=complex)
    if len(z) > 1:
        tree = KDTree(points)
        pairs = tree.query_pairs(
            1.1 * tree.query(points, k=2)[0][:, 1].min(), output_type="ndarray"
        )
        steps = z[pairs[:, 0]] - z[pairs[:, 1]]
    # Steps between neighbours agree, up to a turn of 1/n, for the right n.
    agreement = {n: np.mean((steps / np.abs(steps)) ** n) for n in (4, 6)}
    n = 6 if abs(agreement[6]) > abs(agreement[4]) + 0.1 else 4
    angles = (np.angle(agreement[n]) + np.pi * (1 + 2 * np.arange(n))) / n
    corners = z[:, None] + np.abs(steps).mean() / (2 * np.cos(np.pi / n)) * np.exp(1j * angles)
    ax.add_collection(
        collections.PolyCollection(np.stack([corners.real, corners.imag], -1), **style)
    )
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
