"""Quadratic functions of the user's own pixels, evaluated at the speed of BLAS."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common import Array

_PANEL_WIDTH = 28


@dataclass(frozen=True)
class QuadraticForm:
    """The functions ``constant + linear·x + xᵀ·quadratic·x``, one for each output."""

    constant: Array  # (outputs,)
    linear: Array  # (outputs, N)
    quadratic: Array  # (outputs, N, N) and symmetric; (0, N, N) if there is none

    @cached_property
    def _triangular(self) -> Array:
        """The same form with nothing above the diagonal."""
        return np.tril(self.quadratic) + np.tril(self.quadratic, -1)

    def __call__(self, chips: Array) -> Array:
        out = chips @ self.linear.T
        out += self.constant
        for output, matrix in enumerate(self.quadratic):
            out[:, output] += np.einsum("nv,nv->n", chips @ matrix, chips)
        return out
