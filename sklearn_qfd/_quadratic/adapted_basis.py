"""Split the space of chips into real irreducible representations of a group.

In this basis the invariants of degree 2 are inner products between copies of the same
representation, which takes far fewer multiplications than summing over orbits. The
basis is found numerically, for any group, and is never saved.
"""

from dataclasses import dataclass, field

import numpy as np

from .._utils.aliases import Array


@dataclass
class Irrep:
    """One irreducible representation and all its copies among the chip's values."""

    matrices: Array  # (order, dimension, dimension)
    # The antisymmetric matrices that commute with it: 0, 1 or 3 of them, for a
    # representation of real, complex or quaternionic type.
    twists: Array
    # For each copy, the values that it involves and its (len(values), dimension) basis.
    copies: list[tuple[Array, Array]] = field(default_factory=list)

    def basis(self, n_values: int) -> Array:
        """Return orthonormal rows, of shape (dimension, n_copies, n_values)."""
        rows = np.zeros((self.matrices.shape[1], len(self.copies), n_values))
        for index, (values, vectors) in enumerate(self.copies):
            rows[:, index, values] = vectors.T
        return rows


def decompose(group: Array) -> list[Irrep]:
    """Return the irreducible representations in a permutation group, trivial first."""
    rng = np.random.default_rng(0)
    irreps = [Irrep(np.ones((len(group), 1, 1)), np.zeros((0, 1, 1)))]
    known_actions: dict[bytes, list[tuple[Irrep, Array]]] = {}
    local = np.empty(group.shape[1], dtype=np.intp)
    for least in np.unique(group.min(axis=0)):
        # Numbered as the group reaches them, most orbits turn out to be alike.
        values = np.array(list(dict.fromkeys(group[:, least].tolist())))
        local[values] = np.arange(len(values))
        action = local[group[:, values]]
        key = action.tobytes()
        if key not in known_actions:
            known_actions[key] = [
                _identify(vectors, action, irreps, rng)
                for vectors in _irreducible_subspaces(action, rng)
            ]
        for irrep, vectors in known_actions[key]:
            irrep.copies.append((values, vectors))
    return irreps


def _irreducible_subspaces(action: Array, rng: np.random.Generator) -> list[Array]:
    """Return the eigenspaces of a generic symmetric matrix that commutes with it."""
    size = action.shape[1]
    # The action is transitive, so one row and its images fill the whole matrix.
    row, commuting = rng.standard_normal(size), np.zeros((size, size))
    for element in action:
        commuting[element[0], element] += row
    eigenvalues, vectors = np.linalg.eigh(commuting + commuting.T)
    gaps = np.diff(eigenvalues) > 1e-10 * np.abs(eigenvalues).max()
    return np.split(vectors, np.flatnonzero(gaps) + 1, axis=1)


def _identify(
    vectors: Array, action: Array, irreps: list[Irrep], rng: np.random.Generator
) -> tuple[Irrep, Array]:
    """Find (or add) a subspace's representation, and turn its basis to match."""
    matrices = vectors.T @ vectors[action]
    dimension = vectors.shape[1]

    def intertwiner(seed: Array, other: Array) -> Array:
        return np.mean(matrices @ seed @ other.transpose(0, 2, 1), axis=0)

    character = np.trace(matrices, axis1=1, axis2=2)
    for irrep in irreps:
        # Characters of different representations are orthogonal.
        if character @ np.trace(irrep.matrices, axis1=1, axis2=2) > len(action) / 2:
            seed = rng.standard_normal((dimension, dimension))
            left, _, right = np.linalg.svd(intertwiner(seed, irrep.matrices))
            return irrep, vectors @ left @ right

    n_twists = round(np.mean(character**2)) - 1
    twists = np.zeros((n_twists, dimension, dimension))
    for index in range(n_twists):
        seed = rng.standard_normal((dimension, dimension))
        twist = intertwiner(seed - seed.T, matrices)
        twist -= np.tensordot(np.tensordot(twists, twist), twists, 1)
        twists[index] = twist / np.linalg.norm(twist)
    irreps.append(Irrep(matrices, twists))
    return irreps[-1], vectors
