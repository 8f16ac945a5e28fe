"""Parts that live on Dask workers."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import dask
from dask.callbacks import Callback
from dask.delayed import Delayed

from ..._utils.progress import no_progress, progress

T = TypeVar("T")

_FAN_IN = 4


@dataclass(frozen=True)
class _Call:
    """A function with its arguments, opaque to Dask's search for collections."""

    function: Callable[..., Any]
    shared: tuple[object, ...]


def opaque(value: object) -> Delayed:
    """Put `value` into the graph once, as a node that many tasks can use."""
    return dask.delayed(value, traverse=False, pure=False)


def _apply(call: _Call, part: Any) -> Any:
    return call.function(part, no_progress, *call.shared)


def _merge_all(merge: Callable[[T, T], T], *results: T) -> T:
    return reduce(merge, results)


def _forget(result: object) -> None:
    """Mark that a task is done, without keeping its result alive."""


@dataclass(frozen=True)
class DaskPartitions:
    """One delayed part for each chunk; whichever scheduler is active runs them."""

    parts: list[Delayed]
    verbose: bool = False

    def _tasks(self, function: Callable[..., Any], shared: tuple[object, ...]) -> list[Delayed]:
        call = opaque(_Call(function, shared))
        return [dask.delayed(_apply, pure=False)(call, part) for part in self.parts]

    def map(
        self, label: str | None, function: Callable[..., Any], *shared: object
    ) -> DaskPartitions:
        tasks = self._tasks(function, shared)
        return DaskPartitions(list(self._persist(label, tasks, tasks)))

    def reduce(
        self,
        label: str | None,
        function: Callable[..., T],
        merge: Callable[[T, T], T],
        *shared: object,
    ) -> T:
        level = leaves = self._tasks(function, shared)
        # A fixed tree, so that the result does not depend on who finishes first.
        while len(level) > 1:
            level = [
                dask.delayed(_merge_all, pure=False)(merge, *level[i : i + _FAN_IN])
                for i in range(0, len(level), _FAN_IN)
            ]
        if self.verbose and label:
            level = self._persist(label, level, leaves)
        return level[0].compute()

    def _persist(self, label: str | None, wanted: list[Delayed], steps: list[Delayed]) -> Any:
        """Compute `wanted` where the data is, reporting as the `steps` finish."""
        if not (self.verbose and label):
            return dask.persist(*wanted)
        tick = progress(label, len(steps), True)
        marks = [dask.delayed(_forget, pure=False)(step) for step in steps]
        pending = {mark.key for mark in marks}

        def after_task(key: object, *_: object) -> None:
            if key in pending:
                pending.remove(key)
                tick(1)

        # Local schedulers take callbacks; a distributed one returns futures at once.
        distributed = sys.modules.get("distributed")
        scheduler = getattr(dask.base.get_scheduler(), "__self__", None)
        if distributed is None or not isinstance(scheduler, distributed.Client):
            with Callback(posttask=after_task):
                return dask.persist(*wanted, *marks)[: len(wanted)]
        results = dask.persist(*wanted, *marks)
        for _ in distributed.as_completed(distributed.futures_of(results[len(wanted) :])):
            tick(1)
        return results[: len(wanted)]
