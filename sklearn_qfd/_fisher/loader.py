"""Read chips and prepare them for their features, caching the result if that is costly."""

from __future__ import annotations

from collections.abc import Sequence

from .._arrays.partitions import ChipSubset
from .._utils.aliases import Array
from .._utils.cache import FeatureCache
from .features import FeatureMap, Terms


class FeatureLoader:
    """Prepares chips for all the `maps` of one fit, and caches the first `capacity` of them.

    The cache is keyed by row number, so a loader with a capacity serves one array only.
    """

    def __init__(self, maps: Sequence[FeatureMap], capacity: int = 0) -> None:
        self.subgroups = [features.subgroup for features in maps]
        self.prepare = maps[0].preparer(self.subgroups)
        self._cache = FeatureCache(capacity) if capacity else None

    def terms(self, features: FeatureMap, n_chips: int) -> Terms:
        """Return the way from prepared chips to the terms of one of the maps."""
        return features.terms(n_chips, self.subgroups.index(features.subgroup))

    def __call__(self, subset: ChipSubset, which: Array) -> Array:
        """Return the prepared chips at the indices `which` of `subset`."""
        if self._cache is None:
            return self.prepare(subset.read(which))
        return self._cache.get(
            subset.rows[which].tolist(),
            lambda missing: self.prepare(subset.read(which[missing])),
        )
