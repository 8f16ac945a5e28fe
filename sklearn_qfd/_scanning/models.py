"""Adapt one of our classifiers, or any other, to score the chips and tiles of a scene."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._arrays.named_axes import names_of
from .._fisher.estimators.classifier import BaseFisher, discriminant_of
from .._fisher.response import Scanner
from .._fisher.search.scoring import KnownScores
from .._geometry.layout import ChipLayout
from .._scenes.drift import PixelSummary
from .._scenes.opening import ExpectedBands, as_scene
from .._scenes.scene import Scene, missing_values
from .._utils.aliases import Array
from .._utils.blocks import WORK_VALUES, slices
from .._utils.checks import check_size
from .._utils.warning import warn
from .wrappers import ModelParts, chip_estimators, unwrap

_PREDICTIONS = ("decision_function", "predict", "predict_proba")


class ChipModel:
    """A classifier as a scan uses it.

    Scores are log-odds (one column) or log-scores (one for each class). Labels are those of
    the model's own `predict`, as indices into `classes`. Both are NaN at no-data. If both are
    `wanted`, the label is the last column.
    """

    wanted: tuple[str, ...] = ("scores",)

    def __init__(
        self, found: ModelParts, size: tuple[int, ...], layout: ChipLayout | None
    ) -> None:
        self.found, self.size, self.layout = found, size, layout
        self.classes = np.asarray(found.final.classes_)
        self.n_scores = 1 if len(self.classes) == 2 else len(self.classes)

    @property
    def n_outputs(self) -> int:
        widths = {"scores": self.n_scores, "labels": 1}
        return sum(widths[kind] for kind in self.wanted)

    @cached_property
    def scanner(self) -> Scanner | None:
        """The quick way over a tile, if there is one. Scoring candidates never builds it."""
        return None

    def _indices(self, labels: Array) -> Array:
        order = np.argsort(self.classes)
        return order[np.searchsorted(self.classes, labels, sorter=order)]

    def open(self, image: object, channel_axis: object, nodata: object) -> Scene:
        layout, expected = self.layout, None
        if layout is not None and layout.is_image:
            axis = 2 if layout.channel_axis is None else layout.channel_axis
            expected = ExpectedBands(axis, layout.n_channels, layout.band_names)
            _warn_if_transposed(layout, names_of(image))
        return as_scene(image, channel_axis, nodata, expected)

    def summarise(self, pixels: Array) -> PixelSummary:
        """Sum up (..., c) pixels for the drift check."""
        return PixelSummary.of(pixels)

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


def _window_by_window(
    function: Callable[[Array], Array], tile: Array, size: tuple[int, ...]
) -> Array:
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


class NativeModel(ChipModel):
    """One of our classifiers, behind pixelwise functions at most, so windows can share work."""

    layout: ChipLayout

    def __init__(self, found: ModelParts, functions: list[np.ufunc], dtype: DTypeLike) -> None:
        self._model = discriminant_of(found.final)
        self._functions = functions
        self._dtype = dtype
        layout = self._model.response.layout
        super().__init__(found, layout.spatial_shape, layout)
        self._predictor = KnownScores(self.classes)
        if found.thresholder is not None:  # the wrapper applies its threshold to our scores
            self._predictor = copy.copy(found.thresholder)
            self._predictor.estimator_ = KnownScores(self.classes)

    @cached_property
    def scanner(self) -> Scanner | None:
        return self._model.response.scanner(self._dtype)

    def open(self, image: object, channel_axis: object, nodata: object) -> Scene:
        scene = super().open(image, channel_axis, nodata)
        if scene.n_channels != self.layout.n_channels:
            raise ValueError(
                f"The model was fitted on chips of shape {self.layout.shape}, with "
                f"{self.layout.n_channels} channel(s), but image has {scene.n_channels} and "
                f"{scene.shape} pixels. Give it the same channels, and name their channel_axis."
            )
        return scene

    def _fill_no_data(self, pixels: Array) -> tuple[Array, Array]:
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
            values = np.where(missing, self._model.response.fill_values(), values)
        return values, missing

    def summarise(self, pixels: Array) -> PixelSummary:
        training = replace(self._model.response.band_statistics(), functions=self._functions)
        return PixelSummary.of(pixels, training)

    def _responses(self, chips: Array) -> Array:
        return self._model.response(self._as_fitted(chips))

    def _outputs(self, responses: Array, blank: Array | np.bool_ | None) -> Array:
        scores = self._model.scores_of(responses).reshape(*responses.shape[:-1], -1)
        if "labels" in self.wanted:
            flat = scores.reshape(-1, self.n_scores) if self.n_scores > 1 else scores.ravel()
            labels = self._indices(self._predictor.predict(flat)).reshape(*scores.shape[:-1], 1)
            scores = np.concatenate([scores, labels], axis=-1)[..., -self.n_outputs :]
        if blank is not None:
            scores[blank] = np.nan
        return scores

    def of_chips(self, chips: Array) -> Array:
        values, missing = self._fill_no_data(chips)
        return self._outputs(self._responses(values), missing.any(axis=(1, 2, 3)))

    def of_tile(self, tile: Array) -> Array:
        values, missing = self._fill_no_data(tile)
        # A scanner gives up on values that it would round or overflow.
        responses = None if self.scanner is None else self.scanner(values)
        if responses is None:
            responses = _window_by_window(self._responses, values, self.size)
        if not missing.any():
            return self._outputs(responses, None)
        touched = missing.any(axis=2)
        for axis, side in enumerate(self.size):
            touched = sliding_window_view(touched, side, axis=axis).max(axis=-1)
        return self._outputs(responses, touched)


class ForeignModel(ChipModel):
    """Any classifier of chips, which is shown each window in the scene's own dtype."""

    def __init__(
        self, model: BaseEstimator, size: tuple[int, ...], layout: ChipLayout | None
    ) -> None:
        super().__init__(unwrap(model), size, layout)
        self._model = model

    def _n_features(self) -> int | None:
        return getattr([*self.found.steps, self.found.final][0], "n_features_in_", None)

    def open(self, image: object, channel_axis: object, nodata: object) -> Scene:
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
        out = np.full((len(chips), self.n_outputs), np.nan)
        shown = self._as_fitted(np.asarray(chips))
        if self._n_features() == shown[0].size:
            shown = shown.reshape(len(shown), -1)
        rows = np.flatnonzero(~missing_values(chips).any(axis=(1, 2, 3)))
        X = shown[rows]
        with np.errstate(all="ignore"):
            for step in self.found.steps:
                X = step.transform(X) if len(rows) else X
                # What a step cannot handle, as a logarithm of 0, counts as no-data.
                if isinstance(X, np.ndarray) and X.dtype.kind == "f":
                    finite = np.isfinite(X).all(axis=tuple(range(1, X.ndim)))
                    X, rows = X[finite], rows[finite]
        if len(rows) and "scores" in self.wanted:
            out[rows, : self.n_scores] = self._scores(X).reshape(len(rows), self.n_scores)
        if len(rows) and "labels" in self.wanted:
            out[rows, -1] = self._indices(np.ravel(self._model.predict(shown[rows])))
        return out

    def _scores(self, X: object) -> Array:
        """Return scores on the scale that any threshold was set on."""
        final = self.found.final
        method = getattr(self.found.thresholder, "response_method", None)
        by_probability = method in ("auto", "predict_proba") and hasattr(final, "predict_proba")
        # scores of pairs of classes are of no use here
        if getattr(final, "decision_function_shape", None) == "ovo":
            final = copy.copy(final).set_params(decision_function_shape="ovr")
        if hasattr(final, "decision_function") and (
            isinstance(final, BaseFisher) or not by_probability
        ):
            return np.asarray(final.decision_function(X))
        logs = np.log(np.maximum(final.predict_proba(X), np.finfo(np.float64).tiny))
        return logs[:, 1] - logs[:, 0] if self.n_scores == 1 else logs


def _predicts_as_ours(model: BaseEstimator) -> bool:
    """Tell whether it is a classifier of ours, with no prediction overridden."""
    return isinstance(model, BaseFisher) and all(
        getattr(getattr(model, name), "__code__", None) is getattr(BaseFisher, name).__code__
        for name in _PREDICTIONS
    )


def chip_model(model: BaseEstimator, chip_size: object, dtype: DTypeLike) -> ChipModel:
    """Wrap `model`: natively if it surely predicts as ours do, and otherwise as a black box."""
    found = unwrap(model)
    final = found.final
    if not (hasattr(final, "decision_function") or hasattr(final, "predict_proba")):
        raise TypeError(
            "model must be a fitted classifier with decision_function or predict_proba; got "
            f"{type(final).__name__}."
        )
    check_is_fitted(final)
    inner = chip_estimators(model)
    layout = getattr(inner[0], "transformer_", inner[0])._layout if inner else None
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
    if not _predicts_as_ours(final) or functions is None:
        assert wanted is not None
        return ForeignModel(model, wanted, layout)
    if wanted != size:
        raise ValueError(f"chip_size={chip_size!r} is not the model's own. Leave it None.")
    return NativeModel(found, functions, dtype)
