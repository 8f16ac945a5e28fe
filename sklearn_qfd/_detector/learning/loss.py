"""The loss that tuning minimises, for the classes and for the box."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ..._utils.aliases import Array
from ..boxes import ROI_REACH
from .sampling import LEFT_OUT

# Scores are on the scale of Fisher's, near 1 for a target and 0 for background. A score s
# stands for the logit LOGIT_SLOPE × (s − 1/2).
LOGIT_SLOPE = 8.0
_BOX_WEIGHT = 4.0
_SMOOTH = 0.03  # the L1 loss of a box is rounded off below this error
# An error counts as a share of the box's side, or of so many diagonals if that is more.
_LEAST_NORM = 0.3
_QUALITY_IOUS = (0.3, 0.7)  # between which the wanted score rises from 0 to 1
# An ROI that is too far off to be a positive wants only this share of that score.
_FAR_QUALITY = 0.8
# From the errors of the four edges to those of the half sizes and of the centre.
_SIZES_AND_OFFSETS = np.kron([[1, -1], [1, 1]], np.eye(2)).astype(np.float32) / 2


def box_values(outputs: Array, mixing: Array) -> Array:
    """Return the (n, 4) edges that (outputs, copies, n) `outputs` describe."""
    return np.einsum("ogn,ngoe->ne", outputs[-mixing.shape[2] :], mixing) / outputs.shape[1]


def _logits(outputs: Array, n_classes: int) -> Array:
    return LOGIT_SLOPE * (outputs[:n_classes].sum(axis=1) / outputs.shape[1] - 0.5)


def chances(outputs: Array, n_classes: int) -> Array:
    """Return the (n_classes, n) chances that the scores among `outputs` stand for."""
    return expit(_logits(outputs, n_classes))


def _sides(edges: Array) -> Array:
    return np.maximum(edges[:, :2] + edges[:, 2:] + 2 * ROI_REACH, 1e-3)


def hard_labels(labels: Array, n_classes: int) -> tuple[Array, Array]:
    """Return the (n_classes, n) chances that the scores should stand for, and their weights."""
    return 1.0 * (labels == np.arange(1, n_classes + 1)[:, None]), 1.0 * (labels != LEFT_OUT)


def quality_labels(
    values: Array, edges: Array, labels: Array, box_labels: Array, n_classes: int
) -> tuple[Array, Array]:
    """Return the same, so that a score says how well the regressed box overlaps its mark.

    Suppression then keeps the best box of a target, and a misplaced box ranks low.
    """
    common = _sides(np.minimum(values, edges)).prod(axis=1)
    iou = common / (_sides(values).prod(axis=1) + _sides(edges).prod(axis=1) - common)
    quality = np.interp(iou, _QUALITY_IOUS, (0, 1)) * np.where(labels > 0, 1, _FAR_QUALITY)
    return hard_labels(box_labels, n_classes)[0] * quality, np.ones(len(labels))


def loss_and_gradient(
    outputs: Array, mixing: Array, edges: Array, has_box: Array, wanted: Array, weights: Array
) -> tuple[float, Array]:
    """Return the mean loss of a batch, and its gradient in the (outputs, copies, n) `outputs`.

    The loss is the cross-entropy of each class against the `wanted` chances, plus a smooth L1
    loss of the box where there is one. Both are of the mean over the copies, as in a scan.
    """
    n_classes, (n_copies, n) = len(wanted), outputs.shape[1:]
    logits = _logits(outputs, n_classes)
    norms = np.maximum(_sides(edges), _LEAST_NORM)[:, [0, 1, 0, 1]]
    errors = (box_values(outputs, mixing) - edges) / norms @ _SIZES_AND_OFFSETS
    sizes = np.hypot(errors, _SMOOTH)
    box_weights = _BOX_WEIGHT * has_box[:, None]
    loss = (weights * (np.logaddexp(0, logits) - wanted * logits)).sum() + (
        box_weights * sizes
    ).sum()

    gradient = np.empty_like(outputs)
    gradient[:n_classes] = (LOGIT_SLOPE * weights * (expit(logits) - wanted))[:, None]
    of_values = (box_weights * errors / sizes) @ _SIZES_AND_OFFSETS.T / norms
    gradient[n_classes:] = np.einsum("ne,ngoe->ogn", of_values.astype(outputs.dtype), mixing)
    return float(loss / n), gradient / (n_copies * n)
