"""What a quadratic has learnt, and what a group ties."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from sklearn.base import BaseEstimator

from .._arrays.labels import class_index
from .._fisher.estimators.classifier import discriminant_of
from .._geometry.lattice import Lattice, subgroup_name
from .._quadratic.base import BaseQuadratic
from .._scanning.wrappers import chip_estimators
from .._utils.aliases import Array
from .._utils.checks import check_int
from .._utils.optional import import_extra
from .drawing import (
    axes_or_new,
    colour_bar,
    draw_pixels,
    flatten_axes,
    panels_for,
    plane_points,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .drawing import Panels


def plot_filter(
    model: BaseEstimator,
    *,
    n_eigenfilters: int | None = None,
    channel: int = 0,
    class_label: object = None,
    ax: Panels | None = None,
) -> Panels:
    """Draw the linear filter, and the leading eigen-filters of the quadratic one.

    An eigen-filter v with eigenvalue λ adds λ(v·x)² to the score of a chip x: either
    sign of the pattern v speaks for the class if λ > 0, and against it if λ < 0. A
    model that resamples is shown on the user's own pixels.

    Parameters
    ----------
    model : SymmetricQFD or SymmetricQFDCV
        A fitted model, or a wrapper around one. Of an ensemble, as calibration makes,
        the mean filter is drawn; of a Pipeline, the filter on the transformed chips.
    n_eigenfilters : int, default=None
        How many to draw, the strongest first. None is 4, or as many as `ax` has room for.
    channel : int, default=0
        The channel to show.
    class_label : label, default=None
        Whose filters to show, with more than two classes; by default the last class.
    ax : matplotlib Axes or array of them, default=None
        One for each filter. A single Axes is divided among them.

    Returns
    -------
    ax : matplotlib Axes or array of them
        `ax` if it was given, else the new array.
    """
    members = chip_estimators(model)
    if not members or not all(isinstance(member, BaseQuadratic) for member in members):
        raise TypeError(
            "model must be a SymmetricQFD or SymmetricQFDCV, or a wrapper around one; got "
            f"{type(model).__name__}. For a filter bank, use plot_evidence."
        )
    layout = discriminant_of(members[0]).response.layout
    channel = check_int(channel, "channel", 0, layout.n_channels - 1)
    points = plane_points(layout.input_points)
    if n_eigenfilters is None:
        n_eigenfilters = (
            4 if ax is None or flatten_axes(ax)[0] is ax else len(flatten_axes(ax)) - 1
        )
    n_eigenfilters = check_int(n_eigenfilters, "n_eigenfilters", low=0)
    filters = _filters(members, class_label, n_eigenfilters)

    ax, panels = panels_for(ax, (1, len(filters)), 2.1, "filters")
    for panel, (title, weights) in zip(panels, filters, strict=False):
        values = weights[layout.input_index[:, channel]]
        limit = np.abs(values).max() or 1.0
        drawn = draw_pixels(
            panel,
            points,
            array=values,
            cmap="RdBu_r",
            clim=(-limit, limit),
            edgecolors="0.85",
            linewidths=0.3,
        )
        panel.set_title(title, fontsize="medium", parse_math=False)
    bar = colour_bar(ax, drawn, "weight, in each panel")
    bar.set_ticks([-limit, 0, limit], labels=["−max", "0", "+max"])
    return ax


def _filters(
    members: list[BaseQuadratic], class_label: object, n_eigenfilters: int
) -> list[tuple[str, Array]]:
    labels, n = members[0].classes_, members[0].n_features_in_
    index = -1 if class_label is None else class_index(labels, class_label)
    sign, index = (-1 if index == 0 else 1, 0) if len(labels) == 2 else (1, index)
    linear = np.mean([m.linear_filter_.reshape(-1, n)[index] for m in members], axis=0)
    filters = [("linear", sign * linear)]
    if n_eigenfilters and members[0].transformer_.degree > 1:
        total = sum(m.quadratic_filter_.reshape(-1, n, n)[index] for m in members)
        values, vectors = np.linalg.eigh(sign * total / len(members))
        leading = np.argsort(-np.abs(values))[:n_eigenfilters]
        filters += [(f"λ = {values[i]:+.2g}", vectors[:, i]) for i in leading]
    return filters


def plot_orbits(lattice: Lattice, subgroup: str = "full", *, ax: Axes | None = None) -> Axes:
    """Colour alike the pixels that a subgroup ties together, and number small orbits.

    Parameters
    ----------
    lattice : Lattice
        One with `points`.
    subgroup : str, default="full"
        A name or an alias.
    ax : matplotlib Axes, default=None
        Where to draw.

    Returns
    -------
    ax : matplotlib Axes
    """
    if not isinstance(lattice, Lattice):
        raise TypeError(f"lattice must be a Lattice, such as model.lattice_; got {lattice!r}.")
    points = plane_points(lattice.points)
    orbits = np.unique(lattice.permutations(subgroup).min(axis=0), return_inverse=True)[1]
    ax = axes_or_new(ax)
    # Steps of the golden ratio keep neighbouring orbits apart in hue.
    hsv = np.column_stack(
        [orbits * 0.618034 % 1, 0.25 + 0.17 * (orbits % 3), np.full(len(orbits), 0.95)]
    )
    colours = import_extra("matplotlib.colors", "plot").hsv_to_rgb(hsv)
    draw_pixels(ax, points, facecolors=colours, edgecolors="white")
    if lattice.n_pixels <= 130:
        for (x, y), orbit in zip(points, orbits, strict=True):
            ax.text(x, y, str(orbit), ha="center", va="center", fontsize="x-small")
    ax.set_title(f"{subgroup_name(lattice, subgroup)}: {orbits.max() + 1} orbits")
    return ax
