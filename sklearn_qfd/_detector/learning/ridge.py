"""Solve a head in closed form: Fisher's discriminant for scores, and ridge for boxes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..._fisher.moments import Moments
from ..._fisher.primal import MomentSystem
from ..._fisher.shrinkage import ShiftedSystem
from ..._fisher.solution import class_contrasts
from ..._utils.aliases import Array
from ..._utils.threads import map_in_threads
from ..head import output_to_deltas


def score_weights(moments: Moments, shares: Array, ridge: float) -> Array:
    """Return (d + 1, classes) weights, that score a class's targets near 1 and the rest near 0.

    They are Fisher's directions, combined as the regression of each class's indicator combines
    them. Class 0 is the background, and each class counts as its share of `shares`.
    """
    shares = np.where(moments.weights > 0, shares, 0)
    shares, k = shares / shares.sum(), len(shares)
    system = MomentSystem(
        moments.means, (moments.scatter / moments.weights.sum()).astype(np.float32)
    )
    solution = system.solve(ridge / (1 + ridge))
    directions, between = solution.weights / (1 + ridge), solution.between / (1 + ridge)
    contrasts = class_contrasts(k)
    spokes = (contrasts - shares @ contrasts).T
    pulls = spokes * shares
    weights = directions @ np.linalg.solve(np.eye(k - 1) + pulls @ spokes.T @ between, pulls)
    return np.vstack([weights, shares - shares @ moments.means @ weights])[:, 1:]


@dataclass(frozen=True)
class BoxExamples:
    copies: Array  # (n, copies, d)
    frames: Array  # (n, copies, 2, 2)
    deltas: Array  # (n, 4)


def box_weights(
    examples: BoxExamples,
    folds: Array,
    left_out: Sequence[int],
    n_box_outputs: int,
    ridge: float,
) -> Array:
    """Return (d + 1, n_box_outputs) weights for each of the folds that is `left_out` in turn.

    The outputs are fitted one after another, each to the residuals of those before it.
    """
    _, order, d = examples.copies.shape
    weights = np.zeros((len(left_out), d + 1, n_box_outputs))
    centre = examples.copies.mean(axis=(0, 1))
    residuals = np.repeat(examples.deltas[None], len(left_out), axis=0).astype(np.float32)
    to_deltas = output_to_deltas(examples.frames) / order
    for output in range(n_box_outputs):
        mixing = to_deltas[:, :, output].swapaxes(1, 2)
        rows, outputs = np.nonzero(np.abs(mixing).max(axis=2) > 1e-6)
        if np.abs(residuals[:, rows, outputs]).max(initial=0) < 1e-6:
            continue  # as for the aspect of points
        used = np.unique(outputs)
        design = np.empty((len(rows), d + 1), np.float32)
        design[:, d] = mixing[rows, outputs].sum(axis=1)
        design[:, :d] = (mixing[:, used] @ examples.copies)[
            rows, np.searchsorted(used, outputs)
        ]
        design[:, :d] -= design[:, d:] * centre
        solved = _ridges(design, residuals[:, rows, outputs], folds[rows], left_out, ridge)
        residuals[:, rows, outputs] -= solved @ design.T
        weights[:, :, output] = solved
    weights[:, d] -= centre @ weights[:, :d]
    return weights


def _ridges(
    design: Array, goals: Array, folds: Array, left_out: Sequence[int], ridge: float
) -> Array:
    """Solve a ridge without each fold, for its row of `goals`. The last column is the bias."""

    def gram(fold: int) -> Array:
        rows = design[folds == fold]
        return rows.T @ rows

    present = np.unique(folds).tolist()
    grams = dict(zip(present, map_in_threads(gram, present), strict=True))
    total = reduce(np.add, grams.values())

    def solve(number: int) -> Array:
        fold = left_out[number]
        matrix = total - grams.get(fold, 0)
        right = (goals[number] * (folds != fold)) @ design
        shift = ridge * float(matrix.diagonal()[:-1].mean()) + 1e-6
        return ShiftedSystem(matrix, 0.0).solve(right, shift)

    return np.array(map_in_threads(solve, range(len(left_out))))
