"""Solve a head in closed form: Fisher's discriminant for scores, and ridge for boxes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..._fisher.moments import Moments
from ..._fisher.primal import MomentSystem
from ..._fisher.shrinkage import ShiftedSystem
from ..._fisher.solution import class_contrasts
from ..._utils.aliases import Array
from ..._utils.blocks import slices
from ..._utils.linalg import gram_product
from ..._utils.threads import map_in_threads
from ..boxes import SupportCoder
from ..features.roi import BATCH, ChipFeatures
from ..head import Head, HiddenLayer
from .examples import Examples
from .sampling import LEFT_OUT

_HIDDEN_VARIANCE = 0.3  # that the hidden units are given in a solve, against the features'
_SCREEN_SCORE = 0.08  # about a tenth of a scene scores more, and nearly every target does
ALL = -1  # the fold that leaves nothing out
_TARGET_WEIGHT = 0.3  # of a positive example; it is low since each target is sampled many times


@dataclass(frozen=True)
class RidgeSettings:
    """How strongly a head's closed form is regularised, and how many box outputs it has."""

    ridge: float  # of the scores, as a share of the mean eigenvalue
    box_ridge: float
    n_box_outputs: int
    objectness: float  # of `Head`, if there are several classes
    n_boxes: int = 1500  # the most examples that box regression learns from


