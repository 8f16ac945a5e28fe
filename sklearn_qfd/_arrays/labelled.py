"""Bind labels and weights to chips, wherever those lie."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.aliases import Array
from .._utils.optional import is_dask
from .labels import as_labels, as_weights, check_length, choose_classes, distinct_labels
from .partitions import ChipSubset, LocalPartition, Partitions


@dataclass(frozen=True)
class LabelledChips:
    """Chips of positive weight, with the sorted classes that their labels index."""

    parts: Partitions
    classes: Array
    n_chips: int

    @property
    def is_local(self) -> bool:
        return isinstance(self.parts, LocalPartition)


def label_chips(
    chips: Any, y: object, sample_weight: object, verbose: bool, declared: Array | None = None
) -> LabelledChips:
    """Check the labels and weights of an array of chips; `declared` fixes the classes."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if is_dask(chips):
        from .on_dask.chips import label_chunks

        return LabelledChips(*label_chunks(chips, y, sample_weight, verbose, declared))
    labels = as_labels(y)
    check_length("y", len(labels), len(chips))
    weights = as_weights(sample_weight, len(chips))
    classes = choose_classes(distinct_labels(labels, weights), declared)
    sample = ChipSubset.of(chips, labels, weights, classes)
    return LabelledChips(LocalPartition(sample, verbose), classes, len(sample))


def unlabelled_chips(chips: Any, sample_weight: object, verbose: bool) -> LabelledChips:
    """Give every chip the same class."""
    y = np.broadcast_to(np.int8(0), len(chips))
    data = label_chips(chips, y, sample_weight, verbose, np.zeros(1, dtype=np.int8))
    if not data.n_chips:
        raise ValueError("Every sample_weight is zero. Give some chips a positive weight.")
    return data
