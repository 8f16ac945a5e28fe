"""From Fisher's responses to log-probabilities: one slope, and an offset for each class."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common import Array, slices
from .._progress import Tick
from .leave_one_out import HeldOut
from .sample import Parts

# The score must rise with the response even where held-out chips give no support.
LEAST_SLOPE = 1e-3
_BLOCK = 2**14


@dataclass(frozen=True)
class Calibration:
    """Class k's log-probability is ``slope·s_k + offsets[k] + log prior``, plus a constant.

    s_k = (μ_k − μ)ᵀS⁻¹(φ − μ) is the linear part of the Gaussian rule.
    """

    slope: float
    offsets: Array


def gaussian_rule(between: Array, contrasts: Array, slope: float = 1.0) -> Calibration:
    """Take the classes for Gaussians of one covariance, S/slope."""
    return Calibration(slope, -slope / 2 * np.sum(contrasts @ between * contrasts, axis=1))


def logistic_rule(
    held_out: Parts, column: int, to_scores: Array, class_totals: Array, counts: Array
) -> Calibration:
    """Minimise the log loss of the held-out scores ``to_scores @ responses[column]``.

    As in Platt's method, a class of n distinct chips is given the target
    (n + 1)/(n + 2) and not 1, which keeps the slope finite when the classes separate.
    """
    k, total = len(counts), class_totals.sum()
    frequencies = class_totals / total
    targets = np.tile(1 / ((counts + 2) * (k - 1)), (k, 1))
    np.fill_diagonal(targets, (counts + 1) / (counts + 2))
    size = held_out.reduce(None, _mean_magnitude, operator.add, column, to_scores, total) or 1.0

    def evaluate(parameters: Array) -> Array:
        shared = (column, to_scores / size, targets, total, parameters)
        return held_out.reduce(None, _loss_terms, operator.add, *shared)

    start = np.concatenate([[LEAST_SLOPE], np.log(targets @ frequencies)])
    terms = evaluate(start)
    # Offsets matter only up to a constant, so the last one stays put. The loss is
    # convex, so the slope's bound holds the optimum if the gradient points into it.
    parameters, terms = _newton(evaluate, start, terms, np.arange(1, k))
    if terms[0, 1] < 0:
        parameters, terms = _newton(evaluate, parameters, terms, np.arange(k))
    offsets = parameters[1:] - np.log(frequencies)
    return Calibration(max(parameters[0], LEAST_SLOPE) / size, offsets - offsets.mean())


def _newton(
    evaluate: Callable[[Array], Array], parameters: Array, terms: Array, free: Array
) -> tuple[Array, Array]:
    """Minimise over the `free` parameters, halving any step that does not descend."""
    for _ in range(100):
        gradient, hessian = terms[0, 1:][free], terms[1:, 1:][np.ix_(free, free)]
        step = np.zeros_like(parameters)
        step[free] = -np.linalg.lstsq(hessian, gradient, rcond=1e-14)[0]
        if -gradient @ step[free] < 1e-13:
            return parameters + step, terms
        for _ in range(40):
            trial = evaluate(parameters + step)
            if trial[0, 0] <= terms[0, 0]:
                break
            step /= 2
        else:
            break
        parameters, terms = parameters + step, trial
    return parameters, terms


def _mean_magnitude(
    part: HeldOut, tick: Tick, column: int, to_scores: Array, total: float
) -> float:
    return sum(
        float(
            np.abs(to_scores @ part.responses[column][:, rows]).mean(axis=0)
            @ part.weights[rows]
        )
        / total
        for rows in slices(len(part), _BLOCK)
    )


def _loss_terms(
    part: HeldOut,
    tick: Tick,
    column: int,
    to_scores: Array,
    targets: Array,
    total: float,
    parameters: Array,
) -> Array:
    """Return ``[[loss, gradient], [0, Hessian]]`` in (slope, offsets), for one part."""
    terms = np.zeros((len(parameters) + 1,) * 2)
    for rows in slices(len(part), _BLOCK):
        scores = to_scores @ part.responses[column][:, rows]
        weights, wanted = (part.weights[rows] / total, targets.take(part.labels[rows], axis=1))
        logits = parameters[0] * scores + parameters[1:, None]
        logits -= logits.max(axis=0)
        p = np.exp(np.maximum(logits, -300.0))
        norm = p.sum(axis=0)
        p /= norm
        weighted = p * weights
        centred = scores - np.einsum("kn,kn->n", p, scores)
        excess = p - wanted
        terms[0, 0] += (np.log(norm) - np.einsum("kn,kn->n", wanted, logits)) @ weights
        terms[0, 1] += np.einsum("kn,kn,n->", excess, scores, weights)
        terms[0, 2:] += np.einsum("kn,n->k", excess, weights)
        terms[1, 1] += np.einsum("kn,kn,kn->", weighted, centred, centred)
        terms[1, 2:] += np.einsum("kn,kn->k", weighted, centred)
        terms[2:, 2:] += np.diag(weighted.sum(axis=1)) - weighted @ p.T
    terms[2:, 1] = terms[1, 2:]
    return terms
