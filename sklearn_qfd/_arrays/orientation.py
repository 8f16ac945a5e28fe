"""The turn or mirror that a photograph's EXIF tag asks every viewer to apply."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.aliases import Array

Window = tuple[tuple[int, int], ...]  # the start and the stop of the rows, and of the columns


@dataclass(frozen=True)
class Orientation:
    """From the stored pixels to those shown: first any flips, and then any transposition."""

    flips_rows: bool = False
    flips_columns: bool = False
    transposes: bool = False

    @classmethod
    def of(cls, dataset: Any) -> Orientation | None:
        """Return that of a rasterio dataset, or None if it is shown as it is stored."""
        # A GIS pays no heed to the tag, so a picture that lies on a map stays as it is.
        if dataset.driver not in ("JPEG", "PNG", "WEBP") or not dataset.transform.is_identity:
            return None
        tags = dataset.tags() | dataset.tags(ns="EXIF")
        return _BY_TAG.get(tags.get("EXIF_Orientation", "").strip())

    @property
    def _flips(self) -> tuple[bool, bool]:
        return self.flips_rows, self.flips_columns

    def swap(self, pair: tuple[Any, ...]) -> tuple[Any, ...]:
        """Take anything that comes as (rows, columns) from stored to shown, or back."""
        return pair[::-1] if self.transposes else pair

    def stored_window(self, window: Window, shown_shape: tuple[int, ...]) -> Window:
        sides = zip(self.swap(window), self.swap(shown_shape), self._flips, strict=True)
        return tuple((n - b, n - a) if flips else (a, b) for (a, b), n, flips in sides)

    def show(self, values: Array) -> Array:
        """Turn stored (band, row, column) values."""
        values = values[:, :: -1 if self.flips_rows else 1, :: -1 if self.flips_columns else 1]
        return values.swapaxes(1, 2) if self.transposes else values

    def shown_positions(self, positions: Array, shown_shape: tuple[int, ...]) -> Array:
        """Move stored (row, column) positions to where they are shown."""
        flipped = np.where(
            self._flips, np.subtract(self.swap(shown_shape), 1) - positions, positions
        )
        return flipped[:, ::-1] if self.transposes else flipped


_BY_TAG = {
    "2": Orientation(flips_columns=True),
    "3": Orientation(flips_rows=True, flips_columns=True),
    "4": Orientation(flips_rows=True),
    "5": Orientation(transposes=True),
    "6": Orientation(flips_rows=True, transposes=True),
    "7": Orientation(flips_rows=True, flips_columns=True, transposes=True),
    "8": Orientation(flips_columns=True, transposes=True),
}
