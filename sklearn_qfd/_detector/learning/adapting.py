"""Teach a fitted detector from a few corrections, in a fraction of a second.

Its filters stay as they are. The second stage's scores get a linear correction, which is solved
by ridge regression on the errors that it makes in the marked regions. So it changes for chips
like those, and hardly at all for others.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve

from ..._scenes.scene import Scene, pad_region
from ..._scenes.targets import Targets
from ..._utils.aliases import Array
from ..._utils.blocks import slices
from ..._utils.linalg import gram_product
from ..boxes import encode_boxes
from ..features.pyramid import Pyramid
from ..features.roi import BATCH
from ..head import Head
from ..model import DetectorModel
from ..refiner import Refiner, Stage
from ..scanner import Scanner
from .marks import counted_marks, with_sizes
from .sampling import LEFT_OUT, assign_labels
from .tiles import LoadedTile, TrainingTile, marked_regions, marks_near, split_into_tiles

_MOST_CHIPS, _MOST_TILES, _MOST_PROPOSALS = 700, 30, 120  # the last is of one tile
_TILE_SIDE = 256
_TARGET, _BACKGROUND = 0.8, 0.2  # scores beyond these need no correction
_RIDGE = 0.3


def adapted_model(
    scanner: Scanner, scenes: Iterable[Scene], marks: Sequence[Targets]
) -> DetectorModel:
    """Return the corrected model. Marks are labelled by the classes' indices.

    If there are too many regions, those count that come first, and within a scene those last.
    """
    parts: list[tuple[Array, Array]] = []
    for scene, scene_marks in zip(scenes, marks, strict=True):
        if scanner.imagery.stretch_of(scene) is not None:
            continue  # its marks would have to be stretched too, which a full fit does
        scale = scanner.imagery.scale_of(scene)
        model, scene, _ = scanner.fit_to(scene, scanner.model.for_scale(scale))
        sized = with_sizes(
            scene_marks, None if scanner.point_size is None else scanner.point_size / scale
        )
        for region in reversed(marked_regions(sized, scene.shape)):
            whole = TrainingTile.of(0, region, counted_marks(sized))
            for tile in split_into_tiles(whole, _TILE_SIDE * model.bands.step):
                parts += _errors_in_tile(model, scene, sized, tile)
                if (
                    len(parts) >= _MOST_TILES
                    or sum(len(errors) for _, errors in parts) > _MOST_CHIPS
                ):
                    return _corrected(scanner.model, parts)
    return _corrected(scanner.model, parts)


def _errors_in_tile(
    model: DetectorModel, scene: Scene, marks: Targets, tile: TrainingTile
) -> list[tuple[Array, Array]]:
    """Return the features of a tile's marks and proposals, and their scores' errors."""
    margin, refiner = model.scales.margin // 2 + model.bands.margin, model.refiner
    image, near = (
        model.bands.read(scene, pad_region(tile.region, (margin, margin))),
        marks_near(marks, tile, margin),
    )
    loaded = LoadedTile(tile, image, near, encode_boxes(np.asarray(near)), np.ones(len(near)))
    proposals = model.proposer.propose(image, tile.region)
    best = proposals.boxes[np.argsort(-proposals.best)[:_MOST_PROPOSALS]]
    assigned = assign_labels(
        loaded, model.scales.rois(np.vstack([loaded.boxes, best])), model.scales
    )
    rois, labels = (
        column[assigned.labels != LEFT_OUT] for column in (assigned.rois, assigned.labels)
    )
    if not len(rois):
        return []
    pyramid = Pyramid(image)
    batches = [_look_at(refiner, pyramid, rois[span]) for span in slices(len(rois), BATCH)]
    features, given = map(np.vstack, zip(*batches, strict=True))
    is_class = labels[:, None, None] == 1 + np.arange(model.n_classes)
    wanted = np.where(is_class, np.maximum(given, _TARGET), np.minimum(given, _BACKGROUND))
    return [(features, wanted - given)]


def _look_at(refiner: Refiner, pyramid: Pyramid, rois: Array) -> tuple[Array, Array]:
    """Return the (n, members, d) features and the (n, members, classes) scores of some ROIs."""
    chips, angles = refiner.cutter.cut(pyramid, rois)
    frames = refiner.cutter.frames(angles)
    features, scores = [], []
    for extractor, head in refiner.members:
        copies = extractor.features.copies(chips)
        features.append(copies.mean(axis=0).T)
        scores.append(head(copies, frames)[:, : head.n_classes])
    return np.stack(features, axis=1), np.stack(scores, axis=1)


def _corrected(model: DetectorModel, parts: Sequence[tuple[Array, Array]]) -> DetectorModel:
    if sum(len(errors) for _, errors in parts) < 2:
        return model
    features, errors = (np.vstack(column).astype(float) for column in zip(*parts, strict=True))
    members = [
        Stage(extractor, _corrected_head(head, features[:, number], errors[:, number]))
        for number, (extractor, head) in enumerate(model.refiner.members)
    ]
    return replace(model, refiner=replace(model.refiner, members=members))


def _corrected_head(head: Head, features: Array, errors: Array) -> Head:
    centre = features.mean(axis=0)
    centred = features - centre
    gram = gram_product(centred.T)
    penalty = (_RIDGE * np.trace(gram) / len(gram) or 1.0) * np.eye(len(gram))
    slopes = centred.T @ solve(gram + penalty, errors, assume_a="pos")
    change = np.vstack([slopes, -centre @ slopes])
    if head.objectness:
        change = np.column_stack([change, change.sum(axis=1)])
    weights = head.weights.copy()
    weights[:, : head.n_scores] += change
    return replace(head, weights=weights)
