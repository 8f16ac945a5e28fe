"""The rule by which any bands become a network's red, green and blue."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._utils.aliases import Array, State


def three_from(n_bands: int) -> Array:
    """Return (bands, 3) weights: each colour is the mean of a third of the bands, in order."""
    return np.repeat(np.eye(n_bands), 3, axis=1).reshape(n_bands, 3, n_bands).mean(axis=2)


@dataclass(frozen=True)
class Colours:
    """Each band is stretched so that all but a thousandth at each end lies from 0 to 1."""

    low: Array
    span: Array

    @classmethod
    def fit(cls, pixels: Array) -> Colours:
        """Fit on (n, bands) pixels."""
        low, high = np.percentile(pixels, [0.1, 99.9], axis=0)
        span = np.where(high > low, high - low, np.ptp(pixels, axis=0))
        return cls(low, np.where(span > 0, span, 1))

    def __call__(self, pixels: Array) -> Array:
        stretched = np.clip((pixels - self.low) / self.span, -0.25, 1.25)
        return (stretched @ three_from(len(self.low))).astype(np.float32)

    def to_state(self) -> State:
        return {"low": self.low, "span": self.span}

    @classmethod
    def from_state(cls, state: State) -> Colours:
        return cls(state["low"], state["span"])
