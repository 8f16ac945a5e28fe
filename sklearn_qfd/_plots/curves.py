"""Curves of detections against false alarms."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .._metrics.operating_points import operating_points
from .._utils.aliases import Array
from .._utils.checks import check_int
from ..metrics import froc_curve
from .drawing import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DET_TICKS = np.array([0.0001, 0.001, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95])


def plot_det(
    y_true: ArrayLike,
    y_score: ArrayLike,
    *,
    label: str | None = None,
    n_error_bars: int = 6,
    pos_label: object = None,
    sample_weight: ArrayLike | None = None,
    ax: Axes | None = None,
    **line_style: Any,
) -> Axes:
    """Draw misses against false alarms, on normal-deviate axes.

    The data of the curve are the rates themselves. Bars show ±1 binomial standard
    deviation, √(p(1 − p)/n), on both axes. A perfect detector runs along the frame.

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

    shown = rates
    if not ((rates >= low[:, None]) & (rates < 0.9)).all(axis=0).any():
        # Rates of 0 and 1 lie at infinity on these axes, so draw just inside the frame.
        shown = np.clip(rates, 1.15 * low[:, None], 0.89)
    (line,) = ax.plot(*shown, label=label, **line_style)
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
    ax.set_xscale("function", functions=scale)
    ax.set_yscale("function", functions=scale)
    for set_ticks, least in zip((ax.set_xticks, ax.set_yticks), low, strict=True):
        # Further out, every second power of ten leaves room for its label.
        ticks = np.r_[10.0 ** np.arange(np.ceil(np.log10(least)), -4, 2), _DET_TICKS]
        set_ticks(ticks, [f"{100 * tick:.10f}".rstrip("0").rstrip(".") + "%" for tick in ticks])
    ax.set(
        xlim=(low[0], 0.9), ylim=(low[1], 0.9), xlabel="False-alarm rate", ylabel="Miss rate"
    )
    ax.grid(True, alpha=0.3)
    if label is not None:
        ax.legend(loc="upper right")
    return ax


def _normal_deviate(rate: ArrayLike) -> Array:
    return ndtri(np.clip(rate, 1e-12, 1 - 1e-12))


def plot_froc(
    positions: object,
    scores: object = None,
    targets: object = None,
    *,
    radius: float | None = None,
    iou: float | None = None,
    label: str | None = None,
    ax: Axes | None = None,
    **line_style: Any,
) -> Axes:
    """Draw the share of targets found against the false alarms in each scene.

    Parameters
    ----------
    positions : Targets or array-like, or a list with one for each scene
        The detections, as in `metrics.froc_curve`.
    scores : array-like of shape (n_detections,), or a list of them, default=None
        Their scores, unless they are Targets.
    targets : Targets or array-like, or a list of them
        Points, discs or boxes, as in `metrics.match_detections`.
    radius : float, default=None
        As in `metrics.match_detections`.
    iou : float in [0, 1], default=None
        As in `metrics.match_detections`.
    label : str, default=None
        The curve's name in the legend.
    ax : matplotlib Axes, default=None
        Pass the same one again to compare curves.
    **line_style
        Passed to ``ax.plot``.

    Returns
    -------
    ax : matplotlib Axes
    """
    false_alarms, rate, _ = froc_curve(positions, scores, targets, radius=radius, iou=iou)
    ax = axes_or_new(ax)
    line_style.setdefault("drawstyle", "steps-post")
    ax.plot(false_alarms, rate, label=label, **line_style)
    ax.set_xscale("symlog", linthresh=1)
    ax.xaxis.set_major_formatter("{x:g}")
    most = max(1.0, *(np.max(line.get_xdata(), initial=0) for line in ax.lines))
    ax.set(xlim=(-0.05, 1.1 * most), ylim=(0, 1.02))
    ax.set(xlabel="False alarms per scene", ylabel="Share of targets found")
    ax.grid(True, alpha=0.3)
    if label is not None:
        ax.legend(loc="lower right")
    return ax
