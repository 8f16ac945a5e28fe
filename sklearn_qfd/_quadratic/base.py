"""What the two quadratic classifiers share: their features, and their filters."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from .._arrays.chips import Chips
from .._fisher.estimators.classifier import BaseFisher
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array
from .._utils.checks import MAX_DEGREE, check_choice, check_int, check_memory
from .features import PolynomialMap, PolynomialSpec
from .polynomial import Polynomial
from .response import PolynomialResponse
from .transformer import SymmetryTransformer


class BaseQuadratic(BaseFisher):
    """A Fisher discriminant on invariant polynomials."""

    _transformer_kind = SymmetryTransformer
    _computed: ClassVar[tuple[str, ...]] = (
        *BaseFisher._computed,
        "linear_filter_",
        "quadratic_filter_",
    )

    degree: int
    # Also for subclasses whose own __init__ does not know of it.
    shrinkage_target: str = "identity"

    def _spec_for(self, chips: Chips, subgroup: str) -> PolynomialSpec:
        degree = check_int(self.degree, "degree", high=MAX_DEGREE)
        return PolynomialSpec(chips.layout, degree, self._is_local(chips.layout))

    def _next_batch_features(self, features: Any) -> PolynomialMap:
        return replace(features, local=self._is_local(features.layout))

    def _is_local(self, layout: ChipLayout) -> bool:
        target = check_choice(self.shrinkage_target, "shrinkage_target", ("identity", "local"))
        if target == "identity":
            return False
        remedy = "shrinkage_target='identity'"
        if self.degree != 2:
            raise ValueError(
                f"shrinkage_target='local' is a prior on products of two pixels, but degree is "
                f"{self.degree}. Use degree=2, or {remedy}."
            )
        if layout.lattice.points is None:
            raise ValueError(
                "shrinkage_target='local' needs the pixels' positions, and these chips have "
                f"none. Pass chip_shape or a Lattice.from_points, or use {remedy}."
            )
        return True

    def _response(self) -> PolynomialResponse:
        response = self._model.response
        assert isinstance(response, PolynomialResponse)
        return response

    @property
    def intercept_(self) -> Array:
        """The score of a chip of zeros."""
        return self._model.scores(np.zeros((1, self.n_features_in_))).reshape(-1)

    @property
    def coef_(self) -> Array:
        """The weights of ``transformer_``'s output, one row for each score."""
        raw = self._raw_polynomial(MAX_DEGREE)
        return raw.coefficients.T / np.sqrt(raw.orbits.sizes)

    @property
    def linear_filter_(self) -> Array:
        """The weights of the raw pixels, shaped as a chip."""
        response = self._response()
        linear = response.linear_on_pixels(self._raw_polynomial(1))
        linear = linear.reshape(-1, *response.layout.shape)
        return linear[0] if len(linear) == 1 else linear

    @property
    def quadratic_filter_(self) -> Array:
        """The symmetric weights of the products of two raw pixels."""
        n_bytes = 24.0 * len(self._model.score_offset) * self.n_features_in_**2
        quadratic = self._response().quadratic_on_pixels(self._raw_polynomial(2, n_bytes))
        return quadratic[0] if len(quadratic) == 1 else quadratic

    def _raw_polynomial(self, degree: int, more_bytes: float = 0.0) -> Polynomial:
        """Expand the scores in the raw pixels, up to `degree`."""
        model = self._model
        response = self._response()
        orbits = self._response().polynomial.orbits.up_to(degree)
        per_term = 2**orbits.degree * 64.0 + 32 * len(self.classes_)
        check_memory(
            orbits.table_bytes + per_term * orbits.n_terms + more_bytes,
            self.memory_limit,
            f"Writing out this model's {orbits.n_terms:,} coefficients",
            "Prediction does not need them; to inspect them use smaller chips",
        )
        raw = response.expand_about(np.zeros(response.layout.n_channels), degree)
        return Polynomial(raw.orbits, raw.coefficients @ model.score_map)
