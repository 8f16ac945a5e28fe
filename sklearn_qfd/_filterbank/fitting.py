"""Fit a bank: draw seeded random filters, and whiten them by the chips' second moments.

Only weighted moments are used, so a weight equals a repeat, and order, chunks and units do
not matter. Only symmetric functions of those moments are used, so no eigenvector's sign or
tie can show. They are taken over the lattice's whole group, so one bank serves every
subgroup.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from .._arrays.partitions import ChipSubset, Partitions
from .._arrays.standardisation import PixelStatistics
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array
from .._utils.blocks import CACHED_VALUES, READ_VALUES, slices
from .._utils.float32 import empty_aligned
from .._utils.linalg import matrix_power, unit_responses
from .._utils.progress import Tick
from .._utils.threads import map_in_threads
from .augmentation import Augmenter
from .bank import Bank, Channels, Layer
from .fast import level_of, maps_of
from .layer_plan import MOST_BANDS, LayerPlan, mixes_bands

RANK = 31  # directions of the maps that the hidden terms see; with a bias, two registers
_HIDDEN_BIAS = 0.5
_HIDDEN_SHARE = 0.25  # of the maps' variance
_RECTIFIED_VARIANCE = 0.35  # of a hidden term whose input is a unit Gaussian
_PATCH_FLOOR, _BAND_NOISE_FLOOR = 0.1, 0.01  # see `matrix_power`

Sums = list[Array]
Gather = Callable[[Array, Array, Augmenter], Sums]  # of standardised chips and their shares


def fit_bank(
    layout: ChipLayout,
    spec: Sequence[LayerPlan],
    n_hidden: int,
    seed: int,
    parts: Partitions,
    statistics: PixelStatistics,
    one_copy: bool = False,
) -> Bank:
    """Read the chips twice, or three times if their bands are to be mixed down.

    With `one_copy`, each chip's canonical copy stands for all in the maps' moments too.
    """
    rng = np.random.default_rng(seed)
    augmenter = Augmenter(layout, ["full"], None)
    total, n_channels = statistics.class_weights.sum(), layout.n_channels

    def means(label: str, gather: Gather) -> Sums:
        return parts.reduce(
            label, _sum_over_partition, _add, total, augmenter, channels, gather
        )

    # Each channel has one mean for all its pixels, so that sliding windows can share work.
    standard = statistics.standardisation(layout.value_group("full"), n_channels)
    centres = standard.centre.reshape(-1, n_channels)
    scale = standard.scale[:n_channels]
    centre = centres[0] + np.mean(centres - centres[0], axis=0)
    variance = np.mean(
        statistics.variance.reshape(centres.shape)
        + (statistics.mean.reshape(centres.shape) - centre) ** 2,
        axis=0,
    )
    alive = (scale > 0) | (variance > (1e-13 * centre) ** 2)
    channels = Channels(centre, 1 / np.sqrt(np.where(alive, variance, np.inf)))
    if mixes_bands(layout):
        neighbours = spec[0].level.neighbours
        points = np.asarray(layout.lattice.points)
        if spec[0].level.blurs:  # the pixels lie on no grid
            neighbours = KDTree(points).query(points, min(7, len(points)))[1]
        spectra, steps = means("bands", partial(_band_moments, neighbours))
        channels = replace(channels, bands=_smooth_mixtures(spectra, steps, rng))

    blank = [_blank_layer(plan) for plan in spec]
    moments = means("neighbourhoods", partial(_patch_moments, blank))
    layers = tuple(
        replace(layer, filters=_filters(plan, moment, rng))
        for layer, plan, moment in zip(blank, spec, moments, strict=True)
    )

    n_maps = sum(layer.n_maps for layer in layers)
    probes = rng.standard_normal((min(RANK, n_maps), n_maps))
    gather: Gather = partial(_map_moments, layers, probes)
    if one_copy:
        gather = partial(_of_canonical, gather, Augmenter(layout, ["none"], None))
    mean, squares, products = means("maps", gather)
    scales, start = np.empty(n_maps), 0
    for plan in spec:
        span, start = slice(start, start + plan.n_maps), start + plan.n_maps
        spread = np.sum(squares[span] - mean[span] ** 2)
        scales[span] = plan.weight / np.sqrt(
            spread if spread > 1e-9 * squares[span].sum() else np.inf
        )
    # The covariance of the scaled maps, times the probes divided by the scales.
    sketch = products - np.outer(probes @ mean, mean)
    projection, hidden = _hidden_layer(sketch * scales, sketch @ probes.T, n_hidden, rng)
    projection = _round_weights(projection * scales)
    hidden[:, -1] -= hidden[:, :-1] @ (projection @ mean)
    variance = _HIDDEN_SHARE * sum(plan.weight**2 for plan in spec)
    hidden_scale = np.sqrt(variance / (_RECTIFIED_VARIANCE * max(n_hidden, 1)))
    scales = np.r_[scales, np.full(n_hidden, hidden_scale)].astype(np.float32)
    return Bank(channels, layers, projection, _round_weights(hidden), scales)


def _add(left: Sums, right: Sums) -> Sums:
    return (
        [a + b for a, b in zip(left, right, strict=True)] if left and right else left or right
    )


def _sum_over_partition(
    sample: ChipSubset,
    tick: Tick,
    total: float,
    augmenter: Augmenter,
    channels: Channels,
    gather: Gather,
) -> Sums:
    """Add up what `gather` returns for the chips of one partition, on threads."""
    sums: Sums = []
    n_inputs = int(np.prod(sample.source.shape[1:]))
    for block in slices(len(sample), min(READ_VALUES // 8 // n_inputs, 4096)):
        flat, shares = sample.read(block), sample.weights[block] / total

        def work(rows: slice, flat: Array = flat, shares: Array = shares) -> Sums:
            return gather(augmenter.standardise(channels, flat[rows]), shares[rows], augmenter)

        quarters = slices(len(flat), augmenter.batch * -(-len(flat) // (4 * augmenter.batch)))
        for result in map_in_threads(work, list(quarters)):
            sums = _add(sums, result)
        tick(len(flat))
    return sums


def _band_moments(neighbours: Array, chips: Array, shares: Array, augmenter: Augmenter) -> Sums:
    """Return the second moments of spectra, and of their differences from neighbours'."""
    chips = augmenter.canonical(chips) * np.sqrt(shares / chips.shape[1])[:, None, None]
    spectra = chips.reshape(-1, chips.shape[2])
    around = sum(chips[:, tap] for tap in neighbours.T) / neighbours.shape[1]
    steps = (chips - around).reshape(spectra.shape)
    return [spectra.T @ spectra, steps.T @ steps]


