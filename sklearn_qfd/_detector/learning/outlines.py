"""Train the outliner, from outlines or from boxes alone, and measure it on held-out marks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._metrics.matching import GroundTruth, MatchCriterion
from ..._outlines import polygons
from ..._outlines.overlap import outline_iou
from ..._scenes.targets import Targets
from ..._utils.aliases import Array
from ..._utils.blocks import even_slices
from ..._utils.progress import progress
from ..._utils.threads import map_in_threads
from ..._utils.warning import warn
from ..features.group import has_quarter_turns
from ..features.pixels import blur, centred, image_features
from ..features.pyramid import Pyramid
from ..outliner import BATCH, Outliner, with_guess
from .outline_examples import (
    MarkedShape,
    OutlineExamples,
    cut_outline_examples,
    edge_errors,
    marked_shapes,
)
from .pixel_forms import solve_forms
from .ridge import ALL
from .settings import Settings
from .tiles import LoadedTile

_ENOUGH_OUTLINES = 10
_MOST_COLOURS = 3
_SELF_TRAINING_ROUNDS = 3
_FOUND = MatchCriterion(iou=0.5, needs_class=False)
_MOST_MEASURED = 400  # held-out detections
# Targets are also thin if the edges in most chips run one way to this degree, from 0 to 1.
_THIN_COHERENCE = 0.5


@dataclass(frozen=True)
class OutlineFigures:
    """How the outlines of held-out detections compare with the marked ones."""

    overlap: float = math.nan  # the mean IoU
    area_error: float = math.nan  # the median size of the relative error
    area_bias: float = math.nan  # and its median with its sign


def fit_outliner(
    tiles: Sequence[LoadedTile], detections: Sequence[Targets], settings: Settings
) -> tuple[Outliner | None, OutlineFigures]:
    """Return the outliner, if one is wanted. `detections` are each tile's held-out ones.

    1. Pair the marks with the detections that found them, which shows how boxes err.
    2. Cut chips of the marks, around boxes with such errors.
    3. With boxes alone, start from the ellipse within each, and learn from the result a few
       times.
    4. Solve the first discriminant, and then the second on the first one's guesses.
    5. Outline the detections without their fold, and compare the results with the marks.
    """
    shapes = [] if settings.outlines is False else marked_shapes(tiles, from_boxes=False)
    from_boxes = settings.outlines is True and not shapes
    if from_boxes:
        shapes = marked_shapes(tiles, from_boxes=True)
    if not shapes:
        return None, OutlineFigures()
    if len(shapes) < _ENOUGH_OUTLINES and not from_boxes:
        warn(
            f"Only {len(shapes)} of the marks have outlines, so those that are drawn may be "
            f"poor. Outline at least {_ENOUGH_OUTLINES}, or pass outlines=False."
        )
    tick, rng = progress("outlines", 1, settings.verbose), settings.rng

    # 1. Pair.
    found = [_boxes_found(*pair) for pair in zip(tiles, detections, strict=True)]
    marked = np.vstack([np.asarray(loaded.marks) for loaded in tiles])
    errors = edge_errors(np.vstack(found), marked)

    # 2. Cut.
    may_turn = has_quarter_turns(settings.group) and not from_boxes
    examples = cut_outline_examples(
        tiles, shapes, errors[np.isfinite(errors[:, 0, 0])], may_turn, rng
    )
    colours = _leading_colours(examples)
    features = map_in_threads(
        lambda span: image_features(examples.chips[span], examples.sizes[span], colours),
        list(even_slices(len(examples.chips), BATCH)),
    )

    # 3. Learn from the boxes.
    masks = examples.masks
    if from_boxes:
        _warn_if_thin(examples, colours, settings)
        boxes = masks.any(axis=2, keepdims=True) & masks.any(axis=1, keepdims=True)
        for _ in range(_SELF_TRAINING_ROUNDS):
            _, fields = solve_forms(features, masks, examples.folds, rng)
            masks = boxes & (np.concatenate(fields) > 0)

    # 4. Solve.
    first, fields = solve_forms(features, masks, examples.folds, rng)
    guessed = map_in_threads(lambda n: with_guess(features[n], fields[n]), range(len(fields)))
    second, _ = solve_forms(guessed, masks, examples.folds, rng)
    is_turned = np.mean([len(shape.outline) == 4 for shape in shapes]) > 0.5
    outliners = {
        fold: Outliner(colours, [first[fold], second[fold]], bool(is_turned), sets_boxes=False)
        for fold in first
    }

    # 5. Measure.
    figures, sets_boxes = _measure(outliners, tiles, shapes, found)
    tick(1)
    outliner = replace(outliners[ALL], sets_boxes=sets_boxes)
    return outliner, OutlineFigures() if from_boxes else figures


def _boxes_found(loaded: LoadedTile, detections: Targets) -> Array:
    """Return the box of the detection that has found each mark of a tile, or else NaN."""
    matches = _FOUND.match(detections, GroundTruth(loaded.marks))
    boxes = np.full((len(loaded.marks) + 1, 4), np.nan)  # the last row takes those of no mark
    boxes[matches] = np.asarray(detections)
    return boxes[:-1]


def _leading_colours(examples: OutlineExamples) -> Array:
    """Return the mixtures of channels that vary most within a chip."""
    values = centred(examples.chips, examples.sizes)
    vectors = np.linalg.eigh(np.einsum("ncij,ndij->cd", values, values))[1]
    return np.ascontiguousarray(vectors[:, ::-1][:, :_MOST_COLOURS])


def _warn_if_thin(examples: OutlineExamples, colours: Array, settings: Settings) -> None:
    """A thin target fills little of its box, so the ellipse there is mostly background."""
    grey = blur(np.einsum("ncij,c->nij", examples.chips, colours[:, 0]), 1.0)
    down, across = np.gradient(grey, axis=(1, 2))
    # Squaring a complex gradient makes opposite edges agree.
    squares = (down + 1j * across) ** 2
    coherences = np.abs(squares.sum(axis=(1, 2))) / (np.abs(squares).sum(axis=(1, 2)) + 1e-12)
    if settings.are_targets_thin or np.median(coherences) > _THIN_COHERENCE:
        warn(
            "The targets are too thin for their outlines to be learnt from boxes alone, so "
            f"outlines and areas will be wrong. Draw {_ENOUGH_OUTLINES} outlines or more."
        )


def _measure(
    outliners: dict[int, Outliner],
    tiles: Sequence[LoadedTile],
    shapes: Sequence[MarkedShape],
    found: Sequence[Array],
) -> tuple[OutlineFigures, bool]:
    """Return the held-out figures, and whether the outlines' boxes beat the detector's."""
    hits = [s for s in shapes if s.fold in outliners and np.isfinite(found[s.tile][s.mark, 0])]
    hits = hits[:: len(hits) // _MOST_MEASURED + 1]
    rows = []
    for tile, fold in sorted({(shape.tile, shape.fold) for shape in hits}):
        members = [shape for shape in hits if (shape.tile, shape.fold) == (tile, fold)]
        boxes = found[tile][[shape.mark for shape in members]]
        drawn = outliners[fold].draw(Pyramid(tiles[tile].image), boxes)
        for shape, box, outline in zip(members, boxes, drawn, strict=True):
            every = np.array([*map(polygons.bounding_box, (shape.outline, outline)), box])
            marked, of_outline, of_detector = polygons.box_corners(every)
            rows.append(
                [
                    outline_iou(outline, shape.outline),
                    polygons.area(outline) / polygons.area(shape.outline) - 1,
                    outline_iou(marked, of_outline) - outline_iou(marked, of_detector),
                ]
            )
    if not rows:
        return OutlineFigures(), False
    overlaps, errors, gains = np.transpose(rows)
    figures = overlaps.mean(), np.median(np.abs(errors)), np.median(errors)
    return OutlineFigures(*map(float, figures)), bool(gains.mean() > 0)
