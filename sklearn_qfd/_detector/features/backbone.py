"""Features of chips from the inner maps of a pretrained network."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from sklearn.utils.extmath import randomized_svd

from ..._backbones.colours import Colours
from ..._backbones.network import Network, is_function, rows_of_function
from ..._utils.aliases import Array
from ..._utils.blocks import slices
from .group import copy_indices

_SIDE = 48  # of a chip for a convolutional network, in pixels
_PATCHES = 5  # and of one for a transformer, in its patches
DIAGONAL = 0.75  # of a target, as a share of the chip's side
_GRID = 4  # maps are pooled on a grid of up to so many cells a side
_N_ON_GRID, _N_AT_CENTRE = 32, 256  # principal components kept in each cell, and at the centre


def backbone_chip_side(network: Network) -> int:
    return _SIDE if network.patch is None else _PATCHES * network.patch


def _maps(network: Network, images: Array) -> list[Array]:
    """Return each map as (n, h, w, channels)."""
    if is_function(network.source):
        found = [rows_of_function(network.source, images).astype(np.float32)[:, :, None, None]]
    else:
        found = network.maps(images)
    if not found or not all(np.isfinite(maps).all() for maps in found):
        raise ValueError("The backbone must give finite features for every chip.")
    return [np.moveaxis(maps, 1, 3) for maps in found]


@dataclass(frozen=True)
class BackboneFeatures:
    """Each map's few leading components on a grid, and many more of them about the centre."""

    network: Network
    colours: Colours
    bases: list[Array]
    group: Array
    side: int

    @classmethod
    def fit(cls, network: Network, chips: Array, group: Array) -> BackboneFeatures:
        """Find each map's principal components, and give all maps the same variance."""
        chips = chips.transpose(3, 1, 2, 0)
        colours, bases = Colours.fit(chips.reshape(-1, chips.shape[3])), []
        batches = [_maps(network, colours(chips[span])) for span in slices(len(chips), 100)]
        for maps in map(np.concatenate, zip(*batches, strict=True)):
            rows = maps.reshape(-1, maps.shape[3])
            rows = rows[:: len(rows) // 4000 | 1] - rows.mean(axis=0)
            _, roots, vectors = randomized_svd(rows, _N_AT_CENTRE, n_iter=2, random_state=0)
            basis = (vectors.T / np.sqrt(roots + 1e-3 * roots[0] + 1e-12)).astype(np.float32)
            bases.append(
                basis / max(np.sqrt(_pool_and_project(maps, basis).var(axis=0).sum()), 1e-6)
            )
        return cls(network, colours, bases, group, chips.shape[1])

    def copies(self, chips: Array) -> Array:
        chips = chips.transpose(3, 1, 2, 0)
        images = self.colours(chips).reshape(len(chips), -1)[
            :, copy_indices(self.group, self.side, 3, False)
        ]
        maps = _maps(self.network, images.reshape(-1, self.side, self.side, 3))
        rows = np.hstack(
            [_pool_and_project(*pair) for pair in zip(maps, self.bases, strict=True)]
        )
        return rows.reshape(len(chips), len(self.group), -1).transpose(1, 2, 0)


def _pool_and_project(maps: Array, basis: Array) -> Array:
    def pool(values: Array, windows: Array) -> Array:
        windows = (windows / windows.sum(axis=1, keepdims=True)).astype(np.float32)
        return np.kron(windows, windows) @ values.reshape(len(values), side**2, -1)

    side = maps.shape[1]
    places, n = (np.arange(side) + 0.5) / side, min(side, _GRID)
    cells = np.maximum(1 - n * np.abs(places - (np.arange(n)[:, None] + 0.5) / n), 0)
    on_grid = pool(maps, cells) @ basis[:, :_N_ON_GRID]
    at_centre = pool(maps, np.exp(-(((places[None] - 0.5) / 0.25) ** 2)))[:, 0] @ basis
    return np.hstack([on_grid.reshape(len(maps), -1) / n, at_centre])
