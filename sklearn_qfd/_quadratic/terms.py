"""Invariant terms of blocks of chips, with the samples on the last axis."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._utils.aliases import Array
from .._utils.blocks import KERNEL_ROWS, slices
from .adapted_basis import decompose
from .orbits import Orbits


class OrbitTerms:
    """Terms ψ that are quick to compute, with φ = ``to_features @ ψ``.

    Here ψ is the plain sums over the group, which need no preparation.
    """

    def __init__(self, orbits: Orbits) -> None:
        self.orbits = orbits

    def __call__(self, chips: Array, buffer: Array | None = None) -> Array:
        """Return ψ of (n, n_values) chips as (n_terms + 1, n), the last row all ones.

        The result lives in the flat `buffer`, if one is given.
        """
        shape = (self.orbits.n_terms + 1, len(chips))
        out = np.empty(shape) if buffer is None else buffer[: np.prod(shape)].reshape(shape)
        self._fill(chips, out)
        out[-1] = 1.0
        return out

    def _fill(self, chips: Array, out: Array) -> None:
        self.orbits.group_sums(chips, out)

    @cached_property
    def to_features(self) -> sparse.csr_array:
        return self._scaling(0)

    def _scaling(self, start: int) -> sparse.csr_array:
        factor = np.sqrt(self.orbits.sizes[start:]) / len(self.orbits.group)
        index = np.arange(len(factor) + 1)
        return sparse.csr_array((factor, index[:-1], index), shape=(len(factor),) * 2)


class AdaptedTerms(OrbitTerms):
    """Terms of which those of degree 1 and 2 come from the symmetry-adapted basis."""

    def __init__(self, orbits: Orbits) -> None:
        super().__init__(orbits)
        irreps = decompose(orbits.group)
        bases = [irrep.basis(orbits.n_values) for irrep in irreps]
        self._basis = np.concatenate([b.reshape(-1, orbits.n_values) for b in bases])
        self._blocks = [
            (basis.shape[0], basis.shape[1], irrep.twists)
            for basis, irrep in zip(bases, irreps, strict=True)
        ]

    def _fill(self, chips: Array, out: Array) -> None:
        self._fill_low_degrees(chips, out)
        if self.orbits.degree > 2:
            self.orbits.group_sums(chips, out, lowest=3)

    def _fill_low_degrees(self, chips: Array, out: Array) -> None:
        coordinates = self._basis @ chips.T
        row = self.orbits.counts[0]
        out[:row] = coordinates[:row]
        start = 0
        for dimension, n_copies, twists in self._blocks:
            stop = start + dimension * n_copies
            block = coordinates[start:stop].reshape(dimension, n_copies, -1)
            row = _pair_products(block, block, 0, out, row)
            for twist in twists:
                row = _pair_products(np.tensordot(twist, block, 1), block, 1, out, row)
            start = stop

    @cached_property
    def to_features(self) -> sparse.csr_array:
        """Read the change of basis off probe chips with one or two unit values."""
        orbits = self.orbits
        linear, quadratic = orbits.levels[:2]
        n_low = quadratic.span.stop

        def probe(factors: Array, sign: float) -> Array:
            chips = np.zeros((len(factors), orbits.n_values))
            chips[np.arange(len(factors)), factors[:, 0]] = 1.0
            chips[np.arange(len(factors)), factors[:, -1]] += sign
            out = np.empty((n_low, len(factors)))
            self._fill_low_degrees(chips, out)
            return out

        pieces = [_nonzeros(probe(linear.factors, 0.0)[linear.span], 0, 0)]
        for rows in slices(len(quadratic.factors), KERNEL_ROWS):
            pairs, start = quadratic.factors[rows], quadratic.span.start
            polar = probe(pairs, 1.0)[start:]
            polar -= probe(pairs, -1.0)[start:]
            pieces.append(_nonzeros(polar / 4, start, start + rows.start))
        entry, feature, term = map(np.concatenate, zip(*pieces, strict=True))
        entry *= np.sqrt(orbits.sizes[term])
        # These entries map φ to ψ. That map's rows are orthogonal, so transposing it and
        # dividing by their squared lengths inverts it.
        entry /= np.bincount(feature, entry**2)[feature]
        low = sparse.csr_array((entry, (term, feature)), shape=(n_low, n_low))
        if orbits.degree == 2:
            return low
        return sparse.csr_array(sparse.block_diag([low, self._scaling(n_low)], "csr"))


def _pair_products(left: Array, right: Array, gap: int, out: Array, row: int) -> int:
    """Write ``left[:, a]·right[:, b]`` for b ≥ a + gap from `row`; return the next row."""
    dimension, n_copies = left.shape[:2]
    for a in range(n_copies - gap):
        target = out[row : row + n_copies - a - gap]
        if dimension == 1:
            np.multiply(left[0, a], right[0, a + gap :], out=target)
        else:
            np.einsum("rn,rbn->bn", left[:, a], right[:, a + gap :], out=target)
        row += len(target)
    return row


def _nonzeros(block: Array, top: int, left: int) -> tuple[Array, Array, Array]:
    """Return the entries, rows and columns of a block placed at (top, left)."""
    rows, columns = np.divmod(np.flatnonzero(np.abs(block) > 1e-14), block.shape[1])
    return block[rows, columns], rows + top, columns + left
