"""A filter bank's terms, averaged over a subgroup, as Fisher's problem takes them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._arrays.partitions import Partitions
from .._arrays.standardisation import PixelStatistics, TrainingStatistics
from .._arrays.values import as_float_rows, check_finite
from .._fisher.features import FeatureCost, FeatureMap, FeatureSpec
from .._geometry.grids import grid_shape
from .._geometry.groups import count_rotations
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array
from .._utils.threads import count_threads, map_in_threads
from .augmentation import Augmenter, batch_length
from .bank import Bank
from .fast import average_terms
from .fitting import fit_bank
from .layer_plan import LayerPlan
from .scanner import BankScanner

_BYTES_TO_TURN_A_PIXEL = 16 * 12 + 8  # its row of a sparse, bicubic matrix


@dataclass(frozen=True)
class BankSpec(FeatureSpec["BankMap"]):
    """The settings of a filter bank, from which one is fitted for all subgroups."""

    layout: ChipLayout
    layers: Sequence[LayerPlan]
    n_hidden: int
    n_angles: int | None
    seed: int
    one_copy: bool = False  # see `fit_bank`

    def cost(self, subgroup: str) -> FeatureCost:
        layout, n_pixels = self.layout, self.layout.lattice.n_pixels
        n_terms = sum(layer.n_maps for layer in self.layers) + self.n_hidden
        taps = max(layout.n_channels, *(layer.n_taps for layer in self.layers))
        n_turns = self._count_turns(subgroup)
        n_copies = n_turns * len(layout.lattice.permutations(subgroup))
        columns = n_copies * batch_length(n_pixels, n_copies)
        numbers = max(6 * 128, 3 * columns * count_threads()) * (n_terms + layout.n_values)
        turns = (n_turns - 1) * n_pixels * _BYTES_TO_TURN_A_PIXEL
        remedy = "Use fewer filters, hidden terms" + (" or angles" if turns else " or channels")
        if layout.lattice.points is None:
            remedy += ", or give flat rows their chip_shape"
        return FeatureCost(n_terms, 64.0 * taps**2 + 4.0 * numbers + turns + 8e6, remedy)

    def _count_turns(self, subgroup: str) -> int:
        if self.n_angles is None:
            return 1
        points = self.layout.lattice.points
        if points is None or points.shape[1] != 2:
            raise ValueError(
                "n_angles turns chips in their plane, and these pixels lie in none. Leave "
                "it None, or give the chips a shape or a Lattice.from_points."
            )
        if self.n_angles % (n_rotations := count_rotations(subgroup)):
            raise ValueError(
                f"n_angles={self.n_angles} counts all headings, so it must be a multiple of "
                f"the {n_rotations} rotations of subgroup {subgroup!r}. Try {4 * n_rotations}."
            )
        return self.n_angles // n_rotations

    def fit(
        self, parts: Partitions, statistics: PixelStatistics, subgroups: Sequence[str]
    ) -> list[BankMap]:
        if not statistics.class_weights.any():
            raise ValueError(
                "Every sample_weight is zero, but the first batch fixes the filter bank. Give "
                "some of its chips a positive weight."
            )
        bank = fit_bank(
            self.layout, self.layers, self.n_hidden, self.seed, parts, statistics, self.one_copy
        )
        return [BankMap(self.layout, name, self.n_angles, bank) for name in subgroups]


@dataclass(frozen=True)
class BankMap(FeatureMap):
    """A fitted bank's terms, averaged over the copies that `subgroup` and `n_angles` make."""

    layout: ChipLayout
    subgroup: str
    n_angles: int | None
    bank: Bank

    @cached_property
    def augmenter(self) -> Augmenter:
        return Augmenter(self.layout, [self.subgroup], self.n_angles)

    def preparer(self, subgroups: Sequence[str]) -> Callable[[Array], Array]:
        """Each copy's terms are computed once, for all the subgroups that hold it."""
        alone = list(subgroups) == [self.subgroup]
        augmenter = (
            self.augmenter if alone else Augmenter(self.layout, subgroups, self.n_angles)
        )
        return partial(_features, self.bank, augmenter)

    def band_statistics(self) -> TrainingStatistics:
        channels = self.bank.channels
        deviation = 1 / np.where(channels.scale > 0, channels.scale, np.nan)
        return TrainingStatistics(channels.centre, deviation)

    def scanner(self, coefficients: Array, offset: Array) -> BankScanner | None:
        """Slide the bank if its finest layer lies on the image's own pixels."""
        layout, shape = self.layout, self.layout.spatial_shape
        is_grid = grid_shape(layout.lattice.points) == shape and not layout.resampled
        interpolates = self.augmenter.turns or self.bank.layers[0].blurs
        if not is_grid or min(shape) < 4 or interpolates:
            return None
        return BankScanner(self.bank, self.augmenter.group, shape, coefficients, offset)


def _features(bank: Bank, augmenter: Augmenter, chips: Array) -> Array:
    out = np.empty((len(chips), augmenter.shares.shape[1], len(bank.scales)), np.float32)

    def work(span: slice) -> None:
        flat = as_float_rows(chips[span])
        check_finite(flat)
        average_terms(bank, augmenter, flat, out[span])

    map_in_threads(work, augmenter.spans(len(chips)))
    return out
