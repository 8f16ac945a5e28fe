"""What a fit is asked to do, apart from its data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.linalg import helmert

from .._common import Array, check_memory
from .._geometry.layout import ChipLayout
from .._invariants.features import AdaptedFeatures, Features
from .._invariants.orbits import Orbits
from .shrinkage import N_CANDIDATES

Solver = Literal["primal", "dual"]

# An eigendecomposition holds the matrix, its copy, the vectors and a double workspace.
_MATRICES_HELD = 6
# Leave-one-out holds a few numbers for each candidate, class and chip of a block.
_PATH_BYTES = 8 * 4 * N_CANDIDATES


@dataclass(frozen=True)
class Problem:
    """The chips' layout, the terms of the polynomial, and the number of classes."""

    layout: ChipLayout
    subgroup: str
    degree: int
    n_classes: int

    @cached_property
    def orbits(self) -> Orbits:
        return Orbits(self.layout.value_group(self.subgroup), self.degree)

    @cached_property
    def contrasts(self) -> Array:
        """Orthonormal (K, K − 1) columns that sum to 0: the classes' centred targets."""
        return -helmert(self.n_classes).T

    def features(self, n_chips: int) -> Features:
        """Return the adapted features if there are enough chips to repay finding them."""
        worthwhile = self.degree >= 2 and n_chips >= max(256, sum(self.orbits.counts[:2]))
        return self._adapted_features if worthwhile else Features(self.orbits)

    @cached_property
    def _adapted_features(self) -> Features:
        return AdaptedFeatures(self.orbits)

    def primal_bytes(self, extra_matrices: int = 0) -> float:
        return 8.0 * (_MATRICES_HELD + extra_matrices) * self.orbits.n_terms**2

    def dual_bytes(self, n_chips: int) -> float:
        return 8.0 * n_chips * (_MATRICES_HELD * n_chips + 3 * self.layout.n_values)

    def choose_solver(self, solver: str, n_chips: int, memory_limit: float) -> Solver:
        """Return the solver asked for, or the cheaper one, if it fits in memory."""
        d, n, orbits = float(self.orbits.n_terms), float(n_chips), self.orbits
        size: dict[Solver, float] = {
            "primal": self.primal_bytes() + _PATH_BYTES * self.n_classes * min(n, 4096 + d),
            "dual": self.dual_bytes(n_chips) + _PATH_BYTES * self.n_classes * n,
        }
        flops = {
            "primal": 3 * n * d**2 + 8 * d**3,
            "dual": len(orbits.group) * n**2 * (orbits.n_values + 30) + 8 * n**3,
        }
        allowed = [name for name in size if solver in ("auto", name)]
        fitting = [name for name in allowed if size[name] <= memory_limit * 1e9]
        chosen = (
            min(fitting, key=flops.__getitem__)
            if fitting
            else min(allowed, key=size.__getitem__)
        )
        check_memory(
            size[chosen],
            memory_limit,
            f"Fitting {orbits.n_terms:,} coefficients (subgroup {self.subgroup!r}) to "
            f"{n_chips:,} chips with the {chosen} solver",
            "Use smaller chips, a lower degree or a larger subgroup (for the primal "
            "solver), or fewer chips (for the dual solver"
            + (")" if solver == "auto" else "; solver='auto' picks one that fits)"),
        )
        return chosen


def block_length(n_terms: int) -> int:
    """Chips in one block of features: enough for BLAS, few enough for the cache."""
    return int(np.clip(2**21 // max(n_terms, 1), 2056, 4104))
