"""The one way in which computed features are kept, so that a fit computes none twice."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from .aliases import Array

# What Python needs to hold one row in a dict, besides the row's own numbers.
ROW_OVERHEAD_BYTES = 250


def content_keys(rows: Array) -> list[bytes]:
    """Return a hash of each row, by which equal rows are recognised wherever they lie."""
    return [hashlib.blake2b(row.tobytes(), digest_size=16).digest() for row in rows]


class FeatureCache:
    """The features of up to `capacity` chips, each under a key of the caller's choice.

    A fit reads its chips in the same order on every pass, so evicting old rows would evict
    each one just before it is needed. A full cache therefore takes no more.
    """

    def __init__(self, capacity: float = math.inf) -> None:
        self._capacity = capacity
        self._rows: dict[Hashable, Array] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, keys: Sequence[Hashable], rows: Array) -> None:
        """Keep as many of the `rows` as there is room for."""
        room = int(min(self._capacity - len(self), len(rows)))
        # A view of only some rows would keep all the others alive.
        kept = rows if room == len(rows) else rows[:room].copy()
        self._rows.update(zip(keys, kept, strict=False))

    def get(
        self, keys: Sequence[Hashable], compute: Callable[[Array], Array], keep: bool = True
    ) -> Array:
        """Return a row for each key. The result may be shared, so never write to it.

        `compute` is given the indices of the keys that are missing, each distinct key once,
        and returns their rows. They are added to the cache if `keep` is true.
        """
        missing = {key: index for index, key in enumerate(keys) if key not in self._rows}
        if not missing:
            return np.array([self._rows[key] for key in keys])
        computed = compute(np.array(list(missing.values())))
        if keep:
            self.add(list(missing), computed)
        if len(missing) == len(keys):
            return computed
        new = dict(zip(missing, computed, strict=True))
        return np.array([new[key] if key in new else self._rows[key] for key in keys])

    def clear(self) -> None:
        self._rows.clear()
