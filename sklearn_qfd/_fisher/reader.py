"""Read chips into the form that features start from, and remember it if that is costly."""

import numpy as np

from .._common import Array
from .._inputs.sample import Sample
from .feature_map import FeatureMap


class Reader:
    """`features.prepare` of a sample's chips, with a cache for the first that fit in it.

    A reader with a cache serves one array, in one process.
    """

    def __init__(self, features: FeatureMap, cache_bytes: int = 0) -> None:
        self._features = features
        self._capacity = (
            cache_bytes // features.prepared_bytes if features.prepared_bytes else 0
        )
        self._slots = np.empty(0, dtype=np.intp)  # for each row of the array, or -1
        self._cache, self._n_held = np.empty(0), 0

    def __call__(self, sample: Sample, which: Array) -> Array:
        if not self._capacity:
            return self._features.prepare(sample.read(which))
        if not len(self._slots):
            self._slots = np.full(len(sample.source), -1, dtype=np.int32)
        slots = self._slots[sample.rows[which]]
        missing = slots < 0
        if not missing.any():
            return self._cache[slots]
        fresh = self._features.prepare(sample.read(which[missing]))
        self._remember(sample.rows[which[missing]], fresh)
        if missing.all():
            return fresh
        prepared = self._cache[np.maximum(slots, 0)]
        prepared[missing] = fresh
        return prepared

    def _remember(self, rows: Array, prepared: Array) -> None:
        if not self._n_held:
            self._cache = np.empty((self._capacity, *prepared.shape[1:]), prepared.dtype)
        start, stop = self._n_held, min(self._n_held + len(rows), self._capacity)
        self._cache[start:stop] = prepared[: stop - start]
        self._slots[rows[: stop - start]] = np.arange(start, stop)
        self._n_held = stop
