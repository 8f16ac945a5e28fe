"""The first pass over the training chips, which takes their statistics and checks them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._geometry.layout import ChipLayout
from .._utils import blocks
from .._utils.progress import Tick
from .fill_values import Extremes
from .flat_rows import PixelCorrelations
from .labelled import LabelledChips
from .partitions import ChipSubset
from .standardisation import PixelStatistics
from .values import check_finite, check_resolvable


@dataclass(frozen=True)
class _PassResult:
    statistics: PixelStatistics
    extremes: Extremes | None = None
    likeness: PixelCorrelations | None = None

    def merge(self, other: _PassResult) -> _PassResult:
        return _PassResult(
            self.statistics.merge(other.statistics),
            _merge_optional(self.extremes, other.extremes),
            _merge_optional(self.likeness, other.likeness),
        )


def _merge_optional(left: Any, right: Any) -> Any:
    return left.merge(right) if left and right else left or right


def statistics_pass(
    data: LabelledChips,
    layout: ChipLayout,
    shape_is_guessed: bool = False,
    *,
    label: str | None = "standardising",
    warn: bool = True,
) -> PixelStatistics:
    """Read every chip once. Refuse NaN and infinity, and warn of suspicious values."""
    shared = (layout, len(data.classes), shape_is_guessed, warn)
    found = data.parts.reduce(label, _pass_over_partition, _PassResult.merge, *shared)
    if found.extremes:
        found.extremes.warn_of_fill_value()
    if found.likeness:
        found.likeness.warn_if_no_image()
    return found.statistics


def _pass_over_partition(
    sample: ChipSubset,
    tick: Tick,
    layout: ChipLayout,
    n_classes: int,
    shape_is_guessed: bool,
    warn: bool,
) -> _PassResult:
    """Take the statistics of one partition, a block at a time."""
    found = _PassResult(PixelStatistics(np.zeros(n_classes), *np.zeros((2, layout.n_values))))
    for rows in blocks.slices(len(sample), blocks.CACHED_VALUES // layout.n_inputs):
        if sample.source.dtype.kind in "iu" and sample.source.dtype.itemsize == 8:
            check_resolvable(sample.source[sample.rows[rows]])
        flat, weights = sample.read(rows), sample.weights[rows]
        class_weights = np.bincount(sample.labels[rows], weights, n_classes)
        statistics = PixelStatistics.of(layout.to_lattice(flat), weights, class_weights)
        if layout.resampled or not np.isfinite(statistics.variance).all():
            check_finite(flat)
        numbers = sample.start + sample.rows[rows]
        extremes = Extremes.of(layout.by_pixel(flat), numbers) if warn else None
        found = found.merge(_PassResult(statistics, extremes))
        tick(len(flat))
    if warn and shape_is_guessed and len(sample):
        return _PassResult(
            found.statistics, found.extremes, PixelCorrelations.of(sample, layout.shape[0])
        )
    return found
