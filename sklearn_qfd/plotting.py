"""Pictures of detectors, which need matplotlib: the extra ``plot``.

Each function takes `ax` and returns what it drew on; with None it makes a figure.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ._common import Array, check_int, import_extra
from ._curves import operating_points
from ._drawing import axes_or_new, draw_pixels, plane_points
from ._estimators.base import discriminant_of
from ._estimators.quadratic_base import BaseQuadratic
from ._geometry.grids import square_points
from ._geometry.lattice import Lattice, subgroup_name
from ._scenes.inputs import as_image, as_positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_det", "plot_detections", "plot_filter", "plot_orbits"]

_DET_TICKS = np.array([0.0001, 0.001, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95])


def plot_det(
    y_true: ArrayLike,
    y_score: ArrayLike,
    *,
    label: str | None = None,
    n_error_bars: int = 6,
    pos_label: Any = None,
    sample_weight: ArrayLike | None = None,
    ax: Axes | None = None,
    **line_style: Any,
) -> Axes:
    """Draw misses against false alarms, on normal-deviate axes.

    The data of the curve are the rates themselves. Bars show ±1 binomial standard
    deviation, √(p(1 − p)/n), on both axes.

    Parameters
    ----------
    y_true : array-like of shape (n_chips,)
        Labels of two classes.
    y_score : array-like of shape (n_chips,)
        Scores that are higher for targets.
    label : str, default=None
        The curve's name in the legend.
    n_error_bars : int, default=6
        The greatest number of points that get bars.
    pos_label : label, default=None
        The targets' label; by default the greater one.
    sample_weight : array-like of shape (n_chips,), default=None
        How many times each chip counts.
    ax : matplotlib Axes, default=None
        Pass the same one again to compare curves.
    **line_style
        Passed to ``ax.plot``.

    Returns
    -------
    ax : matplotlib Axes
    """
    n_error_bars = check_int(n_error_bars, "n_error_bars", low=0)
    points = operating_points(y_true, y_score, pos_label, sample_weight)
    ax = axes_or_new(ax)
    rates = np.clip([points.false_alarm, 1 - points.detection], 0, 1)
    counts = np.array([[points.n_clutter], [points.n_targets]])
    low = np.minimum(0.5 / counts[:, 0], 0.01)
    if ax.get_xscale() == "function":  # keep the earlier curves in view
        low = np.minimum(low, [ax.get_xlim()[0], ax.get_ylim()[0]])

    (line,) = ax.plot(*rates, label=label, **line_style)
    visible = rates[:, ((rates > 0) & (rates < 0.8)).all(axis=0)]
    if n_error_bars and visible.size:
        along = ndtri(visible[0]) - ndtri(visible[1])
        places = np.linspace(along[0], along[-1], n_error_bars + 2)[1:-1]
        marked = visible[:, np.unique(np.abs(along[:, None] - places).argmin(axis=0))]
        x_error, y_error = np.sqrt(marked * (1 - marked) / counts)
        ax.errorbar(
            marked[0],
            marked[1],
            xerr=x_error,
            yerr=y_error,
            fmt="none",
            color=line.get_color(),
            capsize=2,
        )

    scale = (_normal_deviate, ndtr)
    names = [f"{100 * tick:g}%" for tick in _DET_TICKS]
    ax.set_xscale("function", functions=scale)
    ax.set_yscale("function", functions=scale)
    ax.set_xticks(_DET_TICKS, names)
    ax.set_yticks(_DET_TICKS, names)
    ax.set(
        xlim=(low[0], 0.9), ylim=(low[1], 0.9), xlabel="False-alarm rate", ylabel="Miss rate"
    )
    ax.grid(True, alpha=0.3)
    if label is not None:
        ax.legend(loc="upper right")
    return ax


def _normal_deviate(rate: Any) -> Any:
    return ndtri(np.clip(rate, 1e-12, 1 - 1e-12))


def plot_filter(
    model: BaseQuadratic,
    *,
    n_eigenfilters: int | None = None,
    channel: int = 0,
    class_label: Any = None,
    ax: Any = None,
) -> Any:
    """Draw the linear filter, and the leading eigen-filters of the quadratic one.

    An eigen-filter v with eigenvalue λ adds λ(v·x)² to the score. Red is positive
    and blue negative. A model that resamples is shown on the user's own pixels.

    Parameters
    ----------
    model : SymmetricQFD or SymmetricQFDCV
        A fitted model.
    n_eigenfilters : int, default=None
        How many to draw, by falling |λ|. None is 4, or as many as `ax` has room for.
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
    if not isinstance(model, BaseQuadratic):
        raise TypeError(
            f"model must be a SymmetricQFD or SymmetricQFDCV; got {type(model).__name__}. "
            "Pass pipeline[-1] or search.best_estimator_."
        )
    layout = discriminant_of(model).response.layout
    channel = check_int(channel, "channel", 0, layout.n_channels - 1)
    points = (
        square_points(*layout.spatial_shape)
        if layout.resampled
        else plane_points(layout.lattice)
    )
    if n_eigenfilters is None:
        n_eigenfilters = np.size(ax) - 1 if np.ndim(ax) else 4
    n_eigenfilters = check_int(n_eigenfilters, "n_eigenfilters", low=0)
    filters = _filters(model, class_label, n_eigenfilters)

    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        size = (2.2 * len(filters), 2.5)
        ax = pyplot.subplots(
            1, len(filters), figsize=size, layout="constrained", squeeze=False
        )[1][0]
    panels = list(np.ravel(ax))
    if not np.ndim(ax) and len(filters) > 1:
        width = 1 / len(filters)
        panels = [ax.inset_axes((i * width, 0, width, 1)) for i in range(len(filters))]
        ax.set_axis_off()
    if len(panels) < len(filters):
        raise ValueError(f"ax has {len(panels)} Axes for {len(filters)} filters. Pass more.")
    for panel, (title, weights) in zip(panels, filters, strict=False):
        values = weights[layout.input_index[:, channel]]
        limit = np.abs(values).max() or 1.0
        draw_pixels(
            panel,
            points,
            array=values,
            cmap="RdBu_r",
            clim=(-limit, limit),
            edgecolors="0.85",
            linewidths=0.3,
        )
        panel.set_title(title, fontsize="medium")
    return ax


