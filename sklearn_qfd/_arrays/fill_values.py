"""Notice a no-data marker or a hot pixel in chips, which would swamp all other values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._utils.aliases import Array
from .._utils.blocks import READ_VALUES, slices
from .._utils.optional import is_dask
from .._utils.warning import warn
from .decoding import attributes_of, declared_nodata, nodata_markers

# A value is suspect once its gap to all others is so many times their range.
_LEAST_GAP, _GAP_OF_MARKER = 5.0, 3.0
# Fewer values than this may have such gaps by chance.
_LEAST_VALUES = 50
_NINES = [10.0**k - 1 for k in range(3, 11)] + [999.9, 999.99, 9999.9, 9999.99]
_ENDS_OF_INTEGERS = [2.0**k - less for k in (15, 16, 31, 32) for less in (0, 1)]
_MARKERS = np.array([*_NINES, *_ENDS_OF_INTEGERS, *10.0 ** np.arange(6, 30)])


@dataclass(frozen=True)
class Extremes:
    """The two outermost distinct values of each channel, at the top and at the bottom.

    Each array is (2, channels); its second row is for the values negated.
    """

    outermost: Array
    next_in: Array
    chips: Array  # where the outermost were seen first
    n_values: int

    @classmethod
    def of(cls, values: Array, chips: Array) -> Extremes:
        """Look through (n, pixels, channels) `values`, of the chips numbered `chips`."""
        bands = np.ascontiguousarray(values.reshape(-1, values.shape[2]).T)
        places = np.array([bands.argmax(axis=1), bands.argmin(axis=1)])
        top, bottom = bands[np.arange(len(bands)), places]
        below = np.where(bands < top[:, None], bands, -np.inf).max(axis=1)
        above = np.where(bands > bottom[:, None], bands, np.inf).min(axis=1)
        where = chips[places // values.shape[1]]
        return cls(np.array([top, -bottom]), np.array([below, -above]), where, bands.shape[1])

    def merge(self, other: Extremes) -> Extremes:
        outermost = np.maximum(self.outermost, other.outermost)
        seen = np.array([self.outermost, other.outermost, self.next_in, other.next_in])
        return Extremes(
            outermost,
            np.where(seen < outermost, seen, -np.inf).max(axis=0),
            np.where(other.outermost > self.outermost, other.chips, self.chips),
            self.n_values + other.n_values,
        )

    def warn_of_fill_value(self) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            gaps = self.outermost - self.next_in
            inner = self.next_in.sum(axis=0)
            sizes = np.abs(self.outermost)
            marker = (sizes > 1e29) | np.isclose(sizes[..., None], _MARKERS, 1e-7, 0).any(
                axis=2
            )
            # Beyond this gap, the value's square would vary more than all the others.
            outweighing = max(self.n_values**0.25 / 2, _LEAST_GAP)
            limits = np.where(marker, _GAP_OF_MARKER, outweighing)
            # With only two distinct values, as in a mask, neither is an outlier.
            judged = np.where(
                marker, inner >= 0, (inner > 0) & (self.n_values >= _LEAST_VALUES)
            )
            suspect = judged & (gaps > limits * inner)
        if not suspect.any():
            return
        end, channel = np.unravel_index(np.argmax(np.where(suspect, gaps, 0)), gaps.shape)
        value = self.outermost[end, channel] * (-1 if end else 1)
        place = f" in channel {channel}" if gaps.shape[1] > 1 else ""
        warn(
            f"Chip {self.chips[end, channel]} holds the value {value:.6g}{place}, far from "
            f"the rest ({-self.next_in[1, channel]:.3g} to {self.next_in[0, channel]:.3g}). "
            "It looks like a fill value or a hot pixel, and would spoil the model. Drop the "
            "chips that hold it, fill those pixels from their neighbours, or take logarithms."
        )


def check_attributes(chips: Any, X: object) -> Any:
    """Return `chips`, and warn if X declares a scale, offset or fill value."""
    attributes = attributes_of(X)
    scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
    if np.any(np.not_equal(scale, 1)) or np.any(offset):
        warn(
            "X declares a scale or an offset, but is read as it is stored. Apply them first, "
            "as xarray does when it opens a file with mask_and_scale=True."
        )
    if not (fills := nodata_markers(declared_nodata(X), chips.dtype)):
        return chips
    if is_dask(chips):
        return chips.map_blocks(partial(_warn_of_fill, fills), meta=np.empty(0, chips.dtype))
    for rows in slices(len(chips), READ_VALUES * len(chips) // chips.size):
        if np.isin(block := chips[rows], fills).any():
            _warn_of_fill(fills, block, rows.start)
            break
    return chips


def _warn_of_fill(fills: tuple[Any, ...], block: Array, start: int | None = None) -> Array:
    if (found := np.argwhere(np.isin(block, fills))).size:
        which = "A chip" if start is None else f"Chip {start + found[0, 0]}"
        warn(
            f"{which} holds {block[tuple(found[0])]:g}, which X declares as its fill value, so "
            "it would spoil a model and its score means nothing. Drop such chips, or fill "
            "their gaps."
        )
    return block