def solve_heads(
    features: ChipFeatures, examples: Examples, n_classes: int, settings: RidgeSettings
) -> dict[int, Head]:
    """Return a linear head without each fold, and under `ALL` one on all the examples."""
    with_box = np.flatnonzero(examples.box_labels)
    is_regressed = np.zeros(len(examples), bool)
    is_regressed[with_box[:: len(with_box) // settings.n_boxes + 1]] = True

    def batch_features(span: slice) -> tuple[Array, Array]:
        copies = features.copies(examples.batch(span))
        return copies.mean(axis=0).T, np.moveaxis(copies, 2, 0)[is_regressed[span]]

    batches = map_in_threads(batch_features, list(slices(len(examples), BATCH)))
    means, copies = map(np.concatenate, zip(*batches, strict=True))
    del batches

    def fold_moments(fold: int) -> Moments:
        rows = (examples.folds == fold) & (examples.labels != LEFT_OUT)
        return _class_moments(means[rows], examples.labels[rows], n_classes)

    folds = np.unique(examples.folds).tolist()
    moments = dict(zip(folds, map_in_threads(fold_moments, folds), strict=True))
    shares = np.sum([fold.weights for fold in moments.values()], axis=0)
    coder, left_out = SupportCoder(), [*folds, ALL]
    objectness = settings.objectness if n_classes > 1 else 0.0
    mixing = coder.mixing(examples.frames[is_regressed], settings.n_box_outputs)
    edges, box_folds = examples.edges[is_regressed], examples.folds[is_regressed]
    boxes = box_weights(copies, mixing, edges, box_folds, left_out, settings.box_ridge)

    def solve(number: int) -> Head:
        others = [entry for fold, entry in moments.items() if fold != left_out[number]]
        scores = score_weights(reduce(Moments.merge, others), shares, settings.ridge)
        weights = np.hstack([_with_any_class(scores, objectness), boxes[number]])
        return Head(weights.astype(np.float32), n_classes, coder, objectness=objectness)

    return dict(zip(left_out, map_in_threads(solve, range(len(left_out))), strict=True))


def resolve_scores(
    features: ChipFeatures,
    head: Head,
    examples: Examples,
    rows: Array,
    ridge: float,
    share: float,
    with_screen: bool,
) -> Head:
    """Solve Fisher's scores again on tuned features and hidden units, and give them a `share`.

    The tuned scores rank boxes well by their overlap, but are erratic on rare classes and on
    what training has not shown. Fisher's scores, with their strong ridge, are steadier there.
    """
    assert head.hidden is not None
    rows, inputs = rows[examples.labels[rows] != LEFT_OUT], head.hidden.inputs

    def batch_activations(span: slice) -> Array:
        copies = features.copies(examples.batch(rows[span]))
        units = np.maximum(inputs[:-1].T @ copies + inputs[-1][:, None], 0)
        return np.hstack([copies.mean(axis=0).T, units.mean(axis=0).T])

    activations = np.vstack(map_in_threads(batch_activations, list(slices(len(rows), BATCH))))
    d, k, variances = len(inputs) - 1, head.n_scores, activations.var(axis=0)
    gains = np.ones(len(variances), np.float32)
    gains[d:] = np.sqrt(_HIDDEN_VARIANCE * variances[:d].sum() / (variances[d:].sum() + 1e-12))
    moments = _class_moments(activations * gains, examples.labels[rows], head.n_classes)
    fisher = _with_any_class(score_weights(moments, moments.weights, ridge), head.objectness)
    fisher[:-1] *= gains[:, None]
    weights, outputs = head.weights.copy(), head.hidden.outputs.copy()
    weights[:, :k] += share * (np.vstack([fisher[:d], fisher[-1]]) - weights[:, :k])
    outputs[:, :k] += share * (fisher[d:-1] - outputs[:, :k])
    screen = _screen(moments, d, ridge) if with_screen else None
    return replace(head, weights=weights, hidden=HiddenLayer(inputs, outputs), screen=screen)


def _with_any_class(weights: Array, objectness: float) -> Array:
    """Add a column for any class, if it is wanted. A regression of a sum is the sum of them."""
    return np.column_stack([weights, weights.sum(axis=1)]) if objectness else weights


def _screen(moments: Moments, d: int, ridge: float) -> Array:
    """Return weights that screen for targets of any class, by the first `d` features."""
    linear = Moments(moments.weights, moments.means[:, :d], moments.scatter[:d, :d])
    screen = score_weights(linear, linear.weights, ridge).sum(axis=1, keepdims=True)
    screen[-1] -= _SCREEN_SCORE
    return screen.astype(np.float32)


def _class_moments(features: Array, labels: Array, n_classes: int) -> Moments:
    return Moments.of(
        features, labels, np.where(labels > 0, _TARGET_WEIGHT, 1.0), n_classes + 1
    )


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
    # With W the within-class scatter plus the ridge, and M the contrasts of the class means,
    # these are W⁻¹M and MᵀW⁻¹M.
    directions, separation = solution.weights / (1 + ridge), solution.between / (1 + ridge)
    contrasts = class_contrasts(k)
    centred_contrasts = (contrasts - shares @ contrasts).T
    # In the same basis: the covariance of the features with the classes' indicators, and the
    # between-class scatter.
    cross_covariance = centred_contrasts * shares
    between = cross_covariance @ centred_contrasts.T
    # This is solve(within + between + penalty, cross_covariance), by Woodbury's identity.
    weights = directions @ np.linalg.solve(
        np.eye(k - 1) + between @ separation, cross_covariance
    )
    return np.vstack([weights, shares - shares @ moments.means @ weights])[:, 1:]


def box_weights(
    copies: Array,
    mixing: Array,
    edges: Array,
    folds: Array,
    left_out: Sequence[int],
    ridge: float,
) -> Array:
    """Return (d + 1, outputs) weights for each of the folds that is `left_out` in turn.

    `copies` is (n, copies, d), and `mixing` takes each copy's outputs to the (n, 4) `edges`.
    The outputs are fitted one after another, each to the residuals of those before it.
    """
    (n, order, d), n_outputs = copies.shape, mixing.shape[2]
    weights = np.zeros((len(left_out), d + 1, n_outputs))
    centre = copies.mean(axis=(0, 1))
    centred = np.concatenate([copies - centre, np.ones((n, order, 1), np.float32)], axis=2)
    # Opposite edges move apart under an even harmonic, and together under an odd one. So each
    # output is fitted to two numbers of a box: its half sizes, or else its offsets.
    before, after = np.hsplit(edges, 2)
    residuals = [
        np.tile((after + sign * before).ravel() / 2, (len(left_out), 1)) for sign in (1, -1)
    ]
    for output in range(n_outputs):
        goals = residuals[(output + 1) // 2 % 2]
        design = (mixing[:, :, output, 2:].swapaxes(1, 2) / order @ centred).reshape(-1, d + 1)
        solved = _ridges(design, goals, np.repeat(folds, 2), left_out, ridge)
        goals -= solved @ design.T
        weights[:, :, output] = solved
    weights[:, d] -= centre @ weights[:, :d]
    return weights


def _ridges(
    design: Array, goals: Array, folds: Array, left_out: Sequence[int], ridge: float
) -> Array:
    """Solve a ridge without each fold, for its row of `goals`. The last column is the bias."""
    present = np.unique(folds).tolist()
    products = map_in_threads(lambda fold: gram_product(design[folds == fold]), present)
    grams = dict(zip(present, products, strict=True))
    total = reduce(np.add, grams.values())

    def solve(number: int) -> Array:
        fold = left_out[number]
        matrix = total - grams.get(fold, 0)
        right = (goals[number] * (folds != fold)) @ design
        shift = ridge * float(matrix.diagonal()[:-1].mean()) + 1e-6
        return ShiftedSystem(matrix, 0.0).solve(right, shift)

    return np.array(map_in_threads(solve, range(len(left_out))))
