"""What both solvers return."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert

from .._utils.aliases import Array
from .._utils.warning import warn
from .shrinkage import ScatterTraces


def class_contrasts(n_classes: int) -> Array:
    """Return orthonormal (K, K − 1) columns that sum to 0: the classes' centred targets."""
    return -helmert(n_classes).T


@dataclass(frozen=True)
class Solution:
    """Fisher's K − 1 directions F = S⁻¹M, and how the training set falls on them.

    S is the shrunk covariance, and M holds the contrasts of the class means.
    """

    weights: Array  # F; from the dual solver, the weights of the chips that make it up
    offset: Array  # the responses at the mean of the class means
    between: Array  # MᵀF
    within: Array  # FᵀCF
    shrinkage: float
    solver: str

    def warn_if_degenerate(self, spread: ScatterTraces) -> None:
        """Warn if the pseudoinverse has dropped every direction that separates the classes."""
        dropped = np.trace(self.between) * spread.trace < 1e-12 * spread.between_trace
        if self.shrinkage == 0 and (spread.trace <= spread.noise or dropped):
            warn(
                "The classes have no spread in the directions that tell them apart, and with "
                "no shrinkage the pseudoinverse drops those, so every chip gets one class. "
                "Use shrinkage='auto' or a positive value."
            )
