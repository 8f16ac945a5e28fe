"""Initialise the filters in closed form, as whitened patches of marked targets."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ..._utils.aliases import Array
from ..._utils.linalg import gram_product, matrix_power, unit_responses
from .group import copy_indices
from .layers import ConvFeatures, ConvLayer

_N_PATCHES = 8000  # for the second moment
_CHOICE = 6  # patches looked at for each filter
_BIAS, _BIAS_SPREAD = -0.5, 0.25  # in units of a filter's typical response
_WHITENING_FLOORS = (0.02, 0.1)  # of the mean eigenvalue, in each layer
_RADIUS = 0.2  # filters come from so near a target's centre, as a share of its diagonal


@dataclass(frozen=True)
class LayerWidths:
    """The filters of both layers, before their copies, and the components between them."""

    first: int
    components: int
    second: int


@dataclass(frozen=True)
class TiedLayer:
    """A layer as the free parameters of its filters, of which all copies are linear functions.

    Copy g of the filters is ``parameters @ expansions[g]``. The parameters act on centred and
    whitened patches, in which coordinates gradient descent converges quickly.
    """

    basis: Array
    parameters: Array  # (filters, 9 × components + 1), with the biases last
    expansions: Array  # (copies, 9 × components + 1, the same)

    def expand(self) -> ConvLayer:
        filters = self.parameters @ self.expansions
        return ConvLayer(self.basis, filters.reshape(-1, filters.shape[2]).T)

    def parameter_gradient(self, filter_gradient: Array) -> Array:
        """Sum the (copies × filters, taps) gradient into that of the parameters."""
        by_copy = filter_gradient.reshape(len(self.expansions), len(self.parameters), -1)
        return (by_copy @ self.expansions.swapaxes(1, 2)).sum(axis=0)


def init_features(
    targets: Array,
    chips: Array,
    diagonal: float,
    group: Array,
    widths: LayerWidths,
    rng: np.random.RandomState,
) -> tuple[ConvFeatures, tuple[TiedLayer, TiedLayer]]:
    """Cut filters from chips of `targets`, and whiten them by the patches of any `chips`.

    Both have the shape (c, side, side, n). A target is `diagonal` pixels across.
    """
    radius, sampler = _RADIUS * diagonal, _PatchSampler(group, rng)
    bands = np.eye(len(chips))
    first = sampler.layer(
        targets, chips, bands, False, widths.first, radius, _WHITENING_FLOORS[0]
    )
    maps = first.expand()(chips)
    basis = _leading_components(maps, group, widths.components)
    target_maps = first.expand()(targets)
    second = sampler.layer(
        target_maps, maps, basis, True, widths.second, radius / 2, _WHITENING_FLOORS[1]
    )
    side, unit_gains = chips.shape[1], np.ones(2, np.float32)
    features = ConvFeatures(first.expand(), second.expand(), group, side, unit_gains)
    spreads = np.sqrt(
        [block.mean(axis=0).var(axis=1).sum() for block in features.blocks(chips)]
    )
    gains = 1 / np.maximum(spreads, 1e-3).astype(np.float32)
    return replace(features, gains=gains), (first, second)


def _invariant_moments(rows: Array, copies: Array) -> tuple[Array, Array]:
    """Return the mean and the covariance of all copies of the rows."""
    mean = rows.mean(axis=0, dtype=np.float64)[copies].mean(axis=0)
    centred = rows - mean.astype(np.float32)
    moment = gram_product(centred).astype(np.float64) / len(rows)
    return mean, np.mean([moment[np.ix_(copy, copy)] for copy in copies], axis=0)


def _leading_components(maps: Array, group: Array, count: int) -> Array:
    """Return up to `count` half-whitened components, whose span the group leaves unchanged."""
    depth = len(maps)
    copies = copy_indices(group, 1, depth)[:, 0]
    values, vectors = np.linalg.eigh(_invariant_moments(maps.reshape(depth, -1).T, copies)[1])
    values = np.append(np.maximum(values[::-1], 0), 0)
    vectors = vectors[:, ::-1]
    # A quarter turn mixes the components of equal variance, so they stay or go together.
    gaps = np.flatnonzero(-np.diff(values) > 1e-6 * values[0]) + 1
    count = max(gaps[gaps <= count], default=depth)
    return vectors[:, :count] * (values[:count] + 1e-6 * values[0] + 1e-12) ** -0.25


@dataclass(frozen=True)
class _PatchSampler:
    """Makes a layer's filters from randomly placed patches."""

    group: Array
    rng: np.random.RandomState

    def _patches(self, maps: Array, chips: Array, corners: Array) -> Array:
        rows, columns = (corner[:, None] + np.arange(3) for corner in corners)
        patches = maps[:, rows[:, :, None], columns[:, None], chips[:, None, None]]
        return np.moveaxis(patches, 0, 3).reshape(len(chips), -1)

    def layer(
        self,
        target_maps: Array,
        maps: Array,
        basis: Array,
        permute_channels: bool,
        count: int,
        radius: float,
        floor: float,
    ) -> TiedLayer:
        """Make `count` filters and their copies, each a whitened patch of a target."""
        rng, n_places = self.rng, maps.shape[1] - 2
        copies = copy_indices(self.group, 3, len(maps), permute_channels).reshape(
            len(self.group), -1
        )
        anywhere = rng.randint(n_places, size=(2, _N_PATCHES))
        sample = self._patches(maps, rng.randint(maps.shape[3], size=_N_PATCHES), anywhere)
        mean, moment = _invariant_moments(sample, copies)
        reduce = block_diag(*[basis] * 9)
        moment = reduce.T @ moment @ reduce

        n = _CHOICE * count
        central = np.clip(np.rint(rng.normal(n_places // 2, radius, (2, n))), 0, n_places - 1)
        patches = self._patches(
            target_maps, rng.randint(target_maps.shape[3], size=n), central.astype(int)
        )
        # The filter for copy g is the patch moved by the inverse of g. The span of the
        # components is invariant, so each element acts as a matrix on the components too.
        unreduce = np.linalg.pinv(reduce)
        actions = np.array(
            [unreduce[:, inverse] @ reduce for inverse in np.argsort(copies, axis=1)]
        )
        root = matrix_power(moment, -0.5, floor)
        whitened = (patches - mean) @ reduce @ actions @ root
        chosen = whitened[0, _farthest_point_sample(whitened, count)]
        weights = unit_responses(chosen, root @ moment @ root)
        parameters = np.column_stack([weights, rng.normal(_BIAS, _BIAS_SPREAD, count)])

        expansions = np.zeros((len(actions), len(root) + 1, len(root) + 1))
        expansions[:, :-1, :-1] = np.linalg.inv(root) @ actions @ root @ root
        expansions[:, :-1, -1] = -expansions[:, :-1, :-1] @ (mean @ reduce)
        expansions[:, -1, -1] = 1
        # The pooling's weights sum to 16, and it sums squares, so the filters are divided by 4.
        return TiedLayer(
            *(array.astype(np.float32) for array in (basis, parameters, expansions / 4))
        )


def _farthest_point_sample(patches: Array, count: int) -> list[int]:
    """Choose among (copies, n, d) patches, each the least like any copy of those before it."""
    lengths = np.linalg.norm(patches[0], axis=1, keepdims=True)
    units = patches / np.where(lengths > 0, lengths, 1)
    likeness, chosen = np.full(len(lengths), -1.0), [0]
    while len(chosen) < count:
        likeness = np.maximum(likeness, (units[:, chosen[-1]] @ units[0].T).max(axis=0))
        likeness[chosen[-1]] = np.inf
        chosen.append(int(np.argmin(likeness)))
    return chosen
