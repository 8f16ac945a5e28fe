"""The parts of detectors that were saved in format 3. No new fit uses them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._utils.aliases import Array

N_OUTPUTS = 6


@dataclass(frozen=True)
class DeltaCoder:
    """A `BoxCoder` whose four values are changes of (row, column, octave, aspect).

    Offsets are in the ROI's diagonals. The outputs are the two offsets, the size, the
    elongation along a copy's axes and along its diagonals, and the growth of a box that lies
    askew.
    """

    limits: tuple[float, ...]  # of each value

    def mixing(self, frames: Array, n_outputs: int) -> Array:
        cos2 = frames[..., 0, 0] ** 2 - frames[..., 1, 0] ** 2
        result = np.zeros((*frames.shape[:-2], N_OUTPUTS, 4), np.float32)
        result[..., :2, :2] = frames.swapaxes(-1, -2)
        result[..., 2, 2] = 1
        result[..., 3, 3] = cos2
        result[..., 4, 3] = 2 * frames[..., 0, 0] * frames[..., 0, 1]
        result[..., 5, 2] = 2 * cos2**2 - 1
        return result[..., :n_outputs, :]

    def decode(self, rois: Array, values: Array) -> Array:
        deltas = np.clip(values, np.negative(self.limits), self.limits)
        deltas[:, :2] *= 2 ** rois[:, 2:3]
        return rois + deltas


@dataclass(frozen=True)
class FixedFigures:
    """The held-out figures at the threshold of the fit alone, with no ranges."""

    fitted_precision: float
    fitted_recall: float

    median_hit = 0.0  # it is not known, so an even chance stands in

    def precision(self, threshold: float) -> tuple[float, tuple[float, float]]:
        return self.fitted_precision, (np.nan, np.nan)

    def recall(self, threshold: float) -> tuple[float, tuple[float, float]]:
        return self.fitted_recall, (np.nan, np.nan)
