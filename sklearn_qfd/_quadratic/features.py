"""The invariant polynomial terms of standardised chips, as Fisher's problem takes them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from .._arrays.partitions import Partitions
from .._arrays.standardisation import PixelStatistics, Standardisation
from .._fisher.features import FeatureCost, FeatureMap, FeatureSpec, Kernel, Terms
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array, State
from .._utils.progress import Tick
from .kernel import gram_matrix
from .local_prior import local_prior_root
from .orbits import Orbits
from .polynomial import KernelExpansion, Polynomial, polynomial_from_state
from .response import PolynomialResponse
from .terms import AdaptedTerms, OrbitTerms

# Up to this many numbers, coefficients are kept even where the chips would be smaller.
_SMALL_MODEL = 50_000


class _Tables:
    """The tables that depend only on the group and the degree, shared by all folds."""

    def __init__(self, orbits: Orbits) -> None:
        self.orbits = orbits

    @cached_property
    def adapted_terms(self) -> OrbitTerms:
        return AdaptedTerms(self.orbits)


@dataclass(frozen=True)
class PolynomialSpec(FeatureSpec["PolynomialMap"]):
    """The settings of polynomial features. Fitting them only standardises the pixels."""

    layout: ChipLayout
    degree: int
    local: bool = False  # shrink towards local filters
    _tables: dict[str, _Tables] = field(default_factory=dict)

    def tables(self, subgroup: str) -> _Tables:
        if subgroup not in self._tables:
            orbits = Orbits(self.layout.value_group(subgroup), self.degree)
            self._tables[subgroup] = _Tables(orbits)
        return self._tables[subgroup]

    def cost(self, subgroup: str) -> FeatureCost:
        orbits = self.tables(subgroup).orbits
        d, n = orbits.n_terms, orbits.n_values
        if self.local:
            return FeatureCost(
                d, 48.0 * d**2, "Use smaller chips or shrinkage_target='identity'", False
            )
        remedy = "Use smaller chips, a lower degree or a larger subgroup"
        return FeatureCost(d, 0.0, remedy, False, (3.0 * n, len(orbits.group) * (n + 30.0)))

    def fit(
        self, parts: Partitions, statistics: PixelStatistics, subgroups: Sequence[str]
    ) -> list[PolynomialMap]:
        return [self.restore(name, None).with_statistics(statistics) for name in subgroups]

    def restore(self, subgroup: str, state: State | None) -> PolynomialMap:
        """Return a map from its saved `state`. With None, it has no standardisation yet."""
        zeros = np.zeros(self.layout.n_values)
        state = {"centre": zeros, "scale": zeros, "local": self.local, **(state or {})}
        standard = Standardisation(state["centre"], state["scale"])
        local = state["local"]
        return PolynomialMap(self.layout, subgroup, self.tables(subgroup), standard, local)


@dataclass(frozen=True)
class PolynomialMap(FeatureMap):
    """The orthonormal terms φ of standardised chips, with short cuts that avoid forming φ."""

    layout: ChipLayout
    subgroup: str
    tables: _Tables
    standardisation: Standardisation
    local: bool

    @property
    def orbits(self) -> Orbits:
        return self.tables.orbits

    def with_statistics(self, statistics: PixelStatistics) -> PolynomialMap:
        group, n_channels = self.orbits.group, self.layout.n_channels
        return replace(self, standardisation=statistics.standardisation(group, n_channels))

    def standardise(self, flat: Array) -> Array:
        return self.standardisation.apply(flat, self.layout)

    def preparer(self, subgroups: Sequence[str]) -> Callable[[Array], Array]:
        """Leave the chips as they are: each subgroup standardises them in its own way."""
        return np.asarray

    def terms(self, n_chips: int, place: int) -> Terms:
        """Use the adapted basis if there are enough chips to repay finding it."""
        orbits = self.orbits
        worthwhile = orbits.degree >= 2 and n_chips >= max(256, sum(orbits.counts[:2]))
        terms = self.tables.adapted_terms if worthwhile else OrbitTerms(orbits)
        return Terms(partial(self._compute_terms, terms), terms.to_features)

    def _compute_terms(self, terms: OrbitTerms, flat: Array, buffer: Array | None) -> Array:
        return terms(self.standardise(flat), buffer)

    def kernel(self, flat: Array, tick: Tick) -> Kernel:
        chips = self.standardise(flat)

        def response(weights: Array, offset: Array) -> PolynomialResponse:
            # The model keeps the training chips only where its coefficients would be larger.
            expansion = KernelExpansion(self.orbits, chips, weights)
            n_coefficients = self.orbits.n_terms * expansion.n_outputs
            is_large = n_coefficients > max(chips.size, _SMALL_MODEL)
            return self.response_of(
                expansion if is_large else expansion.to_polynomial(), offset
            )

        return Kernel(gram_matrix(chips, self.orbits, tick), response)

    def prior_root(self, mean: Array) -> Array | None:
        return local_prior_root(self.layout, self.orbits, mean) if self.local else None

    def is_near(self, other: PolynomialMap) -> bool:
        return self.standardisation.is_near(other.standardisation)

    def follows_from(self, other: PolynomialMap) -> bool:
        elements = {element.tobytes() for element in self.orbits.group}
        return all(element.tobytes() in elements for element in other.orbits.group)

    def change_from(self, other: PolynomialMap) -> tuple[sparse.csr_array, Array]:
        matrix, constant = other.orbits.substitution(
            *other.standardisation.change_to(self.standardisation)
        )
        if other.subgroup == self.subgroup:
            return matrix, constant
        merger = other.orbits.merger_into(self.orbits)
        return merger @ matrix, merger @ constant

    def response(self, coefficients: Array, offset: Array) -> PolynomialResponse:
        return self.response_of(Polynomial(self.orbits, coefficients), offset)

    def response_of(
        self, polynomial: Polynomial | KernelExpansion, offset: Array
    ) -> PolynomialResponse:
        return PolynomialResponse(self.layout, self.standardisation, polynomial, offset)

    def response_from_state(self, state: State) -> PolynomialResponse:
        polynomial = polynomial_from_state(self.orbits, state["polynomial"])
        return self.response_of(polynomial, state["offset"])

    def stream_state(self) -> State:
        return {**self.standardisation.to_state(), "local": self.local}


def orbit_sums(layout: ChipLayout, orbits: Orbits, flat: Array, out: Array) -> None:
    """Write the paper's terms z of the raw, flat chips to `out`."""
    with np.errstate(over="ignore", invalid="ignore"):
        orbits.group_sums(layout.to_lattice(flat), out.T)
        # In this order, whole numbers stay exact.
        out *= orbits.sizes
        out /= len(orbits.group)
    if not np.isfinite(out).all():
        raise ValueError("The powers of X overflow float64. Change its units.")
