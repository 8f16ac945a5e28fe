"""The user's parameters, checked, as training takes them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._backbones.network import Network
from ..._utils.aliases import Array


@dataclass(frozen=True)
class Settings:
    size: Array | None  # the (height, width) of targets that are marked as points
    group: Array
    effort: float
    is_partial: bool  # whether only some of the targets are marked
    outlines: bool | None  # None learns them if marks have them
    network: Network | None
    rng: np.random.RandomState
    memory_limit: float
    verbose: bool
    are_targets_thin: bool = False  # as training finds from the marks
