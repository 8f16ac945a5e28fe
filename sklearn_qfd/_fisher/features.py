"""What a kind of feature gives to Fisher's problem.

Like an estimator, a kind of feature has a form before fitting and a form after it:

- A `FeatureSpec` holds the settings. It says what the features will cost, and fits them.
- A `FeatureMap` is the result: a function from chips to invariant numbers φ.

A new kind subclasses those two and writes their abstract methods. All other methods have
defaults that work from the computed features. Polynomials override them with short cuts.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._arrays.partitions import Partitions
from .._arrays.standardisation import PixelStatistics, TrainingStatistics
from .._arrays.stores import Store
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array, State
from .._utils.blocks import CACHED_VALUES, FORMED_VALUES, slices
from .._utils.progress import Tick
from .response import Response, Scanner

if TYPE_CHECKING:
    from typing_extensions import Self

Map = TypeVar("Map", bound="FeatureMap", covariant=True)
AffineMap: TypeAlias = tuple[sparse.csr_array, Array]  # a matrix and a constant


@dataclass(frozen=True)
class FeatureCost:
    """What one subgroup's features will cost, known before any chip is read."""

    n_terms: int
    work_bytes: float  # of scratch memory, to compute them
    remedy: str  # advice for the error message, on how to get fewer features
    is_costly: bool = True  # whether they are worth caching between passes
    # If φ·φ′ can be had without φ: the numbers held for a chip, and the operations for a pair.
    kernel: tuple[float, float] | None = None


@dataclass(frozen=True)
class Terms:
    """Numbers ψ that are quick to compute, of which the features φ are a linear map.

    ``compute(prepared, buffer)`` returns ψ as (d + 1, n_chips), with a last row of ones. It
    writes to the flat `buffer` unless that is None.
    """

    compute: Callable[[Array, Array | None], Array]
    to_features: sparse.csr_array | None = None  # from ψ to φ; None if they are the same


@dataclass(frozen=True)
class Kernel:
    """The Gram matrix of some chips' features, for the dual solver.

    ``response(weights, offset)`` has the coefficients Σ weights[i]·φ(chip i).
    """

    gram: Array
    response: Callable[[Array, Array], Response]


class FeatureSpec(ABC, Generic[Map]):
    """The settings of a kind of feature, before any chip has been seen."""

    @abstractmethod
    def cost(self, subgroup: str) -> FeatureCost:
        """Return the number of features for `subgroup`, and the memory that they need."""

    @abstractmethod
    def fit(
        self, parts: Partitions, statistics: PixelStatistics, subgroups: Sequence[str]
    ) -> Sequence[Map]:
        """Fit to the chips in `parts`, and return a map for each of `subgroups`."""

    def caching(self, subgroups: Sequence[str]) -> AbstractContextManager[None]:
        """Return a context around a whole fit, in which its passes and folds may share work."""
        return nullcontext()


class FeatureMap(ABC):
    """Fitted features of chips with a `layout`, which `subgroup` leaves unchanged."""

    layout: ChipLayout
    subgroup: str

    @abstractmethod
    def preparer(self, subgroups: Sequence[str]) -> Callable[[Array], Array]:
        """Return the function that does the work on chips which the maps of one fit share.

        Its result goes to `terms`. Unless that is overridden, the result must be the features
        themselves, of shape (n_chips, len(subgroups), n_terms).
        """

    def terms(self, n_chips: int, place: int) -> Terms:
        """Return the way from prepared chips to the terms of this map.

        The fit has `n_chips` in all, and this map has that `place` among its subgroups.
        """
        return Terms(partial(_select_features, place))

    def kernel(self, flat: Array, tick: Tick) -> Kernel:
        """Return the inner products of flat chips. Only needed if the cost has a `kernel`."""
        raise NotImplementedError

    def response(self, coefficients: Array, offset: Array) -> Response:
        """Return the functions ``φ(chip) @ coefficients − offset``."""
        return LinearResponse(self, coefficients, offset)

    def prior_root(self, mean: Array) -> Array | None:
        """Return R to shrink the coefficients of Rᵀφ and not those of φ, given φ's `mean`."""
        return None

    def band_statistics(self) -> TrainingStatistics:
        """Return each band's mean and deviation in training, for the drift check."""
        raise NotImplementedError

    def scanner(self, coefficients: Array, offset: Array) -> Scanner | None:
        """Return a quick way to evaluate a response all over an image, if there is one."""
        return None

    # Some features are affine maps of each other: those of two subgroups, or those that are
    # standardised by two sets of chips. Their moments can be converted with no new pass.

    def with_statistics(self, statistics: PixelStatistics) -> FeatureMap:
        """Return the features that a stream should use, now that it has seen more chips."""
        return self

    def follows_from(self, other: Self) -> bool:
        """Tell whether these features are an affine map of `other`'s."""
        return False

    def is_near(self, other: Self) -> bool:
        """Tell whether moments keep their precision when they are converted to `other`'s."""
        return True

    def change_from(self, other: Self) -> AffineMap:
        """Return the affine map from `other`'s features, if these follow from them."""
        raise NotImplementedError

    def stream_state(self) -> State:
        """Return what a stream must save of these features, besides the transformer."""
        return {}


def _select_features(place: int, prepared: Array, buffer: Array | None) -> Array:
    n, _, d = prepared.shape
    out = np.empty((n, d + 1)) if buffer is None else buffer[: n * (d + 1)].reshape(n, -1)
    out[:, :d], out[:, d] = prepared[:, place], 1.0
    return out.T


@dataclass(frozen=True)
class LinearResponse(Response):
    """A response that computes the features of each chip, and multiplies them."""

    features: FeatureMap
    coefficients: Array
    offset: Array

    @property
    def layout(self) -> ChipLayout:  # type: ignore[override]
        return self.features.layout

    def __call__(self, chips: Array | Store) -> Array:
        out = np.empty((len(chips), len(self.offset)))
        for rows, terms in _feature_blocks(self.features, len(self.coefficients), chips):
            out[rows] = self.from_features(terms)
        return out

    def from_features(self, terms: Array) -> Array:
        spans = slices(len(terms), CACHED_VALUES // terms.shape[1])
        return np.concatenate([terms[rows] @ self.coefficients for rows in spans]) - self.offset

    def band_statistics(self) -> TrainingStatistics:
        return self.features.band_statistics()

    def scanner(self, dtype: DTypeLike) -> Scanner | None:
        return self.features.scanner(self.coefficients, self.offset)

    def to_state(self) -> State:
        return {"coefficients": self.coefficients, "offset": self.offset}


def compute_features(features: FeatureMap, n_terms: int, chips: Array | Store) -> Array:
    """Return the (n_chips, n_terms) features in float64, computed block by block."""
    out = np.empty((len(chips), n_terms))
    for rows, terms in _feature_blocks(features, n_terms, chips):
        out[rows] = terms
    return out


def _feature_blocks(
    features: FeatureMap, n_terms: int, chips: Array | Store
) -> Iterator[tuple[slice, Array]]:
    compute = features.preparer([features.subgroup])
    width = max(n_terms, features.layout.n_inputs)
    for rows in slices(len(chips), max(FORMED_VALUES // width, 64)):
        yield rows, compute(chips[rows])[:, 0]
