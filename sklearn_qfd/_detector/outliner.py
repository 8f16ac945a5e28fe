"""Draw the outline of the target in each box.

This is the package's own method, applied to pixels: a quadratic Fisher discriminant, on
features that turns and mirrors leave unchanged, tells the target from the rest of its chip. A
second one does so again, knowing the first one's guess. The outline is the largest contour
between the two.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._outlines import polygons
from .._outlines.checking import outline_within
from .._outlines.raster import contours
from .._utils.aliases import Array
from .._utils.blocks import even_slices
from .._utils.threads import map_in_threads
from .features.group import rotation_matrices
from .features.pixels import SIDE, SPAN, box_coordinates, guess_features, image_features
from .features.pyramid import Pyramid

BATCH = 16  # chips whose features stay in the cache together
# A box that holds nothing like a target still gets the part that is most like one: all that
# lies within this much of its best pixel.
_LEAST_PEAK = 0.3
_SQUARE = 1.3  # a shape that is less than so many times as long as wide has no clear long axis


def cut_box_chips(pyramid: Pyramid, boxes: Array, angles: Array | None = None) -> Array:
    """Cut a (channels, SIDE, SIDE) chip around each plain box, which may lie at an angle."""
    frames = rotation_matrices(np.zeros(len(boxes)) if angles is None else angles)
    chips = pyramid.chips(boxes[:, :2], chip_steps(boxes), frames, SIDE)
    return np.ascontiguousarray(np.moveaxis(chips, 3, 0))


def chip_steps(boxes: Array) -> Array:
    """Return the side of a chip's pixel in the scene's pixels, for each plain box."""
    return SPAN * boxes[:, 2:].max(axis=1) / SIDE


def quadratic_field(form: Array, features: Array) -> Array:
    """Return ``z @ form @ z`` at each pixel of (d, ...) features, where z ends with a 1."""
    flat = features.reshape(len(features), -1)
    halfway = form[:-1, :-1] @ flat
    halfway += 2 * form[:-1, -1:]
    return (np.einsum("dn,dn->n", halfway, flat) + form[-1, -1]).reshape(features.shape[1:])


def with_guess(features: Array, fields: Array) -> Array:
    return np.concatenate([features, guess_features(fields)])


@dataclass(frozen=True)
class Outliner:
    """Discriminants of pixels, as symmetric matrices. Each is above 0 within a target."""

    colours: Array  # (channels, at most 3)
    forms: Sequence[Array]
    draws_turned_boxes: bool
    sets_boxes: bool  # whether a target's box becomes that of its outline

    def fields(self, features: Array) -> Array:
        fields = quadratic_field(self.forms[0], features)
        for form in self.forms[1:]:
            fields = quadratic_field(form, with_guess(features, fields))
        return fields

    def draw(self, pyramid: Pyramid, boxes: Array) -> list[Array]:
        """Return the outline in each plain box, in the scene's pixels."""
        by_size = np.argsort(chip_steps(boxes), kind="stable")  # so a batch needs few levels

        def draw_batch(span: slice) -> list[Array]:
            batch = boxes[by_size[span]]
            chips = cut_box_chips(pyramid, batch)
            fields = self.fields(image_features(chips, batch[:, 2:], self.colours))
            outlines = _largest_contours(fields, batch, pyramid.base.scene_shape)
            return list(map(_as_turned_box, outlines)) if self.draws_turned_boxes else outlines

        batches = map_in_threads(draw_batch, list(even_slices(len(boxes), BATCH)))
        drawn = [outline for batch in batches for outline in batch]
        return [drawn[place] for place in np.argsort(by_size)]


def _largest_contours(fields: Array, boxes: Array, shape: tuple[int, int]) -> list[Array]:
    """Return the outline that each chip's field gives, in a scene of this `shape`."""
    steps, offsets = chip_steps(boxes), np.arange(SIDE) - (SIDE - 1) / 2
    is_in_box = np.maximum(*box_coordinates(boxes[:, 2:])) < 1
    peaks = np.max(fields, axis=(1, 2), where=is_in_box, initial=-1e3)
    fields = fields + np.maximum(_LEAST_PEAK - peaks, 0)[:, None, None]
    # Nothing more than a pixel beyond the scene's edge can be part of a target.
    for axis, size in enumerate(shape):
        places = boxes[:, axis, None] + steps[:, None] * offsets
        np.swapaxes(fields, 1, axis + 1)[
            np.abs(places - (size - 1) / 2) > size / 2 + steps[:, None]
        ] = -1
    outlines = []
    for parts, box, step in zip(contours(fields), boxes, steps, strict=True):
        outline = box[:2] + step * (parts[0] - (SIDE - 1) / 2) if parts else None
        outline = None if outline is None else outline_within(outline, shape)
        outlines.append(polygons.box_corners(box) if outline is None else outline)
    return outlines


def _as_turned_box(outline: Array) -> Array:
    """Return the turned box with an outline's centroid, long axis, proportions and area."""
    centre, covariance = polygons.moments(outline)
    narrow, long = np.linalg.eigvalsh(covariance)
    if long > _SQUARE**2 * narrow:
        angle = polygons.long_axis(covariance)
    else:
        angle = polygons.smallest_box(polygons.convex_hull(outline))[2]
    axes = rotation_matrices(np.array([angle]))[0]
    sides = np.sqrt(np.diag(axes.T @ covariance @ axes))
    return polygons.turned_corners(
        centre, sides * np.sqrt(polygons.area(outline) / sides.prod()), angle
    )
