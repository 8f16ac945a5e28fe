"""Where each value of a user's chip lies on a lattice."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._utils.aliases import Array, State
from .grids import bilinear_map, square_points
from .lattice import Lattice


@dataclass(frozen=True)
class ChipLayout:
    """The link between two orders of a chip's values.

    *Input* order is the user's chip flattened row-major. *Lattice* order runs over
    the lattice's pixels, with the channels of each pixel together.
    """

    lattice: Lattice
    shape: tuple[int, ...]
    channel_axis: int | None = None  # an axis of `shape`
    resampled: bool = False
    # The chips came flat and nothing fixes their axes, so any shape may follow.
    shapeless: bool = False
    axis_names: tuple[str, ...] | None = None  # of `shape`, if xarray gave any
    band_names: tuple[str, ...] | None = None

    @property
    def n_inputs(self) -> int:
        return math.prod(self.shape)

    @property
    def n_channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def n_values(self) -> int:
        return self.lattice.n_pixels * self.n_channels

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        return tuple(n for axis, n in enumerate(self.shape) if axis != self.channel_axis)

    @property
    def is_image(self) -> bool:
        return len(self.spatial_shape) == 2

    @property
    def input_points(self) -> Array | None:
        """Where the user's own pixels lie, before any resampling; None if unknown."""
        return square_points(*self.spatial_shape) if self.resampled else self.lattice.points

    @cached_property
    def input_index(self) -> Array:
        """The input position of each (pixel, channel), before any resampling."""
        index = np.arange(self.n_inputs).reshape(self.shape)
        if self.channel_axis is not None:
            index = np.moveaxis(index, self.channel_axis, -1)
        return index.reshape(-1, self.n_channels)

    @cached_property
    def sampling(self) -> sparse.csr_array | None:
        """The linear map from input to lattice order; None for the identity."""
        order, n = self.input_index.ravel(), self.n_inputs
        if not self.resampled and np.array_equal(order, np.arange(n)):
            return None
        reorder = sparse.csr_array((np.ones(n), (np.arange(n), order)), shape=(n, n))
        if not self.resampled:
            return reorder
        spatial = bilinear_map(np.asarray(self.lattice.points), *self.spatial_shape)
        channels = sparse.identity(self.n_channels)
        return sparse.csr_array(sparse.kron(spatial, channels, format="csr") @ reorder)

    def to_lattice(self, flat: Array) -> Array:
        """Take (n, n_inputs) chips to lattice order."""
        return flat if self.sampling is None else (self.sampling @ flat.T).T

    def by_pixel(self, flat: Array) -> Array:
        """Arrange (n, n_inputs) chips as (n, the user's pixels, channels)."""
        if self.channel_axis in (None, len(self.shape) - 1):
            return flat.reshape(len(flat), *self.input_index.shape)
        return flat[:, self.input_index]

    def value_group(self, subgroup: str) -> Array:
        """Return `subgroup` acting on lattice order: it moves pixels, not channels."""
        pixels = self.lattice.permutations(subgroup)
        values = pixels[:, :, None] * self.n_channels + np.arange(self.n_channels)
        return values.reshape(len(pixels), -1)

    def input_group(self, subgroup: str | None = None) -> Array:
        """Return the symmetries of the user's own pixels, acting on input order.

        With a `subgroup`, keep only those that it makes no difference to apply.
        """
        if self.resampled:
            pixels = Lattice.square(self.spatial_shape).permutations()
        else:
            pixels = self.lattice.permutations(subgroup or "full")
        group = np.empty((len(pixels), self.n_inputs), dtype=np.intp)
        group[:, self.input_index] = self.input_index[pixels]
        if subgroup is None or not self.resampled:
            return group
        moved = self.to_lattice(np.random.default_rng(0).random(self.n_inputs)[group])
        copies = moved[0][self.value_group(subgroup)]
        return group[[np.isclose(copies, chip).all(axis=1).any() for chip in moved]]

    def accepts(self, shape: tuple[int, ...]) -> bool:
        """Tell whether chips of `shape` are these chips, shaped or flat."""
        if self.shapeless:
            return math.prod(shape) == self.n_inputs
        forms = {self.shape, (self.n_inputs,)}
        if self.n_channels == 1:
            forms |= {self.spatial_shape, (*self.spatial_shape, 1), (self.n_inputs, 1)}
        elif self.channel_axis in (0, len(self.shape) - 1):
            sizes = (self.n_inputs // self.n_channels, self.n_channels)
            forms.add(sizes[::-1] if self.channel_axis == 0 else sizes)
        return shape in forms

    def to_state(self) -> State:
        return {
            "lattice": self.lattice,
            "shape": self.shape,
            "channel_axis": self.channel_axis,
            "resampled": self.resampled,
            "shapeless": self.shapeless,
            "axis_names": self.axis_names,
            "band_names": self.band_names,
        }

    @classmethod
    def from_state(cls, state: State) -> ChipLayout:
        # Some ways of saving turn tuples into lists.
        axis_names, band_names = state["axis_names"], state["band_names"]
        return cls(
            state["lattice"],
            tuple(state["shape"]),
            state["channel_axis"],
            state["resampled"],
            state["shapeless"],
            None if axis_names is None else tuple(axis_names),
            None if band_names is None else tuple(band_names),
        )
