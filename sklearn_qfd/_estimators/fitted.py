"""What every estimator here does: read chips, take on a fit, and be saved."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from .._common import Array, check_real
from .._format import stamp, unstamp
from .._geometry.lattice import Lattice, subgroup_name
from .._geometry.layout import ChipLayout
from .._inputs.chips import Chips, check_feature_names, read_chips


class ChipEstimator(BaseEstimator):
    """An estimator on chips; a subclass says which features it makes of them."""

    lattice: str | Lattice
    chip_shape: Sequence[int] | None
    channel_axis: int | str | None
    memory_limit: float

    lattice_: Lattice
    subgroup_: str
    n_features_in_: int

    def _feature_map(self, layout: ChipLayout, subgroup: str) -> Any:
        """Check the features' parameters, and return their map, adapted to no chips yet."""
        raise NotImplementedError

    def _checked(self, features: Any) -> Any:
        """Return `features` with the settings that may change between batches, or refuse."""
        return features

    def _read(self, X: Any, subgroup: Any) -> tuple[Chips, Any]:
        """Return the chips of a new fit, and their feature map. Nothing is stored."""
        check_real(self.memory_limit, "memory_limit", 0.0)
        chips = read_chips(X, self.lattice, subgroup, self.chip_shape, self.channel_axis)
        layout = chips.layout
        return chips, self._feature_map(layout, subgroup_name(layout.lattice, subgroup))

    def _take_on(self, features: Any, names: Array | None, **attributes: Any) -> None:
        """Store a whole fit in one step, so that no failure can leave a mix of two."""
        attributes |= {
            "lattice_": features.layout.lattice,
            "subgroup_": features.subgroup,
            "n_features_in_": features.layout.n_inputs,
        }
        if names is None:
            self.__dict__.pop("feature_names_in_", None)
        else:
            attributes["feature_names_in_"] = names
        self.__dict__.update(attributes)

    def _pack(self, state: dict[str, Any]) -> None:
        """Replace private objects in `state` by plain data."""

    def _unpack(self, state: dict[str, Any]) -> None:
        """Undo `_pack`, and add what an older format lacks."""

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        self._pack(state)
        return stamp(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = unstamp(state)
        self._unpack(state)
        self.__dict__.update(state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


class ChipTransformer(TransformerMixin, ChipEstimator):
    """A transformer whose whole fitted state is a feature map."""

    n_output_features_: int
    _features: Any

    def _hold(self, features: Any, names: Array | None) -> None:
        self._take_on(features, names, _features=features, n_output_features_=features.n_terms)


def fitted_transformer(
    kind: type[ChipTransformer], source: Any, subgroup: str, features: Any, names: Array | None
) -> ChipTransformer:
    """Return the transformer of a classifier's `features`, with the parameters of `source`."""
    shared = {name: getattr(source, name) for name in kind().get_params() if name != "subgroup"}
    transformer = kind(**shared | {"subgroup": subgroup})
    transformer._hold(features, names)
    return transformer


def features_of(transformer: ChipTransformer) -> Any:
    return transformer._features


def column_names(X: Any) -> Array | None:
    """Return the names that scikit-learn would record for a DataFrame's columns."""
    recorder = BaseEstimator()
    check_feature_names(recorder, X, reset=True)
    return getattr(recorder, "feature_names_in_", None)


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
