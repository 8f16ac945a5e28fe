"""Draw one value for each pixel of a lattice."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._geometry.grids import nearest_steps
from .._utils.aliases import Array
from .._utils.optional import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    Panels: TypeAlias = Axes | Array  # of Axes


def axes_or_new(ax: Axes | None) -> Axes:
    return ax or import_extra("matplotlib.pyplot", "plot").subplots(layout="compressed")[1]


def plane_points(points: Array | None) -> Array:
    """Return the pixels' positions, and refuse lattices that cannot be drawn in a plane."""
    if points is None:
        raise ValueError(
            "This lattice has no pixel positions to draw. Use Lattice.from_points, or "
            "give the chips a shape."
        )
    if points.shape[1] != 2:
        raise ValueError("Voxels cannot be drawn in a plane. Show slices of them with imshow.")
    return points


def flatten_axes(ax: Panels) -> list[Axes]:
    return list(np.array(ax, dtype=object).flat)


def panels_for(
    ax: Panels | None, shape: tuple[int, int], size: float, what: str
) -> tuple[Panels, list[Axes]]:
    """Return `ax`, or a new grid of `shape`, and its panels; a single Axes is divided."""
    (n_rows, n_columns), count = shape, shape[0] * shape[1]
    if ax is None:
        figsize = (size * n_columns + 0.9, size * n_rows + 0.4)
        pyplot = import_extra("matplotlib.pyplot", "plot")
        grid = pyplot.subplots(*shape, figsize=figsize, layout="constrained", squeeze=False)[1]
        ax = grid[0] if n_rows == 1 else grid
    panels = flatten_axes(ax)
    if panels[0] is ax and count > 1:
        whole, width, height = panels[0], 1 / n_columns, 1 / n_rows
        panels = [
            whole.inset_axes((column * width, 1 - (row + 1) * height, width, height))
            for row, column in np.ndindex(shape)
        ]
        whole.set_axis_off()
    if len(panels) < count:
        raise ValueError(f"ax has {len(panels)} Axes for {count} {what}. Pass more.")
    return ax, panels[:count]


def colour_bar(ax: Panels, drawn: Any, label: str) -> Any:
    """Put a bar for the collection `drawn` beside all of `ax`."""
    axes = flatten_axes(ax)
    return axes[0].figure.colorbar(drawn, ax=axes, label=label, shrink=0.8)


def draw_pixels(ax: Axes, points: Array, **style: Any) -> Any:
    """Draw each pixel as a square or a hexagon, whichever its neighbours call for."""
    collections = import_extra("matplotlib.collections", "plot")
    z = points @ np.array([1, 1j])
    n, step, _ = nearest_steps(points)
    angles = np.angle(step) + np.pi * (1 + 2 * np.arange(n)) / n
    corners = z[:, None] + abs(step) / (2 * np.cos(np.pi / n)) * np.exp(1j * angles)
    drawn = ax.add_collection(
        collections.PolyCollection(np.stack([corners.real, corners.imag], -1), **style)
    )
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    return drawn
