"""Sheets of chips that show where a detector and the marks disagree."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._detector.estimator import SceneDetector, scan_marked, scanner_of
from .._detector.evaluation import MarkedScan
from .._io.images import path_of, short_names
from .._scenes.arguments import pair_scenes_and_targets
from .._scenes.scene import Scene, SceneLike
from .._scenes.targets import Targets, point_mask, sizes_of
from .._utils.aliases import Array
from .._utils.checks import check_choice, check_int
from .._utils.optional import import_extra, is_dask
from .colour import as_rgba, colour_channels, limits, with_nan_gaps
from .drawing import flatten_axes, panels_for

if TYPE_CHECKING:
    from .drawing import Panels

KINDS = {"unmarked": "Detections with no mark", "missed": "Marks that were missed"}
N_CHIPS, N_COLUMNS, CHIP_INCHES = 24, 6, 1.7
_COLOURS = {"unmarked": "orange", "missed": "cyan"}
_CONTEXT = 1.25  # a chip reaches so many lengths of its target from the centre


@dataclass(frozen=True)
class Disagreement:
    """One detection with no mark, or one mark that was missed."""

    name: str
    scene: Scene
    point_size: Array | None
    target: Targets
    score: float  # a missed mark has that of the best detection near it


def plot_review(
    detector: SceneDetector,
    scenes: Iterable[SceneLike],
    targets: Iterable[Targets | ArrayLike] | Targets,
    *,
    show: str = "both",
    n_chips: int = N_CHIPS,
    ax: Panels | None = None,
) -> Panels:
    """Draw the most confident detections that have no mark, and the marks that were missed.

    The first are often targets that nobody marked. The second are often wrong marks, or
    kinds of target that need more examples. Each chip is titled with its image and with its
    position, where x counts columns and y rows.

    Parameters
    ----------
    detector : SceneDetector
        A fitted detector. Its threshold decides what is detected.
    scenes : list of scenes
        The scenes, in any of the forms that `SceneDetector.fit` takes.
    targets : list of Targets
        The marks of each scene.
    show : {"both", "unmarked", "missed"}, default="both"
        The sheets to draw. Detections are boxed in orange, with the most confident first.
        Marks are boxed in cyan, with those that the detector sees least in first.
    n_chips : int, default=24
        The most chips in one sheet, up to 120.
    ax : matplotlib Axes or array of them, default=None
        One for each chip, in rows of six. A single Axes is divided among them.

    Returns
    -------
    ax : matplotlib Axes or array of them
        `ax` if it was given, else the new array.
    """
    check_choice(show, "show", ("both", *KINDS))
    n_chips = check_int(n_chips, "n_chips", high=120)
    if not isinstance(detector, SceneDetector):
        raise TypeError(f"detector must be a SceneDetector; got {type(detector).__name__}.")
    import_extra("matplotlib", "plot")  # before the scan
    sources, marks = pair_scenes_and_targets(scenes, targets)
    names = short_names([path_of(source, number) for number, source in enumerate(sources)])
    scans = scan_marked(detector, sources, marks, "auto")
    opened = list(map(scanner_of(detector).open, sources))
    sheets = {
        kind: disagreements(kind, names, opened, scans, detector.threshold_)
        for kind in (KINDS if show == "both" else [show])
    }
    return draw_sheets(sheets, n_chips, ax)


def disagreements(
    kind: str,
    names: Sequence[str],
    scenes: Sequence[Scene],
    scans: Sequence[MarkedScan],
    threshold: float,
) -> list[Disagreement]:
    """Return all of one kind, with those that most deserve a look first."""
    find = MarkedScan.unmarked if kind == "unmarked" else MarkedScan.missed
    every = [
        Disagreement(
            name, scene, scan.result.point_size, target, float(np.asarray(target.scores)[0])
        )
        for name, scene, scan in zip(names, scenes, scans, strict=True)
        for target in find(scan, threshold)
    ]
    return sorted(every, key=lambda entry: -entry.score if kind == "unmarked" else entry.score)


def n_rows(sheet: Sequence[Disagreement], n_chips: int) -> int:
    return max(-(-len(sheet[:n_chips]) // N_COLUMNS), 1)


def draw_sheets(
    sheets: dict[str, list[Disagreement]], n_chips: int, ax: Panels | None
) -> Panels:
    """Draw the first `n_chips` of each sheet, which starts a new row under its heading."""
    heights = [n_rows(sheet, n_chips) for sheet in sheets.values()]
    ax, panels = panels_for(ax, (sum(heights), N_COLUMNS), CHIP_INCHES, "chips")
    for panel in [*panels, *flatten_axes(ax)]:
        panel.set_axis_off()
    for (kind, sheet), top in zip(sheets.items(), np.cumsum([0, *heights]), strict=False):
        shown, first = sheet[:n_chips], panels[top * N_COLUMNS]
        heading = f"{KINDS[kind]}: {f'{len(shown)} of {len(sheet)}' if sheet else 'none'}"
        placing: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        text = first.annotate(heading, (0, 1), (0, 38), weight="bold", **placing)
        # The layout makes room above the row for a blank line, and not for the heading's width.
        text.set_in_layout(False)
        first.annotate(" ", (0, 1), (0, 42), **placing)
        for panel, entry in zip(panels[top * N_COLUMNS :], shown, strict=False):
            _draw_chip(panel, entry, kind)
    return ax


def _pixels_around(
    scene: Scene, centre: Array, reach: float
) -> tuple[Array, tuple[float, ...]]:
    """Return the colours within `reach` of `centre`, and their extent."""
    rows, columns = (slice(int(middle - reach), int(middle + reach) + 2) for middle in centre)
    rows, columns = scene.clip_region((rows, columns))
    channels = colour_channels(scene.n_channels, scene.band_names, scene.colours)
    if is_dask(scene.pixels):
        piece = scene.pixels[rows, columns].compute()
        scene = replace(scene, pixels=piece, origin=(rows.start, columns.start))
    pixels = scene.read((rows, columns))
    values = with_nan_gaps(pixels)
    values = values[..., channels] if channels else values.mean(2, keepdims=True).repeat(3, 2)
    extent = np.array([columns.start, columns.stop, rows.stop, rows.start]) - 0.5
    return as_rgba(values, *limits(values, (0.5, 99.5))), tuple(extent)


def _draw_chip(ax: Any, entry: Disagreement, kind: str) -> None:
    target, (row, column) = entry.target, entry.target.positions[0]
    point_size = entry.point_size if point_mask(target)[0] else None
    height, width = sizes_of(target)[0] if point_size is None else point_size
    reach = max(_CONTEXT * max(height, width), 6)
    colours, extent = _pixels_around(entry.scene, target.positions[0], reach)
    ax.imshow(colours, extent=extent)
    corner = (column - width / 2, row - height / 2)
    patches = import_extra("matplotlib.patches", "plot")
    ax.add_patch(patches.Rectangle(corner, width, height, fill=False, color=_COLOURS[kind]))
    ax.set(xlim=(column - reach, column + reach), ylim=(row + reach, row - reach))
    details = [] if target.labels is None else [str(target.labels[0])[:16]]
    details += [f"score {entry.score:.1f}"] if np.isfinite(entry.score) else []
    name = entry.name if len(entry.name) <= 28 else f"…{entry.name[-27:]}"
    title = f"{name}\nx={column:.0f}, y={row:.0f}\n{', '.join(details)}"
    ax.set_title(title, fontsize="x-small", parse_math=False)
