"""The invariant polynomial terms of standardised chips, as Fisher's problem takes them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._common import Array
from .._geometry.layout import ChipLayout
from .._inputs.sample import Parts
from .._inputs.standard import PixelStatistics, Standardisation
from .._progress import Tick
from .kernel import gram_matrix
from .local_prior import local_prior_root
from .orbits import Orbits
from .polynomial import KernelExpansion, Polynomial, polynomial_from_state
from .response import PolynomialResponse
from .terms import AdaptedTerms, Terms

# Up to this many numbers, coefficients are kept even where the chips would be smaller.
_SMALL_MODEL = 50_000


class _Tables:
    """All that follows from the group and the degree, whatever the chips."""

    def __init__(self, layout: ChipLayout, subgroup: str, degree: int) -> None:
        self.orbits = Orbits(layout.value_group(subgroup), degree)

    @cached_property
    def adapted_terms(self) -> Terms:
        return AdaptedTerms(self.orbits)


@dataclass(frozen=True)
class _StandardTerms:
    features: PolynomialMap
    terms: Terms

    def __call__(self, prepared: Array, buffer: Array | None = None) -> Array:
        return self.terms(self.features.standardise(prepared), buffer)

    @property
    def to_features(self) -> sparse.csr_array:
        return self.terms.to_features


class _Kernel:
    """The inner products of some chips' features, which are never formed."""

    def __init__(self, features: PolynomialMap, flat: Array, tick: Tick) -> None:
        self._features, self._chips = features, features.standardise(flat)
        self.gram = gram_matrix(self._chips, features.orbits, tick)

    def response(self, weights: Array, offset: Array) -> PolynomialResponse:
        """Keep the training chips only where the coefficients would be larger."""
        expansion = KernelExpansion(self._features.orbits, self._chips, weights)
        n_coefficients = self._features.n_terms * expansion.n_outputs
        large = n_coefficients > max(self._chips.size, _SMALL_MODEL)
        return self._features.response_of(expansion if large else expansion.explicit(), offset)


@dataclass(frozen=True)
class PolynomialMap:
    """The orthonormal terms φ; see `_fisher.feature_map.FeatureMap` for the methods."""

    layout: ChipLayout
    subgroup: str
    tables: _Tables
    local: bool = False  # shrink towards local filters
    standardisation: Standardisation | None = None

    prepared_bytes = 0
    remedy = "Use smaller chips, a lower degree or a larger subgroup"

    @classmethod
    def of(cls, layout: ChipLayout, subgroup: str, degree: int) -> PolynomialMap:
        return cls(layout, subgroup, _Tables(layout, subgroup, degree))

    @property
    def orbits(self) -> Orbits:
        return self.tables.orbits

    @property
    def adapted(self) -> Standardisation:
        assert self.standardisation is not None
        return self.standardisation

    @property
    def n_terms(self) -> int:
        return self.orbits.n_terms

    @property
    def work_bytes(self) -> float:
        return 48.0 * self.n_terms**2 if self.local else 0.0

    @property
    def kernel_cost(self) -> tuple[float, float] | None:
        n_values = self.layout.n_values
        return (
            None if self.local else (3.0 * n_values, len(self.orbits.group) * (n_values + 30.0))
        )

    def adapted_to(self, parts: Parts, statistics: PixelStatistics) -> PolynomialMap:
        group, n_channels = self.orbits.group, self.layout.n_channels
        return replace(self, standardisation=statistics.standardisation(group, n_channels))

    def together(self, subgroups: Sequence[str]) -> list[PolynomialMap]:
        if list(subgroups) == [self.subgroup]:
            return [self]
        maps = (self.of(self.layout, name, self.orbits.degree) for name in subgroups)
        return [replace(features, local=self.local) for features in maps]

    def standardise(self, flat: Array) -> Array:
        return self.adapted.apply(flat, self.layout)

    def prepare(self, flat: Array) -> Array:
        return flat

    def terms(self, n_chips: int) -> _StandardTerms:
        """Use the adapted basis if there are enough chips to repay finding it."""
        orbits = self.orbits
        worthwhile = orbits.degree >= 2 and n_chips >= max(256, sum(orbits.counts[:2]))
        return _StandardTerms(self, self.tables.adapted_terms if worthwhile else Terms(orbits))

    def kernel(self, flat: Array, tick: Tick) -> _Kernel:
        return _Kernel(self, flat, tick)

    def prior_root(self, mean: Array) -> Array | None:
        return local_prior_root(self.layout, self.orbits, mean) if self.local else None

    def is_near(self, other: PolynomialMap) -> bool:
        return self.adapted.is_near(other.adapted)

    def follows_from(self, other: PolynomialMap) -> bool:
        own = {element.tobytes() for element in self.orbits.group}
        return all(element.tobytes() in own for element in other.orbits.group)

    def change_from(self, other: PolynomialMap) -> tuple[sparse.csr_array, Array]:
        matrix, constant = other.orbits.substitution(*other.adapted.change_to(self.adapted))
        if other.subgroup == self.subgroup:
            return matrix, constant
        merger = other.orbits.merger_into(self.orbits)
        return merger @ matrix, merger @ constant

    def response(self, coefficients: Array, offset: Array) -> PolynomialResponse:
        return self.response_of(Polynomial(self.orbits, coefficients), offset)

    def respond(self, response: PolynomialResponse, prepared: Array) -> Array:
        return response(prepared)

    def response_of(
        self, polynomial: Polynomial | KernelExpansion, offset: Array
    ) -> PolynomialResponse:
        return PolynomialResponse(self.layout, self.adapted, polynomial, offset)

    def response_from_state(self, state: dict[str, Any]) -> PolynomialResponse:
        polynomial = polynomial_from_state(self.orbits, state["polynomial"])
        return self.with_state(state).response_of(polynomial, state["offset"])

    def to_state(self) -> dict[str, Any]:
        return {**vars(self.adapted), "local": self.local}

    def with_state(self, state: dict[str, Any]) -> PolynomialMap:
        standardisation = Standardisation(state["centre"], state["scale"])
        return replace(self, standardisation=standardisation, local=state.get("local", False))


def orbit_sums(layout: ChipLayout, orbits: Orbits, flat: Array, out: Array) -> None:
    """Write the paper's terms z of the raw, flat chips to `out`."""
    with np.errstate(over="ignore", invalid="ignore"):
        orbits.group_sums(layout.to_lattice(flat), out.T)
        # In this order, whole numbers stay exact.
        out *= orbits.sizes
        out /= len(orbits.group)
    if not np.isfinite(out).all():
        raise ValueError("The powers of X overflow float64. Change its units.")
