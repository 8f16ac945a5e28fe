"""Score chips and tiles of a scene, with one of our classifiers or with any other."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.utils.validation import check_is_fitted

from .._blocks import WORK_VALUES, slices
from .._common import Array, check_size, warn
from .._estimators.base import BaseFisher, discriminant_of
from .._estimators.fitted import features_of
from .._geometry.layout import ChipLayout
from .._inputs.named_axes import names_of
from .._inputs.scenes import Scene, missing_values, open_scene
from .wrappers import Unwrapped, chip_estimators, unwrap


class Scorer:
    """Scores are log-odds (one column) or log-scores (one for each class); NaN at no-data."""

    shares_well = False  # among threads of our own
    tile: tuple[int, int] | None = None  # the best shape of a tile, if it has one

    def __init__(
        self, found: Unwrapped, size: tuple[int, ...], layout: ChipLayout | None
    ) -> None:
        self.found, self.size, self.layout = found, size, layout
        self.classes = np.asarray(found.final.classes_)
        self.n_scores = 1 if len(self.classes) == 2 else len(self.classes)

    def open(self, image: Any, channel_axis: Any, nodata: Any) -> Scene:
        layout, expected = self.layout, None
        if layout is not None and layout.is_image:
            expected = (
                2 if layout.channel_axis is None else layout.channel_axis,
                layout.n_channels,
            )
            _warn_if_transposed(layout, names_of(image))
        return open_scene(image, channel_axis, nodata, expected)

    def of_chips(self, chips: Array) -> Array:
        """Score (n, h, w, c) chips."""
        raise NotImplementedError

    def of_tile(self, tile: Array) -> Array:
        """Score every window that lies inside an (H, W, c) tile."""
        return _window_by_window(self.of_chips, tile, self.size)

    def _as_fitted(self, chips: Array) -> Array:
        """Put the channels of (n, h, w, c) chips where they were in training."""
        axis = self.layout.channel_axis if self.layout and self.layout.is_image else None
        if axis is None:
            return chips[..., 0] if chips.shape[-1] == 1 else chips
        return np.moveaxis(chips, -1, 1 + axis)


def _warn_if_transposed(layout: ChipLayout, names: tuple[str, ...] | None) -> None:
    if layout.axis_names is None or names is None:
        return
    fitted = [
        name for axis, name in enumerate(layout.axis_names) if axis != layout.channel_axis
    ]
    if [name for name in names if name in fitted] == fitted[::-1]:
        warn(
            f"The model's chips had the dimensions {tuple(fitted)}, but image has {names}, so "
            f"it sees them transposed. Pass image.transpose(..., {str(fitted)[1:-1]})."
        )


def _window_by_window(function: Any, tile: Array, size: tuple[int, ...]) -> Array:
    def windows(values: Array) -> Array:
        return np.moveaxis(sliding_window_view(values, size, axis=(0, 1)), 2, -1)

    values = windows(np.asarray(tile))
    mask = windows(np.ma.getmaskarray(tile)) if np.ma.is_masked(tile) else None
    (n_rows, n_columns), results = values.shape[:2], []
    for span in slices(n_rows * n_columns, WORK_VALUES // math.prod(values.shape[2:])):
        corners = np.divmod(np.arange(span.start, span.stop), n_columns)
        chips = values[corners]
        results.append(
            function(chips if mask is None else np.ma.array(chips, mask=mask[corners]))
        )
    return np.concatenate(results).reshape(n_rows, n_columns, -1)


class OwnScorer(Scorer):
    """One of our classifiers, after functions of single values: windows share their work."""

    layout: ChipLayout

    def __init__(self, found: Unwrapped, functions: list[np.ufunc], dtype: Any) -> None:
        self._model, self._functions, self._dtype = (
            discriminant_of(found.final),
            functions,
            dtype,
        )
        self._response: Any = self._model.response
        super().__init__(found, self._response.layout.spatial_shape, self._response.layout)

    @cached_property
    def _slider(self) -> Any:
        """Built on first use, since scoring candidates has no need of it."""
        return self._response.slider(self._dtype)

    @property
    def shares_well(self) -> bool:  # type: ignore[override]
        return self._slider is not None and self._slider.uses_one_thread

    @property
    def tile(self) -> tuple[int, int] | None:  # type: ignore[override]
        return None if self._slider is None else self._slider.tile

    def open(self, image: Any, channel_axis: Any, nodata: Any) -> Scene:
        scene = super().open(image, channel_axis, nodata)
        if scene.n_channels != self.layout.n_channels:
            raise ValueError(
                f"The model was fitted on chips of shape {self.layout.shape}, with "
                f"{self.layout.n_channels} channel(s), but image has {scene.n_channels} and "
                f"{scene.shape} pixels. Give it the same channels, and name their channel_axis."
            )
        return scene

    def _filled(self, pixels: Array) -> tuple[Array, Array]:
        """Return (..., c) pixels as finite floats, and which of them had no data."""
        values, missing = np.asarray(pixels), missing_values(pixels)
        with np.errstate(all="ignore"):
            for function in self._functions:
                values = function(values)
            narrowed = values.dtype.itemsize > 8
            values = values.astype(np.float64, copy=False)
        if self._functions or narrowed:
            missing |= ~np.isfinite(values)
        if missing.any():
            values = np.where(missing, self._response.levels, values)
        return values, missing

    def _responses(self, chips: Array) -> Array:
        return self._response(self._as_fitted(chips))

    def of_chips(self, chips: Array) -> Array:
        values, missing = self._filled(chips)
        scores = self._model.scores_of(self._responses(values)).reshape(len(chips), -1)
        scores[missing.any(axis=(1, 2, 3))] = np.nan
        return scores

    def of_tile(self, tile: Array) -> Array:
        values, missing = self._filled(tile)
        # A slider gives up on values that it would round or overflow.
        responses = None if self._slider is None else self._slider(values)
        if responses is None:
            responses = _window_by_window(self._responses, values, self.size)
        scores = self._model.scores_of(responses).reshape(*responses.shape[:2], -1)
        if missing.any():
            touched = missing.any(axis=2)
            for axis, side in enumerate(self.size):
                touched = sliding_window_view(touched, side, axis=axis).max(axis=-1)
            scores[touched] = np.nan
        return scores


class AnyScorer(Scorer):
    """Any classifier of chips, which is shown each window in the scene's own dtype."""

    def _n_features(self) -> int | None:
        return getattr([*self.found.steps, self.found.final][0], "n_features_in_", None)

    def open(self, image: Any, channel_axis: Any, nodata: Any) -> Scene:
        scene = super().open(image, channel_axis, nodata)
        shape = self._as_fitted(np.empty((0, *self.size, scene.n_channels))).shape[1:]
        if self._n_features() not in (None, math.prod(shape), shape[0]):
            raise ValueError(
                f"The model does not seem to take chips of shape {shape}, as this image gives: "
                f"it was fitted with n_features_in_={self._n_features()}. Pass the chip_size "
                "that it was fitted on, and an image with the same channels."
            )
        return scene

    def of_chips(self, chips: Array) -> Array:
        scores = np.full((len(chips), self.n_scores), np.nan)
        rows = np.flatnonzero(~missing_values(chips).any(axis=(1, 2, 3)))
        if not len(rows):
            return scores
        X = self._as_fitted(np.asarray(chips)[rows])
        if self._n_features() == X[0].size:
            X = X.reshape(len(X), -1)
        with np.errstate(all="ignore"):
            for step in self.found.steps:
                X = step.transform(X)
                # What a step cannot handle, as a logarithm of 0, counts as no-data.
                if isinstance(X, np.ndarray) and X.dtype.kind == "f":
                    finite = np.isfinite(X).reshape(len(X), -1).all(axis=1)
                    X, rows = X[finite], rows[finite]
                    if not len(rows):
                        return scores
        scores[rows] = self._final_scores(X).reshape(len(rows), self.n_scores)
        return scores

    def _final_scores(self, X: Any) -> Array:
        final = self.found.final
        in_log_odds = isinstance(final, BaseFisher)
        if hasattr(final, "decision_function") and (
            in_log_odds or not self.found.by_probability
        ):
            return np.asarray(final.decision_function(X))
        logs = np.log(np.maximum(final.predict_proba(X), np.finfo(np.float64).tiny))
        return logs[:, 1] - logs[:, 0] if self.n_scores == 1 else logs


