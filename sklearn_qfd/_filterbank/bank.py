"""A fitted bank, and what it computes in plain NumPy. Tests hold the fast paths to this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from .._utils.aliases import Array, State

# This is added under the root, so that its slope stays finite and rounding small.
ENERGY_FLOOR = np.float32(0.01)
_FARTHEST = 1e12  # in standard deviations; the squares of more would overflow


def features_of_chip(bank: Bank, copies: Sequence[Array]) -> Array:
    """Average the terms over a chip's turned and mirrored copies, each (pixels, channels)."""
    return np.mean([terms_of_copy(bank, copy) for copy in copies], axis=0)


def terms_of_copy(bank: Bank, pixels: Array) -> Array:
    """Return the pooled maps of all layers, and then the hidden units, of one copy."""
    values = bank.channels.standardise(pixels).astype(np.float64)
    maps = np.concatenate([maps_of_layer(layer, values).ravel() for layer in bank.layers])
    hidden = np.maximum(bank.hidden @ np.append(bank.projection @ maps, 1), 0)
    return bank.scales * np.concatenate([maps, hidden])


def maps_of_layer(layer: Layer, values: Array) -> Array:
    """Return (filters, windows): how strongly each filter responds under each window."""
    level = values[:, slice(*layer.channels)]
    if layer.blurs:
        level = reduce(sparse.kron, layer.blurs) @ level
    patches = level[layer.neighbours].swapaxes(1, 2).reshape(len(layer.neighbours), -1)
    responses = layer.filters[:, :-1] @ patches.T + layer.filters[:, -1:]
    energies = np.maximum(responses, 0) ** 2 @ layer.windows.T
    # The root of the root mean square evens out bright and faint targets.
    return (energies + ENERGY_FLOOR) ** 0.25


@dataclass(frozen=True)
class Channels:
    """The standardisation of the user's channels, and any mixtures that reduce many bands."""

    centre: Array
    scale: Array
    bands: Array | None = None  # (channels, few): mixtures that are put before the channels

    def standardise(self, pixels: Array) -> Array:
        """Take finite (..., channels) float64 to the float32 channels that the layers see."""
        with np.errstate(over="ignore"):
            values = (pixels / 2 - self.centre / 2) * (2 * self.scale)
        np.clip(values, -_FARTHEST, _FARTHEST, out=values)
        if self.bands is not None:
            values = np.concatenate([values @ self.bands, values], axis=-1)
        return values.astype(np.float32)


@dataclass(frozen=True)
class Layer:
    """Filters on one level, pooled under its windows."""

    channels: tuple[int, int]  # the range of them that it sees
    blurs: list[Array | sparse.csr_array]  # to the level's pixels, along each axis
    neighbours: Array  # (positions, taps) among the level's pixels
    windows: Array  # (windows, positions)
    filters: Array  # (filters, channels·taps + 1), the bias last

    @property
    def n_maps(self) -> int:
        return len(self.filters) * len(self.windows)

    def to_state(self) -> State:
        blurs = [
            b
            if isinstance(b, np.ndarray)
            else {"parts": [b.data, b.indices, b.indptr], "shape": list(b.shape)}
            for b in self.blurs
        ]
        return {
            "channels": self.channels,
            "blurs": blurs,
            "neighbours": self.neighbours.astype(np.int32),
            "windows": self.windows,
            "filters": self.filters,
        }

    @classmethod
    def from_state(cls, state: State) -> Layer:
        blurs = [
            sparse.csr_array(tuple(b["parts"]), tuple(b["shape"]), copy=True)
            if isinstance(b, dict)
            else b
            for b in state["blurs"]
        ]
        channels = tuple(state["channels"])
        neighbours = state["neighbours"].astype(np.intp)
        return cls(channels, blurs, neighbours, state["windows"], state["filters"])


@dataclass(frozen=True)
class Bank:
    """A fitted filter bank: its layers of filters, and a hidden layer on their maps."""

    channels: Channels
    layers: tuple[Layer, ...]
    projection: Array  # (rank, maps)
    hidden: Array  # (hidden terms, rank + 1), the bias last
    scales: Array  # of the maps, then of the hidden terms

    def to_state(self) -> State:
        return {
            "centre": self.channels.centre,
            "scale": self.channels.scale,
            "bands": self.channels.bands,
            "layers": [layer.to_state() for layer in self.layers],
            "projection": self.projection,
            "hidden": self.hidden,
            "scales": self.scales,
        }

    @classmethod
    def from_state(cls, state: State) -> Bank:
        channels = Channels(state["centre"], state["scale"], state["bands"])
        layers = tuple(map(Layer.from_state, state["layers"]))
        return cls(channels, layers, state["projection"], state["hidden"], state["scales"])
