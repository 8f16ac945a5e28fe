"""The state of an incremental fit: moments that grow, solved only when asked."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._common import Array
from .._progress import Tick
from .calibration import gaussian_rule
from .discriminant import Discriminant
from .folds import Cells, assign_folds, cross_validate, merge_cells, pooled_system
from .moments import Moments, class_moments
from .problem import Problem, block_length
from .sample import OnePart, Parts, Sample
from .standard import Frame, PixelStatistics, pixel_statistics


@dataclass(frozen=True)
class Stream:
    """An immutable value, so that a rejected batch cannot have changed it.

    The standard coordinates depend on chips still to come. So moments are gathered
    in a provisional `frame`, and carried over by an exact affine map of the features.
    """

    problem: Problem
    n_folds: int
    shrinkage: float | None = None  # None: cross-validate
    priors: Array | None = None
    statistics: PixelStatistics | None = None
    frame: Frame | None = None
    cells: Cells = field(default_factory=dict)
    # Small batches wait until they fill a block, since each update touches d² numbers.
    waiting: tuple[Sample, ...] = ()
    n_waiting: int = 0

    def add(self, parts: Parts, n_chips: int) -> Stream:
        """Return the stream that has also seen these chips."""
        problem = self.problem
        shared = (problem.layout, problem.n_classes)
        seen = parts.reduce(None, pixel_statistics, PixelStatistics.merge, *shared)
        grown = replace(
            self, statistics=self.statistics.merge(seen) if self.statistics else seen
        )
        if not n_chips:
            return grown
        grown._standard_frame()  # refuses values out of range now, and not when solving
        block = block_length(problem.orbits.n_terms)
        if n_chips >= block or not isinstance(parts, OnePart):
            return grown._absorb(parts, n_chips)
        sample = parts.part
        # Copies, because callers reuse their buffers.
        chips, weights = np.array(sample.read(slice(None))), np.array(sample.weights)
        waiting = (*self.waiting, Sample(chips, np.arange(n_chips), sample.labels, weights))
        grown = replace(grown, waiting=waiting, n_waiting=self.n_waiting + n_chips)
        return grown if grown.n_waiting < block else grown._flushed()

    @property
    def class_weights(self) -> Array:
        if self.statistics is None:
            return np.zeros(self.problem.n_classes)
        return self.statistics.class_weights

    def _standard_frame(self) -> Frame:
        assert self.statistics is not None
        return self.statistics.frame(self.problem.orbits.group, self.problem.layout.n_channels)

    def _flushed(self) -> Stream:
        if not self.waiting:
            return self
        columns = zip(*((s.source, s.labels, s.weights) for s in self.waiting), strict=True)
        chips, labels, weights = map(np.concatenate, columns)
        sample = Sample(chips, np.arange(len(chips)), labels, weights)
        return replace(self, waiting=(), n_waiting=0)._absorb(OnePart(sample), len(sample))

    def _absorb(self, parts: Parts, n_chips: int) -> Stream:
        frame, cells = self._standard_frame(), self.cells
        if self.frame is not None and self.frame.is_near(frame):
            frame = self.frame
        else:
            cells = self._cells_in(frame)
        shared = (self.problem, frame, n_chips, self.n_folds)
        added = parts.reduce("moments", _fold_moments, merge_cells, *shared)
        return replace(self, frame=frame, cells=merge_cells(cells, added))

    def _cells_in(self, frame: Frame) -> Cells:
        if self.frame is None:
            return {}
        change = self.problem.orbits.substitution(*self.frame.change_to(frame))
        return {key: cell.mapped(*change) for key, cell in self.cells.items()}

    @cached_property
    def discriminant(self) -> Discriminant:
        """Solve for the classes seen so far, of which there must be two."""
        present, frame = self.class_weights > 0, self._standard_frame()
        problem = self.problem
        if not present.all():
            problem = replace(problem, n_classes=int(present.sum()))
        renumbered = np.cumsum(present) - 1
        cells = {
            (fold, int(renumbered[label])): cell
            for (fold, label), cell in self._flushed()._cells_in(frame).items()
        }
        system = pooled_system(problem, cells)
        assert system is not None
        if self.shrinkage is None:
            solution, calibration = cross_validate(system, cells)
        else:
            solution = system.solve(self.shrinkage)
            calibration = gaussian_rule(solution.between, problem.contrasts)
        frequencies = self.class_weights / self.class_weights.sum()
        priors = frequencies if self.priors is None else self.priors
        return Discriminant.assemble(problem, frame, solution, calibration, priors, present)

    def to_state(self) -> dict[str, Any]:
        """Return plain data, in which no chip is left waiting."""
        stream = self._flushed()
        return {
            "n_folds": self.n_folds,
            "shrinkage": self.shrinkage,
            "priors": self.priors,
            "statistics": stream.statistics and asdict(stream.statistics),
            "frame": stream.frame and asdict(stream.frame),
            "cells": [
                {"fold": fold, "label": label, **vars(cell)}
                for (fold, label), cell in stream.cells.items()
            ],
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], problem: Problem) -> Stream:
        return cls(
            problem,
            state["n_folds"],
            state["shrinkage"],
            state["priors"],
            state["statistics"] and PixelStatistics(**state["statistics"]),
            state["frame"] and Frame(**state["frame"]),
            {
                (c["fold"], c["label"]): Moments(c["weights"], c["means"], c["scatter"])
                for c in state["cells"]
            },
        )


def _fold_moments(
    sample: Sample, tick: Tick, problem: Problem, frame: Frame, n_chips: int, n_folds: int
) -> Cells:
    codes = sample.labels.astype(np.intp)
    if n_folds > 1:
        codes += problem.n_classes * assign_folds(sample, problem.layout)
    features, cells = problem.features(n_chips), {}
    for code in np.unique(codes).tolist():
        own = sample.take(np.flatnonzero(codes == code))
        own = replace(own, labels=np.zeros_like(own.labels))
        key = divmod(code, problem.n_classes)
        cells[key] = class_moments(own, tick, problem, frame, features, np.ones(1))
    return cells
