"""From the numbers in ImageJ's table of results to pixels, by the image's own calibration."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._arrays.rasters import open_dataset
from .._arrays.stores import LOCK
from .._scenes.microscopy import imagej_fields, sides_by_resolution
from .._scenes.scene import Scene
from .._scenes.stacks.names import files_behind
from .._scenes.stacks.scenes import TIFFS
from .._utils.aliases import Array
from .._utils.warning import warn_about
from .annotations import ImageAnnotations
from .units import fit_in, points_of

_SCREEN = 1 / 72  # inches; ImageJ takes this resolution for none
_MICRONS_IN_A_CENTIMETRE = 1e4


def calibrated_positions(image_marks: ImageAnnotations, scene: Scene) -> Array | None:
    """Return the (row, column) of every point, or None if the numbers are pixels after all."""
    lengths, tags = points_of(image_marks.marks)[:, ::-1], _tiff_tags(scene)
    fields = imagej_fields(tags)
    for sides in _pixel_sides(scene, tags):
        points = _from_origin(image_marks, lengths / sides, fields, scene.shape[0]) - 0.5
        if np.array_equal(points, lengths - 0.5) or not fit_in(points, scene.shape):
            continue
        if fit_in(lengths, scene.shape):
            message = (
                f"{image_marks.file}: {scene.name} has a scale, so ImageJ's numbers are taken "
                "to be in its unit of length. If they were measured in pixels, pass "
                "units='pixels'."
            )
            warn_about(image_marks.file.name, "ImageJ's units", message)
        return points
    return None


def _tiff_tags(scene: Scene) -> dict[str, str]:
    file = scene.path and files_behind(scene.path)[0]
    if file is None or file.suffix.lower() not in TIFFS or not file.is_file():
        return {}
    with LOCK, open_dataset(str(file.absolute())) as dataset:
        return dict(dataset.tags())


def _pixel_sides(scene: Scene, tags: Mapping[str, str]) -> list[Array]:
    """Return a pixel's height and width in each unit that ImageJ may have measured in."""
    if (scale := scene.microns) is not None:
        # Bio-Formats hands ImageJ microns, whatever the file's own unit.
        return [np.divide(scale[:2], unit) for unit in (scale.unit, 1.0)]
    sides, unit = sides_by_resolution(tags), tags.get("TIFFTAG_RESOLUTIONUNIT", "")[:1]
    if sides is None or (unit == "2" and np.isclose(sides[1], _SCREEN)):
        return [np.ones(2)]
    # It turns very small centimetres into microns.
    return [np.multiply(sides, f) for f in (1, _MICRONS_IN_A_CENTIMETRE)[: 1 + (unit == "3")]]


def _from_origin(
    image_marks: ImageAnnotations, steps: Array, fields: Mapping[str, str], height: int
) -> Array:
    """Return pixels from the top left, given those from an origin that the user set."""
    try:
        top, left = (float(fields.get(name, 0)) for name in ("yorigin", "xorigin"))
    except ValueError:
        top = left = 0.0
    if fields.get("inverty") != "true":
        return steps + np.array([top, left])
    rows = (top or height - 1) - steps[:, 0]
    if not image_marks.counts_indices:  # a box still hangs down from the corner that is stated
        counts = [len(mark.outline) for mark in image_marks.marks]
        corners = np.minimum.reduceat(steps[:, 0], np.cumsum([0, *counts[:-1]]))
        rows += 2 * (steps[:, 0] - np.repeat(corners, counts))
    return np.column_stack([rows, steps[:, 1] + left])
