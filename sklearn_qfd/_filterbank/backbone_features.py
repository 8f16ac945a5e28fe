"""A backbone's features of chips, averaged over their copies.

All of a chip's copies agree on one of them, the canonical copy, and the others are counted
from that. So the mean over any number of copies is exactly invariant.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays.partitions import Partitions
from .._arrays.standardisation import PixelStatistics
from .._arrays.values import as_float_rows, check_finite
from .._backbones.colours import Colours
from .._backbones.network import Network, is_function, rows_of_function
from .._fisher.features import FeatureCost, FeatureMap, FeatureSpec
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array, State
from .._utils.blocks import FORMED_VALUES, slices
from .._utils.cache import ROW_OVERHEAD_BYTES, FeatureCache, content_keys
from .._utils.checks import check_memory
from .._utils.optional import is_dask
from .._utils.progress import progress

_BATCH = 32  # images in one pass
_N_SAMPLED = 256  # chips from which the colours are fitted
_LEAST_SIDE, _LARGEST_SIDE = 112, 224  # that a network is shown, unless the user says


@dataclass(frozen=True)
class BackboneMap(FeatureMap):
    """The features of a frozen `network`, averaged over some copies of each chip."""

    layout: ChipLayout
    subgroup: str
    network: Network
    n_copies: int | None
    shape: tuple[int, int] | None  # that chips are resized to; None for a function
    colours: Colours | None
    n_terms: int
    # The features of every copy of a fit's chips, keyed by content. A fit empties it.
    cache: FeatureCache = field(default_factory=FeatureCache, repr=False)

    def preparer(self, subgroups: Sequence[str]) -> Callable[[Array], Array]:
        return partial(self.features, [self.layout.input_group(name) for name in subgroups])

    def features(self, groups: list[Array], chips: Array, keep: bool = False) -> Array:
        if self.colours is not None:
            self.network.load()  # which refuses other weights, even if all rows are known
        out = np.empty((len(chips), len(groups), self.n_terms), np.float32)
        n_copies = sum(map(len, groups))
        for span in slices(
            len(chips), min(FORMED_VALUES // (n_copies * self.layout.n_inputs), 64)
        ):
            flat = as_float_rows(chips[span])
            check_finite(flat)
            copies = [self.copies(flat, group) for group in groups]
            rows = self.rows(np.concatenate(copies, axis=1).reshape(-1, flat.shape[1]), keep)
            ends = np.cumsum([subgroup_copies.shape[1] for subgroup_copies in copies])[:-1]
            each = np.split(rows.reshape(len(flat), -1, self.n_terms), ends, axis=1)
            out[span] = np.stack([subgroup_rows.mean(axis=1) for subgroup_rows in each], axis=1)
        return out

    def copies(self, flat: Array, group: Array) -> Array:
        """Return (chips, copies, values), starting from the canonical copy of each chip.

        That is the copy with the largest product with a fixed ramp, which has no symmetry.
        """
        place = np.arange(flat.shape[1])
        ramp = place - place.mean() + 0.1 * np.sin((place + 1.0) ** 2)  # never symmetric
        every = flat.take(group, axis=1)
        canonical = every[np.arange(len(flat)), (every * ramp).sum(axis=2).argmax(axis=1)]
        return canonical.take(group[: self.n_copies], axis=1)

    def rows(self, flat: Array, keep: bool) -> Array:
        """Return the features of each copy, from the cache or else from the network."""

        def compute(missing: Array) -> Array:
            batches = slices(len(missing), _BATCH)
            return np.concatenate([self._forward(flat[missing[batch]]) for batch in batches])

        return self.cache.get(content_keys(flat), compute, keep)

    def _forward(self, flat: Array) -> Array:
        layout = self.layout
        if self.colours is None or self.shape is None:
            rows = rows_of_function(self.network.source, flat.reshape(-1, *layout.shape))
        else:
            images = self.colours(layout.by_pixel(flat)).reshape(-1, *layout.spatial_shape, 3)
            rows = self.network.rows(images, self.shape)
        with np.errstate(over="ignore"):
            rows = rows.astype(np.float32)
        if not np.isfinite(rows).all() or self.n_terms not in (0, rows.shape[1]):
            raise ValueError(
                "The backbone must give the same number of finite features for every chip, "
                f"but gave {np.isfinite(rows).sum(axis=1).min()} of "
                f"{self.n_terms or rows.shape[1]}."
            )
        return rows

    def to_state(self) -> State:
        return self.network.to_state() | {
            "n_copies": self.n_copies,
            "shape": self.shape,
            "colours": self.colours and self.colours.to_state(),
            "n_terms": self.n_terms,
        }

    @classmethod
    def from_state(cls, state: State, layout: ChipLayout, subgroup: str) -> BackboneMap:
        network = Network.from_state(state)
        shape, colours = state["shape"], state["colours"]
        shape, colours = shape and tuple(shape), colours and Colours.from_state(colours)
        return cls(
            layout, subgroup, network, state["n_copies"], shape, colours, state["n_terms"]
        )


@dataclass
class BackboneSpec(FeatureSpec[BackboneMap]):
    """A backbone, with the `chips` of one fit, whose features all passes and folds share."""

    features: BackboneMap
    chips: Any  # as `read_chips` gives them: any Dask chunks are sized, and hold whole chips
    memory_limit: float
    verbose: bool
    _read: set[str] = field(default_factory=set)  # the subgroups whose features are known

    @classmethod
    def of(
        cls,
        layout: ChipLayout,
        chips: Any,
        subgroup: str,
        network: Network,
        n_copies: int | None,
        side: int | None,
        memory_limit: float,
        verbose: bool,
    ) -> BackboneSpec:
        """Fix the colours, and learn from one chip how many features there are."""
        flat, shape, colours = _sample_finite_chips(chips), None, None
        if not is_function(network.source):
            shape = _network_input_shape(layout, side, network)
            colours = Colours.fit(layout.by_pixel(flat).reshape(-1, layout.n_channels))
        features = BackboneMap(layout, subgroup, network, n_copies, shape, colours, 0)
        first = features.copies(flat[:1], layout.input_group(subgroup))[0]
        n_terms = features.rows(first, True).shape[1]
        return cls(replace(features, n_terms=n_terms), chips, memory_limit, verbose)

    def cost(self, subgroup: str) -> FeatureCost:
        return FeatureCost(
            self.features.n_terms, 32.0 * FORMED_VALUES, "Use a narrower backbone"
        )

    def read_ahead(self, subgroups: Sequence[str]) -> None:
        """Pass every chip through the network once, in this process, and cache the result."""
        if not (new := [name for name in subgroups if name not in self._read]):
            return
        features, chips = self.features, self.chips
        groups = [features.layout.input_group(name) for name in new]
        most = max(map(len, groups))
        n_copies = min(most, features.n_copies or most) if len(groups) == 1 else most
        n_bytes = len(chips) * n_copies * (4.0 * features.n_terms + ROW_OVERHEAD_BYTES)
        what = f"Holding the backbone's features of {len(chips):,} chips"
        check_memory(n_bytes, self.memory_limit, what, "Use fewer copies, or partial_fit")
        tick = progress("backbone", len(chips), self.verbose)
        for block in _blocks(chips):
            flat = as_float_rows(block)
            features.features(groups, flat[np.isfinite(flat).all(axis=1)], keep=True)
            tick(len(flat))
        self._read.update(new)

    def fit(
        self, parts: Partitions, statistics: PixelStatistics, subgroups: Sequence[str]
    ) -> list[BackboneMap]:
        self.read_ahead(subgroups)
        return [replace(self.features, subgroup=name) for name in subgroups]

    @contextmanager
    def caching(self, subgroups: Sequence[str]) -> Iterator[None]:
        """Run the network before any worker starts, and drop its features after the fit."""
        try:
            self.read_ahead(subgroups)
            yield
        finally:
            self.features.cache.clear()


def _blocks(chips: Any) -> Iterator[Array]:
    for chunk in (block.compute() for block in chips.blocks) if is_dask(chips) else [chips]:
        yield from (chunk[span] for span in slices(len(chunk), _BATCH))


def _sample_finite_chips(chips: Any) -> Array:
    """Return some evenly spaced chips. Those of weight 0 may hold NaN, and are skipped."""
    some = chips[np.unique(np.linspace(0, len(chips) - 1, _N_SAMPLED).astype(int))]
    flat = as_float_rows(some.compute() if is_dask(some) else some)
    finite = np.isfinite(flat).all(axis=1)
    if not finite.any():
        check_finite(flat)
    return flat[finite]


def _network_input_shape(
    layout: ChipLayout, side: int | None, network: Network
) -> tuple[int, int]:
    if not layout.is_image:
        raise ValueError(
            f"A network takes images, and these chips have shape {layout.shape}. Give them a "
            "chip_shape, or pass a function as the backbone."
        )
    longest, patch = max(layout.spatial_shape), network.patch or 1
    side = side or min(max(longest, _LEAST_SIDE), _LARGEST_SIDE)
    height, width = (
        patch * max(round(n * side / longest / patch), 1) for n in layout.spatial_shape
    )
    return height, width
