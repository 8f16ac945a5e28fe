"""What a person has found in the windows so far, and the counts that follow from it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from .._utils.aliases import Array
from .census import Cell, Census
from .estimates import Estimate, Sample, odds_against
from .windows import ANY_ZONE, Windows

ENOUGH_WINDOWS = 8  # fewer say too little of their own spread
NO_CLASS = -1

Truth = tuple[
    Array, Array
]  # the positions of a window's true targets, and their classes' indices


class Checks:
    """Compares the true targets of the checked windows with what was expected there."""

    def __init__(self, census: Census, windows: Windows, truths: Mapping[int, Truth]) -> None:
        self._windows, self._n_classes = windows, census.n_classes
        self._odds = odds_against(windows.chances, len(truths))[windows.part_windows]
        self._is_checked = np.isin(windows.part_windows, list(truths))
        # The last column has the targets that were given no class.
        self._true = np.zeros((len(windows.part_windows), census.n_classes + 1))
        self._parts: dict[Cell, list[int]] = defaultdict(list)
        pairs = zip(windows.part_windows.tolist(), windows.part_zones.tolist(), strict=True)
        for part, (window, stored_zone) in enumerate(pairs):
            scene, zone = (
                int(windows.scenes[window]),
                None if stored_zone == ANY_ZONE else stored_zone,
            )
            self._parts[scene, zone].append(part)
            if window in truths:
                positions, classes = truths[window]
                np.add.at(
                    self._true[part], classes[census.ground.members(scene, positions)[zone]], 1
                )

    def _parts_of(self, cells: Sequence[Cell]) -> Array:
        return np.array([part for cell in cells for part in self._parts[cell]], int)

    def n_checked(self, cells: Sequence[Cell]) -> int:
        return int(self._is_checked[self._parts_of(cells)].sum())

    def _sample(self, parts: Array, label: int | None) -> Sample:
        columns = slice(None) if label is None else slice(label, label + 1)
        expected, is_checked = (
            self._windows.part_expected[parts, columns].sum(axis=1),
            self._is_checked[parts],
        )
        true, odds = self._true[parts, columns].sum(axis=1), self._odds[parts]
        return Sample(
            true[is_checked],
            expected[is_checked],
            odds[is_checked],
            float(expected[~is_checked].sum()),
        )

    def estimate(self, cells: Sequence[Cell], label: int | None) -> Estimate | None:
        """Return the checked count of a class or of all, or None with too few windows."""
        parts = self._parts_of(cells)
        if not len(parts) or self._is_checked[parts].sum() < min(ENOUGH_WINDOWS, len(parts)):
            return None
        whole = self._sample(parts, None)
        if label is None or self._n_classes == 1:
            return whole.estimate()
        if self._true[parts, NO_CLASS].any():
            return None
        # The classes are scaled to add up to the count of all.
        samples = [self._sample(parts, other) for other in range(self._n_classes)]
        total = sum(sample.remainder for sample in samples)
        return samples[label].estimate(
            samples[label].remainder * whole.remainder / (total or 1)
        )