def make_scorer(model: Any, chip_size: Any, dtype: Any = np.float64) -> Scorer:
    """Return the quickest scorer that gives the model's own scores."""
    found = unwrap(model)
    final = found.final
    if not (hasattr(final, "decision_function") or hasattr(final, "predict_proba")):
        raise TypeError(
            "model must be a fitted classifier with decision_function or predict_proba; got "
            f"{type(final).__name__}."
        )
    check_is_fitted(final)
    inner = chip_estimators(model)
    layout = features_of(getattr(inner[0], "transformer_", inner[0])).layout if inner else None
    size = layout.spatial_shape if layout is not None and layout.is_image else None
    if chip_size is None and size is None:
        fitted = (
            f"chips of shape {layout.shape}, which are no images" if layout else "unknown chips"
        )
        raise ValueError(
            f"This model was fitted on {fitted}, so it cannot slide over a scene. Fit it on "
            "(n, height, width) chips, or pass chip_size if it does take images."
        )
    wanted = size if chip_size is None else check_size(chip_size, "chip_size")
    functions = found.pixelwise_functions
    ours = getattr(type(final), "decision_function", None) is BaseFisher.decision_function
    if not ours or functions is None:
        assert wanted is not None
        return AnyScorer(found, wanted, layout)
    if wanted != size:
        raise ValueError(f"chip_size={chip_size!r} is not the model's own. Leave it None.")
    return OwnScorer(found, functions, dtype)
