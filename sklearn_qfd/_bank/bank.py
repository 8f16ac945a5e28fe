"""A fitted bank, and what it does to one copy of a chip.

Copies are the columns of float32 arrays. Those always have one width, so that a chip's
features do not depend on which others come with it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._blocks import RESPONSE_VALUES, slices
from .._common import Array
from .steps import Steps, Workspace, product

# Under the root, so that its slope stays finite and rounding small.
ENERGY_FLOOR = np.float32(0.01)
_FARTHEST = 1e12  # in standard deviations; the squares of more would overflow


@dataclass(frozen=True)
class Layer:
    """Filters on one level, pooled under its windows."""

    channels: tuple[int, int]  # the range of them that it sees
    blurs: list[Any]
    neighbours: Array
    windows: Array
    filters: Array  # (n_filters, channels·taps + 1), the bias last

    @property
    def n_maps(self) -> int:
        return len(self.filters) * len(self.windows)

    def view(self, copies: Array) -> Array:
        """Take (channels, lattice's pixels, copies) to this level's channels and pixels."""
        own = copies[slice(*self.channels)]
        n_channels, before = len(own), len(own)
        for blur in self.blurs:
            own = own.reshape(before, blur.shape[1], -1)
            own = (
                np.stack([blur @ band for band in own]) if sparse.issparse(blur) else blur @ own
            )
            before *= blur.shape[0]
        return own.reshape(n_channels, -1, copies.shape[2])

    def pooling(self, copies: Array, out: Array, work: Workspace) -> Steps:
        """Lay out the windows' means of the squared, rectified responses, into `out`."""
        (n_filters, n_taps), n_positions = self.filters.shape, len(self.neighbours)
        values, n = copies[slice(*self.channels)], copies.shape[2]
        steps: Steps = []
        if self.blurs:
            n_pixels = math.prod(blur.shape[0] for blur in self.blurs)
            values = blurred = work("blurred", len(values), n_pixels, n)
            steps.append(lambda: np.copyto(blurred, self.view(copies)))
        out = out.reshape(n_filters, -1, n)
        for span in _even_slices(n_positions, max(RESPONSE_VALUES // 2 // (n_taps * n), 16)):
            taps, windows = self.neighbours[span].T.copy(), self.windows[:, span]
            patches = work("patches", n_taps, taps.shape[1], n)
            gathered = patches[:-1].reshape(len(values), *taps.shape, n)
            steps += [
                partial(values.take, taps, 1, gathered, "clip"),
                partial(patches[-1].fill, 1),
            ]
            for own in _even_slices(n_filters, max(RESPONSE_VALUES // patches[0].size, 8)):
                responses = work("responses", own.stop - own.start, *patches.shape[1:])
                steps.append(
                    product(self.filters[own], patches.swapaxes(0, 1), responses.swapaxes(0, 1))
                )
                steps += [*work.rectifying(responses), partial(np.square, responses, responses)]
                pooled = work("pooled", *out[own].shape) if span.start else out[own]
                steps.append(product(windows, responses, pooled))
                if span.start:
                    steps.append(partial(np.add, out[own], pooled, out[own]))
        return steps

    def to_state(self) -> dict[str, Any]:
        blurs = [
            {"parts": [b.data, b.indices, b.indptr], "shape": list(b.shape)}
            if sparse.issparse(b)
            else b
            for b in self.blurs
        ]
        return {**vars(self), "blurs": blurs, "neighbours": self.neighbours.astype(np.int32)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Layer:
        blurs = [
            sparse.csr_array(tuple(b["parts"]), tuple(b["shape"]), copy=True)
            if isinstance(b, dict)
            else b
            for b in state["blurs"]
        ]
        channels, neighbours = tuple(state["channels"]), state["neighbours"].astype(np.intp)
        return cls(channels, blurs, neighbours, state["windows"], state["filters"])


def _even_slices(total: int, most: int) -> list[slice]:
    n_slices = -(-total // most)
    return list(slices(total, -(-total // n_slices)))


def compressing(energies: Array) -> Steps:
    """Take the root of the root mean square, which evens out bright and faint targets."""
    root = partial(np.sqrt, energies, energies)
    return [partial(np.add, energies, ENERGY_FLOOR, energies), root, root]


@dataclass(frozen=True)
class Bank:
    """A copy's terms are `scales` times its maps, and times its hidden terms after them."""

    centre: Array  # of each channel
    scale: Array
    bands: Array | None = None  # (channels, few): mixtures that are put before the channels
    layers: tuple[Layer, ...] = ()
    projection: Array | None = None  # (rank, maps)
    hidden: Array | None = None  # (n_hidden, rank + 1), the bias last
    scales: Array | None = None

    @property
    def n_maps(self) -> int:
        return sum(layer.n_maps for layer in self.layers)

    def standardise(self, pixels: Array) -> Array:
        """Take finite (..., channels) float64 to the float32 channels that the layers see."""
        with np.errstate(over="ignore"):
            values = (pixels / 2 - self.centre / 2) * (2 * self.scale)
        np.clip(values, -_FARTHEST, _FARTHEST, out=values)
        if self.bands is not None:
            values = np.concatenate([values @ self.bands, values], axis=-1)
        return values.astype(np.float32)

    def mapping(self, copies: Array, out: Array, work: Workspace, first: int = 0) -> Steps:
        """Lay out the maps of the layers from the `first` on."""
        steps, start = [], 0
        for layer in self.layers[first:]:
            steps += layer.pooling(copies, out[start : start + layer.n_maps], work)
            start += layer.n_maps
        return steps + compressing(out)

    def mixing(self, projected: Array, out: Array, work: Workspace) -> Steps:
        """Lay out the hidden terms, from the projected maps and a row of ones."""
        if self.hidden is None or not len(self.hidden):
            return []
        return [product(self.hidden, projected, out), *work.rectifying(out)]

    def to_state(self) -> dict[str, Any]:
        return {**vars(self), "layers": [layer.to_state() for layer in self.layers]}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Bank:
        state = state | {"layers": tuple(map(Layer.from_state, state["layers"]))}
        return cls(**state)
