"""What a fit leaves behind: a function of chips, which also says how it scans a scene."""

from __future__ import annotations

from abc import ABC, abstractmethod

from numpy.typing import DTypeLike

from .._arrays.standardisation import TrainingStatistics
from .._arrays.stores import Store
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array, State


class Scanner(ABC):
    """Evaluates a response at every window of a tile, sharing work between the windows."""

    # True if its matrix products are too small for BLAS's threads, so tiles should get ours.
    uses_one_thread: bool = True
    tile: tuple[int, int] | None = None  # the shape of tile that it prefers

    @abstractmethod
    def __call__(self, tile: Array) -> Array | None:
        """Return (rows, columns, outputs) for an (H, W, c) tile, or None on overflow."""


class Response(ABC):
    """The functions ``φ(chip) @ coefficients − offset``, one for each Fisher direction."""

    layout: ChipLayout
    offset: Array

    @abstractmethod
    def __call__(self, chips: Array | Store) -> Array:
        """Evaluate the user's chips, block by block, and return (n_chips, outputs)."""

    def estimate(self, chips: Array | Store) -> tuple[Array, Array] | None:
        """Return rough responses and bounds on their errors, if there is a quicker way to them.

        Chips are not checked: one that is not finite gets a response that is not.
        """
        return None

    def of_usual_rows(self, flat: Array) -> Array:
        """Evaluate a few flat chips that are known to be finite and of a usual size."""
        return self(flat)

    @abstractmethod
    def scanner(self, dtype: DTypeLike) -> Scanner | None:
        """Return a quick way over an image, or None to evaluate it window by window."""

    @abstractmethod
    def band_statistics(self) -> TrainingStatistics:
        """Return the mean and the standard deviation that each band had in training."""

    def fill_values(self) -> Array:
        """Return a harmless value for each band, to stand in for no-data during a scan."""
        return self.band_statistics().mean

    @abstractmethod
    def to_state(self) -> State:
        """Return the plain data that is saved."""
