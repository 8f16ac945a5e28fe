"""The head, which turns the features of a chip's copies into class scores and a box.

Scores are the mean over the copies, so they are invariant. A box is not invariant: each copy
regresses it in its own frame, and the results are turned back and averaged. A frame is the
2×2 matrix that takes offsets in the copy to offsets in the scene.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._utils.aliases import Array
from .boxes import BoxCoder


@dataclass(frozen=True)
class HiddenLayer:
    """Rectified units, whose outputs are added to those of the linear head."""

    inputs: Array  # (d + 1, units), with the biases last
    outputs: Array  # (units, outputs)


@dataclass(frozen=True)
class Head:
    """Linear `weights` with a column for each class, then for each output of the `coder`.

    The last row holds the biases.
    """

    weights: Array
    n_classes: int
    coder: BoxCoder
    hidden: HiddenLayer | None = None
    # For a head with a hidden layer that slides over an image: (d + 1, 1) linear weights on the
    # copies' mean. Where they give less than 0 there is no target, and the head is not applied.
    screen: Array | None = None
    # Classes that look alike share a target's score among them, so that none has much. If this
    # is above 0, a column for "any class" follows theirs, and has this share in the best score.
    objectness: float = 0.0

    @property
    def n_scores(self) -> int:
        return self.n_classes + (self.objectness > 0)

    def _with_objectness(self, outputs: Array) -> Array:
        """Go from (n_scores + 4, n) to (n_classes + 4, n), raising all classes alike."""
        if not self.objectness:
            return outputs
        classes, any_class, box = np.split(outputs, [self.n_classes, self.n_scores])
        return np.vstack([classes + self.objectness * (any_class - classes.max(axis=0)), box])

    def _mixing(self, frames: Array) -> Array:
        """Return the matrices from each copy's outputs to the scores and the box's values."""
        k, n_outputs = self.n_scores, self.weights.shape[1]
        mixing = np.zeros((*frames.shape[:-2], n_outputs, k + 4), np.float32)
        mixing[..., :k, :k] = np.eye(k)
        mixing[..., k:, k:] = self.coder.mixing(frames, n_outputs - k)
        return mixing / frames.shape[-3]

    def __call__(self, copies: Array, frames: Array) -> Array:
        """Return (n, n_classes + 4) scores and box values, from (copies, d, n) features."""
        outputs = self._outputs(copies)
        mixed = np.einsum("gcn,ngco->on", outputs, self._mixing(frames))
        return self._with_objectness(mixed).T.astype(np.float64)

    def at_fixed_frames(self, copies: Array, frames: Array) -> Array:
        """Return the same as (n_classes + 4, n), if all chips have the same `frames`."""
        outputs, mixing = self._outputs(copies), self._mixing(frames)
        mixed = mixing.reshape(-1, mixing.shape[2]).T @ outputs.reshape(-1, outputs.shape[2])
        return self._with_objectness(mixed)

    @cached_property
    def _first_layer(self) -> Array:
        """The linear outputs and the hidden units as rows of one matrix."""
        inputs = [self.weights] if self.hidden is None else [self.weights, self.hidden.inputs]
        return np.hstack(inputs).T.copy()

    def _outputs(self, copies: Array) -> Array:
        """Return the (copies, outputs, n) outputs of each copy."""
        both = self._first_layer[:, :-1] @ copies
        both += self._first_layer[:, -1:]
        if self.hidden is None:
            return both
        n_outputs = self.weights.shape[1]
        return both[:, :n_outputs] + self.hidden.outputs.T @ np.maximum(both[:, n_outputs:], 0)
