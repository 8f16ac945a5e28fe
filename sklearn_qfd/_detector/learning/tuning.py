"""Tune a stage's parameters by gradient descent, on augmented chips."""

from __future__ import annotations

import numpy as np

from ..._utils.aliases import Array
from ..._utils.progress import Tick
from ..._utils.threads import stop_if_abandoned
from ..boxes import SupportCoder
from .augmentation import augment
from .backprop import Parameters, TunableStage
from .designs import StageDesign
from .examples import Examples
from .loss import box_values, chances, hard_labels, loss_and_gradient, quality_labels

_HEAD_RATES = {"linear": 0.003, "hidden": 0.03, "output": 0.003}
_WARM_UP = 20  # steps, over which the rate rises from 0
_DECAY_SHARE = 2 / 3  # of the steps, over which it falls to 0 at the end
# An example's priority is its latest error in probability plus a floor, so that the plain
# background is mostly passed over. It has a ceiling, so that a wrong mark cannot take over.
_LEAST_PRIORITY, _MOST_PRIORITY = 0.1, 0.6
_BOX_PRIORITY = 0.05  # is added where there is a box to learn, even if the score is right
_UNSEEN_ERROR = 0.3
_STEPS_BETWEEN_SUMS = 10  # of the priorities


class Adam:
    """Adam with decoupled weight decay. It changes `parameters` in place."""

    _MEMORIES = (0.9, 0.98)  # of the gradient's mean and of its mean square

    def __init__(
        self, parameters: Parameters, rates: dict[str, float], decays: dict[str, float]
    ) -> None:
        self._parameters, self._rates, self._decays = parameters, rates, decays
        self._moments = {
            name: np.zeros((2, *value.shape), value.dtype) for name, value in parameters.items()
        }
        self._n_steps = 0

    def step(self, gradients: Parameters, share: float) -> None:
        """Take one step, at this `share` of the full rates."""
        self._n_steps += 1
        first, second = self._MEMORIES
        unbiased = (1 - second**self._n_steps) ** 0.5 / (1 - first**self._n_steps)
        for name, gradient in gradients.items():
            value, (mean, square) = self._parameters[name], self._moments[name]
            mean += (1 - first) * (gradient - mean)
            # The floor keeps an idle unit's moments from becoming subnormal, which is slow.
            square += (1 - second) * (gradient * gradient + 1e-16 - square)
            value *= 1 - share * self._decays.get(name, 0.0)
            value -= share * self._rates[name] * unbiased * mean / np.sqrt(square)


def tune(
    stage: TunableStage,
    start: Parameters,
    examples: Examples,
    rows: Array,
    design: StageDesign,
    n_steps: int,
    seed: int,
    tick: Tick,
) -> Parameters:
    """Return the parameters after `n_steps` from `start`, on these `rows` of the examples.

    Examples are drawn more often while they are scored wrongly, as in hard example mining.
    """
    rng = np.random.default_rng(seed)
    schedule = design.schedule
    n_classes = stage.n_classes
    parameters = {name: value.copy() for name, value in start.items()}
    rates = _HEAD_RATES | dict.fromkeys(["first", "second"], schedule.filter_rate)
    optimiser = Adam(parameters, rates, dict.fromkeys(_HEAD_RATES, schedule.weight_decay))
    mixings = SupportCoder().mixing(examples.frames, design.ridge.n_box_outputs)
    negatives = rows[examples.labels[rows] == 0]
    errors = np.full(len(rows), _UNSEEN_ERROR)
    floors = _LEAST_PRIORITY + _BOX_PRIORITY * (examples.box_labels[rows] > 0)
    for step in range(n_steps):
        stop_if_abandoned()
        if step % _STEPS_BETWEEN_SUMS == 0:
            priorities = np.cumsum(np.minimum(floors + errors, _MOST_PRIORITY))
        drawn = priorities.searchsorted(priorities[-1] * rng.random(schedule.batch))
        batch = rows[drawn]
        background = None
        if schedule.clutter and len(negatives):
            others = negatives[rng.integers(len(negatives), size=schedule.batch)]
            background = schedule.clutter * examples.batch(others)
        chips = augment(examples.batch(batch), background, schedule.tint, rng)
        outputs, backward = stage.forward(parameters, chips)

        mixing, edges = mixings[batch], examples.edges[batch]
        labels, box_labels = examples.labels[batch], examples.box_labels[batch]
        if design.is_dense:
            wanted, weights = hard_labels(labels, n_classes)
        else:
            values = box_values(outputs, mixing)
            wanted, weights = quality_labels(values, edges, labels, box_labels, n_classes)
        if stage.objectness:
            wanted = np.vstack([wanted, wanted.sum(axis=0)])
        gradient = loss_and_gradient(outputs, mixing, edges, box_labels > 0, wanted, weights)[1]
        errors[drawn] = weights * np.abs(chances(outputs, len(wanted)) - wanted).max(axis=0)

        share = min((step + 1) / _WARM_UP, 1) * min((1 - step / n_steps) / _DECAY_SHARE, 1)
        optimiser.step(backward(gradient), share)
        tick(1)
    return parameters
