"""Helpers for an estimator's fitted attributes."""

from typing import Any

import numpy as np

from .._common import Array


def replace_fitted(estimator: Any, reader: Any, attributes: dict[str, Any]) -> None:
    """Swap in a whole fit with one assignment, so no failure can leave a mix of two.

    `reader` is the transformer that read X, and knows its size and column names.
    """
    kept = {
        name: value
        for name, value in vars(estimator).items()
        if not name.endswith("_") or name.startswith("__")
    }
    for name in ("n_features_in_", "feature_names_in_"):
        if hasattr(reader, name):
            kept[name] = getattr(reader, name)
    estimator.__dict__ = kept | attributes


def check_input_features(estimator: Any, input_features: Any) -> Array | None:
    """Return the names of the input values, given or fitted, if there are any."""
    fitted = getattr(estimator, "feature_names_in_", None)
    if input_features is None:
        return fitted
    given = np.asarray(input_features, dtype=object)
    if fitted is not None and not np.array_equal(fitted, given):
        raise ValueError("input_features is not equal to feature_names_in_. Leave it None.")
    if len(given) != estimator.n_features_in_:
        raise ValueError(
            "input_features should have length equal to number of features "
            f"({estimator.n_features_in_}), got {len(given)}."
        )
    return given
