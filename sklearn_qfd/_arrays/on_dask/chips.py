"""Labels and lazy predictions for Dask arrays."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from ..._utils.aliases import Array
from ..._utils.optional import is_dask
from ..._utils.progress import Tick
from ..containers import open_array
from ..labels import as_labels, as_weights, check_length, choose_classes, distinct_labels
from ..partitions import ChipSubset
from ..values import as_unmasked
from .partitions import DaskPartitions, opaque


def _split_like(values: Any, chips: da.Array, name: str) -> list[Any]:
    """Return one delayed piece of `values` for each chunk of `chips`."""
    values = open_array(values)
    if not is_dask(values):
        values = as_labels(values) if name == "y" else as_weights(values, len(chips))
    check_length(name, len(values), len(chips))
    chunks = (chips.chunks[0], *values.shape[1:])
    array = (
        values.rechunk(chunks) if is_dask(values) else da.from_array(values, chunks, name=False)
    )
    return list(array.to_delayed().ravel())


def _check_chunk(y: Array, weights: Array | None) -> tuple[Array, Array | None]:
    return as_labels(y), as_weights(weights, len(y))


def _count_labels(part: tuple[Array, Array | None], tick: Tick) -> tuple[Array, int]:
    y, weights = part
    count = len(y) if weights is None else int(np.count_nonzero(weights))
    return distinct_labels(y, weights), count


def _merge_label_counts(a: tuple[Array, int], b: tuple[Array, int]) -> tuple[Array, int]:
    return np.union1d(a[0], b[0]), a[1] + b[1]


def _sample(
    chunk: Array, part: tuple[Array, Array | None], classes: Array, start: int
) -> ChipSubset:
    return ChipSubset.of(as_unmasked(chunk), *part, classes, start)


def label_chunks(
    chips: da.Array, y: object, sample_weight: object, verbose: bool, declared: Array | None
) -> tuple[DaskPartitions, Array, int]:
    """Make one lazy `ChipSubset` of each chunk; only the classes come to the client."""
    labels = _split_like(y, chips, "y")
    weights = [None] * len(labels)
    if sample_weight is not None:
        weights = _split_like(sample_weight, chips, "sample_weight")
    pairs = [dask.delayed(_check_chunk)(*pair) for pair in zip(labels, weights, strict=True)]
    # Labels are small: sent or computed once, they stay on the workers for every pass.
    pairs = list(dask.persist(*pairs))
    found, n_chips = DaskPartitions(pairs).reduce(None, _count_labels, _merge_label_counts)
    classes = choose_classes(found, declared)
    shared, starts = opaque(classes), accumulate(chips.chunks[0], initial=0)
    samples = [
        dask.delayed(_sample)(chunk, pair, shared, start)
        for chunk, pair, start in zip(chips.to_delayed().ravel(), pairs, starts, strict=False)
    ]
    return DaskPartitions(samples, verbose), classes, n_chips


def _on_chunk(chunk: Array, function: Callable[[Array], Array]) -> Array:
    return function(as_unmasked(chunk))


def map_chunks(
    function: Callable[[Array], Array],
    chips: da.Array,
    shape: tuple[int, ...],
    dtype: DTypeLike,
) -> da.Array:
    """Return the lazy array of `function` applied to each chunk of chips."""
    return da.map_blocks(
        _on_chunk,
        chips,
        function=opaque(function),
        name=f"sklearn-qfd-{uuid4().hex}",
        chunks=(chips.chunks[0], *shape),
        drop_axis=list(range(1, chips.ndim)),
        new_axis=list(range(1, 1 + len(shape))),
        meta=np.empty((0,) * (1 + len(shape)), dtype=dtype),
    )
