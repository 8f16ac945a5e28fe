"""Chips, and the evidence in them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._arrays.chips import read_chips, read_fitted_chips
from .._arrays.containers import open_array
from .._arrays.labels import as_labels, check_length, distinct_labels
from .._arrays.values import as_float_rows
from .._fisher.estimators.classifier import BaseFisher, discriminant_of
from .._geometry.lattice import Lattice
from .._geometry.layout import ChipLayout
from .._scanning.wrappers import ModelParts, chip_members
from .._utils.aliases import Array
from .._utils.checks import check_int
from .._utils.optional import is_dask
from .colour import as_rgba, colour_channels, limits
from .drawing import colour_bar, draw_pixels, panels_for, plane_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .drawing import Panels


def plot_chips(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    n_chips: int = 8,
    channel: int | None = None,
    lattice: str | Lattice = "auto",
    chip_shape: Sequence[int] | None = None,
    channel_axis: int | str | None = "auto",
    ax: Panels | None = None,
) -> Panels:
    """Draw the first chips in a row, or those of each class in a row of its own.

    The chips are read just as the estimators read them, and share one scale.
    Of voxels, the middle slice is drawn.

    Parameters
    ----------
    X : array-like of shape (n, ...)
        The chips, shaped or flat. Masked pixels are left blank.
    y : array-like of shape (n,), default=None
        Their labels, of at most 40 classes.
    n_chips : int, default=8
        The most in one row.
    channel : int, default=None
        The channel to show in grey. None shows three or four channels as the colours
        of the first three, and otherwise the mean of all.
    lattice : {"auto", "square", "hexagonal", "cubic"} or Lattice, default="auto"
        As in `SymmetricQFD`.
    chip_shape : tuple of int, default=None
        As in `SymmetricQFD`.
    channel_axis : int, None or "auto", default="auto"
        As in `SymmetricQFD`.
    ax : matplotlib Axes or array of them, default=None
        One for each chip. A single Axes is divided among them.

    Returns
    -------
    ax : matplotlib Axes or array of them
        `ax` if it was given, else the new array.
    """
    n_chips = check_int(n_chips, "n_chips", high=100)
    chips = read_chips(_with_nan_for_mask(X), lattice, "none", chip_shape, channel_axis)
    rows = {"": np.arange(min(n_chips, len(chips.array)))}
    if y is not None:
        labels = as_labels(y)
        check_length("y", len(labels), len(chips.array))
        if len(classes := distinct_labels(labels)) > 40:
            raise ValueError(f"y has {len(classes)} classes, too many to draw. Pass up to 40.")
        rows = {str(k): np.flatnonzero(labels == k)[:n_chips] for k in classes}
    chosen = np.concatenate(list(rows.values()))
    points, values = _values_to_draw(chips.array[chosen], chips.layout, channel)
    width = max(map(len, rows.values()))
    ax, panels = panels_for(ax, (len(rows), width), 1.1, "chips")
    low, high = limits(values, (0.5, 99.5))
    waiting = iter(values)
    for panel in panels:
        panel.set_axis_off()
    for row, (name, members) in enumerate(rows.items()):
        for panel in panels[row * width :][: len(members)]:
            drawn = _draw_chip(panel, points, next(waiting), low, high)
        panels[row * width].set_title(name, loc="left", fontsize="medium", parse_math=False)
    if values.ndim == 2:
        colour_bar(ax, drawn, "value")
    return ax


def plot_evidence(
    model: BaseEstimator,
    X: ArrayLike,
    *,
    class_label: object = None,
    channel: int | None = None,
    ax: Panels | None = None,
) -> Panels:
    """Draw a few chips, and under each how much its pixels matter to its score.

    Red speaks for the class and blue against it; see the classifiers' `evidence`.
    Of voxels, the middle slice is drawn.

    Parameters
    ----------
    model : classifier
        One of ours, fitted, or a wrapper around one. Of an ensemble, as calibration makes,
        the mean evidence is drawn; of a Pipeline, that in the transformed chips.
    X : array-like of shape (n_chips, ...)
        Up to 16 chips.
    class_label : label, default=None
        As in `evidence`.
    channel : int, default=None
        The channel to show in the upper row, as in `plot_chips`.
    ax : matplotlib Axes or array of them, default=None
        Two rows of one for each chip. A single Axes is divided among them.

    Returns
    -------
    ax : matplotlib Axes or array of them
        `ax` if it was given, else the new array.
    """
    if isinstance(model, BaseFisher):
        check_is_fitted(model)
    members = chip_members(model)
    if not members or not all(hasattr(member.final, "evidence") for member in members):
        raise TypeError(
            "model must be a fitted classifier of ours, or a wrapper around one; got "
            f"{type(model).__name__}."
        )
    first = members[0]
    layout = discriminant_of(first.final).response.layout
    chips = read_fitted_chips(first.final, _transformed(first, X), layout, sized=True)
    if len(chips) > 16:
        raise ValueError(f"X has {len(chips)} chips, too many to draw. Pass up to 16.")
    points, values = _values_to_draw(chips[:], layout, channel)
    each = [member.final.evidence(_transformed(member, X), class_label) for member in members]
    evidence = np.mean(each, axis=0).reshape(len(chips), -1)
    evidence = evidence[:, _drawn_pixels(layout)[1]]
    ax, panels = panels_for(ax, (2, len(chips)), 1.5, "pictures")
    limit = np.abs(evidence).max() or 1.0
    for upper, lower, chip, weights in zip(
        panels, panels[len(chips) :], values, evidence, strict=False
    ):
        _draw_chip(upper, points, chip, *limits(chip, (0, 100)))
        drawn = draw_pixels(
            lower, points, array=weights, cmap="RdBu_r", clim=(-limit, limit), antialiased=False
        )
    colour_bar(ax, drawn, "evidence, in log-odds")
    return ax


def _transformed(member: ModelParts, X: Any) -> Any:
    for step in member.steps:
        X = step.transform(X)
    return X


def _with_nan_for_mask(X: Any) -> Any:
    """The estimators refuse masked chips, but a picture can leave their gaps blank."""
    values = X if hasattr(X, "dims") else open_array(X, sized=False)
    if not np.ma.is_masked(values):
        return X
    return values.astype(np.result_type(values.dtype, np.float32)).filled(np.nan)


def _drawn_pixels(layout: ChipLayout) -> tuple[Array, Any]:
    """Return the positions of the pixels to draw, and their indices."""
    points = layout.lattice.points
    if points is None or points.shape[1] == 2:
        return plane_points(layout.input_points), slice(None)
    middle = points[:, 2] == points[points[:, 2] >= 0, 2].min()
    return points[middle, :2], middle


def _values_to_draw(chips: Any, layout: ChipLayout, channel: int | None) -> tuple[Array, Array]:
    """Return the pixels' positions, and each chip's values or colours; NaN if masked."""
    chips = np.ma.filled(
        np.ma.asarray(chips.compute() if is_dask(chips) else chips, float), np.nan
    )
    values = layout.by_pixel(as_float_rows(chips))
    (points, shown) = _drawn_pixels(layout)
    if channel is None:
        colours = colour_channels(layout.n_channels, layout.band_names)
        return points, (values.mean(axis=2) if colours is None else values[..., colours])[
            :, shown
        ]
    return points, values[:, shown, check_int(channel, "channel", 0, layout.n_channels - 1)]


def _draw_chip(ax: Axes, points: Array, values: Array, low: float, high: float) -> Any:
    if values.ndim == 2:
        return draw_pixels(ax, points, facecolors=as_rgba(values, low, high), antialiased=False)
    return draw_pixels(
        ax, points, array=values, cmap="gray", clim=(low, high), antialiased=False
    )
