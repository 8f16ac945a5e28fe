"""The base of the transformers of chips, and the steps that begin and end every fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._arrays.chips import (
    Chips,
    check_feature_names,
    map_chips,
    n_mapped_at_once,
    read_chips,
    read_fitted_chips,
)
from ..._geometry.lattice import Lattice, subgroup_name
from ..._geometry.layout import ChipLayout
from ..._utils.aliases import Array, State
from ..._utils.checks import check_memory, check_real
from ..features import FeatureCost, FeatureMap, FeatureSpec, compute_features
from ..response import Response


class ChipTransformer(TransformerMixin, BaseEstimator):
    """The public face of one kind of feature. It makes the `FeatureSpec`, and saves the map.

    A classifier holds one, and leaves to it all that is special to its kind of feature.
    """

    lattice: str | Lattice
    chip_shape: Sequence[int] | None
    memory_limit: float

    subgroup_: str
    n_output_features_: int
    _layout: ChipLayout

    def _spec(self, layout: ChipLayout) -> FeatureSpec[FeatureMap]:
        """Check the parameters of the features, and return them as a spec."""
        raise NotImplementedError

    def _spec_for(self, chips: Chips, subgroup: str) -> FeatureSpec[FeatureMap]:
        """Return the spec, for a kind that must see some chips to know its size."""
        return self._spec(chips.layout)

    def _compute_features(
        self, X: ArrayLike, form: Callable[..., Array] = compute_features
    ) -> Array:
        """Transform X, for a kind that keeps its `FeatureMap` in `_features`."""
        check_is_fitted(self)
        chips = read_fitted_chips(self, X, self._layout)
        d = self.n_output_features_
        n_bytes = 8.0 * n_mapped_at_once(chips) * d
        what = f"With {d:,} features, the output"
        check_memory(n_bytes, self.memory_limit, what, "Transform fewer chips at a time")
        return map_chips(partial(form, self._features, d), chips, (d,))

    @property
    def _n_features_out(self) -> int:
        return self.n_output_features_

    def _store_features(self, features: Any, names: Array | None) -> None:
        """Become a fitted transformer that holds `features`."""
        raise NotImplementedError

    def _saved_features(self, state: State | None) -> FeatureMap:
        """Return the features of a classifier, given what it has saved of them."""
        raise NotImplementedError

    def _saved_response(self, state: State) -> Response:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


def chips_for_fit(
    estimator: BaseEstimator, X: ArrayLike, subgroup: object
) -> tuple[Chips, str]:
    """Return the chips of a new fit, and the name of their `subgroup`. Nothing is stored."""
    check_real(estimator.memory_limit, "memory_limit", 0.0)
    shape, axis = estimator.chip_shape, estimator.channel_axis
    chips = read_chips(X, estimator.lattice, subgroup, shape, axis)
    return chips, subgroup_name(chips.layout.lattice, subgroup)


def cost_within_limit(
    spec: FeatureSpec[FeatureMap], subgroup: str, memory_limit: float
) -> FeatureCost:
    """Return the features' cost, and refuse them if computing them needs too much memory."""
    cost = spec.cost(subgroup)
    check_memory(
        cost.work_bytes, memory_limit, f"Making {cost.n_terms:,} features", cost.remedy
    )
    return cost


def store_fit(
    estimator: BaseEstimator,
    layout: ChipLayout,
    subgroup: str,
    names: Array | None,
    **more: object,
) -> None:
    """Store a whole fit in one step, so that no failure can leave a mix of two."""
    more |= {
        "lattice_": layout.lattice,
        "subgroup_": subgroup,
        "n_features_in_": layout.n_inputs,
    }
    if names is None:
        vars(estimator).pop("feature_names_in_", None)
    else:
        more["feature_names_in_"] = names
    vars(estimator).update(more)


def column_names(X: object) -> Array | None:
    """Return the names that scikit-learn would record for a DataFrame's columns."""
    recorder = BaseEstimator()
    check_feature_names(recorder, X, reset=True)
    return getattr(recorder, "feature_names_in_", None)


def check_input_features(
    estimator: BaseEstimator, input_features: ArrayLike | None
) -> Array | None:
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
