"""The chips that a stage learns from, with what it should say of each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ..._utils.aliases import Array
from ..._utils.blocks import even_slices
from ..._utils.threads import map_in_threads
from ..boxes import ROI_REACH, SupportCoder
from ..features.pyramid import Pyramid
from ..features.roi import BATCH, ChipCutter
from .sampling import RoiSampler, RoiSet, assign_labels

# Each example is drawn out one way and squeezed the other by up to this logarithm, since a
# few marks show only a few of their targets' shapes.
_MOST_STRETCH = 0.15
# Chips are many, so they are held as int16, which converts far sooner than float16 does. They
# then reach 64 of the bands' spreads, which the compression of outliers makes thousands.
_QUANTUM = np.float32(2.0**-9)


@dataclass(frozen=True)
class Examples:
    """Each array has a row for each example."""

    chips: Array  # (n, channels, side, side), as `_to_fixed_point` makes them
    frames: Array  # (n, copies, 2, 2)
    labels: Array  # 0 for background, a class's index plus 1, or `LEFT_OUT`
    box_labels: Array  # the same for the mark whose box is regressed; 0 if there is none
    edges: Array  # (n, 4): that box, as `SupportCoder` encodes it
    folds: Array

    def __len__(self) -> int:
        return len(self.labels)

    @classmethod
    def concatenate(cls, parts: Sequence[Examples]) -> Examples:
        columns = ([getattr(part, column.name) for part in parts] for column in fields(cls))
        return cls(*(np.concatenate(column) for column in columns))

    def with_square_boxes(self) -> Examples:
        """Return the examples with each box made a square of the same centre and diagonal."""
        before, after = np.hsplit(self.edges, 2)
        diagonals = np.linalg.norm(before + after + 2 * ROI_REACH, axis=1, keepdims=True)
        growth, offsets = ROI_REACH * (diagonals - 1), (after - before) / 2
        return replace(self, edges=np.hstack([growth - offsets, growth + offsets]))

    def batch(self, rows: Array | slice) -> Array:
        """Return a copy of some chips as the layers take them: (channels, side, side, n)."""
        return np.multiply(self.chips[rows].transpose(1, 2, 3, 0), _QUANTUM, order="C")


def _to_fixed_point(chips: Array) -> Array:
    """Undo `Examples.batch`, up to rounding."""
    counts = np.rint(chips / _QUANTUM).clip(-(2**15), 2**15 - 1)
    return counts.transpose(3, 0, 1, 2).astype(np.int16, order="C")


def cut_examples(
    sampler: RoiSampler, cutter: ChipCutter, rois: RoiSet, rotation_jitter: float
) -> Examples:
    """Label the `rois` of each tile, and cut their chips, turned by up to `rotation_jitter`."""
    jitters = [
        sampler.rng.uniform(-rotation_jitter, rotation_jitter, len(tile_rois))
        for tile_rois in rois
    ]
    stretches = [
        np.exp(_MOST_STRETCH * sampler.rng.uniform(-1, 1, (len(tile_rois), 1)) * [1, -1])
        for tile_rois in rois
    ]

    def cut_in_tile(number: int) -> list[Examples]:
        loaded, parts = sampler.tiles[number], []
        pyramid = Pyramid(loaded.image)
        assigned = assign_labels(loaded, rois[number], sampler.scales)
        stretch = stretches[number][: len(assigned.rois)]
        reaches = SupportCoder().encode(assigned.rois, assigned.boxes) + ROI_REACH
        edges = (reaches * np.tile(stretch, 2) - ROI_REACH).astype(np.float32)
        by_scale = np.argsort(assigned.rois[:, 2], kind="stable")
        for span in even_slices(len(by_scale), 2 * BATCH):
            rows = by_scale[span]
            chips, angles = cutter.cut(
                pyramid, assigned.rois[rows], jitters[number][rows], stretch[rows]
            )
            frames = cutter.frames(angles)
            folds = np.full(len(rows), loaded.tile.fold)
            labels = assigned.labels[rows], assigned.box_labels[rows]
            parts.append(
                Examples(
                    _to_fixed_point(chips),
                    frames,
                    *labels,
                    edges[rows],
                    folds,
                )
            )
        return parts

    by_tile = map_in_threads(cut_in_tile, range(len(rois)))
    return Examples.concatenate([part for parts in by_tile for part in parts])
