"""Initialise the filters in closed form, as whitened patches of marked targets."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ..._utils.aliases import Array
from ..._utils.linalg import matrix_power, unit_responses
from .group import copy_indices
from .layers import ConvFeatures, ConvLayer, row_triples, stack_patches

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


def init_features(
    targets: Array,
    background: Array,
    diagonal: float,
    group: Array,
    widths: LayerWidths,
    rng: np.random.RandomState,
) -> ConvFeatures:
    """Fit on (n, side, side, c) chips, in which targets are `diagonal` pixels across."""
    chips, radius = np.concatenate([targets, background]), _RADIUS * diagonal
    sampler = _PatchSampler(len(targets), group, rng)
    bands = np.eye(chips.shape[3])
    first = sampler.layer(chips, bands, False, widths.first, radius, _WHITENING_FLOORS[0])
    maps = first(chips)
    basis = _leading_components(maps, group, widths.components)
    second = sampler.layer(maps, basis, True, widths.second, radius / 2, _WHITENING_FLOORS[1])
    layers = ConvFeatures(first, second, group, chips.shape[1], np.ones(2, np.float32))
    spreads = np.sqrt([block.mean(axis=1).var(axis=0).sum() for block in layers.blocks(chips)])
    return replace(layers, gains=1 / np.maximum(spreads, 1e-3).astype(np.float32))


def _invariant_moments(rows: Array, copies: Array) -> tuple[Array, Array]:
    """Return the mean and the covariance of all copies of the rows."""
    mean = rows.mean(axis=0, dtype=np.float64)[copies].mean(axis=0)
    centred = rows - mean.astype(np.float32)
    moment = (centred.T @ centred).astype(np.float64) / len(rows)
    return mean, np.mean([moment[np.ix_(copy, copy)] for copy in copies], axis=0)


def _leading_components(maps: Array, group: Array, count: int) -> Array:
    """Return up to `count` half-whitened components, whose span the group leaves unchanged."""
    depth = maps.shape[3]
    copies = copy_indices(group, 1, depth)[:, 0]
    values, vectors = np.linalg.eigh(_invariant_moments(maps.reshape(-1, depth), copies)[1])
    values, vectors = np.append(np.maximum(values[::-1], 0), 0), vectors[:, ::-1]
    # A quarter turn mixes the components of equal variance, so they stay or go together.
    gaps = np.flatnonzero(-np.diff(values) > 1e-6 * values[0]) + 1
    count = max(gaps[gaps <= count], default=depth)
    return vectors[:, :count] * (values[:count] + 1e-6 * values[0] + 1e-12) ** -0.25


@dataclass(frozen=True)
class _PatchSampler:
    n_targets: int  # the chips that come first
    group: Array
    rng: np.random.RandomState

    def _patches(self, maps: Array, chips: Array, corners: Array) -> Array:
        rows, columns = (corner[:, None] + np.arange(3) for corner in corners)
        patches = maps[chips[:, None, None], rows[:, :, None], columns[:, None]]
        return stack_patches(row_triples(patches))[:, 0, 0, :-1]

    def layer(
        self,
        maps: Array,
        basis: Array,
        permute_channels: bool,
        count: int,
        radius: float,
        floor: float,
    ) -> ConvLayer:
        """Make `count` filters and their copies, each a whitened patch of a target."""
        rng, n_places = self.rng, maps.shape[1] - 2
        copies = copy_indices(self.group, 3, maps.shape[3], permute_channels).reshape(
            len(self.group), -1
        )
        anywhere = rng.randint(n_places, size=(2, _N_PATCHES))
        sample = self._patches(maps, rng.randint(len(maps), size=_N_PATCHES), anywhere)
        mean, moment = _invariant_moments(sample, copies)
        reduce = block_diag(*[basis] * 9)
        moment = reduce.T @ moment @ reduce

        n = _CHOICE * count
        central = np.clip(np.rint(rng.normal(n_places // 2, radius, (2, n))), 0, n_places - 1)
        patches = self._patches(maps, rng.randint(self.n_targets, size=n), central.astype(int))
        # The filter for copy g is the patch moved by the inverse of g.
        moved = (patches - mean)[:, np.argsort(copies, axis=1)].swapaxes(0, 1) @ reduce
        root = matrix_power(moment, -0.5, floor)
        whitened = moved @ root
        filters = (whitened[:, _farthest_point_sample(whitened, count)] @ root).reshape(
            -1, len(root)
        )
        filters = unit_responses(filters, moment)
        biases = np.tile(rng.normal(_BIAS, _BIAS_SPREAD, count), len(self.group))
        filters = np.vstack([filters.T, biases - filters @ (mean @ reduce)])
        # The pooling's weights sum to 16, and it sums squares, so the filters are divided by
        # 4.
        return ConvLayer(
            basis.astype(np.float32), np.ascontiguousarray(filters / 4, np.float32)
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
