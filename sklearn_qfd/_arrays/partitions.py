"""Labelled chips that are read block by block, in one partition or in many."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from .._utils.aliases import Array
from .._utils.progress import Tick, progress
from .values import as_float_rows

T = TypeVar("T")


@dataclass(frozen=True)
class ChipSubset:
    """Some rows of the user's array, which is never copied whole or changed."""

    source: Any  # a NumPy array or a `Store`
    rows: Array  # indices into `source`
    labels: Array  # the class index of each of `rows`
    weights: Array  # positive
    start: int = 0  # where `source`, if it is a chunk, lies in the whole array

    @classmethod
    def of(
        cls, source: Any, y: Array, weights: Array | None, classes: Array, start: int = 0
    ) -> ChipSubset:
        """Take the rows of positive weight; all their labels are among `classes`."""
        if weights is None:
            rows, weights = np.arange(len(y)), np.broadcast_to(1.0, len(y))
        else:
            rows = np.flatnonzero(weights)
            y, weights = y[rows], weights[rows]
        return cls(source, rows, np.searchsorted(classes, y).astype(np.int32), weights, start)

    def __len__(self) -> int:
        return len(self.rows)

    def read(self, which: slice | Array) -> Array:
        """Return some of the chips as float64 rows in input order."""
        rows = self.rows[which]
        if isinstance(which, slice) and len(rows) and (np.diff(rows) == 1).all():
            return as_float_rows(self.source[rows[0] : rows[-1] + 1])
        # `take` is quicker, but would first copy all of any other array.
        flags = getattr(self.source, "flags", None)
        if flags is not None and flags.c_contiguous and flags.aligned:
            return as_float_rows(self.source.take(rows, axis=0))
        return as_float_rows(self.source[rows])

    def take(self, which: Array) -> ChipSubset:
        return replace(
            self, rows=self.rows[which], labels=self.labels[which], weights=self.weights[which]
        )


class Partitions(Protocol):
    """Pieces of data that stay where they are, in this process or on workers.

    A function is called as ``function(partition, tick, *shared)``, and reports the chips that
    it has done to `tick`. `label` names the step in the progress lines, and None shows none.
    """

    def map(
        self, label: str | None, function: Callable[..., Any], *shared: object
    ) -> Partitions:
        """Compute a result from each part, and keep it beside that part."""

    def reduce(
        self,
        label: str | None,
        function: Callable[..., T],
        merge: Callable[[T, T], T],
        *shared: object,
    ) -> T:
        """Compute a result from each part, and merge them all."""


@dataclass(frozen=True)
class LocalPartition:
    """The single partition of data that lies in this process."""

    part: Any
    verbose: bool = False

    def _tick(self, label: str | None) -> Tick:
        return progress(label or "", len(self.part), self.verbose and bool(label))

    def map(
        self, label: str | None, function: Callable[..., Any], *shared: object
    ) -> Partitions:
        return LocalPartition(function(self.part, self._tick(label), *shared))

    def reduce(
        self,
        label: str | None,
        function: Callable[..., T],
        merge: Callable[[T, T], T],
        *shared: object,
    ) -> T:
        return function(self.part, self._tick(label), *shared)
