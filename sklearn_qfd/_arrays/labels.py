"""Check labels, weights and priors."""

import numpy as np
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import column_or_1d

from .._utils.aliases import Array
from .containers import to_memory

_MAX_WEIGHT = 1e250  # so that sums of weights cannot overflow


def check_length(name: str, length: int, expected: int, other: str = "X") -> None:
    """Refuse an array called `name` unless it is as long as the one called `other`."""
    if length != expected:
        advice = "; a single chip needs a sample axis, X[None]" if other == "X" else ""
        raise ValueError(
            f"Found input variables with inconsistent numbers of samples: {other} has "
            f"{expected} and {name} has {length}. Give one for each chip{advice}."
        )


def as_labels(y: object, name: str = "y") -> Array:
    """Return the labels as a 1-D array in memory, and refuse NaN."""
    values = to_memory(y, name)
    if name != "y":
        shape = np.asarray(values).shape
        if not shape or shape[1:] not in ((), (1,)):
            raise ValueError(f"{name} must be one label for each entry; got shape {shape}.")
    labels = column_or_1d(values, warn=True)
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise ValueError(f"Input {name} contains NaN or infinity. Drop unlabelled chips.")
    return labels


def as_weights(sample_weight: object, n_chips: int, other: str = "X") -> Array | None:
    """Return one finite, non-negative weight for each chip, or None if none were given."""
    if sample_weight is None:
        return None
    weights = np.asarray(to_memory(sample_weight, "sample_weight"))
    if weights.dtype.kind == "c" or weights.ndim > 1:
        raise ValueError("sample_weight must be real and 1D, with one weight for each chip.")
    weights = weights.astype(np.float64, copy=False)
    if not weights.ndim:
        weights = np.broadcast_to(weights, n_chips)
    check_length("sample_weight", len(weights), n_chips, other)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(
            "sample_weight must be finite and not negative; use 0 to leave a chip out."
        )
    if weights.max(initial=0.0) > _MAX_WEIGHT:
        raise ValueError(f"sample_weight is over {_MAX_WEIGHT:g}. Divide it by a constant.")
    return weights


def distinct_labels(labels: Array, weights: Array | None = None, name: str = "y") -> Array:
    """Return the sorted labels that have any weight."""
    try:
        classes = np.unique(labels if weights is None else labels[weights > 0])
    except TypeError as error:
        raise ValueError(
            "Unknown label type: the labels cannot be sorted. Use labels of one type, "
            "with none missing."
        ) from error
    # Repeated, or scikit-learn would warn that every label is different.
    kind = type_of_target(np.repeat(classes, 3), input_name=name)
    if kind not in ("binary", "multiclass"):
        raise ValueError(
            f"Unknown label type: {kind}. Labels must be discrete classes, such as "
            "integers or strings."
        )
    return classes


def choose_classes(found: Array, declared: Array | None) -> Array:
    """Return the classes to fit: those `declared`, if they cover those `found`."""
    if declared is not None:
        known = set(declared.tolist())
        if strangers := [label for label in found.tolist() if label not in known]:
            raise ValueError(
                f"y has the labels {strangers}, which are not among the classes "
                f"{declared.tolist()}. List every class in the first call to partial_fit."
            )
        return declared
    if not len(found):
        raise ValueError("Every sample_weight is zero. Give some chips a positive weight.")
    if len(found) == 1:
        raise ValueError(
            f"y has only one class, {found.tolist()[0]!r}, among the chips of positive "
            "weight. Give chips of at least two classes."
        )
    return found


def class_index(classes: Array, class_label: object) -> int:
    """Return the place of `class_label` among the `classes`."""
    labels = classes.tolist()
    if class_label not in labels:
        raise ValueError(f"class_label must be one of {labels}; got {class_label!r}.")
    return labels.index(class_label)


def as_priors(priors: object, classes: Array) -> Array | None:
    """Return `priors` scaled to sum to 1."""
    if priors is None:
        return None
    message = (
        f"priors must be {len(classes)} finite numbers, one for each of the classes "
        f"{classes.tolist()}, not negative and not all zero; got {priors!r}."
    )
    values = np.asarray(to_memory(priors, "priors"))
    if values.shape != classes.shape or values.dtype.kind not in "iuf":
        raise ValueError(message)
    values = values.astype(np.float64)
    if not np.isfinite(values).all() or (values < 0).any() or not values.any():
        raise ValueError(message)
    return values / values.sum()
