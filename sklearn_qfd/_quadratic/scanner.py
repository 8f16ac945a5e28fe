"""Evaluate a quadratic at every window of a tile, in float32 where that is precise enough."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike

from .._fisher.response import Scanner
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array
from .folded import FoldedForm
from .form import HUGE, QuadraticForm

_CHECKED_WINDOWS = 97


class QuadraticScanner(Scanner):
    """Slides a `form` in ``pixels − levels``. `scale` brings each channel to a size near 1."""

    def __init__(
        self,
        form: QuadraticForm,
        layout: ChipLayout,
        levels: Array,
        scale: Array,
        dtype: DTypeLike,
    ) -> None:
        self._levels = levels
        self._double = FoldedForm(form, layout, np.float64)
        self._single = None
        self.uses_one_thread = self._double.uses_one_thread
        if dtype == np.float32:
            # Values of order 1, since float32 has little range to spare for products.
            self._scale = np.where(scale > 0, scale, 1.0)
            units = np.empty(layout.n_inputs)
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
