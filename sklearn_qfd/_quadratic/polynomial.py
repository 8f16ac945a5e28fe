"""Two ways to hold invariant polynomials: by coefficients, or by weighted chips."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._utils.aliases import Array, State
from .._utils.blocks import KERNEL_ROWS, WORK_VALUES, slices
from .kernel import inner_products
from .orbits import Orbits


def _prefix_products(orbits: Orbits, values: Array) -> Iterator[Array]:
    """Yield, for each degree, the monomials that lack only their last factor."""
    yield np.ones((1, values.shape[1]))
    yield from orbits.monomials(values, orbits.degree - 1)


def _block_length(orbits: Orbits, n_outputs: int) -> int:
    widest = max([orbits.n_values, *orbits.counts[:-1]])
    return max(64, WORK_VALUES // (widest * n_outputs))


@dataclass(frozen=True)
class Polynomial:
    """The functions ``φ(x) @ coefficients``."""

    orbits: Orbits
    coefficients: Array  # (n_terms, n_outputs)

    @property
    def n_outputs(self) -> int:
        return int(self.coefficients.shape[1])

    @cached_property
    def _tables(self) -> list[Array]:
        """For each degree, the monomials' weights by (output, prefix, last factor)."""
        orbits, tables = self.orbits, []
        weights = self.coefficients.T * np.sqrt(orbits.sizes) / len(orbits.group)
        for level, n_prefixes in zip(orbits.levels, [1, *orbits.counts], strict=False):
            table = np.zeros((self.n_outputs, n_prefixes, orbits.n_values))
            table[:, level.prefix, level.factors[:, -1]] = weights[:, level.span]
            tables.append(table)
        return tables

    def __call__(self, chips: Array) -> Array:
        """Evaluate at (n, n_values) chips, leaving the last factor to BLAS."""
        out = np.zeros((len(chips), self.n_outputs))
        for rows in slices(len(chips), _block_length(self.orbits, self.n_outputs)):
            values = np.ascontiguousarray(chips[rows].T)
            for element in self.orbits.group:
                moved = values[element]
                prefixes = _prefix_products(self.orbits, moved)
                for table, products in zip(self._tables, prefixes, strict=True):
                    out[rows] += np.einsum("spn,pn->ns", table @ moved, products)
        return out

    def linear_part(self) -> Array:
        """Return b of the terms b·x, as (n_outputs, N)."""
        return self._tables[0][:, 0][:, self.orbits.group].sum(axis=1)

    def quadratic_part(self) -> Array:
        """Return the symmetric W of the terms xᵀWx, as (n_outputs, N, N)."""
        orbits, n = self.orbits, self.orbits.n_values
        quadratic = np.zeros((self.n_outputs, n, n))
        if orbits.degree >= 2:
            least = orbits.levels[0].factors[:, 0]
            for element in orbits.group:
                quadratic[:, element[least, None], element] += self._tables[1] / 2
        return quadratic + quadratic.transpose(0, 2, 1)

    def substitute(self, scale: Array, shift: Array, degree: int) -> Polynomial:
        """Return the terms of degree 1 to `degree` in x of ``self(scale·x + shift)``."""
        orbits = self.orbits.up_to(degree)
        coefficients = self.orbits.substitution(scale, shift)[0].T @ self.coefficients
        return Polynomial(orbits, coefficients[: orbits.n_terms])

    def to_state(self) -> State:
        return {"coefficients": self.coefficients}


@dataclass(frozen=True)
class KernelExpansion:
    """The functions ``Σ_i weights[i] φ(chips[i])·φ(x)``."""

    orbits: Orbits
    chips: Array  # (n_chips, n_values)
    weights: Array  # (n_chips, n_outputs)

    @property
    def n_outputs(self) -> int:
        return int(self.weights.shape[1])

    def __call__(self, chips: Array) -> Array:
        out = np.empty((len(chips), self.n_outputs))
        for rows in slices(len(chips), KERNEL_ROWS):
            out[rows] = inner_products(chips[rows], self.chips, self.orbits) @ self.weights
        return out

    def substitute(self, scale: Array, shift: Array, degree: int) -> Polynomial:
        """As `Polynomial.substitute`, but without ever listing the higher terms."""
        orbits = self.orbits.up_to(degree)
        at_shift = (self.chips @ shift)[:, None]
        coefficients = np.empty((orbits.n_terms, self.n_outputs))
        for j, level in enumerate(orbits.levels, start=1):
            # The factor of t^j in Σ_k (a + t)^k.
            powers = range(j, self.orbits.degree + 1)
            factor = sum(math.comb(k, j) * at_shift ** (k - j) for k in powers)
            low = KernelExpansion(orbits.up_to(j), self.chips * scale, self.weights * factor)
            coefficients[level.span] = low.to_polynomial().coefficients[level.span]
        return Polynomial(orbits, coefficients)

    def to_polynomial(self) -> Polynomial:
        """Return the same functions by their coefficients."""
        orbits = self.orbits
        sums = np.zeros((self.n_outputs, orbits.n_terms))
        for rows in slices(len(self.chips), _block_length(orbits, self.n_outputs)):
            values = np.ascontiguousarray(self.chips[rows].T)
            weights = self.weights[rows].T[:, None, :]
            for element in orbits.group:
                moved = values[element]
                prefixes = _prefix_products(orbits, moved)
                for level, products in zip(orbits.levels, prefixes, strict=True):
                    table = (weights * products) @ moved.T
                    sums[:, level.span] += table[:, level.prefix, level.factors[:, -1]]
        return Polynomial(orbits, (sums * np.sqrt(orbits.sizes) / len(orbits.group)).T)

    def to_state(self) -> State:
        return {"chips": self.chips, "weights": self.weights}


def polynomial_from_state(orbits: Orbits, state: State) -> Polynomial | KernelExpansion:
    if "coefficients" in state:
        return Polynomial(orbits, state["coefficients"])
    return KernelExpansion(orbits, state["chips"], state["weights"])
