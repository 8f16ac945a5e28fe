"""Labels and probabilities from scores: log-odds (n,), or log-scores (n, K)."""

import numpy as np
from scipy import special

from .._common import Array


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
