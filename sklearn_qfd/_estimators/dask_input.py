"""Labels and lazy predictions for Dask arrays. Imported only when one is given."""

from collections.abc import Callable
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np

from .._common import Array, is_dask
from .._fisher.dask_parts import DaskParts, opaque
from .._fisher.sample import Sample
from .._geometry.values import unmasked
from .._progress import Tick
from .chips import known_chunks
from .labels import (
    Labelled,
    as_labels,
    as_weights,
    check_length,
    choose_classes,
    distinct_labels,
)


def _chunked_like(values: Any, chips: Any, name: str) -> list[Any]:
    """Return one delayed piece of `values` for each chunk of `chips`."""
    if hasattr(values, "to_dask_array"):
        values = values.to_dask_array(lengths=True)
    if is_dask(values):
        values = known_chunks(values)
    elif name == "y":
        values = as_labels(values)
    else:
        values = as_weights(values, len(chips))
    check_length(name, len(values), len(chips))
    chunks = (chips.chunks[0], *values.shape[1:])
    array = (
        values.rechunk(chunks) if is_dask(values) else da.from_array(values, chunks, name=False)
    )
    return list(array.to_delayed().ravel())


def _checked(y: Array, weights: Array | None) -> tuple[Array, Array | None]:
    return as_labels(y), as_weights(weights, len(y))


def _census(part: tuple[Array, Array | None], tick: Tick) -> tuple[Array, int]:
    y, weights = part
    count = len(y) if weights is None else int(np.count_nonzero(weights))
    return distinct_labels(y, weights), count


def _merge_census(a: tuple[Array, int], b: tuple[Array, int]) -> tuple[Array, int]:
    return np.union1d(a[0], b[0]), a[1] + b[1]


def _sample(chunk: Array, part: tuple[Array, Array | None], classes: Array) -> Sample:
    return Sample.of(unmasked(chunk), *part, classes)


def label_chunks(
    chips: Any, y: Any, sample_weight: Any, verbose: bool, declared: Array | None
) -> Labelled:
    """Make one lazy `Sample` of each chunk; only the classes come to the client."""
    labels = _chunked_like(y, chips, "y")
    weights = [None] * len(labels)
    if sample_weight is not None:
        weights = _chunked_like(sample_weight, chips, "sample_weight")
    pairs = [dask.delayed(_checked)(*pair) for pair in zip(labels, weights, strict=True)]
    # Labels are small: sent or computed once, they stay on the workers for every pass.
    pairs = list(dask.persist(*pairs))
    found, n_chips = DaskParts(pairs).reduce(None, _census, _merge_census)
    classes = choose_classes(found, declared)
    shared = opaque(classes)
    samples = [
        dask.delayed(_sample)(chunk, pair, shared)
        for chunk, pair in zip(chips.to_delayed().ravel(), pairs, strict=True)
    ]
    return Labelled(DaskParts(samples, verbose), classes, n_chips)


def _on_chunk(chunk: Array, function: Callable[[Array], Array]) -> Array:
    return function(unmasked(chunk))


def map_chunks(
    function: Callable[[Array], Array], chips: Any, shape: tuple[int, ...], dtype: Any
) -> Any:
    """Return the lazy array of `function` applied to each chunk of chips."""
    flat = chips.reshape(len(chips), -1)
    return da.map_blocks(
        _on_chunk,
        flat,
        function=opaque(function),
        name=f"sklearn-qfd-{uuid4().hex}",
        chunks=(flat.chunks[0], *shape),
        drop_axis=[] if shape else [1],
        meta=np.empty((0,) * (1 + len(shape)), dtype=dtype),
    )
