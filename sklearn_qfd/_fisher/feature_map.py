"""All that Fisher's problem knows of features: how chips become invariant numbers φ."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

from .._common import Array
from .._geometry.layout import ChipLayout
from .._inputs.sample import Parts
from .._inputs.standard import PixelStatistics
from .._progress import Tick


class Response(Protocol):
    """The functions ``φ(chip) @ coefficients − offset``."""

    @property
    def layout(self) -> ChipLayout: ...

    @property
    def offset(self) -> Array: ...

    def __call__(self, X: Array) -> Array:
        """Evaluate the user's chips, block by block, as (n, outputs)."""

    def to_state(self) -> dict[str, Any]: ...


class Terms(Protocol):
    """Numbers ψ that are quick to compute, of which φ is a linear map."""

    def __call__(self, prepared: Array, buffer: Array | None = None) -> Array:
        """Return ψ as (d + 1, n), the last row all ones; in the flat `buffer`, if given."""

    @property
    def to_features(self) -> Any:
        """The sparse matrix from ψ to φ, or None if they are the same."""


class Kernel(Protocol):
    """The inner products of some chips' features."""

    gram: Array

    def response(self, weights: Array, offset: Array) -> Response:
        """Return the response whose coefficients are Σ weights[i]·φ(chip i)."""


class FeatureMap(Protocol):
    """Invariant features. Their sizes are known at once, their values once adapted."""

    @property
    def layout(self) -> ChipLayout: ...

    @property
    def subgroup(self) -> str: ...

    @property
    def n_terms(self) -> int: ...

    @property
    def prepared_bytes(self) -> int:
        """The size of `prepare`'s result for a chip, if it is worth remembering; else 0."""

    @property
    def work_bytes(self) -> float:
        """Memory that the map needs for itself in a fit."""

    @property
    def kernel_cost(self) -> tuple[float, float] | None:
        """Numbers held for a chip, and operations for a pair; None if it has no `kernel`."""

    @property
    def remedy(self) -> str:
        """How a user gets fewer terms."""

    def adapted_to(self, parts: Parts, statistics: PixelStatistics) -> FeatureMap:
        """Return the map for these chips. One that is already fixed returns itself."""

    def together(self, subgroups: Sequence[str]) -> Sequence[FeatureMap]:
        """Return this map for each of `subgroups`, such that all have the same `prepare`."""

    def prepare(self, flat: Array) -> Array:
        """Do the work that the subgroups share, with the chips on the first axis."""

    def terms(self, n_chips: int) -> Terms:
        """Return the quickest way from `prepare`'s results to the terms of so many chips."""

    def kernel(self, flat: Array, tick: Tick) -> Kernel: ...

    def prior_root(self, mean: Array) -> Array | None:
        """Return R, to shrink the coefficients of Rᵀφ and not of φ, given φ's `mean`."""

    def is_near(self, other: Any) -> bool:
        """Tell whether moments lose no precision on their way to `other`'s features."""

    def follows_from(self, other: Any) -> bool:
        """Tell whether these features are an affine map of `other`'s."""

    def change_from(self, other: Any) -> tuple[Any, Array]:
        """Return that map, as a sparse matrix and a constant."""

    def response(self, coefficients: Array, offset: Array) -> Response: ...

    def respond(self, response: Any, prepared: Array) -> Array:
        """Evaluate one of this map's responses from the results of `prepare`."""

    def response_from_state(self, state: dict[str, Any]) -> Response: ...

    def to_state(self) -> dict[str, Any]:
        """Return what `adapted_to` may still change."""

    def with_state(self, state: dict[str, Any]) -> FeatureMap: ...