def _filters(
    model: BaseQuadratic, class_label: Any, n_eigenfilters: int
) -> list[tuple[str, Array]]:
    labels, n = model.classes_.tolist(), model.n_features_in_
    if class_label is not None and class_label not in labels:
        raise ValueError(f"class_label must be one of {labels}; got {class_label!r}.")
    index = -1 if class_label is None else labels.index(class_label)
    sign, index = (-1 if index == 0 else 1, 0) if len(labels) == 2 else (1, index)
    filters = [("linear", sign * model.linear_filter_.reshape(-1, n)[index])]
    if n_eigenfilters and model.transformer_.degree > 1:
        values, vectors = np.linalg.eigh(
            sign * model.quadratic_filter_.reshape(-1, n, n)[index]
        )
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
    points = plane_points(lattice)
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


def plot_detections(
    image: ArrayLike,
    positions: ArrayLike,
    scores: ArrayLike | None = None,
    *,
    targets: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Circle detections on a scene.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, n_channels)
        The scene, shown in grey as the mean of its channels.
    positions : array-like of shape (n_detections, 2)
        (row, column), as `detection.detect` returns them.
    scores : array-like of shape (n_detections,), default=None
        Written beside the circles.
    targets : array-like of shape (n_targets, 2), default=None
        True positions, marked with squares.
    ax : matplotlib Axes, default=None
        Where to draw.

    Returns
    -------
    ax : matplotlib Axes
    """
    scene = as_image(image)
    found = as_positions(positions, scene.shape, "positions")
    if scores is not None and np.shape(scores) != (len(found),):
        raise ValueError(f"scores must have shape ({len(found)},), one for each position.")
    grey = np.ma.masked_invalid(np.ma.asarray(scene, dtype=np.float64))
    grey = grey.mean(axis=2) if grey.ndim == 3 else grey
    low, high = np.percentile(grey.compressed(), [1, 99.9]) if grey.count() else (0, 1)
    ax = axes_or_new(ax)
    ax.imshow(grey, cmap="gray", vmin=low, vmax=high)
    ax.scatter(
        found[:, 1], found[:, 0], 150, facecolors="none", edgecolors="orange", label="detection"
    )
    if scores is not None:
        for (row, column), score in zip(found, np.asarray(scores), strict=True):
            ax.annotate(
                f"{score:.1f}",
                (column, row),
                (11, 7),
                textcoords="offset points",
                color="orange",
                fontsize="small",
                bbox={"facecolor": "black", "alpha": 0.7, "pad": 1, "linewidth": 0},
            )
    if targets is not None:
        true = as_positions(targets, scene.shape, "targets")
        ax.scatter(
            true[:, 1],
            true[:, 0],
            300,
            marker="s",
            facecolors="none",
            edgecolors="cyan",
            label="target",
        )
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=3.8,
            ncols=2,
            markerscale=0.6,
        )
    ax.set(xlabel="column", ylabel="row")
    return ax
