"""Lists of NumPy calls on fixed buffers, laid out once and run for batch after batch.

Between two calls a thread then holds the GIL for next to no time, so threads scale.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .._common import Array

Steps: TypeAlias = list[Callable[[], Any]]

_LONG_ROW = 2**13  # NumPy would copy shorter rows through a buffer


def run(steps: Steps) -> None:
    for step in steps:
        step()


def product(left: Array, right: Array, out: Array) -> Callable[[], Any]:
    return partial(np.matmul, left, right, out)


class Workspace:
    """Named float32 buffers for one thread, aligned as BLAS likes them."""

    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}

    def __call__(self, name: str, *shape: int) -> Array:
        """Return an array that starts as zeros, and may share memory with its namesakes."""
        size = math.prod(shape)
        if name not in self._buffers or len(self._buffers[name]) < size:
            raw = np.zeros(size + 16, np.float32)
            self._buffers[name] = raw[-raw.ctypes.data % 64 // 4 :][:size]
        return self._buffers[name][:size].reshape(shape)

    def rectifying(self, values: Array) -> Steps:
        """Comparing with an array of zeros is over twice as quick as with a scalar."""
        n_rows = max(values.size // _LONG_ROW, 1)
        while values.size % n_rows:
            n_rows -= 1
        rows = values.reshape(n_rows, -1)
        return [partial(np.maximum, rows, self("zeros", rows.shape[1]), out=rows)]
