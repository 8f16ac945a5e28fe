"""Calibrate Fisher's responses into log-probabilities.

There are three rules. The Gaussian rule needs no held-out chips. The shared-slope rule fits
one slope and an offset for each class to held-out responses, as temperature scaling does. The
multinomial rule then frees every slope.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._arrays.partitions import LocalPartition, Partitions
from .._utils.aliases import Array
from .._utils.blocks import CACHED_VALUES, slices
from .._utils.progress import Tick
from .leave_one_out import HeldOut
from .solution import Solution, class_contrasts

# The score must rise with the response even where held-out chips give no support.
LEAST_SLOPE = 1e-3
# The precision of the multinomial prior, for each logit's slope on a standardised response.
SHARED_SLOPE_PRIOR = 20.0
# The multinomial rule's Hessian has K⁴ entries.
MAX_MULTINOMIAL_CLASSES = 32


@dataclass(frozen=True)
class Calibration:
    """Log-probabilities are ``slopes @ responses + offsets + log priors``, plus a constant."""

    slopes: Array  # (K, K − 1)
    offsets: Array


def gaussian_rule(between: Array, slope: float = 1.0) -> Calibration:
    """Take the classes for Gaussians of one covariance, S/slope."""
    contrasts = class_contrasts(len(between) + 1)
    offsets = -slope / 2 * np.sum(contrasts @ between * contrasts, axis=1)
    return Calibration(slope * contrasts, offsets)


@dataclass(frozen=True)
class _Loss:
    """The log loss of the held-out responses in one `column`.

    As in Platt's method, a class of n distinct chips is given the target
    (n + 1)/(n + 2) and not 1, which keeps the slopes finite when the classes separate.
    """

    column: int
    targets: Array
    total: float

    def blocks(self, part: HeldOut, width: int) -> Iterator[tuple[Array, Array, Array]]:
        """Yield responses, weights and targets, for work on `width` numbers a chip."""
        for rows in slices(len(part), CACHED_VALUES // width):
            wanted = self.targets.take(part.labels[rows], axis=1)
            yield part.responses[self.column][:, rows], part.weights[rows] / self.total, wanted


def held_out_rule(
    solution: Solution,
    held_out: HeldOut | None,
    column: int,
    to_fisher: Array,
    multinomial: bool,
) -> Calibration:
    """Return `logistic_rule` of responses that are at hand, or with none the Gaussian rule."""
    if held_out is None:
        return gaussian_rule(solution.between)
    totals = np.bincount(held_out.labels, held_out.weights)
    parts = LocalPartition(held_out)
    return logistic_rule(
        solution, parts, column, to_fisher, totals, held_out.counts, multinomial
    )


def logistic_rule(
    solution: Solution,
    held_out: Partitions,
    column: int,
    to_fisher: Array,
    class_totals: Array,
    counts: Array,
    multinomial: bool,
) -> Calibration:
    """Minimise the log loss of the held-out responses, which `to_fisher` maps to Fisher's.

    All the scores s_k = (μ_k − μ)ᵀS⁻¹(φ − μ) share one slope, unless the rule is to be
    `multinomial` and there are more than two classes.
    """
    if counts.min() < 2:  # holding out a class's only chip shows nothing about that class
        return gaussian_rule(solution.between)
    k, total = len(counts), class_totals.sum()
    frequencies, contrasts = class_totals / total, class_contrasts(k)
    targets = np.tile(1 / ((counts + 2) * (k - 1)), (k, 1))
    np.fill_diagonal(targets, (counts + 1) / (counts + 2))
    loss, to_scores = _Loss(column, targets, total), contrasts @ to_fisher
    size = held_out.reduce(None, _mean_magnitude, operator.add, loss, to_scores) or 1.0

    def evaluate(parameters: Array) -> Array:
        return held_out.reduce(
            None, _shared_slope_terms, operator.add, loss, to_scores / size, parameters
        )

    start = np.concatenate([[LEAST_SLOPE], np.log(targets @ frequencies)])
    terms = evaluate(start)
    # Offsets matter only up to a constant, so the last one stays put. The loss is
    # convex, so the slope's bound holds the optimum if the gradient points into it.
    parameters, terms = _newton(evaluate, start, terms, np.arange(1, k))
    if terms[0, 1] < 0:
        parameters, terms = _newton(evaluate, parameters, terms, np.arange(k))
    slopes = max(parameters[0], LEAST_SLOPE) / size * contrasts
    offsets = parameters[1:]
    if multinomial and 2 < k <= MAX_MULTINOMIAL_CLASSES:
        slopes, offsets = _fit_multinomial(
            held_out, loss, slopes @ to_fisher, offsets, counts.sum()
        )
        slopes = np.linalg.solve(to_fisher.T, slopes.T).T
    offsets = offsets - np.log(frequencies)
    return Calibration(slopes, offsets - offsets.mean())


def _fit_multinomial(
    held_out: Partitions, loss: _Loss, slopes: Array, offsets: Array, n_chips: float
) -> tuple[Array, Array]:
    """Fit every slope, under a Gaussian prior that is centred on the shared-slope rule."""
    k = len(offsets)
    # One scale for all: a response that barely varies then earns no large slope.
    size = held_out.reduce(None, _mean_magnitude, operator.add, loss, np.eye(k - 1)) or 1.0
    shared = np.column_stack([slopes * size, offsets]).ravel()
    # The offsets' slight pull only fixes their common constant.
    pull = np.tile(np.r_[np.full(k - 1, SHARED_SLOPE_PRIOR), 1e-3], k) / n_chips

    def evaluate(parameters: Array) -> Array:
        terms = held_out.reduce(None, _multinomial_terms, operator.add, loss, size, parameters)
        terms[0, 0] += pull @ (parameters - shared) ** 2 / 2
        terms[0, 1:] += pull * (parameters - shared)
        terms[1:, 1:] += np.diag(pull)
        return terms

    fitted = _newton(evaluate, shared, evaluate(shared), np.arange(k * k))[0].reshape(k, k)
    return fitted[:, :-1] / size, fitted[:, -1]


def _newton(
    evaluate: Callable[[Array], Array], parameters: Array, terms: Array, free: Array
) -> tuple[Array, Array]:
    """Minimise over the `free` parameters, halving any step that does not descend.

    `evaluate` returns ``[[loss, gradient], [0, Hessian]]``.
    """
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


def _mean_magnitude(part: HeldOut, tick: Tick, loss: _Loss, matrix: Array) -> float:
    return sum(
        float(np.abs(matrix @ responses).mean(axis=0) @ weights)
        for responses, weights, _ in loss.blocks(part, 4 * len(matrix))
    )


def _softmax(logits: Array, wanted: Array, weights: Array) -> tuple[Array, float]:
    """Return the probabilities (K, n) and their loss; `logits` is overwritten."""
    logits -= logits.max(axis=0)
    p = np.exp(np.maximum(logits, -300.0))
    norm = p.sum(axis=0)
    p /= norm
    return p, (np.log(norm) - np.einsum("kn,kn->n", wanted, logits)) @ weights


def _shared_slope_terms(
    part: HeldOut, tick: Tick, loss: _Loss, to_scores: Array, parameters: Array
) -> Array:
    """Return one part's loss and its derivatives in (slope, offsets)."""
    terms = np.zeros((len(parameters) + 1,) * 2)
    for responses, weights, wanted in loss.blocks(part, 4 * len(to_scores)):
        scores = to_scores @ responses
        p, value = _softmax(parameters[0] * scores + parameters[1:, None], wanted, weights)
        weighted = p * weights
        centred = scores - np.einsum("kn,kn->n", p, scores)
        excess = p - wanted
        terms[0, 0] += value
        terms[0, 1] += np.einsum("kn,kn,n->", excess, scores, weights)
        terms[0, 2:] += np.einsum("kn,n->k", excess, weights)
        terms[1, 1] += np.einsum("kn,kn,kn->", weighted, centred, centred)
        terms[1, 2:] += np.einsum("kn,kn->k", weighted, centred)
        terms[2:, 2:] += np.diag(weighted.sum(axis=1)) - weighted @ p.T
    terms[2:, 1] = terms[1, 2:]
    return terms


def _multinomial_terms(
    part: HeldOut, tick: Tick, loss: _Loss, size: float, parameters: Array
) -> Array:
    """Return one part's loss and its derivatives in each class's (slopes, offset)."""
    k = len(loss.targets)
    terms, diagonal_blocks = np.zeros((k * k + 1,) * 2), np.zeros((k, k, k))
    for responses, weights, wanted in loss.blocks(part, k * k):
        inputs = np.vstack([responses / size, np.ones(len(weights))])
        p, value = _softmax(parameters.reshape(k, k) @ inputs, wanted, weights)
        terms[0, 0] += value
        terms[0, 1:] += ((p - wanted) * weights @ inputs.T).ravel()
        inputs *= np.sqrt(weights)
        products = (p[:, None] * inputs).reshape(k * k, -1)
        terms[1:, 1:] -= products @ products.T
        diagonal_blocks += (products @ inputs.T).reshape(k, k, k)
    for start, block in zip(range(1, k * k, k), diagonal_blocks, strict=True):
        terms[start : start + k, start : start + k] += block
    return terms
