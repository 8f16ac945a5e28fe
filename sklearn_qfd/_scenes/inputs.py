"""Check the models, images and positions that the detection functions are given."""

from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV

from .._common import Array, is_dask
from .._estimators.base import BaseFisher, discriminant_of
from .._geometry.layout import ChipLayout
from .._inputs.arrays import gathered, open_array
from .._inputs.stores import Store
from .._inputs.values import check_real_dtype


def as_image_model(model: Any) -> BaseFisher:
    """Return the discriminant in `model`, looking through wrappers that keep its scores."""
    while not isinstance(model, BaseFisher):
        if isinstance(model, FixedThresholdClassifier | TunedThresholdClassifierCV):
            model = getattr(model, "estimator_", model.estimator)
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif isinstance(model, FrozenEstimator):
            model = model.estimator
        else:
            raise TypeError(
                "model must be a fitted SymmetricQFD or SymmetricQFDCV, or a fitted search "
                f"over one; got {type(model).__name__}. For a Pipeline, apply its earlier "
                "steps to the image and pass pipeline[-1]."
            )
    layout = discriminant_of(model).response.layout
    if not layout.is_image:
        raise ValueError(
            f"This model was fitted on chips of shape {layout.shape}, "
            "which are no images, so it cannot slide over one. Fit it on (n, height, "
            "width) chips, or cut the chips yourself and call decision_function."
        )
    return model


def as_image(image: Any) -> Any:
    """Return a real array of 2 or 3 axes, keeping masks, memory maps and Dask arrays."""
    image = open_array(image)
    if not (is_dask(image) or isinstance(image, Store | np.ma.MaskedArray)):
        image = np.asarray(image)
    check_real_dtype(image.dtype, "image")
    if image.ndim not in (2, 3) or not image.size:
        raise ValueError(
            "image must have shape (height, width) or (height, width, channels), and not "
            f"be empty; got {image.shape}. Pass one scene at a time."
        )
    return image


def channels_last(image: Any, layout: ChipLayout) -> Any:
    """Return as (H, W, c) an image whose axes are like those of the model's chips."""
    axis = 2 if layout.channel_axis is None else layout.channel_axis
    moved = (
        image[:, :, None]
        if image.ndim == 2
        else image.transpose(*np.delete([0, 1, 2], axis).tolist(), axis)
    )
    if moved.shape[2] != layout.n_channels:
        raise ValueError(
            f"The model was fitted on chips of shape {layout.shape}, with "
            f"{layout.n_channels} channel(s), but image has shape {image.shape}. Give it "
            "the same channels, on the same axis."
        )
    return moved


def as_positions(positions: Any, shape: tuple[int, ...], name: str) -> Array:
    """Return (n, 2) whole (row, column) positions inside an image of `shape`."""
    values = np.asarray(gathered(positions, name))
    if not values.size:
        return np.empty((0, 2), dtype=np.intp)
    if values.ndim != 2 or values.shape[1] != 2 or values.dtype.kind not in "iuf":
        raise ValueError(
            f"{name} must be numbers of shape (n, 2), a (row, column) in each row; got "
            f"shape {values.shape} and dtype {values.dtype}. For a mask, use numpy.argwhere."
        )
    rounded = np.floor(values.astype(np.float64) + 0.5)
    outside = ~((rounded >= 0) & (rounded < shape[:2])).all(axis=1)
    if outside.any():
        raise ValueError(
            f"{name} holds {values[np.argmax(outside)].tolist()}, which is outside the "
            f"image of shape {shape[:2]}. Positions are (row, column)."
        )
    return rounded.astype(np.intp)
