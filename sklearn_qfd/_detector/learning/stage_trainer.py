"""Gather one stage's training examples, and solve its head with and without each fold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..._fisher.moments import Moments
from ..._utils.aliases import Array
from ..._utils.progress import progress
from ..._utils.threads import map_in_threads
from ..features.pyramid import Pyramid
from ..features.roi import RoiExtractor
from ..head import Head
from .ridge import BoxExamples, box_weights, score_weights
from .sampling import LEFT_OUT, RoiSampler, RoiSet, assign_labels

ALL = -1  # the fold that leaves nothing out
# the weight of a positive ROI, which is low since each target is sampled many times
_TARGET_WEIGHT = 0.3


@dataclass(frozen=True)
class RidgeSettings:
    ridge: float  # of the scores, as a share of the mean eigenvalue
    box_ridge: float
    n_box_outputs: int
    n_boxes: float = 3000  # the number of ROIs that box regression learns from


class _Boxes(NamedTuple):
    copies: Array
    frames: Array
    deltas: Array
    folds: Array


class _Batch(NamedTuple):
    means: Array  # over the copies
    labels: Array
    boxes: _Boxes


@dataclass
class StageTrainer:
    sampler: RoiSampler
    extractor: RoiExtractor[Any]
    ridge_settings: RidgeSettings
    rotation_jitter: float  # ROIs are turned at random by up to this angle
    verbose: bool
    moments: dict[int, Moments] = field(default_factory=dict)  # of each fold
    boxes: dict[int, Array] = field(default_factory=dict)  # the weights without each fold

    def learn(self, label: str, rois: RoiSet) -> None:
        """Add the examples at `rois`. Box regression uses only those of the first call."""
        tiles, scales, rng = self.sampler.tiles, self.sampler.scales, self.sampler.rng
        assigned = [
            assign_labels(w, tile_rois, scales)
            for w, tile_rois in zip(tiles, rois, strict=True)
        ]
        angles = [
            rng.uniform(-self.rotation_jitter, self.rotation_jitter, len(entry.rois))
            for entry in assigned
        ]
        n_boxes = sum(entry.has_box_target.sum() for entry in assigned)
        share = 0 if self.boxes else self.ridge_settings.n_boxes / max(n_boxes, 1)
        boxed = [
            entry.has_box_target & (rng.rand(len(entry.rois)) < share) for entry in assigned
        ]
        tick = progress(label, sum(len(entry.rois) for entry in assigned), self.verbose)

        def tile_examples(number: int) -> list[_Batch]:
            loaded, entry = tiles[number], assigned[number]

            def use(span: slice, copies: Array, frames: Array) -> _Batch:
                tick(len(copies))
                known, box = entry.labels[span] != LEFT_OUT, boxed[number][span]
                folds = np.full(box.sum(), loaded.tile.fold)
                boxes = _Boxes(copies[box], frames[box], entry.deltas[span][box], folds)
                return _Batch(copies.mean(axis=1)[known], entry.labels[span][known], boxes)

            return self.extractor.extract(
                Pyramid(loaded.image), entry.rois, angles[number], use
            )

        def one_fold(fold: int) -> list[_Boxes]:
            members = [i for i, loaded in enumerate(tiles) if loaded.tile.fold == fold]
            batches = [
                batch for tile in map_in_threads(tile_examples, members) for batch in tile
            ]
            if batches:
                self._add(fold, batches)
            return [batch.boxes for batch in batches]

        folds = sorted({loaded.tile.fold for loaded in tiles})
        examples = [examples for fold in map_in_threads(one_fold, folds) for examples in fold]
        if not self.boxes:
            every = _Boxes(*map(np.concatenate, zip(*examples, strict=True)))
            del examples
            self._solve_boxes(every, [*folds, ALL])

    def _add(self, fold: int, batches: Sequence[_Batch]) -> None:
        means = np.concatenate([batch.means for batch in batches])
        labels = np.concatenate([batch.labels for batch in batches])
        weights = np.where(labels > 0, _TARGET_WEIGHT, 1.0)
        new = Moments.of(means, labels, weights, len(self.sampler.scales.ranges) + 1)
        self.moments[fold] = new.merge(self.moments[fold]) if fold in self.moments else new

    def _solve_boxes(self, seen: _Boxes, left_out: list[int]) -> None:
        examples = BoxExamples(seen.copies, seen.frames, seen.deltas)
        settings = self.ridge_settings.n_box_outputs, self.ridge_settings.box_ridge
        weights = box_weights(examples, seen.folds, left_out, *settings)
        self.boxes = dict(zip(left_out, weights, strict=True))

    def heads(self) -> dict[int, Head]:
        shares = np.sum([moments.weights for moments in self.moments.values()], axis=0)

        def solve(left_out: int) -> Head:
            others = [moments for fold, moments in self.moments.items() if fold != left_out]
            scores = score_weights(
                reduce(Moments.merge, others), shares, self.ridge_settings.ridge
            )
            weights = np.hstack([scores, self.boxes[left_out]]).astype(np.float32)
            return Head(weights, scores.shape[1])

        return dict(zip(self.boxes, map_in_threads(solve, list(self.boxes)), strict=True))
