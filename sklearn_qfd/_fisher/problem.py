"""What a fit is asked to do, apart from its data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from scipy.linalg import helmert

from .._common import Array
from .feature_map import FeatureMap


@dataclass(frozen=True)
class Problem:
    """The features, and the classes to tell apart by them."""

    features: FeatureMap
    n_classes: int
    # With many classes, let each class's score draw on all the responses.
    fuller_rule: bool = False

    @property
    def n_terms(self) -> int:
        return self.features.n_terms

    @cached_property
    def contrasts(self) -> Array:
        """Orthonormal (K, K − 1) columns that sum to 0: the classes' centred targets."""
        return -helmert(self.n_classes).T
