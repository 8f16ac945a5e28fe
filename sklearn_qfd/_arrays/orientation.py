"""The turn or mirror that a photograph's EXIF tag asks every viewer to apply."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.aliases import Array
from .._utils.optional import import_extra

Window = tuple[tuple[int, int], ...]  # the start and the stop of the rows, and of the columns
_ORIENTATION = 274  # the number of its EXIF tag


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
        tag = dataset.tags().get("EXIF_Orientation") or _tag_unseen_by_gdal(dataset)
        return _BY_TAG.get(str(tag).strip())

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


def _tag_unseen_by_gdal(dataset: Any) -> object:
    """Return the orientation of a PNG or WebP file, whose EXIF only Pillow reads."""
    if dataset.driver == "JPEG":
        return None
    pillow = import_extra("PIL.Image", "io")
    with (
        warnings.catch_warnings(),
        suppress(OSError, SyntaxError, pillow.DecompressionBombError),
    ):
        warnings.simplefilter("ignore")  # of a large image, though no pixel is read
        with pillow.open(dataset.name) as image:
            return image.getexif().get(_ORIENTATION) if "exif" in image.info else None
    return None


_BY_TAG = {
    "2": Orientation(flips_columns=True),
    "3": Orientation(flips_rows=True, flips_columns=True),
    "4": Orientation(flips_rows=True),
    "5": Orientation(transposes=True),
    "6": Orientation(flips_rows=True, transposes=True),
    "7": Orientation(flips_rows=True, flips_columns=True, transposes=True),
    "8": Orientation(flips_columns=True, transposes=True),
}
