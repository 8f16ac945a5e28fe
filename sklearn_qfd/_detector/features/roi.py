"""Cut a chip at each region of interest (ROI), and compute its features."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from ..._utils.aliases import Array
from ..._utils.blocks import slices
from ..._utils.threads import map_in_threads
from .group import rotation_matrices
from .pyramid import Pyramid

Result = TypeVar("Result")

_LEAST_BATCH, _BATCH = 16, 56
_ORIENTATION_SIDE, _ORIENTATION_DIAGONAL, _ORIENTATION_SPREAD = 19, 18.0, 5.4


def cut_chips(
    pyramid: Pyramid, rois: Array, angles: Array, side: int, diagonal: float
) -> Array:
    """Cut chips, turned by `angles`, in which each ROI's diagonal is `diagonal` pixels long."""
    return pyramid.chips(
        rois[:, :2], 2 ** rois[:, 2] / diagonal, rotation_matrices(angles), side
    )


def dominant_orientation(pyramid: Pyramid, rois: Array) -> Array:
    """Return the direction of each ROI's strongest gradients, from its structure tensor.

    A target that is cut at this angle lies the same way whatever its heading, up to a half
    turn.
    """
    chips = cut_chips(
        pyramid, rois, np.zeros(len(rois)), _ORIENTATION_SIDE, _ORIENTATION_DIAGONAL
    )
    offsets = np.arange(_ORIENTATION_SIDE - 2) - (_ORIENTATION_SIDE - 3) / 2
    bell = np.exp(-((offsets / _ORIENTATION_SPREAD) ** 2) / 4).astype(np.float32)
    window = np.repeat(np.outer(bell, bell)[:, :, None], chips.shape[3], axis=2)
    down, across = chips[:, 2:] - chips[:, :-2], chips[:, :, 2:] - chips[:, :, :-2]
    # Scharr's smoothing, with which no direction is favoured.
    down = 3 * (down[:, :, 2:] + down[:, :, :-2]) + 10 * down[:, :, 1:-1]
    across = 3 * (across[:, 2:] + across[:, :-2]) + 10 * across[:, 1:-1]
    energy = (down**2 + across**2).sum(axis=3, keepdims=True)
    # Gradients are normalised, or one strong shadow or kerb would outweigh the target.
    window = window / np.sqrt(energy + 0.01 * energy.mean(axis=(1, 2), keepdims=True) + 1e-12)
    slopes = np.stack([down * window, across * window], axis=1).reshape(
        len(chips), 2, window[:1].size
    )
    tensor = (slopes @ slopes.swapaxes(1, 2)).astype(np.float64)
    return np.arctan2(2 * tensor[:, 0, 1], tensor[:, 0, 0] - tensor[:, 1, 1]) / 2


class ChipFeatures(Protocol):
    """What a stage needs of its features.

    This differs from the chip models' `FeatureMap`, which averages over a chip's copies: box
    regression needs each copy's features on their own.
    """

    @property
    def side(self) -> int: ...

    @property
    def group(self) -> Array: ...

    def copies(self, chips: Array) -> Array:
        """Return (n, len(group), d) features of (n, side, side, channels) chips."""


Kind = TypeVar("Kind", bound=ChipFeatures)


@dataclass(frozen=True)
class RoiExtractor(Generic[Kind]):
    """Computes `features` of chips that show each ROI at one size."""

    features: Kind
    diagonal: float  # of a target, in a chip's pixels
    aligned: bool  # whether chips are turned to their dominant orientation

    def extract(
        self,
        pyramid: Pyramid,
        rois: Array,
        angles: Array,
        use: Callable[[slice, Array, Array], Result],
    ) -> list[Result]:
        """Return ``use(span, copies, frames)`` for each batch of ROIs.

        Chips are turned by `angles` more than their dominant orientation.
        `span` is the batch's place among the ROIs. Batches keep the features, which are
        large, from all being held at once.
        """

        def batch(span: slice) -> Result:
            turns = angles[span] + (
                dominant_orientation(pyramid, rois[span]) if self.aligned else 0
            )
            chips = cut_chips(pyramid, rois[span], turns, self.features.side, self.diagonal)
            return use(
                span,
                self.features.copies(chips),
                rotation_matrices(turns)[:, None] @ self.features.group,
            )

        # Equal batches, in pairs, so that a small scene leaves no thread idle.
        n_batches = 2 * (len(rois) // (2 * _BATCH) + 1)
        size = max(-(-len(rois) // n_batches), _LEAST_BATCH)
        return map_in_threads(batch, list(slices(len(rois), size)))
