"""The sizes of target that a detector scans for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._utils.aliases import Array
from .boxes import encode_boxes
from .features.pyramid import PyramidLevel

MAX_OCTAVES = 7  # between the smallest and the largest scale
_LEVEL = 0.5  # octaves between neighbouring scales
_HEADROOM = 0.3  # octaves above the largest marks that are still scanned for
# Scanning for a smaller diagonal enlarges the scene, which pays only if most targets are so.
_SMALL, _SMALLEST = np.log2(10.5), np.log2(4.0)
# How far all the stages together read from a proposal, in diagonals of the largest scale.
_REACH = 3.0


@dataclass(frozen=True)
class Scales:
    """The `octaves` of the diagonals that are scanned for, and each class's range of them."""

    octaves: Array
    ranges: Array  # (n_classes, 2)
    size: Array | None = None  # the (height, width) of every target, if all marks were points

    @property
    def middle_diagonal(self) -> float:
        """That of a middling target, in pixels."""
        return 2 ** float(np.mean(self.octaves))

    @property
    def margin(self) -> int:
        """The pixels that a tile needs on every side, to find what the whole scene would."""
        return int(np.ceil(_REACH * 2 ** self.octaves[-1]))

    def for_scale(self, scale: float) -> Scales:
        """Return the same sizes on the ground, in pixels that are `scale` times as large."""
        shift = np.log2(scale)
        size = None if self.size is None else self.size / scale
        return Scales(self.octaves - shift, self.ranges - shift, size)

    def class_mask(self, octaves: Array) -> Array:
        """Tell which classes may be of these sizes, as (n, n_classes)."""
        low, high = self.ranges.T
        return (octaves[:, None] > low - 0.5) & (octaves[:, None] < high + 0.5)

    def rois(self, boxes: Array) -> Array:
        """Return the ROI of each encoded box, at a scale not far from those scanned."""
        octaves = np.clip(boxes[:, 2], self.octaves[0] - 0.3, self.octaves[-1] + 0.6)
        return np.column_stack([boxes[:, :2], octaves, np.zeros(len(boxes))])

    def constrain(self, boxes: Array, image: PyramidLevel) -> Array:
        """Move centres into the scene, and give points their stated size, in place."""
        boxes[:, :2] = np.clip(boxes[:, :2], 0, 2 * image.centre)
        if self.size is not None:
            boxes[:, 2:] = encode_boxes(np.r_[0, 0, self.size][None])[:, 2:]
        return boxes


def choose_scales(octaves: Array, labels: Array, only_points: bool) -> Scales:
    """Return scales that cover the sizes of each class's marks.

    The finest scale costs as much as all the others together, so it is spent only where it is
    needed: stray specks and the smallest 3% are left out. Coarse scales cost little, so they
    reach beyond the largest marks.
    """
    ranges = np.empty((labels.max() + 1, 2))
    for label in range(len(ranges)):
        sizes = octaves[labels == label]
        sizes = sizes[sizes > np.percentile(sizes, 15) - 1]
        low, middle, high, top = np.percentile(sizes, [3, 50, 97, 100])
        least = max(min(_SMALL, middle), _SMALLEST)
        ranges[label] = np.maximum([low, min(top, high + 1)], least)
    low, high = ranges.min(), ranges.max()
    if high - low > MAX_OCTAVES:
        raise ValueError(
            f"The targets' diagonals run from {2**low:.0f} to {2**high:.0f} pixels, and one "
            f"detector spans a factor of {2**MAX_OCTAVES}. Fit one for the small and one for "
            "the large."
        )
    if only_points:
        return Scales(np.array([low]), ranges)
    ranges[:, 1] += _HEADROOM
    # Each scale serves the sizes within half a step of it, so the finest lies that far above
    # the smallest marks, unless most marks are that small.
    finest = np.clip(np.median(octaves), low, low + _LEVEL / 2)
    levels = np.arange(finest, high + _HEADROOM + _LEVEL / 2, _LEVEL)
    return Scales(levels[Scales(levels, ranges).class_mask(levels).any(axis=1)], ranges)
