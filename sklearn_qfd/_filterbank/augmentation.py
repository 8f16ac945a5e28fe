"""Make the turned and mirrored copies of chips, a batch at a time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._geometry.groups import count_rotations
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array
from .._utils.blocks import WORK_VALUES, slices
from .._utils.float32 import empty_aligned
from .bank import Channels
from .rotation import turn_matrix

_COLUMNS, _COLUMNS_OF_LARGE_CHIPS = 128, 48


def batch_length(n_pixels: int, n_copies: int) -> int:
    """Return the number of chips in a batch, whose copies fill whole SIMD registers."""
    columns = _COLUMNS if n_pixels <= 128 else _COLUMNS_OF_LARGE_CHIPS
    whole = 16 // math.gcd(16, n_copies)
    return whole * -(-columns // (whole * n_copies))


class Augmenter:
    """Makes all the turned and mirrored copies that some subgroups average over."""

    def __init__(
        self, layout: ChipLayout, subgroups: Sequence[str], n_angles: int | None
    ) -> None:
        self._layout, lattice = layout, layout.lattice
        groups = [lattice.permutations(name) for name in subgroups]
        elements = {element.tobytes(): element for group in groups for element in group}
        self.group, places = np.array(list(elements.values())), list(elements)
        # Together with its own rotations, each subgroup needs the first few turns.
        counts = [n_angles // count_rotations(name) if n_angles else 1 for name in subgroups]
        angles = 2 * np.pi * np.arange(1, max(counts)) / (n_angles or 1)
        self.turns = [turn_matrix(np.asarray(lattice.points), angle) for angle in angles]
        shares = np.zeros((max(counts), len(places), len(groups)), np.float32)
        for column, (group, count) in enumerate(zip(groups, counts, strict=True)):
            shares[:count, [places.index(element.tobytes()) for element in group], column] = 1
        self.shares = (shares / shares.sum(axis=(0, 1))).reshape(-1, len(groups))
        self.n_copies = len(self.shares)
        self.batch = batch_length(lattice.n_pixels, self.n_copies)

    def spans(self, n_chips: int) -> list[slice]:
        """Cut chips into tasks for threads: enough to share evenly, yet not too small."""
        most = max(min(256, WORK_VALUES // 8 // self._layout.n_inputs) // self.batch, 4)
        return list(
            slices(n_chips, self.batch * min(max(n_chips // (4 * self.batch), 1), most))
        )

    def standardise(self, channels: Channels, flat: Array) -> Array:
        """Return flat chips as (n, pixels, channels)."""
        layout = self._layout
        return channels.standardise(
            layout.to_lattice(flat).reshape(len(flat), -1, layout.n_channels)
        )

    def canonical(self, chips: Array) -> Array:
        """Replace each chip by its canonical copy: the one that all its copies would choose.

        Sums over the copies then run in the same order, and so round in the same way.
        """
        if len(self.group) == 1:
            return chips
        n, n_pixels, n_channels = chips.shape
        mixed = chips @ np.sqrt(np.arange(n_channels) + np.e)
        keys = np.empty(self.group.shape)
        np.put_along_axis(keys, self.group, np.sin(np.arange(1.0, n_pixels + 1) ** 2)[None], 1)
        chosen = (
            self.group[np.argmax(mixed @ keys.T, axis=1)] + n_pixels * np.arange(n)[:, None]
        )
        return chips.reshape(-1, n_channels).take(chosen, axis=0)

    def batches(self, chips: Array) -> Iterator[tuple[slice, Array]]:
        """Yield each batch's rows, and one buffer of (channels, pixels, batch·copies)."""
        n, n_pixels, n_channels = chips.shape
        padded = np.zeros((n_channels, n + -n % self.batch, n_pixels), np.float32)
        padded[:, :n] = np.moveaxis(chips, 2, 0)
        copies = empty_aligned(
            n_channels, n_pixels, self.batch, len(self.turns) + 1, len(self.group)
        )
        places = self.group.T[:, None] + n_pixels * np.arange(self.batch)[:, None]
        for rows in slices(n, self.batch):
            batch = padded[:, rows.start : rows.start + self.batch].reshape(n_channels, -1)
            batch.take(places, 1, copies[..., 0, :], "clip")
            for band in copies if self.turns else ():
                moved = band[:, :, 0].reshape(n_pixels, -1)
                for number, turn in enumerate(self.turns, start=1):
                    band[:, :, number] = (turn @ moved).reshape(n_pixels, self.batch, -1)
            yield rows, copies.reshape(n_channels, n_pixels, -1)
