"""Adapt seeded random filters to chips, through weighted second moments alone.

So weights equal repeats, and order, chunks and units do not matter. Only symmetric
functions of those moments are used: no eigenvector's sign or tie can show. They are taken
over the lattice's whole group, so one bank serves every subgroup.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._blocks import CACHED_VALUES, READ_VALUES, slices
from .._common import Array
from .._geometry.layout import ChipLayout
from .._inputs.sample import Parts, Sample
from .._inputs.standard import PixelStatistics
from .._progress import Tick
from .averaging import Mover, in_threads
from .bank import Bank, Layer
from .recipe import MOST_BANDS, Part, mixes_bands
from .steps import Workspace, run

RANK = 31  # directions of the maps that the hidden terms see; with a bias, two registers
_HIDDEN_BIAS = 0.5
_HIDDEN_SHARE = 0.25  # of the maps' variance
_RECTIFIED_VARIANCE = 0.35  # of a hidden term whose input is a unit Gaussian
_PATCH_FLOOR, _BAND_NOISE_FLOOR = 0.1, 0.01  # see `_power`

Sums = list[Array]
Gather = Callable[..., Sums]


def fit_bank(
    layout: ChipLayout,
    recipe: Sequence[Part],
    n_hidden: int,
    seed: int,
    parts: Parts,
    statistics: PixelStatistics,
) -> Bank:
    """Read the chips twice, or three times if their bands are to be mixed down."""
    rng, mover = np.random.default_rng(seed), Mover(layout, ["full"], None)
    total, n_channels = statistics.class_weights.sum(), layout.n_channels

    def means(label: str, gather: Gather, bank: Bank, *more: Any) -> Sums:
        return parts.reduce(label, _summed, _add, total, mover, gather, bank, *more)

    # One level for each channel and not for each pixel, so that windows can share work.
    standard = statistics.standardisation(layout.value_group("full"), n_channels)
    centres, scale = standard.centre.reshape(-1, n_channels), standard.scale[:n_channels]
    centre = centres[0] + np.mean(centres - centres[0], axis=0)
    variance = np.mean(
        statistics.variance.reshape(centres.shape)
        + (statistics.mean.reshape(centres.shape) - centre) ** 2,
        axis=0,
    )
    alive = (scale > 0) | (variance > (1e-13 * centre) ** 2)
    bank = Bank(centre, 1 / np.sqrt(np.where(alive, variance, np.inf)))
    if mixes_bands(layout):
        neighbours, points = recipe[0].level.neighbours, np.asarray(layout.lattice.points)
        if recipe[0].level.blurs:  # the pixels lie on no grid
            neighbours = KDTree(points).query(points, min(7, len(points)))[1]
        moments = means("bands", _band_moments, bank, neighbours)
        bank = replace(bank, bands=_smooth_mixtures(moments[0], moments[1], rng))

    bank = replace(bank, layers=tuple(map(_blank_layer, recipe)))
    moments = means("neighbourhoods", _patch_moments, bank)
    layers = (
        replace(layer, filters=_filters(part, moment, rng))
        for layer, part, moment in zip(bank.layers, recipe, moments, strict=True)
    )
    bank = replace(bank, layers=tuple(layers))

    probes = rng.standard_normal((min(RANK, bank.n_maps), bank.n_maps))
    mean, squares, products = means("maps", _map_moments, bank, probes)
    scales, start = np.empty(bank.n_maps), 0
    for part in recipe:
        own, start = slice(start, start + part.n_maps), start + part.n_maps
        spread = np.sum(squares[own] - mean[own] ** 2)
        scales[own] = part.weight / np.sqrt(
            spread if spread > 1e-9 * squares[own].sum() else np.inf
        )
    # The covariance of the scaled maps, times the probes divided by the scales.
    sketch = products - np.outer(probes @ mean, mean)
    projection, hidden = _hidden_layer(sketch * scales, sketch @ probes.T, n_hidden, rng)
    projection = _rounded(projection * scales)
    hidden[:, -1] -= hidden[:, :-1] @ (projection @ mean)
    variance = _HIDDEN_SHARE * sum(part.weight**2 for part in recipe)
    hidden_scale = np.sqrt(variance / (_RECTIFIED_VARIANCE * max(n_hidden, 1)))
    scales = np.r_[scales, np.full(n_hidden, hidden_scale)].astype(np.float32)
    return replace(bank, projection=projection, hidden=_rounded(hidden), scales=scales)


def _add(left: Sums, right: Sums) -> Sums:
    return (
        [a + b for a, b in zip(left, right, strict=True)] if left and right else left or right
    )


def _summed(
    sample: Sample,
    tick: Tick,
    total: float,
    mover: Mover,
    gather: Gather,
    bank: Bank,
    *more: Any,
) -> Sums:
    """Add up ``gather(standardised chips, their shares of the total, ...)``."""
    sums: Sums = []
    n_inputs = int(np.prod(sample.source.shape[1:]))
    for block in slices(len(sample), min(READ_VALUES // 8 // n_inputs, 4096)):
        flat, shares = sample.read(block), sample.weights[block] / total

        def work(rows: slice, flat: Array = flat, shares: Array = shares) -> Sums:
            return gather(
                mover.standardised(bank, flat[rows]), shares[rows], mover, bank, *more
            )

        for result in in_threads(
            work, list(slices(len(flat), mover.batch * -(-len(flat) // (4 * mover.batch))))
        ):
            sums = _add(sums, result)
        tick(len(flat))
    return sums


def _band_moments(
    chips: Array, shares: Array, mover: Mover, bank: Bank, neighbours: Array
) -> Sums:
    """Return the second moments of spectra, and of their differences from neighbours'."""
    chips = mover.canonical(chips) * np.sqrt(shares / chips.shape[1])[:, None, None]
    spectra = chips.reshape(-1, chips.shape[2])
    steps = (chips - sum(chips[:, tap] for tap in neighbours.T) / neighbours.shape[1]).reshape(
        -1, chips.shape[2]
    )
    return [spectra.T @ spectra, steps.T @ steps]


