"""Boxes as the detector encodes them, and how box regression describes them.

A plain box is (row, column, height, width), with its centre first. An encoded box is
(row, column, octave, aspect). The octave is log₂ of the diagonal, which hardly changes as a
target turns. The aspect is log₂ of the height over the width.

A region of interest (ROI) is an encoded box that is square: the place and the scale at which a
chip is cut.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .._utils.aliases import Array

ROI_REACH = 0.5**1.5  # from the centre of an ROI to its edge, in its diagonals
# In the same units: how near and how far a regressed edge may lie, and a box's least side.
_REACH_LIMITS, _LEAST_SIDE = (-0.2, 0.8), 0.08


def encode_boxes(plain: Array) -> Array:
    height, width = plain[:, 2:].T
    return np.column_stack([plain[:, :2], np.log2([np.hypot(height, width), height / width]).T])


def decode_boxes(boxes: Array) -> Array:
    width = 2 ** boxes[:, 2] / np.sqrt(1 + 4 ** boxes[:, 3])
    return np.column_stack([boxes[:, :2], width * 2 ** boxes[:, 3], width])


def box_deltas(rois: Array, boxes: Array) -> Array:
    """Return the change from each ROI to its encoded box. Offsets count the ROI's diagonals."""
    deltas = boxes - rois
    deltas[:, :2] /= 2 ** rois[:, 2:3]
    return deltas


class BoxCoder(Protocol):
    """How the outputs of a head describe a box."""

    def mixing(self, frames: Array, n_outputs: int) -> Array:
        """Return (..., n_outputs, 4) matrices from a copy's outputs to the 4 values."""

    def decode(self, rois: Array, values: Array) -> Array:
        """Return the encoded box that the (n, 4) `values` give each ROI."""


class SupportCoder:
    """Describes a target by its support function: how far it reaches in each direction.

    The outputs are that function's Fourier coefficients in a copy's own frame: the mean, then
    the cosine and the sine of each harmonic. The first harmonic is the target's offset, and the
    second its elongation. The four values are the distances from the ROI's centre to the top,
    left, bottom and right edges, in the ROI's diagonals and less those of the ROI itself.

    Upright boxes of long or curved targets change sharply as the target turns. Its support
    function only turns with it, so the outputs have no need to know the angle of the chip.
    """

    def mixing(self, frames: Array, n_outputs: int) -> Array:
        # The directions down and to the right, as complex numbers in each frame.
        axes = frames[..., 0] + 1j * frames[..., 1]
        directions = np.concatenate([-axes, axes], axis=-1).astype(np.complex64)
        mixing = np.ones((*frames.shape[:-2], n_outputs, 4), np.float32)
        powers = directions
        for cosine in range(1, n_outputs, 2):
            mixing[..., cosine, :], mixing[..., cosine + 1, :] = powers.real, powers.imag
            powers = powers * directions
        return mixing

    def encode(self, rois: Array, boxes: Array) -> Array:
        """Return the values from which `decode` makes the encoded `boxes`."""
        offsets, halves = boxes[:, :2] - rois[:, :2], decode_boxes(boxes)[:, 2:] / 2
        return np.hstack([halves - offsets, halves + offsets]) / 2 ** rois[:, 2:3] - ROI_REACH

    def decode(self, rois: Array, values: Array) -> Array:
        before, after = np.hsplit(np.clip(values + ROI_REACH, *_REACH_LIMITS), 2)
        diagonals = 2 ** rois[:, 2:3]
        sizes = np.maximum(before + after, _LEAST_SIDE) * diagonals
        return encode_boxes(np.hstack([rois[:, :2] + (after - before) / 2 * diagonals, sizes]))
