"""The state of an incremental fit: moments that grow, solved only when asked."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._arrays.labelled import LabelledChips
from .._arrays.partitions import ChipSubset, LocalPartition, Partitions
from .._arrays.standardisation import PixelStatistics
from .._utils.aliases import Array, State
from .._utils.blocks import feature_block
from .._utils.progress import Tick
from .calibration import gaussian_rule
from .discriminant import Discriminant
from .features import FeatureMap
from .folds import FoldMoments, assign_folds, cross_validate, merge_cells, pooled_moments
from .loader import FeatureLoader
from .moments import Moments, class_moments
from .primal import MomentSystem


@dataclass(frozen=True)
class Stream:
    """The moments of all batches so far. It is immutable, so a rejected batch changes nothing.

    Polynomial features are standardised by the statistics of all chips, including those still
    to come. So their moments are gathered for provisional `features`, and converted later by
    an exact affine map.
    """

    features: FeatureMap
    n_terms: int
    n_classes: int
    n_folds: int
    shrinkage: float | None = None  # None: cross-validate
    priors: Array | None = None
    statistics: PixelStatistics | None = None
    cells: FoldMoments = field(default_factory=dict)
    # Small batches wait until they fill a block, since each update touches d² numbers.
    waiting: tuple[ChipSubset, ...] = ()
    n_waiting: int = 0

    def add(self, data: LabelledChips, batch_statistics: PixelStatistics) -> Stream:
        """Return the stream with one more batch of chips."""
        statistics = (
            self.statistics.merge(batch_statistics) if self.statistics else batch_statistics
        )
        updated = replace(self, statistics=statistics)
        parts = data.parts
        n_chips = data.n_chips
        if not n_chips:
            return updated
        current = updated._current_features()  # this refuses values out of range now
        if not self.cells:
            updated = replace(updated, features=current)
        block = feature_block(self.n_terms, current.layout.n_inputs)
        if n_chips >= block or not isinstance(parts, LocalPartition):
            return updated._absorb(parts, n_chips)
        sample = parts.part
        # Copies, because callers reuse their buffers.
        chips, weights = np.array(sample.read(slice(None))), np.array(sample.weights)
        waiting = (*self.waiting, ChipSubset(chips, np.arange(n_chips), sample.labels, weights))
        updated = replace(updated, waiting=waiting, n_waiting=self.n_waiting + n_chips)
        return updated if updated.n_waiting < block else updated._flush()

    @property
    def class_weights(self) -> Array:
        if self.statistics is None:
            return np.zeros(self.n_classes)
        return self.statistics.class_weights

    @property
    def unsolvable_reason(self) -> str | None:
        """Why the stream cannot be solved yet, or None if it can."""
        present = self.class_weights > 0
        if np.count_nonzero(present) < 2:
            return (
                "partial_fit has seen chips of fewer than two classes. Give it chips of "
                "another class before using the model."
            )
        if self.priors is not None and not self.priors[present].any():
            return (
                "Every class that partial_fit has seen has a prior of 0. Give it chips of a "
                "class with a positive prior, or change priors."
            )
        return None

    def _current_features(self) -> FeatureMap:
        if self.statistics is None:
            return self.features
        return self.features.with_statistics(self.statistics)

    def _convert_moments(self, only_if_far: bool) -> Stream:
        """Return the stream with its moments in the current standardisation."""
        old, new = self.features, self._current_features()
        if self.cells and new.follows_from(old):
            if only_if_far and old.is_near(new):
                return self
            change = new.change_from(old)
            cells = {key: cell.transform(*change) for key, cell in self.cells.items()}
            return replace(self, features=new, cells=cells)
        return replace(self, features=new)

    def _flush(self) -> Stream:
        if not self.waiting:
            return self
        columns = zip(*((s.source, s.labels, s.weights) for s in self.waiting), strict=True)
        chips, labels, weights = map(np.concatenate, columns)
        sample = ChipSubset(chips, np.arange(len(chips)), labels, weights)
        return replace(self, waiting=(), n_waiting=0)._absorb(
            LocalPartition(sample), len(sample)
        )

    def _absorb(self, parts: Partitions, n_chips: int) -> Stream:
        stream = self._convert_moments(only_if_far=True)
        shared = (stream.features, self.n_terms, self.n_classes, n_chips, self.n_folds)
        added = parts.reduce("moments", _fold_moments, merge_cells, *shared)
        return replace(stream, cells=merge_cells(stream.cells, added))

    @cached_property
    def discriminant(self) -> Discriminant:
        """Solve for the classes seen so far. There must be no `unsolvable_reason`."""
        stream = self._flush()._convert_moments(only_if_far=False)
        present = self.class_weights > 0
        renumbered = np.cumsum(present) - 1
        cells = {
            (fold, int(renumbered[label])): cell for (fold, label), cell in stream.cells.items()
        }
        frequencies = self.class_weights / self.class_weights.sum()
        moments = pooled_moments(cells, int(present.sum()))
        assert moments is not None
        root = stream.features.prior_root(frequencies[present] @ moments[0])
        system = MomentSystem(*moments, root)
        if self.shrinkage is None:
            solution, calibration = cross_validate(system, cells)
        else:
            solution = system.solve(self.shrinkage)
            solution.warn_if_degenerate(system.spread)
            calibration = gaussian_rule(solution.between)
        priors = frequencies if self.priors is None else self.priors
        response = stream.features.response(solution.weights, solution.offset)
        return Discriminant.assemble(response, solution, calibration, priors, present)

    def to_state(self) -> State:
        """Return plain data, in which no chip is left waiting."""
        stream = self._flush()
        return {
            "n_folds": self.n_folds,
            "shrinkage": self.shrinkage,
            "priors": self.priors,
            "statistics": stream.statistics and stream.statistics.to_state(),
            "frame": stream.features.stream_state() if stream.cells else None,
            "cells": [
                {
                    "fold": fold,
                    "label": label,
                    "weights": cell.weights,
                    "means": cell.means,
                    "scatter": cell.scatter,
                }
                for (fold, label), cell in stream.cells.items()
            ],
        }

    @classmethod
    def from_state(
        cls, state: State, features: FeatureMap, n_terms: int, n_classes: int
    ) -> Stream:
        return cls(
            features,
            n_terms,
            n_classes,
            state["n_folds"],
            state["shrinkage"],
            state["priors"],
            state["statistics"] and PixelStatistics.from_state(state["statistics"]),
            {
                (c["fold"], c["label"]): Moments(c["weights"], c["means"], c["scatter"])
                for c in state["cells"]
            },
        )


def _fold_moments(
    sample: ChipSubset,
    tick: Tick,
    features: FeatureMap,
    d: int,
    k: int,
    n_chips: int,
    n_folds: int,
) -> FoldMoments:
    """Return the moments of one partition's features, for each fold and class."""
    codes, loader = sample.labels.astype(np.intp), FeatureLoader([features])
    if n_folds > 1:
        codes += k * assign_folds(sample, features.layout, n_folds)
    wanted, cells = [(loader.terms(features, n_chips), d)], {}
    block = feature_block(d, features.layout.n_inputs)
    for code in np.unique(codes).tolist():
        members = sample.take(np.flatnonzero(codes == code))
        members = replace(members, labels=np.zeros_like(members.labels))
        (cells[divmod(code, k)],) = class_moments(
            members, tick, loader, wanted, np.ones(1), block
        )
    return cells