def _patch_moments(chips: Array, shares: Array, mover: Mover, bank: Bank) -> Sums:
    """Return the second moment of each layer's patches.

    Canonical copies face every way, as the group's mean would, at the cost of one copy.
    """
    values = (mover.canonical(chips) * np.sqrt(shares)[:, None, None]).T.copy()
    moments = []
    for layer in bank.layers:
        own, n_taps = layer.view(values), layer.filters.shape[1] - 1
        moment = np.zeros((n_taps, n_taps))
        for span in slices(
            len(layer.neighbours), max(CACHED_VALUES, n_taps**2) // (n_taps * len(chips))
        ):
            patches = own.take(layer.neighbours[span].T, axis=1).reshape(n_taps, -1)
            moment += patches @ patches.T
        moments.append(moment / len(layer.neighbours))
    return moments


def _map_moments(chips: Array, shares: Array, mover: Mover, bank: Bank, probes: Array) -> Sums:
    """Return the copies' maps' mean, their mean square, and their second moment on `probes`."""
    work, sums = (
        Workspace(),
        [np.zeros(bank.n_maps), np.zeros(bank.n_maps), np.zeros(probes.shape)],
    )
    maps = np.empty((bank.n_maps, mover.batch * mover.n_copies))
    copies, single = mover.room(chips, work), work("maps", *maps.shape)
    steps = bank.mapping(copies, single, work)
    for rows in mover.batches(chips, copies):
        run(steps)
        maps[:] = single
        weights = np.zeros((mover.batch, mover.n_copies))
        weights[: rows.stop - rows.start] = shares[rows, None] / mover.n_copies
        sums[0] += maps @ weights.ravel()
        sums[2] += (probes @ maps * weights.ravel()) @ maps.T
        sums[1] += np.square(maps, out=maps) @ weights.ravel()
    return sums


def _power(moment: Array, exponent: float, floor: float) -> Array:
    """Raise a second moment, plus `floor` times its mean eigenvalue, to a power."""
    values, vectors = np.linalg.eigh((moment + moment.T) / 2)
    values = np.maximum(values, 0.0)
    return (vectors * (values + (floor * values.mean() or 1.0)) ** exponent) @ vectors.T


def _rounded(weights: Array) -> Array:
    """Round to a fixed step, so that the order of the sums behind them leaves no trace."""
    step = np.ldexp(1.0, np.frexp(np.abs(weights).max(initial=0.0))[1] - 20)
    return (np.round(weights / step) * step).astype(np.float32)


def _unit_responses(filters: Array, moment: Array) -> Array:
    sizes = np.einsum("fi,fi->f", filters @ moment, filters)
    return filters / np.sqrt(np.where(sizes > 0, sizes, np.inf))[:, None]


def _smooth_mixtures(spectra: Array, steps: Array, rng: np.random.Generator) -> Array:
    """Return the mixtures of bands that vary most for their noise: the MNF transform."""
    white = _power(steps + 1e-9 * spectra, -0.5, _BAND_NOISE_FLOOR)
    values, vectors = np.linalg.eigh(white @ spectra @ white)
    # A random basis of the leading subspace, which fades out where it would be a tie.
    fade = np.clip(
        100 * (1 - max(values[-MOST_BANDS - 1], 1e-9 * values[-1]) / np.maximum(values, 1e-30)),
        0,
        1,
    )
    basis = (vectors * fade) @ (vectors.T @ rng.standard_normal((len(values), MOST_BANDS)))
    mixtures = white @ basis @ _power(basis.T @ basis, -0.5, 1e-6)
    return mixtures / np.sqrt(np.trace(mixtures.T @ spectra @ mixtures) / MOST_BANDS or 1.0)


def _blank_layer(part: Part) -> Layer:
    level = part.level
    blurs = [blur.astype(np.float32) for blur in level.blurs]
    filters = np.zeros((part.n_filters, part.n_taps + 1), np.float32)
    return Layer(
        part.channels, blurs, level.neighbours, level.windows.astype(np.float32), filters
    )


def _filters(part: Part, moment: Array, rng: np.random.Generator) -> Array:
    filters = rng.standard_normal((part.n_filters, part.n_taps))
    filters = _unit_responses(filters @ _power(moment, -part.whitening, _PATCH_FLOOR), moment)
    biases = part.bias * rng.standard_normal(part.n_filters)
    return _rounded(np.column_stack([filters, biases]))


def _hidden_layer(
    sketch: Array, core: Array, n_hidden: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return a projection near the maps' leading directions, and filters on it.

    With C the maps' covariance and P some probes, `sketch` is PC and `core` is PCPᵀ.
    Nyström's approximation, C ≈ sketchᵀ·core⁻¹·sketch, then stands in for C.
    """
    left, sizes, right = np.linalg.svd(sketch, full_matrices=False)
    # With few chips some directions are mere rounding; those fade out.
    basis = (left * sizes**2 / (sizes**2 + (1e-8 * sizes[0] ** 2 or 1.0))) @ right
    root = basis @ sketch.T @ _power(core, -0.5, 1e-6)
    covariance = root @ root.T
    white = _power(covariance, -0.25, 1e-3)
    filters = rng.standard_normal((n_hidden, len(core)))
    filters = _unit_responses(filters, white @ covariance @ white)
    return white @ basis, np.column_stack(
        [filters, _HIDDEN_BIAS * rng.standard_normal(n_hidden)]
    )
