"""Recognise repeats of a chip, and its turned or mirrored copies, by hashing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._blocks import CACHED_VALUES, slices
from .._common import Array
from .._geometry.layout import ChipLayout
from .._inputs.sample import Sample


@dataclass(frozen=True)
class Copies:
    """Distinct chips, and which of them must be held out together.

    Chips of one class that the model cannot tell apart are merged into one, of their
    summed weight. A family of several remains where copies differ in label, or by a
    symmetry outside the model's subgroup.
    """

    sample: Sample
    family: Array  # a number shared by the members of each family
    owner: Array | slice  # for each chip as it was given, its place in `sample`

    def batches(self, length: int) -> Iterator[Array]:
        """Yield (n_families, size) indices, for families of one size at a time."""
        sizes = np.bincount(self.family)[self.family]
        for size in np.flatnonzero(np.bincount(sizes)).tolist():
            members: Array = np.flatnonzero(sizes == size)
            if size > 1:
                members = members[np.argsort(self.family[members], kind="stable")]
            members = members.reshape(-1, size)
            for rows in slices(len(members), length // size):
                yield members[rows]

    def counts(self, n_classes: int) -> Array:
        """Count the families in each class, however many copies each has."""
        labels = self.sample.labels
        return np.array(
            [np.count_nonzero(np.bincount(self.family[labels == k])) for k in range(n_classes)]
        )


def find_copies(sample: Sample, layout: ChipLayout, subgroup: str) -> Copies:
    """Merge the repeats in `sample`, and link the remaining copies."""
    whole_group = layout.input_group()
    keys: Array = np.random.default_rng(0).integers(
        2**64, size=(int(whole_group.shape[1]),), dtype=np.uint64
    )
    keys |= np.uint64(1)
    family = np.arange(len(sample))

    # A single key for each orbit of pixels is invariant at an eighth of the cost, and
    # clears nearly every chip.
    rough = _hashes(sample, None, keys[whole_group.min(axis=0)][None])
    ordered = np.sort(rough)
    shared = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    if not len(shared):
        return Copies(sample, family, slice(None))
    suspects = np.flatnonzero(shared.take(np.searchsorted(shared, rough), mode="clip") == rough)
    del rough, ordered

    hashes = _hashes(sample, suspects, keys[whole_group])
    family[suspects] = _first_alike(suspects, hashes)
    tied = layout.input_group(subgroup)
    if len(tied) < len(whole_group):
        hashes = _hashes(sample, suspects, keys[tied])
    owner = np.arange(len(sample))
    owner[suspects] = _first_alike(suspects, hashes + sample.labels[suspects].astype(np.uint64))
    merged = replace(sample, weights=np.bincount(owner, sample.weights, len(sample)))
    kept = np.flatnonzero(merged.weights)
    return Copies(merged.take(kept), family[kept], np.searchsorted(kept, owner))


def _first_alike(indices: Array, hashes: Array) -> Array:
    _, first, inverse = np.unique(hashes, return_index=True, return_inverse=True)
    return indices[first][inverse]


def _hashes(sample: Sample, indices: Array | None, keys: Array) -> Array:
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
