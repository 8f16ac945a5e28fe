"""A filter bank's terms, averaged over a subgroup, as Fisher's problem takes them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from .._common import Array
from .._geometry.layout import ChipLayout
from .._inputs.sample import Parts
from .._inputs.standard import PixelStatistics
from .._inputs.values import as_float_rows, check_finite
from .averaging import Mover, averaged_terms, in_threads
from .bank import Bank
from .fitting import fit_bank
from .recipe import Part
from .sliding import Slider, can_slide


@dataclass(frozen=True)
class Design:
    """What a bank is to be, until it has been fitted."""

    recipe: Sequence[Part]
    n_hidden: int
    seed: int


@dataclass(frozen=True)
class _Terms:
    """Picks one subgroup's terms from those of its companions."""

    place: int
    to_features = None

    def __call__(self, prepared: Array, buffer: Array | None = None) -> Array:
        n, _, d = prepared.shape
        out = np.empty((n, d + 1)) if buffer is None else buffer[: n * (d + 1)].reshape(n, -1)
        out[:, :d], out[:, d] = prepared[:, self.place], 1.0
        return out.T


@dataclass(frozen=True)
class BankMap:
    """The bank's features; see `_fisher.feature_map.FeatureMap` for the methods."""

    layout: ChipLayout
    subgroup: str
    n_angles: int | None
    source: Design | Bank
    companions: tuple[str, ...] = ()  # the subgroups that `prepare` serves, if more than this

    kernel_cost = None
    remedy = "Use fewer filters or hidden terms"

    @property
    def bank(self) -> Bank:
        assert isinstance(self.source, Bank)
        return self.source

    @property
    def n_terms(self) -> int:
        if isinstance(self.source, Design):
            return sum(part.n_maps for part in self.source.recipe) + self.source.n_hidden
        return len(np.asarray(self.source.scales))

    @property
    def prepared_bytes(self) -> int:
        return 4 * self.n_terms * max(len(self.companions), 1)

    @property
    def work_bytes(self) -> float:
        if isinstance(self.source, Bank):
            return 0.0
        taps = max(self.layout.n_channels, *(part.n_taps for part in self.source.recipe))
        columns = max(128, len(self.layout.lattice.permutations()) * (self.n_angles or 1) // 4)
        return 64.0 * taps**2 + 24.0 * columns * (self.n_terms + self.layout.n_values) + 8e6

    def adapted_to(self, parts: Parts, statistics: PixelStatistics) -> BankMap:
        if isinstance(design := self.source, Bank):
            return self
        bank = fit_bank(
            self.layout, design.recipe, design.n_hidden, design.seed, parts, statistics
        )
        return replace(self, source=bank)

    def together(self, subgroups: Sequence[str]) -> list[BankMap]:
        companions = tuple(subgroups) if len(subgroups) > 1 else ()
        return [replace(self, subgroup=name, companions=companions) for name in subgroups]

    @cached_property
    def mover(self) -> Mover:
        return Mover(self.layout, self.companions or [self.subgroup], self.n_angles)

    @cached_property
    def alone(self) -> BankMap:
        return replace(self, companions=()) if self.companions else self

    def apply(self, X: Array, finish: Callable[[Array], Array], out: Array) -> Array:
        """Fill `out` with `finish` of the chips' features, as (chips, subgroups, terms)."""
        bank, mover = self.bank, self.mover

        def work(span: slice) -> None:
            flat = as_float_rows(X[span])
            check_finite(flat)
            own = out[span]
            for rows, terms in averaged_terms(bank, mover, flat):
                own[rows] = finish(terms)

        in_threads(work, mover.spans(len(X)))
        return out

    def prepare(self, flat: Array) -> Array:
        out = np.empty((len(flat), max(len(self.companions), 1), self.n_terms), np.float32)
        return self.apply(flat, np.asarray, out)

    def terms(self, n_chips: int) -> _Terms:
        return _Terms(self.companions.index(self.subgroup) if self.companions else 0)

    def kernel(self, *_: Any) -> NoReturn:
        raise TypeError("A bank's features are always formed.")

    def prior_root(self, mean: Array) -> None:
        return None

    def is_near(self, other: BankMap) -> bool:
        return other.source is self.source

    def follows_from(self, other: BankMap) -> bool:
        return False

    def change_from(self, other: BankMap) -> NoReturn:
        raise TypeError("A bank's features follow from no others.")

    def response(self, coefficients: Array, offset: Array) -> BankResponse:
        return BankResponse(self.alone, coefficients, offset)

    def respond(self, response: BankResponse, prepared: Array) -> Array:
        own = prepared[:, self.terms(len(prepared)).place]
        spans = self.mover.spans(len(own))
        return (
            np.concatenate([own[span] @ response.coefficients for span in spans])
            - response.offset
        )

    def response_from_state(self, state: dict[str, Any]) -> BankResponse:
        return self.response(state["coefficients"], state["offset"])

    def to_state(self) -> dict[str, Any]:
        return {}

    def with_state(self, state: dict[str, Any]) -> BankMap:
        return self


@dataclass(frozen=True)
class BankResponse:
    """The functions ``features(chip) @ coefficients − offset``."""

    features: BankMap
    coefficients: Array
    offset: Array

    @property
    def layout(self) -> ChipLayout:
        return self.features.layout

    @property
    def levels(self) -> Array:
        """An ordinary value for each channel."""
        return self.features.bank.centre

    def __call__(self, X: Array) -> Array:
        def finish(terms: Array) -> Array:
            return terms[:, 0].astype(np.float64) @ self.coefficients - self.offset

        return self.features.apply(X, finish, np.empty((len(X), len(self.offset))))

    def slider(self, dtype: Any) -> Slider | None:
        """Return the quick way over a tile of a scene, if there is one; always in float32."""
        features = self.features
        if not can_slide(features.layout, features.bank, features.mover):
            return None
        return Slider(
            features.layout, features.bank, features.mover, self.coefficients, self.offset
        )

    def to_state(self) -> dict[str, Any]:
        return {"coefficients": self.coefficients, "offset": self.offset}
