"""Move chips by a group, and average a bank's terms over the copies."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from .._blocks import WORK_VALUES, slices
from .._common import Array
from .._geometry.layout import ChipLayout
from .._threads import in_place_of_blas, spare_threads
from .bank import Bank
from .steps import Steps, Workspace, product, run
from .turns import turn_matrix

T = TypeVar("T")

_COLUMNS, _COLUMNS_OF_LARGE_CHIPS = 128, 48


def count_rotations(subgroup: str) -> int:
    """Count the rotations in a subgroup of a plane lattice, from its name Ck or Dk."""
    return int(subgroup[1:].partition("@")[0])


def in_threads(work: Callable[[slice], T], spans: Sequence[slice]) -> list[T]:
    """Return `work` of each span; the products here are too small for BLAS to share out."""
    results: dict[int, T] = {}

    def do(number: int) -> None:
        results[number] = work(spans[number])

    in_place_of_blas(do, range(len(spans)), spare_threads())
    return [results[number] for number in range(len(spans))]


class Mover:
    """Makes all the copies that some subgroups average over."""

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
        columns = _COLUMNS if layout.lattice.n_pixels <= 128 else _COLUMNS_OF_LARGE_CHIPS
        whole = 16 // math.gcd(16, self.n_copies)  # chips that fill whole registers
        self.batch = whole * -(-columns // (whole * self.n_copies))

    def spans(self, n_chips: int) -> list[slice]:
        """Cut chips into tasks: enough to share out evenly, each worth its buffers."""
        most = max(min(256, WORK_VALUES // 8 // self._layout.n_inputs) // self.batch, 4)
        return list(
            slices(n_chips, self.batch * min(max(n_chips // (4 * self.batch), 1), most))
        )

    def standardised(self, bank: Bank, flat: Array) -> Array:
        """Return flat chips as (n, pixels, channels)."""
        layout = self._layout
        return bank.standardise(
            layout.to_lattice(flat).reshape(len(flat), -1, layout.n_channels)
        )

    def canonical(self, chips: Array) -> Array:
        """Replace each chip by that copy which all its copies would choose too.

        Then sums over the copies run in one order, and round alike.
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

    def room(self, chips: Array, work: Workspace) -> Array:
        """Return the buffer for a batch's copies: (channels, pixels, batch·copies)."""
        return work("copies", chips.shape[2], chips.shape[1], self.batch * self.n_copies)

    def batches(self, chips: Array, room: Array) -> Iterator[slice]:
        """Yield the rows of each batch, once their copies are in `room`."""
        n, n_pixels, n_channels = chips.shape
        padded = np.zeros((n_channels, n + -n % self.batch, n_pixels), np.float32)
        padded[:, :n] = np.moveaxis(chips, 2, 0)
        copies = room.reshape(n_channels, n_pixels, self.batch, -1, len(self.group))
        places = self.group.T[:, None] + n_pixels * np.arange(self.batch)[:, None]
        for rows in slices(n, self.batch):
            own = padded[:, rows.start : rows.start + self.batch].reshape(n_channels, -1)
            own.take(places, 1, copies[..., 0, :], "clip")
            for band in copies if self.turns else ():
                moved = band[:, :, 0].reshape(n_pixels, -1)
                for number, turn in enumerate(self.turns, start=1):
                    band[:, :, number] = (turn @ moved).reshape(n_pixels, self.batch, -1)
            yield rows


def averaged_terms(bank: Bank, mover: Mover, flat: Array) -> Iterator[tuple[slice, Array]]:
    """Yield some rows, and a buffer with their features as (chips, subgroups, terms)."""
    assert bank.projection is not None
    assert bank.scales is not None
    chips, work, n_maps = mover.standardised(bank, flat), Workspace(), bank.n_maps
    n_terms, n_subgroups = len(bank.scales), mover.shares.shape[1]
    if n_subgroups == 1:
        chips = mover.canonical(chips)
    copies = mover.room(chips, work)
    terms = work("terms", n_terms, copies.shape[2])
    projected = work("projected", len(bank.projection) + 1, copies.shape[2])
    projected[-1] = 1
    means = work("means", n_terms * mover.batch, n_subgroups)
    steps: Steps = [
        *bank.mapping(copies, terms[:n_maps], work),
        product(bank.projection, terms[:n_maps], projected[:-1]),
        *bank.mixing(projected, terms[n_maps:], work),
        product(terms.reshape(-1, mover.n_copies), mover.shares, means),
        partial(np.multiply, means, bank.scales.repeat(mover.batch)[:, None], means),
    ]
    by_chip = means.reshape(n_terms, mover.batch, -1).transpose(1, 2, 0)
    for rows in mover.batches(chips, copies):
        run(steps)
        yield rows, by_chip[: rows.stop - rows.start]
