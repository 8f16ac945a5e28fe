"""Recognise repeats of a chip, and its turned or mirrored copies, by hashing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._arrays.partitions import ChipSubset
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array
from .._utils.blocks import CACHED_VALUES, slices


@dataclass(frozen=True)
class ChipOrbits:
    """Distinct chips, grouped into the orbits that must be held out together.

    An orbit is a chip with its turned and mirrored copies. Chips of one class that the model
    cannot tell apart are merged into one, of their summed weight. An orbit keeps several
    members if they differ in label, or by a symmetry outside the model's subgroup.
    """

    sample: ChipSubset
    orbit: Array  # a number shared by the members of each orbit
    owner: Array | slice  # for each chip as it was given, its place in `sample`

    def batches(self, length: int) -> Iterator[Array]:
        """Yield (n_orbits, size) indices, for orbits of one size at a time."""
        sizes = np.bincount(self.orbit)[self.orbit]
        for size in np.flatnonzero(np.bincount(sizes)).tolist():
            members: Array = np.flatnonzero(sizes == size)
            if size > 1:
                members = members[np.argsort(self.orbit[members], kind="stable")]
            members = members.reshape(-1, size)
            for rows in slices(len(members), length // size):
                yield members[rows]

    def counts(self, n_classes: int) -> Array:
        """Count the orbits in each class, however many members each has."""
        labels = self.sample.labels
        return np.array(
            [np.count_nonzero(np.bincount(self.orbit[labels == k])) for k in range(n_classes)]
        )


def find_orbits(sample: ChipSubset, layout: ChipLayout, subgroup: str) -> ChipOrbits:
    """Merge the repeats in `sample`, and link the remaining copies."""
    whole_group = layout.input_group()
    keys: Array = np.random.default_rng(0).integers(
        2**64, size=(int(whole_group.shape[1]),), dtype=np.uint64
    )
    keys |= np.uint64(1)
    orbit = np.arange(len(sample))

    # A first hash, with one key for each orbit of pixels, is invariant at an eighth of the
    # cost. It shows that nearly every chip has no copy.
    rough = _hashes(sample, None, keys[whole_group.min(axis=0)][None])
    ordered = np.sort(rough)
    shared = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    if not len(shared):
        return ChipOrbits(sample, orbit, slice(None))
    suspects = np.flatnonzero(shared.take(np.searchsorted(shared, rough), mode="clip") == rough)
    del rough, ordered

    hashes = _hashes(sample, suspects, keys[whole_group])
    orbit[suspects] = _first_alike(suspects, hashes)
    tied = layout.input_group(subgroup)
    if len(tied) < len(whole_group):
        hashes = _hashes(sample, suspects, keys[tied])
    owner = np.arange(len(sample))
    owner[suspects] = _first_alike(suspects, hashes + sample.labels[suspects].astype(np.uint64))
    merged = replace(sample, weights=np.bincount(owner, sample.weights, len(sample)))
    kept = np.flatnonzero(merged.weights)
    return ChipOrbits(merged.take(kept), orbit[kept], np.searchsorted(kept, owner))


def _first_alike(indices: Array, hashes: Array) -> Array:
    _, first, inverse = np.unique(hashes, return_index=True, return_inverse=True)
    return indices[first][inverse]


def _hashes(sample: ChipSubset, indices: Array | None, keys: Array) -> Array:
    """Hash each chip's values with each row of `keys`, and keep the least."""
    n = len(sample if indices is None else indices)
    hashes = np.empty(n, dtype=np.uint64)
    for rows in slices(n, CACHED_VALUES // 2 // keys.shape[1]):
        # Adding zero makes a copy to work in, and turns -0.0 into 0.0.
        bits = (sample.read(rows if indices is None else indices[rows]) + 0.0).view(np.uint64)
        # Small integers differ only in a float's top bits; spread those over the word.
        bits ^= bits >> np.uint64(32)
        bits *= np.uint64(0x9E3779B97F4A7C15)
        bits ^= bits >> np.uint64(29)
        hashes[rows] = np.einsum("nv,gv->gn", bits, keys).min(axis=0)
    return hashes
