"""A polynomial in standard coordinates, seen as a function of the user's chips."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from .._arrays.standardisation import Standardisation, TrainingStatistics
from .._arrays.stores import Store
from .._arrays.values import as_float_rows, check_finite
from .._fisher.response import Response
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array, State
from .._utils.blocks import CACHED_VALUES, even_slices
from .form import HUGE, QuadraticForm
from .polynomial import KernelExpansion, Polynomial
from .scanner import QuadraticScanner

_MAX_DENSE_VALUES = 2**22
_LEAST_BLOCK = 256  # chips, so that BLAS has enough to work on


@dataclass(frozen=True)
class PolynomialResponse(Response):
    """The functions ``polynomial(standardised chip) − offset``."""

    layout: ChipLayout
    standardisation: Standardisation
    polynomial: Polynomial | KernelExpansion
    offset: Array

    def __call__(self, chips: Array | Store) -> Array:
        """Evaluate block by block, whatever the dtype and strides of `chips`."""
        out = np.empty((len(chips), len(self.offset)))
        block = max(CACHED_VALUES // self.layout.n_inputs, _LEAST_BLOCK)
        for rows in even_slices(len(chips), block):
            out[rows] = self._evaluate_safely(as_float_rows(chips[rows]))
        return out

    def estimate(self, chips: Array | Store) -> tuple[Array, Array] | None:
        """Evaluate the form in float32, which takes about half as long."""
        form, n = self.form, self.layout.n_inputs
        if form is None or not form.suits_float32 or type(chips) is not np.ndarray:
            return None
        out, squares = np.empty((len(chips), len(self.offset))), np.empty(len(chips))
        block = max(CACHED_VALUES // n, _LEAST_BLOCK)
        buffer, has_levels = (
            np.empty((min(block, len(chips)), n), np.float32),
            self.levels.any(),
        )
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            for rows in even_slices(len(chips), block):
                flat, rounded = chips[rows].reshape(-1, n), buffer[: rows.stop - rows.start]
                rounded[...] = as_float_rows(flat) - self.origin if has_levels else flat
                out[rows], squares[rows] = form.estimate(rounded)
            return out, form.estimate_errors(squares)

    def of_usual_rows(self, flat: Array) -> Array:
        if self.form is None:
            return self(flat)
        return self.form.plainly(flat - self.origin)

    def to_state(self) -> State:
        polynomial = self.polynomial.to_state()
        return {
            **self.standardisation.to_state(),
            "polynomial": polynomial,
            "offset": self.offset,
        }

    def scanner(self, dtype: DTypeLike) -> QuadraticScanner | None:
        if self.form is None:
            return None
        scale = self.standardisation.scale[: self.layout.n_channels]
        return QuadraticScanner(self.form, self.layout, self.levels, scale, dtype)

    def band_statistics(self) -> TrainingStatistics:
        centre, scale = self.standardisation.centre, self.standardisation.scale
        centres = centre.reshape(-1, self.layout.n_channels)
        # `scale` gives a whole chip a mean square of 1, and this gives one pixel the same.
        pixel_scale = scale[: self.layout.n_channels] * np.count_nonzero(scale) ** 0.5
        about_centres = 1 / np.where(pixel_scale > 0, pixel_scale, np.nan)
        deviation = np.hypot(about_centres, centres.std(axis=0))
        return TrainingStatistics(centres.mean(axis=0), deviation)

    def fill_values(self) -> Array:
        return self.levels

    def _evaluate_safely(self, flat: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            out = self._evaluate(flat)
            # NaN and infinity in a chip reach its response, so only a suspect response
            # calls for a look at the chip.
            is_sound = np.abs(out) < HUGE
        if not is_sound.all():
            suspect = ~is_sound.all(axis=1)
            check_finite(flat[suspect])
            out[suspect] = self._evaluate_far(flat[suspect])
        return out

    def _evaluate(self, flat: Array) -> Array:
        if self.form is not None:
            return self.form(flat - self.origin if self.levels.any() else flat)
        check_finite(flat)
        return self._evaluate_polynomial(flat)

    def _evaluate_polynomial(self, flat: Array) -> Array:
        return self.polynomial(self.standardisation.apply(flat, self.layout)) - self.offset

    def _evaluate_far(self, flat: Array) -> Array:
        """Evaluate chips whose powers overflow, at a nearer point in their direction."""
        chips = self.layout.to_lattice(flat / 2) - self.standardisation.centre / 2
        for factor in (self.standardisation.scale, 10 ** (150 / self.polynomial.orbits.degree)):
            chips /= np.maximum(np.abs(chips).max(axis=1, keepdims=True), 1e-300)
            chips *= factor
        return self.polynomial(chips) - self.offset

    @cached_property
    def levels(self) -> Array:
        """Each channel's mean, where it is large enough to cost precision, and otherwise 0."""
        n_channels = self.layout.n_channels
        levels = self.standardisation.centre.reshape(-1, n_channels).mean(axis=0)
        in_deviations = (
            levels * self.standardisation.scale[:n_channels] * np.sqrt(self.layout.n_values)
        )
        return np.where(np.abs(in_deviations) > 4, levels, 0.0)

    @cached_property
    def origin(self) -> Array:
        """A flat chip at the channels' `levels`, in input order."""
        origin = np.empty(self.layout.n_inputs)
        origin[self.layout.input_index] = self.levels
        return origin

    @cached_property
    def form(self) -> QuadraticForm | None:
        """This response as a quadratic form in ``chip − origin``, or None if unsuitable."""
        degree, n = self.polynomial.orbits.degree, self.layout.n_inputs
        too_large = degree > 2 or len(self.offset) * n**degree > _MAX_DENSE_VALUES
        if too_large or not isinstance(self.polynomial, Polynomial):
            return None
        # A fixed pattern far stronger than the chips' variation would cancel in the form.
        if np.linalg.norm(self.standardisation.apply(self.origin[None], self.layout)) > 300:
            return None
        expanded = self.expand_about(self.levels, degree)
        constant = self._evaluate_polynomial(self.origin[None])[0]
        quadratic = self.quadratic_on_pixels(expanded) if degree == 2 else np.empty((0, n, n))
        return QuadraticForm(constant, self.linear_on_pixels(expanded), quadratic)

    def expand_about(self, levels: Array, degree: int) -> Polynomial:
        """Return the terms of degree 1 to `degree` in unscaled ``lattice values − levels``."""
        centre, scale = self.standardisation.centre, self.standardisation.scale
        shift = (np.tile(levels, self.layout.lattice.n_pixels) - centre) * scale
        return self.polynomial.substitute(scale, shift, degree)

    def linear_on_pixels(self, polynomial: Polynomial) -> Array:
        """Carry the terms of degree 1 from the lattice to the user's pixels."""
        linear, sampling = polynomial.linear_part(), self.layout.sampling
        return linear if sampling is None else (sampling.T @ linear.T).T

    def quadratic_on_pixels(self, polynomial: Polynomial) -> Array:
        """Carry the terms of degree 2 from the lattice to the user's pixels."""
        quadratic = polynomial.quadratic_part()
        sampling = self.layout.sampling
        if sampling is None:
            return quadratic
        to_terms = np.array([sampling.T @ (sampling.T @ w).T for w in quadratic])
        return (to_terms + to_terms.transpose(0, 2, 1)) / 2
