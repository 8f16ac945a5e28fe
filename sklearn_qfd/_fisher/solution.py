"""What both solvers return."""

from dataclasses import dataclass

from .._common import Array
from .._invariants.polynomial import KernelExpansion, Polynomial


@dataclass(frozen=True)
class Solution:
    """Fisher's K − 1 directions F = S⁻¹M, and how the training set falls on them.

    S is the shrunk covariance, and M holds the contrasts of the class means.
    """

    directions: Polynomial | KernelExpansion
    centre: Array  # the mean of the class means, along F
    between: Array  # MᵀF
    within: Array  # FᵀCF
    shrinkage: float
    solver: str
