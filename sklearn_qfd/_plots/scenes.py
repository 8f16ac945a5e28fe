"""Detections over a scene."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._metrics.matching import GroundTruth, as_detections
from .._scenes.ground import METRES, MICRONS, PIXELS, pixel_frames
from .._scenes.opening import as_scene
from .._scenes.positions import as_positions
from .._scenes.scene import Region, Scene, SceneLike
from .._scenes.targets import Targets, outlines_of, point_mask
from .._scenes.tiles import TiledScan
from .._utils.aliases import Array
from .._utils.optional import import_extra
from .colour import as_rgba, colour_channels, limits, with_nan_gaps
from .drawing import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_SIDE = 2048  # a larger scene is drawn from every second pixel, or fewer
_UNSEEN = "\u200b"  # before a name, since a legend leaves out those that start with "_"
_MOST_LABELS = 60
_CIRCLE = 150  # its area, in points²
_COLOURS = ("orange", "lime", "magenta", "yellow", "deepskyblue", "red", "white", "violet")
_THOUSANDFOLD = {MICRONS: "mm", METRES: "km"}
_PLACES = [(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)]


def plot_detections(
    image: SceneLike,
    positions: ArrayLike | Targets,
    scores: ArrayLike | None = None,
    *,
    targets: ArrayLike | Targets | None = None,
    nodata: ArrayLike | None = None,
    channel_axis: int | str | None = "auto",
    ax: Axes | None = None,
    scale_bar: bool = True,
) -> Axes:
    """Draw detections on a scene: outlines or boxes coloured by class, or circles at points.

    For a paper, save the figure as PDF or SVG with ``ax.figure.savefig``, which keeps the
    shapes and the text sharp. ``ax.set_axis_off()`` leaves only the picture and its scale bar.

    Parameters
    ----------
    image : path or array-like of shape (H, W), with any channels on a further axis
        The scene. It is in colour if it names red, green and blue, or has three or four
        channels; otherwise it is the grey mean of its channels.
    positions : Targets, or array-like of shape (n_detections, 2)
        What `SceneDetector.detect` or `detection.detect` returns.
    scores : array-like of shape (n_detections,), default=None
        Written beside the detections, the highest first, as far as there is room.
    targets : Targets or array-like of shape (n_targets, 2 to 4), default=None
        True points, discs or boxes, as in `metrics.match_detections`. Ignored ones are
        dotted, and regions are dashed.
    nodata : float or list of float, default=None
        As in `detection.extract_chips`. No-data is left blank.
    channel_axis : int, None or "auto", default="auto"
        As in `detection.extract_chips`.
    ax : matplotlib Axes, default=None
        Where to draw.
    scale_bar : bool, default=True
        Draw one if the scene states the size of its pixels.

    Returns
    -------
    ax : matplotlib Axes
    """
    scene = as_scene(image, channel_axis, nodata)
    found = as_detections(positions, scores)
    truth = None if targets is None else GroundTruth.of(targets)
    as_positions(found.positions, scene.shape, "positions")
    if truth is not None:
        as_positions(truth.targets.positions, scene.shape, "targets")
    ax = axes_or_new(ax)
    _draw_scene(ax, scene)
    known = [
        drawn.labels
        for drawn in (found, *([truth.targets] if truth else []))
        if drawn.labels is not None and len(drawn)
    ]
    # The marks' classes count too, so that a class keeps its colour from scene to scene.
    classes = sorted({str(label) for labels in known for label in labels})
    if found.labels is None:
        _draw_detections(ax, found, _COLOURS[0], "detection")
    else:
        for number, label in enumerate(classes):
            if len(of_class := found[found.labels.astype(str) == label]):
                _draw_detections(
                    ax,
                    of_class,
                    _COLOURS[number % len(_COLOURS)],
                    _UNSEEN * label.startswith("_") + label,
                )
    if truth is not None:
        _draw_targets(ax, truth)
    if (truth is not None or found.labels is not None) and ax.get_legend_handles_labels()[0]:
        legend = ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=3.8,
            ncols=4,
            markerscale=0.6,
        )
        for text in legend.get_texts():
            text.set(parse_math=False, text=text.get_text().removeprefix(_UNSEEN))
    height, width = scene.shape
    ax.set(xlabel="column", ylabel="row", xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5))
    if scale_bar:
        _draw_scale_bar(ax, scene)
    if scores is not None and found.scores is not None:
        _write_scores(ax, found.positions, found.scores)
    return ax


def _subsample_tile(
    step: int, is_grey: bool, scene: Scene, region: Region
) -> tuple[int, int, Array]:
    top, left = (-(-span.start // step) for span in region)
    pixels = scene.read(region)[
        top * step - region[0].start :: step, left * step - region[1].start :: step
    ]
    values = with_nan_gaps(pixels)
    return top, left, values.mean(axis=2, keepdims=True) if is_grey else values


def _draw_scene(ax: Axes, scene: Scene) -> None:
    step = -(-max(scene.shape) // _LONGEST_SIDE)
    channels = colour_channels(scene.n_channels, scene.band_names, scene.colours)
    scene = scene if channels is None else scene.select_bands(channels)
    values = np.empty([-(-side // step) for side in scene.shape] + [3 if channels else 1])
    tiles = TiledScan(
        partial(_subsample_tile, step, channels is None), (0, 0), scene.n_channels
    )
    for top, left, tile in tiles.results(scene):
        values[top : top + tile.shape[0], left : left + tile.shape[1]] = tile
    low, high = limits(values, (1, 99.9))
    bottom, right = (step * (side - 0.5) for side in values.shape[:2])
    extent = (-step / 2, right, bottom, -step / 2)
    if channels is None:
        ax.imshow(values[..., 0], cmap="gray", vmin=low, vmax=high, extent=extent)
    else:
        ax.imshow(as_rgba(values, low, high), extent=extent)


def _draw_scale_bar(ax: Axes, scene: Scene) -> None:
    centre = (np.array([scene.shape]) - 1) / 2
    frames, unit = pixel_frames(scene.georeference, scene.microns, centre)
    if unit == PIXELS or not np.isfinite(width := np.hypot(*frames[0, 1])):
        return
    most = width * scene.shape[1] / 4
    power = 10 ** np.floor(np.log10(most))
    length = power * max(digit for digit in (1, 2, 5) if digit * power <= most * (1 + 1e-9))
    text = f"{length:g} {unit}" if length < 1000 else f"{length / 1000:g} {_THOUSANDFOLD[unit]}"
    artists = import_extra("mpl_toolkits.axes_grid1.anchored_artists", "plot")
    bar = artists.AnchoredSizeBar(
        ax.transData,
        length / width,
        text,
        "lower right",
        pad=0.4,
        borderpad=0.5,
        sep=3,
        color="white",
        size_vertical=scene.shape[0] / 200,
    )
    bar.patch.set(facecolor="black", alpha=0.6, linewidth=0)
    ax.add_artist(bar)


def _draw_shapes(
    ax: Axes, shapes: Targets, label: str, discs: bool = False, **style: Any
) -> None:
    patches = import_extra("matplotlib.patches", "plot")
    pairs = zip(np.asarray(shapes).tolist(), outlines_of(shapes), strict=True)
    for number, ((row, column, height, width), outline) in enumerate(pairs):
        if outline is not None:
            patch = patches.Polygon(outline[:, ::-1])
        elif discs:
            patch = patches.Circle((column, row), height / 2)
        else:
            patch = patches.Rectangle((column - width / 2, row - height / 2), width, height)
        patch.set(facecolor="none", label=None if number else label, **style)
        ax.add_artist(patch)  # unlike add_patch, it takes no time to find new limits


def _draw_detections(ax: Axes, found: Targets, colour: str, label: str) -> None:
    if found.sizes is not None:
        _draw_shapes(ax, found, label, edgecolor=colour, zorder=3)
        return
    rows, columns = found.positions.T
    ax.scatter(columns, rows, _CIRCLE, facecolors="none", edgecolors=colour, label=label)


def _draw_targets(ax: Axes, truth: GroundTruth) -> None:
    """Draw the true targets, with ignored ones dotted and the marked regions dashed."""
    marks = truth.targets
    for label, line, chosen in (
        ("target", "-", marks[~marks.ignored]),
        ("ignored", ":", marks[marks.ignored]),
    ):
        is_point = point_mask(chosen)
        if is_point.any():
            rows, columns = chosen.positions[is_point].T
            style: dict[str, Any] = {
                "facecolors": "none",
                "edgecolors": "cyan",
                "linestyle": line,
            }
            ax.scatter(columns, rows, 300, marker="s", label=label, **style)
        _draw_shapes(
            ax, chosen[~is_point], label, truth.discs, edgecolor="cyan", linestyle=line
        )
    if marks.regions is not None:
        regions = Targets(*np.hsplit(marks.regions, 2))
        if marks.region_outlines is not None:
            regions = Targets(
                [[0, 0]] * len(marks.region_outlines), outlines=marks.region_outlines
            )
        _draw_shapes(ax, regions, "marked region", edgecolor="grey", linestyle="--")


def _write_scores(ax: Axes, positions: Array, scores: Array) -> None:
    """Put each label where it covers no other and stays in the frame, or leave it out."""
    figure: Any = ax.figure
    figure.draw_without_rendering()  # so that the frame has its size
    # The margins leave room for a title or a colour bar to shrink the frame later.
    frame = ax.get_window_extent().padded(-4)
    taken: list[Any] = []
    for index in np.argsort(-scores, kind="stable")[:_MOST_LABELS]:
        label = ax.annotate(
            f"{scores[index]:.1f}",
            (positions[index, 1], positions[index, 0]),
            (0, 0),
            textcoords="offset points",
            color="orange",
            fontsize="small",
            bbox={"facecolor": "black", "alpha": 0.7, "pad": 1, "linewidth": 0},
        )
        label.set_in_layout(False)
        for right, up in _PLACES:
            reach = 7 if right and up else 10
            label.set(
                position=(reach * right, reach * up),
                ha=("center", "left", "right")[right],
                va=("center", "bottom", "top")[up],
            )
            box = label.get_window_extent().padded(3)
            if (
                frame.contains(*box.min)
                and frame.contains(*box.max)
                and not box.count_overlaps(taken)
            ):
                taken.append(box)
                break
        else:
            label.remove()