def _patch_moments(
    layers: Sequence[Layer], chips: Array, shares: Array, augmenter: Augmenter
) -> Sums:
    """Return the second moment of each layer's patches.

    Canonical copies face every way, as the group's mean would, at the cost of one copy.
    """
    values = (augmenter.canonical(chips) * np.sqrt(shares)[:, None, None]).T.copy()
    moments = []
    for layer in layers:
        level, n_taps = level_of(layer, values), layer.filters.shape[1] - 1
        moment = np.zeros((n_taps, n_taps))
        for span in slices(
            len(layer.neighbours), max(CACHED_VALUES, n_taps**2) // (n_taps * len(chips))
        ):
            patches = level.take(layer.neighbours[span].T, axis=1).reshape(n_taps, -1)
            moment += patches @ patches.T
        moments.append(moment / len(layer.neighbours))
    return moments


def _map_moments(
    layers: Sequence[Layer], probes: Array, chips: Array, shares: Array, augmenter: Augmenter
) -> Sums:
    """Return the copies' maps' mean, their mean square, and their second moment on `probes`."""
    sums = [np.zeros(probes.shape[1]), np.zeros(probes.shape[1]), np.zeros(probes.shape)]
    single = empty_aligned(probes.shape[1], augmenter.batch * augmenter.n_copies)
    for rows, copies in augmenter.batches(chips):
        maps = maps_of(layers, copies, single).astype(np.float64)
        weights = np.zeros((augmenter.batch, augmenter.n_copies))
        weights[: rows.stop - rows.start] = shares[rows, None] / augmenter.n_copies
        sums[0] += maps @ weights.ravel()
        sums[2] += (probes @ maps * weights.ravel()) @ maps.T
        sums[1] += np.square(maps, out=maps) @ weights.ravel()
    return sums


def _of_canonical(
    gather: Gather, no_augmenter: Augmenter, chips: Array, shares: Array, augmenter: Augmenter
) -> Sums:
    return gather(augmenter.canonical(chips), shares, no_augmenter)


def _round_weights(weights: Array) -> Array:
    """Round to a fixed step, so that the order of the sums behind them has no effect."""
    step = np.ldexp(1.0, np.frexp(np.abs(weights).max(initial=0.0))[1] - 20)
    return (np.round(weights / step) * step).astype(np.float32)


def _smooth_mixtures(spectra: Array, steps: Array, rng: np.random.Generator) -> Array:
    """Return the mixtures of bands that vary most for their noise: the MNF transform."""
    white = matrix_power(steps + 1e-9 * spectra, -0.5, _BAND_NOISE_FLOOR)
    values, vectors = np.linalg.eigh(white @ spectra @ white)
    # A random basis of the leading subspace, which fades out where it would be a tie.
    fade = np.clip(
        100 * (1 - max(values[-MOST_BANDS - 1], 1e-9 * values[-1]) / np.maximum(values, 1e-30)),
        0,
        1,
    )
    basis = (vectors * fade) @ (vectors.T @ rng.standard_normal((len(values), MOST_BANDS)))
    mixtures = white @ basis @ matrix_power(basis.T @ basis, -0.5, 1e-6)
    return mixtures / np.sqrt(np.trace(mixtures.T @ spectra @ mixtures) / MOST_BANDS or 1.0)


def _blank_layer(plan: LayerPlan) -> Layer:
    level = plan.level
    blurs = [blur.astype(np.float32) for blur in level.blurs]
    filters = np.zeros((plan.n_filters, plan.n_taps + 1), np.float32)
    return Layer(
        plan.channels, blurs, level.neighbours, level.windows.astype(np.float32), filters
    )


def _filters(plan: LayerPlan, moment: Array, rng: np.random.Generator) -> Array:
    filters = rng.standard_normal((plan.n_filters, plan.n_taps))
    filters = unit_responses(
        filters @ matrix_power(moment, -plan.whitening, _PATCH_FLOOR), moment
    )
    biases = plan.bias * rng.standard_normal(plan.n_filters)
    return _round_weights(np.column_stack([filters, biases]))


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
    root = basis @ sketch.T @ matrix_power(core, -0.5, 1e-6)
    covariance = root @ root.T
    white = matrix_power(covariance, -0.25, 1e-3)
    filters = rng.standard_normal((n_hidden, len(core)))
    filters = unit_responses(filters, white @ covariance @ white)
    return white @ basis, np.column_stack(
        [filters, _HIDDEN_BIAS * rng.standard_normal(n_hidden)]
    )
