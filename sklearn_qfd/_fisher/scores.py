"""Labels and probabilities from scores: log-odds (n,), or log-scores (n, K)."""

import numpy as np
from scipy import special

from .._utils.aliases import Array


def labels_from(scores: Array, classes: Array) -> Array:
    return classes[(scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)]


def probabilities_from(scores: Array) -> Array:
    if scores.ndim == 1:
        return special.expit(np.column_stack([-scores, scores]))
    return special.softmax(scores, axis=1)


def log_probabilities_from(scores: Array) -> Array:
    if scores.ndim == 1:
        return special.log_expit(np.column_stack([-scores, scores]))
    return special.log_softmax(scores, axis=1)


def log_odds_of(scores: Array, target: int) -> Array:
    """Reduce a last axis of one score, or of K, to the log-odds of the class `target`."""
    if scores.shape[-1] == 1:
        return scores[..., 0] if target == 1 else -scores[..., 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        others = special.logsumexp(np.delete(scores, target, axis=-1), axis=-1)
        return scores[..., target] - others
