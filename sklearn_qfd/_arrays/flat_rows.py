"""Notice flat rows of k² values that are not k×k images.

In an image, a pixel correlates at least as much with its neighbour as with a far pixel in the
same direction. Rows that break this rule probably hold channels or another shape.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._utils import blocks
from .._utils.aliases import Array
from .._utils.warning import warn
from .partitions import ChipSubset

_MOST_CHIPS, _LEAST_CHIPS = 1000, 20


@dataclass(frozen=True)
class PixelCorrelations:
    """The mean correlation of pixels by their offset (rows, columns), in FFT order."""

    correlations: Array
    n_chips: int

    @classmethod
    def of(cls, sample: ChipSubset, side: int) -> PixelCorrelations:
        most = min(_MOST_CHIPS, max(blocks.CACHED_VALUES // side**2, _LEAST_CHIPS))
        rows = np.linspace(0, len(sample) - 1, min(len(sample), most)).astype(np.intp)
        images = sample.read(rows).reshape(-1, side, side)
        with np.errstate(all="ignore"):
            images = images - images.mean(axis=0)
            images = np.nan_to_num(images / images.std(axis=0), posinf=0.0, neginf=0.0)
        n_pairs = _products_by_offset(images.any(axis=0)[None] * 1.0)
        correlations = _products_by_offset(images) / np.maximum(n_pairs, 1)
        # Offsets with few pairs are left out: the two ends of a target may well be alike.
        return cls(np.where(n_pairs > side**2 / 4, correlations, np.nan), len(rows))

    def merge(self, other: PixelCorrelations) -> PixelCorrelations:
        return other if other.n_chips > self.n_chips else self

    def warn_if_no_image(self) -> None:
        far, side = self.correlations, len(self.correlations) // 2
        down, right = np.meshgrid(*[np.r_[:side, -side:0]] * 2, indexing="ij")
        near = far[np.sign(down), np.sign(right)]
        near = np.where(down * right, np.fmax(near, np.fmin(far[0, 1], far[1, 0])), near)
        noise = 4 / np.sqrt(self.n_chips * side**2 / 4)
        odd = (far > 0.3) & (1 - far < 0.6 * (1 - near)) & (far - near > noise * (1 - near))
        odd &= (1 - near > 1e-6) & (np.maximum(abs(down), abs(right)) > 1)
        if self.n_chips < _LEAST_CHIPS or not odd.any():
            return
        best = np.argmax(np.where(odd, far, 0))
        warn(
            f"Rows of {side**2} values are read as {side}×{side} images, but columns "
            f"{abs(down.flat[best] * side + right.flat[best])} apart are more alike than "
            "neighbours in such an image, so the rows seem to hold channels or another shape. "
            f"Pass chip_shape=(height, width, channels), or chip_shape=({side}, {side}) if "
            "this reading is right."
        )


def _products_by_offset(images: Array) -> Array:
    size = (2 * images.shape[1],) * 2
    return fft.irfft2(np.mean(np.abs(fft.rfft2(images, size)) ** 2, axis=0), size)
