"""Quadratic functions of the user's own pixels, evaluated at the speed of BLAS."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._utils.aliases import Array
from .._utils.blocks import slices

# Up to this many values, narrow panels keep each product small enough for BLAS to do
# on the calling thread without repacking, and its result in that thread's cache.
_SMALL_CHIP = 160
_NARROW_PANEL = 24
RUN = 256  # chips in one matrix product
HUGE = 1e250  # a larger response might overflow on its way to a score


@dataclass(frozen=True)
class QuadraticForm:
    """The functions ``constant + linear·x + xᵀ·quadratic·x``, one for each output."""

    constant: Array  # (outputs,)
    linear: Array  # (outputs, N)
    quadratic: Array  # (outputs, N, N) and symmetric; (0, N, N) if there is none

    @property
    def uses_one_thread(self) -> bool:
        """Whether its products are too small for BLAS to share among threads."""
        return self.linear.shape[1] <= _SMALL_CHIP

    @cached_property
    def _panels(self) -> list[list[tuple[slice, Array]]]:
        """Cut each output's ``[linear | lower triangle]`` into columns without the zeros."""
        n = self.linear.shape[1]
        width = _NARROW_PANEL if n <= _SMALL_CHIP else -(-n // 4)
        panels = []
        for linear, quadratic in zip(self.linear, self.quadratic, strict=True):
            whole = np.column_stack([linear, np.tril(quadratic) + np.tril(quadratic, -1)])
            panels.append(
                [(c, whole[max(c.start - 1, 0) :, c].copy()) for c in slices(n + 1, width)]
            )
        return panels

    def plainly(self, chips: Array) -> Array:
        """Evaluate the form as it is written, which is quickest for a few chips."""
        out = chips.dot(self.linear.T)
        for output, quadratic in enumerate(self.quadratic):
            out[:, output] += np.add.reduce(chips.dot(quadratic) * chips, 1)
        return out + self.constant

    def __call__(self, chips: Array) -> Array:
        if not len(self.quadratic):
            return self.plainly(chips)
        n = chips.shape[1]
        out = np.empty((len(chips), len(self.constant)))
        run = RUN if n <= _SMALL_CHIP else max(len(chips), 1)
        whole = len(chips) // run * run
        for rows, length in ((slice(whole), run), (slice(whole, None), len(chips) - whole)):
            if not len(chips[rows]):
                continue
            runs = np.ascontiguousarray(chips[rows]).reshape(-1, length, n)
            products = np.empty((*runs.shape[:2], n + 1))
            for output, panels in enumerate(self._panels):
                for columns, panel in panels:
                    np.matmul(runs[..., -len(panel) :], panel, out=products[..., columns])
                values = np.einsum("rcv,rcv->rc", products[..., 1:], runs)
                out[rows, output] = (values + products[..., 0]).ravel()
        return out + self.constant
