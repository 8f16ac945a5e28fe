"""Cross-validation from moments alone, for chips that are seen only once.

Each chip goes to one of a few folds, and each fold keeps each class's moments. A
linear response's squared error on a fold follows from those.
"""

from __future__ import annotations

from functools import reduce
from typing import TypeAlias

import numpy as np

from .._arrays.partitions import ChipSubset
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array
from .._utils.blocks import CACHED_VALUES, slices
from .calibration import LEAST_SLOPE, Calibration, gaussian_rule
from .moments import Moments
from .primal import MomentSystem
from .shrinkage import best_index, default_shrinkages
from .solution import Solution, class_contrasts

N_FOLDS = 4
_UNTESTED_SHRINKAGE = 0.5

# The moments of one class, by (fold, class); a pair with no chips has no entry.
FoldMoments: TypeAlias = dict[tuple[int, int], Moments]


def assign_folds(sample: ChipSubset, layout: ChipLayout, n_folds: int) -> Array:
    """Choose each chip's fold from its own content, in a way that looks random.

    So the folds do not depend on order or batches, nor on units or offset, and
    turned or mirrored copies share one. Saved streams rely on this staying as it is.
    """
    orbit = layout.input_group().min(axis=0)[layout.input_index]
    keys = 1 + (orbit + 1) * np.sqrt(2) % 1
    folds = np.empty(len(sample), dtype=np.intp)
    for rows in slices(len(sample), CACHED_VALUES // layout.n_inputs):
        values = sample.read(rows)[:, layout.input_index]
        if len(orbit) > 2:
            values -= values.min(axis=1, keepdims=True)
            values /= np.maximum(values.max(axis=1, keepdims=True), 1e-300)
        else:  # two values have no shape to go by
            values = np.frexp(values)[0]
        mixture = np.einsum("npc,npc,pc->n", values, values + np.e, keys)
        folds[rows] = np.floor(mixture * 997) % n_folds
    return folds


def merge_cells(left: FoldMoments, right: FoldMoments) -> FoldMoments:
    return left | {
        key: left[key].merge(cell) if key in left else cell for key, cell in right.items()
    }


def pooled_moments(
    cells: FoldMoments, n_classes: int, without: int = -1
) -> tuple[Array, Array] | None:
    """Return the class means and C of all folds but one; None if a class has no chips."""
    means, covariance = [], np.zeros(next(iter(cells.values())).scatter.shape)
    for label in range(n_classes):
        class_cells = [
            cells[key] for key in sorted(cells) if key[1] == label and key[0] != without
        ]
        if not class_cells:
            return None
        moments = reduce(Moments.merge, class_cells)
        means.append(moments.means[0])
        covariance += moments.scatter / (moments.weights[0] * n_classes)
    return np.array(means), covariance


def cross_validate(system: MomentSystem, cells: FoldMoments) -> tuple[Solution, Calibration]:
    """Choose the shrinkage, and fit the Gaussian rule to the held-out moments."""
    k = system.n_classes
    d = len(system.centre)
    contrasts = class_contrasts(system.n_classes)
    shrinkages = default_shrinkages(d)
    # For each class: its held-out weight, and the regressions' first two moments.
    weights = np.zeros(k)
    first = np.zeros((len(shrinkages), k, k - 1))
    second = np.zeros((len(shrinkages), k, k - 1, k - 1))
    for fold in sorted({fold for fold, _ in cells}):
        if (moments := pooled_moments(cells, k, fold)) is None:
            continue
        rest = MomentSystem(*moments, system.root)
        directions = rest.ridge_path(shrinkages)[2].reshape(-1, d)
        regressions = rest.on_features(directions.T).T.reshape(len(shrinkages), k - 1, -1)
        for label in range(k):
            if (cell := cells.get((fold, label))) is None:
                continue
            weight, mean = cell.weights[0], regressions @ (cell.means[0] - rest.feature_centre)
            spread = regressions.reshape(-1, len(rest.centre)) @ cell.scatter
            weights[label] += weight
            first[:, label] += weight * mean
            second[:, label] += spread.reshape(regressions.shape) @ regressions.transpose(
                0, 2, 1
            )
            second[:, label] += weight * mean[:, :, None] * mean[:, None, :]
    if not weights.all():
        solution = system.solve(_UNTESTED_SHRINKAGE)
        return solution, gaussian_rule(solution.between)

    first /= weights[:, None]
    second /= weights[:, None, None]
    errors = np.einsum("lkjj->l", second) - 2 * np.einsum("lkj,kj->l", first, contrasts)
    best = best_index(errors + k - 1, shrinkages)
    solution = system.solve(float(shrinkages[best]))

    to_fisher = system.spread.ridge_to_fisher(solution.shrinkage, solution.between)
    covariance = second[best].mean(axis=0) - first[best].T @ first[best] / k
    variance = np.trace(to_fisher @ covariance @ to_fisher)
    between = to_fisher @ first[best].T @ contrasts
    variance = max(variance, 1e-24 * np.sum(between**2), 1e-200)
    slope = max(np.trace(between) / variance, LEAST_SLOPE / np.sqrt(variance))
    return solution, gaussian_rule(between, slope)
