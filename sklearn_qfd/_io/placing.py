"""Convert the marks that a file states into boxes and rings in an image's pixels."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._outlines.polygons import clip_outline
from .._scenes.boxes import clip_boxes
from .._scenes.crs import DEGREES
from .._scenes.scene import Scene
from .._utils.aliases import Array
from .._utils.warning import warn_about
from .annotations import Area, ImageAnnotations, Mark, ReadOptions
from .imagej_units import calibrated_positions
from .units import fit_in, points_of

_SAME_ASPECT = 0.02  # a resized image's sides are rounded
# Pixels and degrees that differ by more than this share of the image are not the same place.
_AGREEMENT = 0.05


def place_marks(
    image_marks: ImageAnnotations, scene: Scene, options: ReadOptions
) -> list[tuple[Mark, Array] | None]:
    """Return each mark with its rings in pixels and its box, or None if it is off the scene."""
    is_stored = _is_as_stored(image_marks, scene, options)
    shape = (
        scene.orientation.swap(scene.shape) if scene.orientation and is_stored else scene.shape
    )
    _check_stated_size(image_marks, scene.name, shape)
    if not image_marks.marks:
        return []
    points = _positions(image_marks, scene, shape)
    if image_marks.guesses_units and scene.georeference is not None:
        with suppress(ValueError, ImportError):  # pixels need no map that can be understood
            points = _on_map_if_meant(image_marks, scene, points)
    if scene.orientation and is_stored:
        points = scene.orientation.shown_positions(points, scene.shape)
    starts = np.cumsum([0, *(len(mark.outline) for mark in image_marks.marks[:-1])])
    low = np.minimum.reduceat(points, starts)
    high = np.maximum.reduceat(points, starts)
    boxes = np.hstack([(low + high) / 2, high - low])
    # A point may lie half a pixel out, since some tools count pixels from 1.
    slack = np.where((high == low).all(axis=1, keepdims=True), 0.5 + 1e-6, 0)
    touches = (high > -0.5 - slack) & (low < np.subtract(scene.shape, 0.5) + slack)
    overhangs: Any = (
        (boxes[:, :2] < -0.5) | (boxes[:, :2] > np.subtract(scene.shape, 0.5))
    ).any(axis=1)
    boxes[overhangs] = clip_boxes(boxes[overhangs], scene.shape)
    placed: list[tuple[Mark, Array] | None] = [None] * len(boxes)
    for row in np.flatnonzero(touches.all(axis=1)).tolist():
        mark = image_marks.marks[row]
        if isinstance(mark.outline, Area):
            parts = [
                [points[starts[row] :][ring] for ring in part] for part in mark.outline.parts
            ]
            if overhangs[row]:
                parts = [[clip_outline(ring, scene.shape) for ring in part] for part in parts]
            mark = mark._replace(
                rings=parts, has_stated_box=mark.has_stated_box or overhangs[row]
            )
        placed[row] = mark, boxes[row]
    return placed


def map_crs(image_marks: ImageAnnotations) -> str | None:
    """Return the marks' system. If none is named, it is degrees or the image's own."""
    may_be_degrees = image_marks.may_be_degrees or image_marks.guesses_units
    if image_marks.crs is None and may_be_degrees:
        return DEGREES if (np.abs(points_of(image_marks.marks)) <= (360, 90)).all() else None
    return image_marks.crs


def _positions(image_marks: ImageAnnotations, scene: Scene, shape: tuple[int, ...]) -> Array:
    """Return the (row, column) of every point, by the marks' units."""
    xy, units = points_of(image_marks.marks), image_marks.units
    if units == "map" and (scene.georeference is not None or image_marks.crs is not None):
        return _from_map(image_marks, scene)
    if units == "fractions":
        return xy[:, ::-1] * shape - 0.5
    if units == "microns":
        return _from_microns(image_marks, scene)
    if (
        units == "calibrated"
        and (scaled := calibrated_positions(image_marks, scene)) is not None
    ):
        return scaled
    # QGIS shows a picture that lies on no map below the x axis, with y upwards.
    if image_marks.may_count_upwards and np.median(xy[:, 1]) < 0:
        xy[:, 1] *= -1
    return xy[:, ::-1] - (0 if image_marks.counts_indices else 0.5)


def _from_microns(image_marks: ImageAnnotations, scene: Scene) -> Array:
    if (scale := scene.microns) is None:
        raise ValueError(
            f"{image_marks.location}: the marks are in microns, but {scene.name} does not "
            "state its pixel size. Pass units= with the microns in one pixel."
        )
    return points_of(image_marks.marks)[:, ::-1] / (scale.height, scale.width) - 0.5


