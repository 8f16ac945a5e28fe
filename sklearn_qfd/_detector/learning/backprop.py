"""A stage as a function of its free parameters, with its gradient by backpropagation.

It computes what `ConvFeatures` and `Head` compute, but keeps what the backward pass needs.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..._utils.aliases import Array
from ..._utils.float32 import rectify
from ..boxes import SupportCoder
from ..features.filters import TiedLayer
from ..features.layers import (
    FLOOR,
    ConvFeatures,
    ConvLayer,
    mix_channels,
    pool,
    pooling_matrix,
    stack_patches,
)
from ..head import Head, HiddenLayer

Parameters: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class _LayerPass:
    """One layer's forward pass."""

    layer: ConvLayer
    patches: Array
    rectified: Array
    pooled: Array  # under the root
    maps: Array

    @classmethod
    def run(cls, layer: ConvLayer, inputs: Array) -> _LayerPass:
        patches = stack_patches(layer.project(inputs))
        rectified = rectify(mix_channels(layer.filters.T, patches))
        pooled = pool(np.square(rectified))
        pooled += FLOOR
        return cls(layer, patches, rectified, pooled, np.sqrt(np.sqrt(pooled)))

    def response_gradient(self, map_gradient: Array) -> Array:
        """Go back through the root, the pooling, the square and the ReLU."""
        depth, side = self.rectified.shape[:2]
        gradient = map_gradient * self.maps
        gradient /= self.pooled
        # The root's derivative has a factor of 1/4, and the square's one of 2.
        spread = pooling_matrix(side).T
        columns = (spread / 2 @ gradient).reshape(depth, len(spread.T), -1)
        gradient = (spread @ columns).reshape(self.rectified.shape)
        gradient *= self.rectified
        return gradient

    def filter_gradient(self, response_gradient: Array) -> Array:
        flat = response_gradient.reshape(len(response_gradient), -1)
        return flat @ self.patches.reshape(len(self.patches), -1).T

    def input_gradient(self, response_gradient: Array) -> Array:
        """Go back through the filters and the projection."""
        _, height, width, n = response_gradient.shape
        by_tap = mix_channels(self.layer.filters[:-1], response_gradient)
        by_tap = by_tap.reshape(3, 3, -1, height, width, n)
        gradient = np.zeros((by_tap.shape[2], height + 2, width + 2, n), by_tap.dtype)
        for row, column in itertools.product(range(3), repeat=2):
            gradient[:, row : row + height, column : column + width] += by_tap[row, column]
        return mix_channels(self.layer.basis, gradient)


@dataclass(frozen=True)
class TunableStage:
    """What stays fixed while a stage is tuned.

    The head's parameters act on standardised features: ``(features − centre) × scale``. They
    are "linear" and "hidden", each with its biases in the last column, and "output".
    """

    features: ConvFeatures
    layers: tuple[TiedLayer, TiedLayer]
    centre: Array
    scale: Array
    n_classes: int
    objectness: float = 0.0  # of `Head`

    @classmethod
    def of(
        cls,
        features: ConvFeatures,
        layers: tuple[TiedLayer, TiedLayer],
        chips: Array,
        n_classes: int,
        objectness: float = 0.0,
    ) -> TunableStage:
        """Standardise the features so that on `chips` they have a total variance of about 1."""
        copies = features.copies(chips)
        variance = copies.var(axis=(0, 2))
        scale = 1 / np.sqrt((variance + 0.3 * variance.mean() + 1e-12) * len(variance))
        return cls(features, layers, copies.mean(axis=(0, 2)), scale, n_classes, objectness)

    def initial_parameters(self, head: Head, hidden: Array) -> Parameters:
        """Return the parameters of the closed form, and `hidden` units that add nothing."""
        weights, biases = head.weights[:-1].T, head.weights[-1]
        return {
            "first": self.layers[0].parameters.copy(),
            "second": self.layers[1].parameters.copy(),
            "linear": np.column_stack([weights / self.scale, biases + weights @ self.centre]),
            "hidden": hidden.copy(),
            "output": np.zeros((len(weights), len(hidden)), np.float32),
        }

    def _conv_layers(self, parameters: Parameters) -> tuple[ConvLayer, ConvLayer]:
        first = replace(self.layers[0], parameters=parameters["first"])
        second = replace(self.layers[1], parameters=parameters["second"])
        return first.expand(), second.expand()

    def build(self, parameters: Parameters) -> tuple[ConvFeatures, Head]:
        """Return the features and the head that `parameters` stand for."""

        def on_raw_features(matrix: Array) -> Array:
            weights = matrix[:, :-1] * self.scale
            return np.vstack([weights.T, matrix[:, -1] - weights @ self.centre])

        first, second = self._conv_layers(parameters)
        hidden = None
        if len(parameters["hidden"]):
            hidden = HiddenLayer(
                on_raw_features(parameters["hidden"]), parameters["output"].T.copy()
            )
        head = Head(
            on_raw_features(parameters["linear"]),
            self.n_classes,
            SupportCoder(),
            hidden,
            None,
            self.objectness,
        )
        return replace(self.features, first=first, second=second), head

    @cached_property
    def _gather(self) -> tuple[Array, Array, Array]:
        """Return the (d, copies) places of the features in the grids, a gain and a shift."""
        (_, first), (_, second) = self.features.taps
        gains = np.repeat(self.features.gains, [first.shape[1], second.shape[1]])
        places = np.hstack([first, second + first.size]).T
        return places, (gains * self.scale)[:, None], (self.centre * self.scale)[:, None]

    def forward(
        self, parameters: Parameters, chips: Array
    ) -> tuple[Array, Callable[[Array], Parameters]]:
        """Return the (outputs, copies, n) outputs for (c, side, side, n) `chips`.

        Also return the function from the gradient of those outputs to that of the parameters.
        """
        n, (places, gain, shift) = chips.shape[3], self._gather
        first_layer, second_layer = self._conv_layers(parameters)
        first = _LayerPass.run(first_layer, chips)
        second = _LayerPass.run(second_layer, first.maps)
        fine = first.maps[:, ::2, ::2]
        grids = np.concatenate([fine.reshape(-1, n), second.maps.reshape(-1, n)])
        inputs = np.ones((len(places) + 1, places.shape[1] * n), grids.dtype)
        inputs[:-1] = grids.take(places, axis=0).reshape(len(places), -1) * gain - shift
        units = np.maximum(parameters["hidden"] @ inputs, 0)
        outputs = parameters["linear"] @ inputs + parameters["output"] @ units

        def backward(output_gradient: Array) -> Parameters:
            of_outputs = output_gradient.reshape(outputs.shape)
            of_units = (parameters["output"].T @ of_outputs) * (units > 0)
            of_inputs = parameters["linear"].T @ of_outputs + parameters["hidden"].T @ of_units
            of_grids = np.empty_like(grids)
            of_grids[places] = (of_inputs[:-1] * gain).reshape(*places.shape, n)
            of_fine, of_coarse = np.split(of_grids, [fine.size // n])
            of_second = second.response_gradient(of_coarse.reshape(second.maps.shape))
            of_maps = second.input_gradient(of_second)
            of_maps[:, ::2, ::2] += of_fine.reshape(fine.shape)
            of_first = first.response_gradient(of_maps)
            return {
                "first": self.layers[0].parameter_gradient(first.filter_gradient(of_first)),
                "second": self.layers[1].parameter_gradient(second.filter_gradient(of_second)),
                "linear": of_outputs @ inputs.T,
                "hidden": of_units @ inputs.T,
                "output": of_outputs @ units.T,
            }

        return outputs.reshape(len(outputs), -1, n), backward
