"""The head, which turns the features of a chip's copies into class scores and box deltas.

Scores are the mean over the copies, so they are invariant. A box is not invariant: each copy
regresses it in its own frame, and the results are turned back and averaged. A frame is the
2×2 matrix that takes offsets in the copy to offsets in the scene.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._utils.aliases import Array

N_BOX_OUTPUTS = 6


def output_to_deltas(frames: Array) -> Array:
    """Return the (..., 6, 4) matrices from a copy's box outputs to the deltas in the scene.

    The outputs are the two offsets, the size, the elongation along the copy's axes, the
    elongation along its diagonals, and how much the upright box grows when the target lies
    askew.
    """
    cos2 = frames[..., 0, 0] ** 2 - frames[..., 1, 0] ** 2
    result = np.zeros((*frames.shape[:-2], N_BOX_OUTPUTS, 4), np.float32)
    result[..., :2, :2] = frames.swapaxes(-1, -2)
    result[..., 2, 2] = 1
    result[..., 3, 3] = cos2
    result[..., 4, 3] = 2 * frames[..., 0, 0] * frames[..., 0, 1]
    result[..., 5, 2] = 2 * cos2**2 - 1
    return result


@dataclass(frozen=True)
class Head:
    """Linear `weights` with a column for each class, then for the first few box outputs.

    The last row holds the biases.
    """

    weights: Array
    n_classes: int

    def _mixing(self, frames: Array) -> Array:
        """Return the matrices from each copy's outputs to the scores and the deltas."""
        k, n_columns = self.n_classes, self.weights.shape[1]
        mixing = np.zeros((*frames.shape[:-2], n_columns, k + 4), np.float32)
        mixing[..., :k, :k] = np.eye(k)
        mixing[..., k:, k:] = output_to_deltas(frames)[..., : n_columns - k, :]
        return mixing / frames.shape[-3]

    def __call__(self, copies: Array, frames: Array) -> Array:
        """Return (n, n_classes + 4) scores and deltas, from (n, copies, d) features."""
        columns = copies.reshape(-1, copies.shape[2]) @ self.weights[:-1] + self.weights[-1]
        columns = columns.reshape(*copies.shape[:2], -1)
        return np.einsum("ngc,ngco->no", columns, self._mixing(frames), dtype=np.float64)

    def for_copies(self, frames: Array) -> tuple[Array, Array]:
        """Return the head for fixed frames, as (copies, d, outputs) weights and a constant."""
        weights = self.weights @ self._mixing(frames)
        return weights[:, :-1], weights[:, -1].sum(axis=0)
