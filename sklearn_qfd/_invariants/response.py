"""A polynomial in standard coordinates, seen as a function of the user's chips."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._blocks import CACHED_VALUES, slices
from .._common import Array
from .._geometry.layout import ChipLayout
from .._inputs.standard import Standardisation
from .._inputs.values import as_float_rows, check_finite
from .folded import FoldedForm
from .polynomial import KernelExpansion, Polynomial
from .quadratic import RUN, QuadraticForm

HUGE = 1e250  # a larger response might overflow on its way to a score
_MAX_DENSE_VALUES = 2**22
_CHECKED_WINDOWS = 97


@dataclass(frozen=True)
class PolynomialResponse:
    """The functions ``polynomial(standardised chip) − offset``."""

    layout: ChipLayout
    standardisation: Standardisation
    polynomial: Polynomial | KernelExpansion
    offset: Array

    def __call__(self, X: Array) -> Array:
        """Evaluate block by block, whatever the dtype and strides of `X`."""
        out = np.empty((len(X), len(self.offset)))
        for rows in slices(
            len(X), RUN * max(3 * CACHED_VALUES // 2 // self.layout.n_inputs // RUN, 1)
        ):
            out[rows] = self._evaluate_safely(as_float_rows(X[rows]))
        return out

    def to_state(self) -> dict[str, Any]:
        polynomial = self.polynomial.to_state()
        return {**vars(self.standardisation), "polynomial": polynomial, "offset": self.offset}

    def _evaluate_safely(self, flat: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            out = self._evaluate(flat)
            # NaN and infinity in a chip reach its response, so only a suspect response
            # calls for a look at the chip.
            suspect = ~(np.abs(out) < HUGE).all(axis=1)
        if suspect.any():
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
        """Each channel's mean level, or 0 where it is too small to cost any digits."""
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
        """This response as a form in ``chip − origin``, where that is the quick way."""
        degree, n = self.polynomial.orbits.degree, self.layout.n_inputs
        too_large = degree > 2 or len(self.offset) * n**degree > _MAX_DENSE_VALUES
        if too_large or not isinstance(self.polynomial, Polynomial):
            return None
        # A fixed pattern far stronger than the chips' variation would cancel in the form.
        if np.linalg.norm(self.standardisation.apply(self.origin[None], self.layout)) > 300:
            return None
        expanded = self.expanded_about(self.levels, degree)
        constant = self._evaluate_polynomial(self.origin[None])[0]
        quadratic = self.quadratic_on_pixels(expanded) if degree == 2 else np.empty((0, n, n))
        return QuadraticForm(constant, self.linear_on_pixels(expanded), quadratic)

    def slider(self, dtype: Any) -> Slider | None:
        """Return the quick way over a tile of a scene, if there is one."""
        return None if self.form is None else Slider(self, self.form, dtype)

    def expanded_about(self, levels: Array, degree: int) -> Polynomial:
        """Return the terms of degree 1 to `degree` in unscaled ``lattice values − levels``."""
        centre, scale = self.standardisation.centre, self.standardisation.scale
        shift = (np.tile(levels, self.layout.lattice.n_pixels) - centre) * scale
        return self.polynomial.substituted(scale, shift, degree)

    def linear_on_pixels(self, polynomial: Polynomial) -> Array:
        """Carry the terms of degree 1 from the lattice to the user's pixels."""
        linear, sampling = polynomial.linear_part(), self.layout.sampling
        return linear if sampling is None else (sampling.T @ linear.T).T

    def quadratic_on_pixels(self, polynomial: Polynomial) -> Array:
        """Carry the terms of degree 2 from the lattice to the user's pixels."""
        quadratic, sampling = polynomial.quadratic_part(), self.layout.sampling
        if sampling is None:
            return quadratic
        carried = np.array([sampling.T @ (sampling.T @ w).T for w in quadratic])
        return (carried + carried.transpose(0, 2, 1)) / 2


class Slider:
    """Evaluates every window of a tile: in `dtype` if that is precise enough there."""

    tile = None

    def __init__(self, response: PolynomialResponse, form: QuadraticForm, dtype: Any) -> None:
        layout, self._levels = response.layout, response.levels
        self._double, self._single = FoldedForm(form, layout, np.float64), None
        self.uses_one_thread = self._double.uses_one_thread
        if dtype == np.float32:
            # Values of order 1, since float32 has little range to spare for products.
            scale = response.standardisation.scale[: layout.n_channels]
            self._scale, units = np.where(scale > 0, scale, 1.0), np.empty(layout.n_inputs)
            units[layout.input_index] = 1 / self._scale
            quadratic = form.quadratic * units * units[:, None]
            unitless = QuadraticForm(form.constant, form.linear * units, quadratic)
            self._form, self._layout = form, layout
            with np.errstate(over="ignore"):
                self._single = FoldedForm(unitless, layout, np.float32)

    def __call__(self, tile: Array) -> Array | None:
        """Return (rows, columns, outputs), or None where the powers overflow."""
        with np.errstate(over="ignore", invalid="ignore"):
            centred = tile - self._levels if self._levels.any() else tile
            if self._single is not None:
                responses = self._single(centred, self._scale)
                if self._is_precise(centred, responses):
                    return responses
            responses = self._double(centred)
            return responses if np.abs(responses).max() < HUGE else None

    def _is_precise(self, centred: Array, responses: Array) -> bool:
        """Check some windows in float64: large terms may cancel, as on a pedestal."""
        (height, width), layout = self._layout.spatial_shape, self._layout
        chosen = np.linspace(0, responses[..., 0].size - 1, _CHECKED_WINDOWS).astype(np.intp)
        rows, columns = np.divmod(chosen, responses.shape[1])
        windows = sliding_window_view(centred, (height, width), axis=(0, 1))[rows, columns]
        flat = np.empty((len(chosen), layout.n_inputs))
        flat[:, layout.input_index.T] = windows.reshape(len(chosen), layout.n_channels, -1)
        exact = self._form(flat)
        close = np.abs(responses[rows, columns] - exact).max() <= 1e-4 * exact.std(axis=0).max()
        return bool(close and np.isfinite(responses).all())
