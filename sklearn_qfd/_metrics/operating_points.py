"""The operating points of a detector, shared by the metrics and the DET plot."""

from dataclasses import dataclass

import numpy as np
from sklearn.metrics import roc_curve

from .._arrays.containers import to_memory
from .._arrays.labels import as_labels, as_weights, check_length, distinct_labels
from .._arrays.positive_label import warn_if_target_is_doubtful
from .._utils.aliases import Array


@dataclass(frozen=True)
class OperatingPoints:
    """The rates when all scores of at least each threshold are declared targets."""

    thresholds: Array  # falling, from infinity
    false_alarm: Array
    detection: Array
    n_clutter: float  # Kish's effective counts, if there are weights
    n_targets: float
    dtype: np.dtype[np.floating]  # in which the scores will be compared with a threshold


def operating_points(
    y_true: object,
    y_score: object,
    pos_label: object,
    sample_weight: object,
    need_targets: bool = True,
) -> OperatingPoints:
    """Check the labels and scores, and return the rates at every distinct threshold."""
    labels = as_labels(y_true, "y_true")
    scores = np.asarray(to_memory(y_score, "y_score"))
    if scores.ndim != 1 or scores.dtype.kind not in "biuf" or not np.isfinite(scores).all():
        raise ValueError(
            "y_score must be one finite number for each chip. Drop NaN scores, and of "
            "several columns pass the target's."
        )
    check_length("y_score", len(scores), len(labels), "y_true")
    weights = as_weights(sample_weight, len(scores), "y_true")
    weights = np.ones(len(scores)) if weights is None else weights
    dtype = scores.dtype if scores.dtype in (np.float16, np.float32) else np.dtype(np.float64)
    is_target = _find_targets(labels, pos_label, weights)[weights > 0]
    scores = scores[weights > 0].astype(np.float64)
    weights = weights[weights > 0]
    if is_target.all() or (need_targets and not is_target.any()):
        lacking = "clutter" if is_target.all() else "targets"
        raise ValueError(
            f"y_true holds no {lacking} of positive weight. Give both classes, and check "
            "pos_label."
        )
    weights = weights / weights.max()
    n_clutter, n_targets = (_effective_count(weights[is_target == k]) for k in (False, True))
    if not is_target.any():
        # A stand-in below all clutter lets the curve be traced; its rate is not used.
        scores, weights = np.append(scores, scores.min()), np.append(weights, 1.0)
        is_target = np.append(is_target, True)
    false_alarm, detection, thresholds = roc_curve(
        is_target, scores, sample_weight=weights, drop_intermediate=False
    )
    return OperatingPoints(thresholds, false_alarm, detection, n_clutter, n_targets, dtype)


def _find_targets(labels: Array, pos_label: object, weights: Array) -> Array:
    classes = distinct_labels(labels, name="y_true").tolist()
    if len(classes) > 2:
        raise ValueError(
            f"y_true has {len(classes)} classes, but a detector has two. Pass y_true == target."
        )
    if pos_label is None:
        if len(classes) == 1 and classes[0] not in (-1, 0, 1):
            raise ValueError(f"y_true has only the class {classes[0]!r}. Pass pos_label.")
        pos_label = classes[1] if len(classes) == 2 else 1
        if len(classes) == 2:
            warn_if_target_is_doubtful(
                classes, weights @ (labels == pos_label) / (weights.sum() or 1)
            )
    elif len(classes) == 2 and pos_label not in classes:
        raise ValueError(f"pos_label must be one of {classes}; got {pos_label!r}.")
    return labels == pos_label if pos_label in classes else np.zeros(len(labels), dtype=bool)


def _effective_count(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights)) if len(weights) else 0.0
