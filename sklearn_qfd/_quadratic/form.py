"""Quadratic functions of the user's own pixels, evaluated at the speed of BLAS."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._utils.aliases import Array

# With narrower panels, or more, BLAS loses in packing the chips what it saves in zeros.
_LEAST_PANEL, _MOST_PANELS = 40, 6
HUGE = 1e250  # a larger response might overflow on its way to a score
_FLOAT32_ROUNDING = 2.0**-24
# For coefficients of these sizes, all that underflows in float32 is less than `_UNDERFLOW`.
_FLOAT32_RANGE, _UNDERFLOW = (1e-20, 1e20), 1e-12

# For each output, some columns of ``[linear | lower triangle]``, less the zeros above them.
Panels: TypeAlias = list[list[tuple[slice, Array]]]


@dataclass(frozen=True)
class QuadraticForm:
    """The functions ``constant + linear·x + xᵀ·quadratic·x``, one for each output."""

    constant: Array  # (outputs,)
    linear: Array  # (outputs, N)
    quadratic: Array  # (outputs, N, N) and symmetric; (0, N, N) if there is none

    def plainly(self, chips: Array) -> Array:
        """Evaluate the form as it is written, which is quickest for a few chips."""
        out = chips.dot(self.linear.T)
        for output, quadratic in enumerate(self.quadratic):
            out[:, output] += np.add.reduce(chips.dot(quadratic) * chips, 1)
        return out + self.constant

    def __call__(self, chips: Array) -> Array:
        if not len(self.quadratic):
            return self.plainly(chips)
        return _apply_panels(self._panels, np.ascontiguousarray(chips)) + self.constant

    @cached_property
    def suits_float32(self) -> bool:
        """Whether `estimate` may be called."""
        sizes, (least, most) = np.concatenate(self._sizes), _FLOAT32_RANGE
        return bool(len(self.quadratic) and least < sizes.min() and sizes.max() < most)

    def estimate(self, chips: Array) -> tuple[Array, Array]:
        """Evaluate float32 chips in their own precision. Also return their squared lengths."""
        out = _apply_panels(self._float32_panels, chips) + self.constant
        return out, _row_products(chips, chips)

    def estimate_errors(self, squared_lengths: Array) -> Array:
        """Return (n, outputs) bounds on the errors of `estimate`, with the chips' rounding.

        A sum of N products is off by at most N roundings of the sum of their sizes, in whatever
        order it is taken (Higham, "Accuracy and stability of numerical algorithms", 3.1). The
        form is two such sums, one within the other.
        """
        linear, quadratic = self._sizes
        squares = squared_lengths.astype(np.float64)[:, None]
        n_roundings = 2 * self.linear.shape[1] + 8
        sizes = linear * np.sqrt(squares) + quadratic * squares
        return n_roundings * _FLOAT32_ROUNDING * sizes + _UNDERFLOW

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        """Bounds on the summed sizes of each output's terms of each degree, for |x| = 1."""
        with np.errstate(over="ignore"):
            row_sums = np.abs(self.quadratic).sum(axis=2)
            return np.linalg.norm(self.linear, axis=1), row_sums.max(axis=1)

    @cached_property
    def _panels(self) -> Panels:
        n = self.linear.shape[1]
        n_panels = min(max(n // _LEAST_PANEL, 1), _MOST_PANELS)
        width = 8 * (n // (8 * n_panels))  # BLAS works on 8 columns at a time
        edges = [*(width * panel for panel in range(n_panels)), n + 1]
        spans = list(itertools.starmap(slice, itertools.pairwise(edges)))
        panels = []
        for linear, quadratic in zip(self.linear, self.quadratic, strict=True):
            whole = np.column_stack([linear, np.tril(quadratic) + np.tril(quadratic, -1)])
            panels.append([(c, whole[max(c.start - 1, 0) :, c].copy()) for c in spans])
        return panels

    @cached_property
    def _float32_panels(self) -> Panels:
        return [[(c, panel.astype(np.float32)) for c, panel in row] for row in self._panels]


def _apply_panels(panels: Panels, chips: Array) -> Array:
    out = np.empty((len(chips), len(panels)), chips.dtype)
    products = np.empty((len(chips), chips.shape[1] + 1), chips.dtype)
    for output, row in enumerate(panels):
        for columns, panel in row:
            np.matmul(chips[:, -len(panel) :], panel, out=products[:, columns])
        out[:, output] = _row_products(products[:, 1:], chips) + products[:, 0]
    return out


def _row_products(left: Array, right: Array) -> Array:
    # A row times a column goes to BLAS's dot product, which is quicker than einsum.
    return (left[:, None, :] @ right[:, :, None])[:, 0, 0]
