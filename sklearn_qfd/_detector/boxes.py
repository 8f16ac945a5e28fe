"""Boxes as the detector encodes them, and the deltas of box regression.

A plain box is (row, column, height, width), with its centre first. An encoded box is
(row, column, octave, aspect). The octave is log₂ of the diagonal, which hardly changes as a
target turns. The aspect is log₂ of the height over the width.

A region of interest (ROI) is an encoded box that is square: the place and the scale at which a
chip is cut. Deltas take an ROI to a box. Their offsets are measured in the ROI's diagonals.
"""

from __future__ import annotations

import numpy as np

from .._utils.aliases import Array


def encode_boxes(plain: Array) -> Array:
    height, width = plain[:, 2:].T
    return np.column_stack([plain[:, :2], np.log2([np.hypot(height, width), height / width]).T])


def decode_boxes(boxes: Array) -> Array:
    width = 2 ** boxes[:, 2] / np.sqrt(1 + 4 ** boxes[:, 3])
    return np.column_stack([boxes[:, :2], width * 2 ** boxes[:, 3], width])


def box_deltas(rois: Array, boxes: Array) -> Array:
    """Return the deltas that take each ROI to its encoded box."""
    deltas = boxes - rois
    deltas[:, :2] /= 2 ** rois[:, 2:3]
    return deltas


def apply_deltas(rois: Array, deltas: Array, limits: tuple[float, ...]) -> Array:
    """Return the encoded boxes that `deltas` lead to, each delta clipped to its limit."""
    deltas = np.clip(deltas, np.negative(limits), limits)
    deltas[:, :2] *= 2 ** rois[:, 2:3]
    return rois + deltas
