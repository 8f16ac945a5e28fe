"""Scored boxes on their way through the stages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._scenes.boxes import clip_boxes
from .._scenes.scene import Region
from .._scenes.targets import Targets
from .._utils.aliases import Array
from .boxes import decode_boxes

# A symmetric target's centre may lie exactly on a pixel's edge. Regions are divided just off
# those edges, so that rounding cannot give such a target to two tiles or to none.
_EDGE_OFFSET = 0.513


@dataclass(frozen=True)
class Candidates:
    """Encoded `boxes` of shape (n, 4), and their `scores` of shape (n, n_classes)."""

    boxes: Array
    scores: Array

    def __len__(self) -> int:
        return len(self.boxes)

    def __getitem__(self, rows: Array) -> Candidates:
        return Candidates(self.boxes[rows], self.scores[rows])

    @classmethod
    def concatenate(cls, parts: Sequence[Candidates]) -> Candidates:
        boxes = np.vstack([part.boxes for part in parts])
        return cls(boxes, np.vstack([part.scores for part in parts]))

    @property
    def best(self) -> Array:
        """The score of each candidate's likeliest class."""
        return self.scores.max(axis=1)

    @property
    def labels(self) -> Array:
        """The index of each candidate's likeliest class."""
        return self.scores.argmax(axis=1)

    def within(self, region: Region) -> Candidates:
        """Return the candidates whose centres lie in `region`."""
        return self[lie_in(self.boxes[:, :2], region)]

    def to_targets(self, scene_shape: tuple[int, int], point_size: Array | None) -> Targets:
        """Return boxes cut off at the scene's edge, or points with their stated size."""
        plain = decode_boxes(self.boxes)
        if point_size is None:
            plain = clip_boxes(plain, scene_shape)
        else:
            plain[:, 2:] = point_size
        return Targets(*np.hsplit(plain, 2), labels=self.labels, scores=self.best)


def lie_in(centres: Array, region: Region) -> Array:
    first, last = region_edges(region)
    return ((centres >= first) & (centres < last)).all(axis=1)


def region_edges(region: Region) -> Array:
    """Return the (row, column) at which a region starts, and that at which it ends."""
    return np.array([[span.start, span.stop] for span in region]).T - _EDGE_OFFSET