def _from_map(image_marks: ImageAnnotations, scene: Scene) -> Array:
    """Convert (x, y) on a map to (row, column) in the scene."""
    georeference = scene.georeference
    if georeference is None or (image_marks.crs is not None and georeference.crs is None):
        raise ValueError(
            f"{image_marks.location}: the marks are on a map, but {scene.name} does not "
            "say where it lies. Use its GeoTIFF, or pass crs='pixels' if they count pixels."
        )
    try:
        return georeference.place(
            points_of(image_marks.marks), map_crs(image_marks), scene.shape
        )
    except ValueError as error:
        raise ValueError(f"{image_marks.location}: {error}") from None


def _on_map_if_meant(image_marks: ImageAnnotations, scene: Scene, as_pixels: Array) -> Array:
    """Return a table's points, whose numbers may be pixels or may be places on the map."""
    file, degrees = image_marks.file, [mark.degrees for mark in image_marks.marks]
    # One longitude and latitude for all the marks of an image is where the camera was.
    is_camera_position = len(degrees) > 1 and len(set(degrees)) == 1
    has_degrees = (
        None not in degrees and len(degrees) == len(as_pixels) and not is_camera_position
    )
    if has_degrees and scene.georeference and scene.georeference.crs:
        on_map = scene.georeference.place(np.array(degrees), DEGREES, scene.shape)
        gap = np.median(np.hypot(*(on_map - as_pixels).T))
        if not any(fit_in(point, scene.shape) for point in on_map) or gap <= _AGREEMENT * max(
            scene.shape
        ):
            return as_pixels
        message = (
            f"{file}: the longitudes and latitudes lie {gap:.0f} pixels from what the other "
            "columns say, and are used. If those columns do count pixels, pass crs='pixels'."
        )
        warn_about(file.name, "pixels and degrees that disagree", message)
        return on_map
    on_map = _from_map(replace(image_marks, units="map"), scene)
    if not fit_in(on_map, scene.shape) or np.abs(on_map - as_pixels).max() <= 1:
        return as_pixels
    if not fit_in(as_pixels, scene.shape):
        return on_map
    # Degrees that fall on a scene by chance are unheard of. A local grid's numbers may.
    is_degrees = map_crs(image_marks) == DEGREES and bool(
        scene.georeference and scene.georeference.crs
    )
    message = (
        f"{file}: the numbers fit {scene.name} both as pixels and as places on its map, and "
        f"are taken for {'degrees' if is_degrees else 'pixels'}. Pass crs='pixels', or the "
        "map's crs=."
    )
    warn_about(file.name, "numbers that may be pixels or places", message)
    return on_map if is_degrees else as_pixels


def _is_as_stored(image_marks: ImageAnnotations, scene: Scene, options: ReadOptions) -> bool:
    """Tell whether a photograph was marked without the turn that its EXIF tag asks for."""
    turn = scene.orientation
    if turn is None or options.orientation != "auto":
        return options.orientation == "stored"
    stored = turn.swap(scene.shape)
    if stored != scene.shape and image_marks.shape in (stored, scene.shape):
        return image_marks.shape == stored
    # Marks with scores are our own detections, which are written as the picture is shown.
    if image_marks.is_as_shown or all(mark.score is not None for mark in image_marks.marks):
        return False
    fits = [
        fit_in(_positions(image_marks, scene, shape), shape) for shape in (stored, scene.shape)
    ]
    if fits[0] == fits[1]:
        message = (
            f"{scene.name} asks viewers to turn it (EXIF), and its marks in {image_marks.file} "
            "are taken to be on the turned picture. Pass orientation='shown' if they are, and "
            "orientation='stored' if the tool showed it sideways."
        )
        warn_about(scene.name, "photographs that are turned", message)
    return fits[0] and not fits[1]


def _check_stated_size(
    image_marks: ImageAnnotations, name: str, shape: tuple[int, ...]
) -> None:
    if image_marks.shape is None or not all(image_marks.shape) or image_marks.shape == shape:
        return
    height, width = image_marks.shape
    is_resized = abs(height * shape[1] / (width * shape[0]) - 1) < _SAME_ASPECT
    if not (is_resized and image_marks.units == "fractions"):
        raise ValueError(
            f"{image_marks.location}: the marks were made on {width:g}×{height:g} pixels, but "
            f"{name} has {shape[1]}×{shape[0]}. Use the image as it was marked, not resized or "
            "turned."
        )


def miss_error(mark: Mark, image_marks: ImageAnnotations, what: str) -> ValueError:
    """Return the error for a mark that lies outside `what`, with a remedy for its units."""
    x, y = np.mean(mark.outline, axis=0)
    remedy = {
        "map": "Check the layer's CRS; crs= overrules it, and crs='pixels' takes pixels.",
        "fractions": "Its numbers must be fractions from 0 to 1.",
        "microns": "Check the image's pixel size; units= overrules it.",
    }.get(
        image_marks.units,
        "x counts columns and y rows. For places on a map, pass crs=, and for lengths units=.",
    )
    return ValueError(
        f"{mark.location}: the mark at x={x:.8g}, y={y:.8g} misses {what}. {remedy}"
    )
