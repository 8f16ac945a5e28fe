"""Cut a chip at each region of interest (ROI), at its own scale and angle."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from ..._utils.aliases import Array
from .group import rotation_matrices
from .pyramid import Pyramid

BATCH = 48  # chips that go through the layers together
_ORIENTATION_SIDE, _ORIENTATION_DIAGONAL, _ORIENTATION_SPREAD = 19, 18.0, 5.4


def cut_chips(
    pyramid: Pyramid, rois: Array, frames: Array, side: int, diagonal: float
) -> Array:
    """Cut chips along `frames`, in which each ROI's diagonal is `diagonal` pixels long."""
    return pyramid.chips(rois[:, :2], 2 ** rois[:, 2] / diagonal, frames, side)


def dominant_orientation(pyramid: Pyramid, rois: Array) -> Array:
    """Return the direction of each ROI's strongest gradients, from its structure tensor.

    A target that is cut at this angle lies the same way whatever its heading, up to a half
    turn.
    """
    upright = rotation_matrices(np.zeros(len(rois)))
    chips = cut_chips(pyramid, rois, upright, _ORIENTATION_SIDE, _ORIENTATION_DIAGONAL)
    down, across = chips[:, 2:] - chips[:, :-2], chips[:, :, 2:] - chips[:, :, :-2]
    # Scharr's smoothing, with which no direction is favoured.
    down = 3 * (down[:, :, 2:] + down[:, :, :-2]) + 10 * down[:, :, 1:-1]
    across = 3 * (across[:, 2:] + across[:, :-2]) + 10 * across[:, 1:-1]
    pairs = (down, down), (across, across), (down, across)
    tensor = np.array([(a * b).sum(axis=0).reshape(-1, len(rois)) for a, b in pairs])
    energy = tensor[0] + tensor[1]
    # Gradients are normalised, or one strong shadow or kerb would outweigh the target.
    tensor /= energy + 0.01 * energy.mean(axis=0) + 1e-12
    offsets = np.arange(_ORIENTATION_SIDE - 2) - (_ORIENTATION_SIDE - 3) / 2
    bell = np.exp(-((offsets / _ORIENTATION_SPREAD) ** 2) / 2).astype(np.float32)
    rows, columns, mixed = (np.outer(bell, bell).ravel() @ tensor).astype(np.float64)
    return np.arctan2(2 * mixed, rows - columns) / 2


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
        """Return (len(group), d, n) features of (channels, side, side, n) chips."""


Kind = TypeVar("Kind", bound=ChipFeatures)


@dataclass(frozen=True)
class ChipCutter:
    """Cuts chips that show each ROI at one size."""

    side: int
    diagonal: float  # of an ROI, in the chip's pixels
    aligned: bool  # whether chips are turned to their dominant orientation
    group: Array

    def cut(
        self,
        pyramid: Pyramid,
        rois: Array,
        jitter: Array | float = 0.0,
        stretches: Array | None = None,
    ) -> tuple[Array, Array]:
        """Return the chips of `rois`, turned by a further `jitter`, and their angles.

        With (n, 2) `stretches`, each shows the scene drawn out along its rows and columns.
        """
        angles = dominant_orientation(pyramid, rois) if self.aligned else np.zeros(len(rois))
        angles += jitter
        frames = rotation_matrices(angles)
        if stretches is not None:
            frames = frames / stretches[:, :, None]
        return cut_chips(pyramid, rois, frames, self.side, self.diagonal), angles

    def frames(self, angles: Array) -> Array:
        """Return the (n, copies, 2, 2) frames of chips that were cut at `angles`."""
        return rotation_matrices(angles)[:, None] @ self.group


@dataclass(frozen=True)
class RoiExtractor(Generic[Kind]):
    """The `features` of a stage, and how its chips are cut."""

    features: Kind
    diagonal: float
    aligned: bool

    @property
    def cutter(self) -> ChipCutter:
        return ChipCutter(self.features.side, self.diagonal, self.aligned, self.features.group)
