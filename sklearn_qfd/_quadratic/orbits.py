"""The orbits of monomials under a group, and the terms that they define.

For an orbit o with ``size`` entries in the tensor x⊗…⊗x, let m_o(x) be the group mean
of any one of its monomials. Then the paper's term is z_o = size·m_o, and
φ_o = √size·m_o is the orthonormal term in which models are solved and saved.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._geometry.groups import count_orbits
from .._utils.aliases import Array
from .._utils.blocks import CACHED_VALUES, WORK_VALUES, slices


@dataclass(frozen=True)
class Level:
    """The orbits of one degree, each represented by its lexicographically least monomial.

    Dropping the last factor of a least monomial leaves a least monomial: its `prefix`.
    """

    factors: Array  # (n_orbits, degree), each row ascending
    prefix: Array  # (n_orbits,) index in the level below
    sizes: Array  # (n_orbits,)
    span: slice  # place among all terms


class Orbits:
    """The invariant terms of degree 1 to `degree`; listed only when first needed."""

    def __init__(self, group: Array, degree: int) -> None:
        self.group = group
        self.degree = degree
        self.n_values = int(group.shape[1])
        self.counts = count_orbits(group, degree)
        self.n_terms = sum(self.counts)

    def up_to(self, degree: int) -> Orbits:
        return self if degree >= self.degree else Orbits(self.group, degree)

    @property
    def table_bytes(self) -> int:
        """Roughly the memory that listing the orbits takes."""
        return 32 * (self.degree + 2) * self.n_terms

    @cached_property
    def levels(self) -> list[Level]:
        levels, factors, start = [], np.zeros((1, 0), dtype=np.intp), 0
        for count in self.counts:
            chunks = slices(len(factors), WORK_VALUES // self.n_values)
            pieces = zip(*(self._extend(factors, rows) for rows in chunks), strict=True)
            factors, prefix, sizes = (np.concatenate(piece) for piece in pieces)
            levels.append(Level(factors, prefix, sizes, slice(start, start + count)))
            start += count
        return levels

    def _extend(self, below: Array, rows: slice) -> tuple[Array, Array, Array]:
        """Append each possible factor to some monomials, and keep the least ones."""
        floor = below[rows].max(axis=1, initial=0)
        prefix, last = np.nonzero(np.arange(self.n_values) >= floor[:, None])
        prefix = prefix + rows.start
        factors = np.column_stack([below[prefix], last])
        keys = self._keys(factors)
        n_fixing = np.ones(len(factors), dtype=np.int64)
        for element in self.group[1:]:
            moved = self._keys(np.sort(element[factors], axis=1))
            n_fixing += moved == keys
            least = moved >= keys
            factors, prefix = factors[least], prefix[least]
            keys, n_fixing = keys[least], n_fixing[least]
        return factors, prefix, _n_orderings(factors) * (len(self.group) // n_fixing)

    def _keys(self, factors: Array) -> Array:
        return factors @ self.n_values ** np.arange(
            factors.shape[1] - 1, -1, -1, dtype=np.int64
        )

    @cached_property
    def sizes(self) -> Array:
        return np.concatenate([level.sizes for level in self.levels]).astype(np.float64)

    def find(self, factors: Array) -> Array:
        """Return the term to which each monomial, a row of `factors`, belongs."""
        level = self.levels[factors.shape[1] - 1]
        least = self._keys(np.sort(factors, axis=1))
        for element in self.group[1:]:
            np.minimum(least, self._keys(np.sort(element[factors], axis=1)), out=least)
        return level.span.start + np.searchsorted(self._keys(level.factors), least)

    def monomials(self, values: Array, degree: int) -> Iterator[Array]:
        """Yield the least monomials of degree 1 to `degree` of (n_values, n) chips."""
        below = None
        for level in self.levels[:degree]:
            products = values[level.factors[:, -1]]
            if below is not None:
                products *= below[level.prefix]
            yield products
            below = products

    def group_sums(self, chips: Array, out: Array, lowest: int = 1) -> None:
        """Write order·m_o of (n, n_values) chips to the rows of `out`, (n_terms, n).

        Rows of a degree below `lowest` are left alone.
        """
        start = self.levels[lowest - 1].span.start
        for rows in slices(len(chips), max(16, CACHED_VALUES // self.n_terms)):
            values = np.ascontiguousarray(chips[rows].T)
            sums = np.zeros((self.n_terms, values.shape[1]))
            for element in self.group:
                products = self.monomials(values[element], self.degree)
                for level, product in zip(self.levels, products, strict=True):
                    sums[level.span] += product
            out[start : self.n_terms, rows] = sums[start:]

    def substitution(self, scale: Array, shift: Array) -> tuple[sparse.csr_array, Array]:
        """Return (A, b) with φ(scale·x + shift) = A φ(x) + b, for invariant arguments."""
        rows, columns, entries = [], [], []
        constant = np.empty(self.n_terms)
        for degree, level in enumerate(self.levels, start=1):
            scales, shifts = scale[level.factors], shift[level.factors]
            constant[level.span] = shifts.prod(axis=1)
            for choice in itertools.product([True, False], repeat=degree):
                if any(choice):
                    kept = np.array(choice)
                    rows.append(np.arange(level.span.start, level.span.stop))
                    columns.append(self.find(level.factors[:, kept]))
                    entries.append(np.where(kept, scales, shifts).prod(axis=1))
        row, column, entry = map(np.concatenate, (rows, columns, entries))
        root = np.sqrt(self.sizes)
        matrix = sparse.csr_array(
            (entry * root[row] / root[column], (row, column)), shape=(self.n_terms,) * 2
        )
        return matrix, constant * root

    def merger_into(self, coarser: Orbits) -> sparse.csr_array:
        """Return the matrix from φ to the φ of a group that contains this one."""
        term = np.concatenate([coarser.find(level.factors) for level in self.levels])
        entries = np.sqrt(self.sizes / coarser.sizes[term])
        shape = (coarser.n_terms, self.n_terms)
        return sparse.csr_array((entries, (term, np.arange(self.n_terms))), shape=shape)

    def degeneracy_matrix(self, position: Array) -> sparse.csr_array:
        """Return D, for a vector x whose entry i is value ``position[i]``."""
        columns = []
        for degree in range(1, self.degree + 1):
            for rows in slices(self.n_values**degree, WORK_VALUES):
                flat = np.arange(rows.start, rows.stop)
                index = np.unravel_index(flat, (self.n_values,) * degree)
                columns.append(self.find(position[np.column_stack(index)]))
        column = np.concatenate(columns)
        n_rows = len(column)
        return sparse.csr_array(
            (np.ones(n_rows), column, np.arange(n_rows + 1)), shape=(n_rows, self.n_terms)
        )


def _n_orderings(factors: Array) -> Array:
    """Count the distinct orders of each sorted row."""
    count = np.full(len(factors), math.factorial(factors.shape[1]), dtype=np.int64)
    run = np.ones(len(factors), dtype=np.int64)
    for j in range(1, factors.shape[1]):
        run = np.where(factors[:, j] == factors[:, j - 1], run + 1, 1)
        count //= run
    return count
