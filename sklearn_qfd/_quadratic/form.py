"""Quadratic functions of the user's own pixels, evaluated at the speed of BLAS."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._utils.aliases import Array
from .._utils.blocks import slices

_N_PANELS = 3  # with more, BLAS loses in packing the chips what it saves in zeros
HUGE = 1e250  # a larger response might overflow on its way to a score


@dataclass(frozen=True)
class QuadraticForm:
    """The functions ``constant + linear·x + xᵀ·quadratic·x``, one for each output."""

    constant: Array  # (outputs,)
    linear: Array  # (outputs, N)
    quadratic: Array  # (outputs, N, N) and symmetric; (0, N, N) if there is none

    @cached_property
    def _panels(self) -> list[list[tuple[slice, Array]]]:
        """Cut each output's ``[linear | lower triangle]`` into columns without the zeros."""
        n = self.linear.shape[1]
        width = 8 * -(-(n + 1) // (8 * _N_PANELS))  # BLAS works on 8 columns at a time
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
        chips = np.ascontiguousarray(chips)
        out = np.empty((len(chips), len(self.constant)))
        products = np.empty((len(chips), chips.shape[1] + 1))
        for output, panels in enumerate(self._panels):
            for columns, panel in panels:
                np.matmul(chips[:, -len(panel) :], panel, out=products[:, columns])
            out[:, output] = np.einsum("cv,cv->c", products[:, 1:], chips) + products[:, 0]
        return out + self.constant
