"""Convert the marks that a file states into boxes in an image's pixels."""

from __future__ import annotations

import numpy as np

from .._scenes.boxes import clip_boxes
from .._scenes.georeference import reproject
from .._scenes.scene import Scene
from .._utils.aliases import Array
from .annotations import ImageAnnotations, Mark


def boxes_on_scene(image_marks: ImageAnnotations, scene: Scene) -> Array:
    """Return (row, column, height, width) around each outline, or NaN off the scene."""
    if (
        image_marks.shape is not None
        and all(image_marks.shape)
        and image_marks.shape != scene.shape
    ):
        height, width = image_marks.shape
        raise ValueError(
            f"{image_marks.location}: the marks were made on {width:g}×{height:g} pixels, but "
            f"{scene.name} has {scene.shape[1]}×{scene.shape[0]}. Use the image as it was "
            "marked, not resized or turned."
        )
    if not image_marks.marks:
        return np.empty((0, 4))
    xy = np.array([point for mark in image_marks.marks for point in mark.outline], float)
    if image_marks.units == "map" and (
        scene.georeference is not None or image_marks.crs is not None
    ):
        points = _from_map(xy, image_marks, scene)
    else:
        points = xy[:, ::-1] * (scene.shape if image_marks.units == "fractions" else 1) - 0.5
    starts = np.cumsum([0, *(len(mark.outline) for mark in image_marks.marks[:-1])])
    low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    boxes = np.hstack([(low + high) / 2, high - low])
    # A point may lie half a pixel out, since some tools count pixels from 1.
    slack = np.where((high == low).all(axis=1, keepdims=True), 0.5 + 1e-6, 0)
    touches = (high > -0.5 - slack) & (low < np.subtract(scene.shape, 0.5) + slack)
    overhangs = ((boxes[:, :2] < -0.5) | (boxes[:, :2] > np.subtract(scene.shape, 0.5))).any(
        axis=1
    )
    boxes[overhangs] = clip_boxes(boxes[overhangs], scene.shape)
    return np.where(touches.all(axis=1, keepdims=True), boxes, np.nan)


def _from_map(xy: Array, image_marks: ImageAnnotations, scene: Scene) -> Array:
    """Convert (x, y) on a map to (row, column) in the scene."""
    georeference, crs = scene.georeference, image_marks.crs
    if georeference is None or (crs is not None and georeference.crs is None):
        raise ValueError(
            f"{image_marks.location}: the marks are on a map, but {scene.name} does not "
            "say where it lies. Use its GeoTIFF, or pass crs='pixels' if they count pixels."
        )
    # With no CRS named, GeoJSON is in degrees. Numbers too large for that are the image's own.
    if (
        crs is None
        and image_marks.file.suffix.lower().endswith("json")
        and (np.abs(xy) <= (360, 90)).all()
    ):
        crs = "EPSG:4326"
    try:
        return georeference.to_pixels(reproject(xy, crs, georeference.crs))
    except ValueError as error:
        raise ValueError(f"{image_marks.location}: {error}") from None


def miss_error(mark: Mark, image_marks: ImageAnnotations, what: str) -> ValueError:
    """Return the error for a mark that lies outside `what`, with a remedy for its units."""
    x, y = np.mean(mark.outline, axis=0)
    remedy = {
        "map": "Check the layer's CRS; crs= overrules it, and crs='pixels' takes pixels.",
        "pixels": "x counts columns and y rows. For places on a map, pass crs=.",
        "fractions": "Its numbers must be fractions from 0 to 1.",
    }[image_marks.units]
    return ValueError(
        f"{mark.location}: the mark at x={x:.8g}, y={y:.8g} misses {what}. {remedy}"
    )
