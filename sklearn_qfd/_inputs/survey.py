"""The first pass over training chips: their statistics, and all doubts about their values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _blocks
from .._geometry.layout import ChipLayout
from .._progress import Tick
from .fill_values import Extremes
from .flat_rows import Likeness
from .labelled import Labelled
from .sample import Sample
from .standard import PixelStatistics
from .values import check_finite, check_resolvable


@dataclass(frozen=True)
class _Findings:
    statistics: PixelStatistics
    extremes: Extremes | None = None
    likeness: Likeness | None = None

    def merge(self, other: _Findings) -> _Findings:
        return _Findings(
            self.statistics.merge(other.statistics),
            _merged(self.extremes, other.extremes),
            _merged(self.likeness, other.likeness),
        )


def _merged(left: Any, right: Any) -> Any:
    return left.merge(right) if left and right else left or right


def survey(
    data: Labelled,
    layout: ChipLayout,
    shape_is_guessed: bool = False,
    *,
    label: str | None = "standardising",
    warn: bool = True,
) -> PixelStatistics:
    """Read every chip once. NaN and infinity are refused, and doubtful values warned of."""
    shared = (layout, len(data.classes), shape_is_guessed, warn)
    found = data.parts.reduce(label, _survey_part, _Findings.merge, *shared)
    if found.extremes:
        found.extremes.warn_of_fill_value()
    if found.likeness:
        found.likeness.warn_if_no_image()
    return found.statistics


def _survey_part(
    sample: Sample,
    tick: Tick,
    layout: ChipLayout,
    n_classes: int,
    shape_is_guessed: bool,
    warn: bool,
) -> _Findings:
    found = _Findings(PixelStatistics(np.zeros(n_classes), *np.zeros((2, layout.n_values))))
    for rows in _blocks.slices(len(sample), _blocks.CACHED_VALUES // layout.n_inputs):
        if sample.source.dtype.kind in "iu" and sample.source.dtype.itemsize == 8:
            check_resolvable(sample.source[sample.rows[rows]])
        flat, weights = sample.read(rows), sample.weights[rows]
        class_weights = np.bincount(sample.labels[rows], weights, n_classes)
        statistics = PixelStatistics.of(layout.to_lattice(flat), weights, class_weights)
        if layout.resampled or not np.isfinite(statistics.variance).all():
            check_finite(flat)
        numbers = sample.start + sample.rows[rows]
        extremes = Extremes.of(layout.by_pixel(flat), numbers) if warn else None
        found = found.merge(_Findings(statistics, extremes))
        tick(len(flat))
    if warn and shape_is_guessed and len(sample):
        return _Findings(found.statistics, found.extremes, Likeness.of(sample, layout.shape[0]))
    return found
