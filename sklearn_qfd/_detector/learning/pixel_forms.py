"""Solve a quadratic Fisher discriminant of pixels, in closed form."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve

from ..._utils.aliases import Array
from ..._utils.blocks import slices
from ..._utils.linalg import gram_product
from ..._utils.threads import map_in_threads
from ..features.pixels import SIDE, blur
from ..outliner import quadratic_field
from .ridge import ALL
from .tiles import N_FOLDS

_N_PIXELS = 130  # that are sampled from each chip
_AT_RIM = 3.0  # a pixel on a target's rim is sampled so many times as often as others
_RIDGE = 1e-3
_ROWS = 4096  # pixels whose terms are formed at once


def solve_forms(
    features: list[Array], masks: Array, folds: Array, rng: np.random.RandomState
) -> tuple[dict[int, Array], list[Array]]:
    """Return the discriminant without each fold and that of `ALL`, and the latter's fields.

    `features` are batches of shape (d, n, SIDE, SIDE), which together match the `masks`.
    """
    places = _sample_pixels(masks, rng)
    ends = np.cumsum([batch.shape[1] for batch in features])
    sampled = np.concatenate(
        [
            np.take_along_axis(batch.reshape(len(batch), -1, SIDE**2), rows[None], axis=2)
            for batch, rows in zip(features, np.split(places, ends[:-1]), strict=True)
        ],
        axis=1,
    )
    is_target = np.take_along_axis(masks.reshape(len(masks), -1), places, axis=1)
    signs = np.where(is_target, np.float32(1), np.float32(-1))

    def of_fold(fold: int) -> tuple[Array, Array]:
        rows = folds == fold
        return _moments(sampled[:, rows].reshape(len(sampled), -1), signs[rows].ravel())

    grams, crosses = map(np.array, zip(*map_in_threads(of_fold, range(N_FOLDS)), strict=True))
    forms = {
        fold: _solve(grams[used].sum(axis=0), crosses[used].sum(axis=0), len(sampled))
        for fold in (*range(N_FOLDS), ALL)
        if grams[used := np.arange(N_FOLDS) != fold].any()
    }
    fields = [quadratic_field(forms[ALL], batch) for batch in features]
    level = _level_for_area(np.concatenate(fields), masks)
    for form in forms.values():
        form[-1, -1] -= level
    return forms, [batch - level for batch in fields]


def _sample_pixels(masks: Array, rng: np.random.RandomState) -> Array:
    """Return (n, _N_PIXELS) places in each flat chip, evenly spaced by their chances."""
    cover = blur(masks.astype(np.float32), 2.0).reshape(len(masks), -1)
    chances = np.cumsum(1 + (_AT_RIM - 1) * 4 * cover * (1 - cover), axis=1, dtype=float)
    draws = (np.arange(_N_PIXELS) + rng.rand(len(masks), _N_PIXELS)) / _N_PIXELS
    pairs = zip(chances, draws, strict=True)
    return np.array([row.searchsorted(shares * row[-1]) for row, shares in pairs])


def _moments(features: Array, signs: Array) -> tuple[Array, Array]:
    """Return the sums of φφᵀ and of φ × sign, where φ has all products of (d, n) features."""
    features = np.vstack([features, np.ones((1, len(signs)), np.float32)])
    first, second = np.triu_indices(len(features))
    gram, cross = np.zeros((len(first), len(first))), np.zeros(len(first))
    for span in slices(len(signs), _ROWS):
        terms = features[first, span] * features[second, span]
        gram += gram_product(terms.T)
        cross += terms @ signs[span]
    return gram, cross


def _solve(gram: Array, cross: Array, n_features: int) -> Array:
    """Regress ±1 on the terms, which gives Fisher's direction, and return it as a matrix."""
    n_pixels = gram[-1, -1]
    form = np.zeros((n_features + 1, n_features + 1))
    form[np.triu_indices(len(form))] = solve(
        gram + _RIDGE * n_pixels * np.eye(len(gram)), cross, assume_a="pos"
    )
    return ((form + form.T) / 2).astype(np.float32)


def _level_for_area(fields: Array, masks: Array) -> np.float32:
    """Return the level above which the median chip has as many pixels as its mask."""
    falling = -np.sort(-fields.reshape(len(masks), -1))
    counts = np.minimum(masks.sum(axis=(1, 2)), SIDE**2 - 1)
    return np.float32(np.median(falling[np.arange(len(masks)), counts]))
