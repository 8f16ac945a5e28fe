"""Measure each target's size, shape, direction and brightness."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation

from .._outlines import polygons
from .._outlines.raster import fill
from .._utils.aliases import Array
from .._utils.optional import is_dask
from .ground import METRES, pixel_frames
from .scene import Region, Scene, missing_values
from .targets import Targets, outlines_of, point_mask, sizes_of

SHAPE_COLUMNS = (
    "area",
    "perimeter",
    "length",
    "width",
    "orientation",
    "circularity",
    "solidity",
)
STATISTICS = ("mean", "std", "min", "max", "sum")
_OTHER_COLUMNS = ("box_height", "box_width", "touches_edge", "unit")
_TILE = 1024
_AT_EDGE = 0.999  # a target that comes nearer to the edge reaches into its outermost pixels


def is_measurement(column: str) -> bool:
    return column in (*SHAPE_COLUMNS, *_OTHER_COLUMNS) or column.startswith("intensity_")


def measure_targets(scene: Scene, targets: Targets) -> dict[str, Array]:
    """Do what `detection.measure` describes."""
    frames, unit = pixel_frames(scene.georeference, scene.microns, targets.positions)
    outlines, sizes = outlines_of(targets), sizes_of(targets)
    shapes = np.full((len(targets), len(SHAPE_COLUMNS)), np.nan)
    for row, (outline, frame) in enumerate(zip(outlines, frames, strict=True)):
        if outline is not None:
            shapes[row] = _shape_of((outline - outline[0]) @ frame, is_bearing=unit == METRES)
    sides = np.where(
        point_mask(targets)[:, None], np.nan, sizes * np.linalg.norm(frames, axis=2)
    )
    intensities, meets_gap = _intensities(scene, targets.positions, outlines)
    room = np.minimum(
        targets.positions + 0.5, np.subtract(scene.shape, 0.5) - targets.positions
    )

    columns = dict(zip(SHAPE_COLUMNS, shapes.T, strict=True))
    columns["box_height"], columns["box_width"] = sides.T
    columns["touches_edge"] = (room - sizes / 2 < _AT_EDGE).any(axis=1) | meets_gap
    columns["unit"] = np.full(len(targets), unit)
    for band, suffix in enumerate(_band_suffixes(scene)):
        for place, statistic in enumerate(STATISTICS):
            columns[f"intensity_{statistic}{suffix}"] = intensities[:, place, band]
    return columns


def _band_suffixes(scene: Scene) -> list[str]:
    if scene.n_channels == 1:
        return [""]
    names: Sequence[object] = scene.band_names or ()
    # Some tables take no notice of letter case.
    if len({str(name).casefold() for name in names if name}) < scene.n_channels:
        names = range(1, scene.n_channels + 1)
    return [f"_{name}" for name in names]


def _shape_of(ring: Array, is_bearing: bool) -> list[float]:
    """Return the `SHAPE_COLUMNS` of an outline whose vertices are (x, y)."""
    area, perimeter, hull = (
        polygons.area(ring),
        polygons.perimeter(ring),
        polygons.convex_hull(ring),
    )
    sides = polygons.smallest_box(hull)[1]
    degrees = np.degrees(polygons.long_axis(polygons.moments(ring)[1]))
    return [
        area,
        perimeter,
        sides.max(),
        sides.min(),
        round(90 - degrees if is_bearing else degrees, 9) % 180,
        4 * np.pi * area / perimeter**2,
        area / polygons.area(hull),
    ]


def _intensities(
    scene: Scene, positions: Array, outlines: Sequence[Array | None]
) -> tuple[Array, Array]:
    """Return (n, statistics, bands) within each outline, and whether it borders on no-data."""
    by_tile: dict[tuple[float, ...], dict[int, Array]] = {}
    for row, (tile, outline) in enumerate(
        zip((positions // _TILE).tolist(), outlines, strict=True)
    ):
        if outline is not None:
            by_tile.setdefault(tuple(tile), {})[row] = outline
    tasks = []
    for _, members in sorted(by_tile.items()):
        points = np.vstack(list(members.values()))
        rows, columns = (slice(int(min(axis)) - 2, int(max(axis)) + 3) for axis in points.T)
        region = scene.clip_region((rows, columns))
        if all(span.start < span.stop for span in region):
            tasks.append((region, (region, members)))
    if is_dask(scene.pixels):
        from .on_dask import compute_on_pieces

        parts = iter(compute_on_pieces(scene, _measure_in_tile, tasks))
    else:
        parts = (_measure_in_tile(scene, task) for _, task in tasks)

    intensities = np.full((len(outlines), len(STATISTICS), scene.n_channels), np.nan)
    meets_gap = np.zeros(len(outlines), bool)
    for (_, (_, members)), part in zip(tasks, parts, strict=True):
        intensities[list(members)], meets_gap[list(members)] = part
    return intensities, meets_gap


def _measure_in_tile(
    scene: Scene, task: tuple[Region, dict[int, Array]]
) -> tuple[Array, Array]:
    region, outlines = task
    stored = scene.read(region)
    pixels, is_missing = np.asarray(stored), missing_values(stored)
    beside_gap = binary_dilation(is_missing.all(axis=2)) if is_missing.any() else None
    origin, whole = (
        [span.start for span in region],
        np.s_[0 : pixels.shape[0], 0 : pixels.shape[1]],
    )
    intensities = np.full((len(outlines), len(STATISTICS), pixels.shape[2]), np.nan)
    meets_gap = np.zeros(len(outlines), bool)
    for row, outline in enumerate(outlines.values()):
        window, is_inside = fill(outline - origin, whole)
        values = pixels[window][is_inside].astype(float)
        if beside_gap is None:
            intensities[row] = _statistics(values)
            continue
        meets_gap[row] = beside_gap[window][is_inside].any()
        for band, gaps in enumerate(is_missing[window][is_inside].T):
            intensities[row, :, band] = _statistics(values[~gaps, band, None])[:, 0]
    return intensities, meets_gap


def _statistics(values: Array) -> Array:
    """Return the `STATISTICS` of (n, bands) values."""
    if not len(values):
        return np.full((len(STATISTICS), values.shape[1]), np.nan)
    return np.array([getattr(values, name)(axis=0) for name in STATISTICS])
