"""The chips that the outliner learns from, with the pixels of each that are its target."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._outlines import polygons
from ..._outlines.raster import fill
from ..._scenes.targets import counted_mask, outlines_of
from ..._utils.aliases import Array
from ..._utils.threads import map_in_threads
from ..features.group import rotation_matrices
from ..features.pixels import SIDE
from ..features.pyramid import Pyramid
from ..outliner import chip_steps, cut_box_chips
from .tiles import N_FOLDS, LoadedTile

_N_CHIPS = 500
# The deviation that is added to each edge of a box, as a share of its size: always, and at the
# most if the detector's own errors are hardly known.
_JITTER, _BLIND_JITTER = 0.02, 0.06
_LEAST_FOLD_SHARE = 0.2
_CIRCLE = np.exp(2j * np.pi * np.arange(32) / 32).view(float).reshape(-1, 2) / 2


@dataclass(frozen=True)
class MarkedShape:
    """The outline of a mark in a tile, and the fold with which it is held out."""

    tile: int
    mark: int
    outline: Array
    fold: int


@dataclass(frozen=True)
class OutlineExamples:
    """Each array has a row for each chip."""

    chips: Array  # (n, channels, SIDE, SIDE)
    sizes: Array  # (n, 2): of the boxes around which the chips were cut
    masks: Array  # (n, SIDE, SIDE)
    folds: Array


def marked_shapes(tiles: Sequence[LoadedTile], from_boxes: bool) -> list[MarkedShape]:
    """Return the outlines of the marks that count, or else the ellipses within their boxes."""
    shapes = []
    for number, loaded in enumerate(tiles):
        boxes, outlines = np.asarray(loaded.marks), outlines_of(loaded.marks)
        for mark in np.flatnonzero(counted_mask(loaded.marks)).tolist():
            outline = (
                boxes[mark, :2] + _CIRCLE * boxes[mark, 2:] if from_boxes else outlines[mark]
            )
            if outline is not None:
                shapes.append(MarkedShape(number, mark, outline, loaded.tile.fold))
    # A few outlines are often all in one scene, and are then held out one by one.
    counts = np.bincount([shape.fold for shape in shapes], minlength=N_FOLDS)
    if counts.min() < _LEAST_FOLD_SHARE * len(shapes):
        return [replace(shape, fold=n % N_FOLDS) for n, shape in enumerate(shapes)]
    return shapes


def _edge_unit(sizes: Array) -> Array:
    """Return what errors of edges are measured in. A thin box errs by much of its width."""
    return (sizes + sizes.mean(axis=-1, keepdims=True)) / 2


def edge_errors(found: Array, marked: Array) -> Array:
    """Return the (n, 2, 2) errors of plain boxes: at their top and left, then at the others."""
    shifts, growths = np.hsplit(found - marked, 2)
    errors = np.stack([shifts - growths / 2, shifts + growths / 2], axis=1)
    return errors / _edge_unit(marked[:, 2:])[:, None]


def cut_outline_examples(
    tiles: Sequence[LoadedTile],
    shapes: Sequence[MarkedShape],
    errors: Array,
    may_turn: bool,
    rng: np.random.RandomState,
) -> OutlineExamples:
    """Cut chips around boxes that are as wrong as the detector's, by its held-out `errors`.

    A turned outline has another box, and so is a new example.
    """
    drawn = np.sort(np.resize(rng.permutation(len(shapes)), _N_CHIPS))
    chosen = [shapes[index] for index in drawn]
    angles = rng.uniform(0, 2 * np.pi, _N_CHIPS) * may_turn
    deviation = max(_JITTER, _BLIND_JITTER / (1 + len(errors)) ** 0.25)
    jitters = rng.normal(0, deviation, (_N_CHIPS, 2, 2))
    if len(errors):
        jitters += errors[rng.randint(len(errors), size=_N_CHIPS)]

    boxes, masks = np.empty((_N_CHIPS, 4)), np.zeros((_N_CHIPS, SIDE, SIDE), bool)
    for row, (shape, frame) in enumerate(zip(chosen, rotation_matrices(angles), strict=True)):
        turned = shape.outline @ frame
        centre, size = np.split(polygons.bounding_box(turned), 2)
        before, after = jitters[row] * _edge_unit(size)
        centre = centre + (before + after) / 2
        boxes[row, :2] = frame @ centre
        boxes[row, 2:] = np.maximum(size + after - before, np.maximum(size / 2, 1))
        in_chip = (turned - centre) / chip_steps(boxes[row, None]) + (SIDE - 1) / 2
        window, is_inside = fill(in_chip, np.s_[0:SIDE, 0:SIDE])
        masks[row][window] = is_inside

    owners = np.array([shape.tile for shape in chosen])

    def cut_in_tile(number: int) -> Array:
        rows = owners == number
        return cut_box_chips(Pyramid(tiles[number].image), boxes[rows], angles[rows])

    chips = np.concatenate(map_in_threads(cut_in_tile, np.unique(owners).tolist()))
    return OutlineExamples(chips, boxes[:, 2:], masks, np.array([s.fold for s in chosen]))
