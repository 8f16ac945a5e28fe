"""The primal solver: a d×d system made from the moments of the features."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays.partitions import ChipSubset
from .._utils.aliases import Array
from .._utils.progress import Tick
from .duplicates import find_orbits
from .features import FeatureMap, Terms
from .leave_one_out import HeldOut, HeldOutAccumulator, member_products
from .loader import FeatureLoader
from .shrinkage import ROUNDING, ScatterTraces, ShiftedSystem
from .solution import Solution, class_contrasts
from .spectrum import LARGE, Resolvent

_RESIDUAL = 1e-11  # of a solve, as a share of its right-hand side


class MomentSystem:
    """Fisher's problem, given the class means (K, d) and the mean covariance C.

    Where the features have a prior `root` R, all here is in the coordinates Rᵀφ.
    """

    def __init__(self, means: Array, covariance: Array, root: Array | None = None) -> None:
        self.n_classes, self.root = len(means), root
        self.feature_centre = means.mean(axis=0)
        if root is not None:
            means, covariance = means @ root, root.T @ covariance @ root
        self.covariance = covariance
        self.centre = means.mean(axis=0)
        self.contrasts = (means - self.centre).T @ class_contrasts(self.n_classes)
        between = float(np.sum(self.contrasts**2)) / self.n_classes
        trace = float(np.trace(covariance))
        # The second term is the rounding of the features themselves.
        noise = ROUNDING * max(trace, 0.0) + ROUNDING**2 * float(np.sum(means**2))
        self.spread = ScatterTraces(trace, between, len(covariance), noise)
        self.shifted = ShiftedSystem(covariance, noise)

    def on_features(self, columns: Array) -> Array:
        """Return the coefficients of φ that these directions stand for."""
        return columns if self.root is None else self.root @ columns

    def solve(self, shrinkage: float, pseudoinverse: bool = True) -> Solution:
        """Maximise the between-class variance over the shrunk within-class variance."""
        if shrinkage == 0 and pseudoinverse:
            directions = self.shifted.pseudo_solve(self.contrasts)
        else:
            factor, ridge = self.spread.split(shrinkage)
            directions = self._solve_with_ridge(ridge) / factor
        return Solution(
            self.on_features(directions),
            self.centre @ directions,
            self.contrasts.T @ directions,
            directions.T @ (self.covariance @ directions),
            shrinkage,
            "primal",
        )

    def _solve_with_ridge(self, ridge: float) -> Array:
        """Return (C + λI)⁻¹M; if it is large, from the total scatter's resolvent if at hand."""
        if len(self.centre) >= LARGE and "resolvent" in vars(self):
            factors, gains = self.resolvent.factorise(np.array([ridge]))
            regression = factors @ (factors.T @ self.contrasts * gains.T)
            # Woodbury's identity takes the between-class scatter out again. It cancels if the
            # classes are all but separate, so the result is checked.
            unexplained = (
                np.eye(self.n_classes - 1) - self.contrasts.T @ regression / self.n_classes
            )
            directions = regression @ np.linalg.pinv(unexplained)
            residual = self.covariance @ directions + ridge * directions - self.contrasts
            if np.linalg.norm(residual) <= _RESIDUAL * np.linalg.norm(self.contrasts):
                return directions
        return self.shifted.solve(self.contrasts, ridge)

    @cached_property
    def resolvent(self) -> Resolvent:
        """The inverses of the balanced total scatter, plus any ridge."""
        total = self.contrasts @ (self.contrasts.T / self.n_classes)
        total += self.covariance
        return Resolvent.of(total)

    def ridge_path(self, shrinkages: Array) -> tuple[Array, Array, Array]:
        """Return the resolvent's factors and gains, and the regressions as (L, K − 1, d)."""
        factors, gains = self.resolvent.factorise(self.spread.ridges(shrinkages))
        rotated = self.contrasts.T @ factors / self.n_classes
        scaled = (gains[:, None, :] * rotated).reshape(-1, gains.shape[1])
        return factors, gains, (scaled @ factors.T).reshape(len(gains), len(rotated), -1)

    def guess_errors(self, shrinkages: Array, n_chips: int) -> Array:
        """Estimate the held-out errors by generalised cross-validation."""
        factors, gains, regressions = self.ridge_path(shrinkages)
        k = self.n_classes
        ridges = self.spread.ridges(shrinkages)
        explained = np.einsum("lkd,dk->l", regressions, self.contrasts) / k
        training = (k - 1) / k - explained - ridges * np.sum(regressions**2, axis=(1, 2))
        inverse_traces = gains @ np.einsum("dj,dj->j", factors, factors)
        degrees_of_freedom = len(factors) - ridges * inverse_traces
        return training * (1 + 2 * degrees_of_freedom / n_chips)

    def path(self, shrinkages: Array, kept: Array, terms: Terms) -> PrimalPath:
        factors, gains, regressions = self.ridge_path(shrinkages)
        d = len(self.centre)
        columns = np.hstack([factors, regressions.reshape(-1, d).T])
        del factors
        projection = np.empty((d + 1, columns.shape[1]))
        projection[d] = -self.centre @ columns
        columns = self.on_features(columns)
        projection[:d] = columns if terms.to_features is None else terms.to_features.T @ columns
        return PrimalPath(class_contrasts(self.n_classes), terms, gains, projection.T, kept)


@dataclass(frozen=True)
class PrimalPath:
    """All that a worker needs for the leverages and fits of its chips."""

    contrasts: Array
    terms: Terms
    gains: Array
    # From ψ and its row of ones to the resolvent's factors, then the L·(K − 1) fits.
    projection: Array
    kept: Array

    def residual_system(
        self, prepared: Array, labels: Array, root_weights: Array, buffers: Array
    ) -> tuple[Array, Array]:
        """Return what `HeldOutAccumulator.add` takes."""
        (n_ridges, n_factors), size = self.gains.shape, labels.shape[1]
        projected = buffers[0, : len(self.projection) * labels.size].reshape(-1, labels.size)
        np.matmul(self.projection, self.terms.compute(prepared, buffers[1]), out=projected)
        fits = np.moveaxis(projected[n_factors:].reshape(n_ridges, -1, *labels.shape), 1, -1)
        hat = 1 + member_products(projected[:n_factors], self.gains, size)
        hat *= root_weights[:, :, None] * root_weights[:, None, :]
        return np.eye(size) - hat, (self.contrasts[labels] - fits) * root_weights[..., None]


def hold_out_part(
    sample: ChipSubset,
    tick: Tick,
    features: FeatureMap,
    loader: FeatureLoader,
    paths: Sequence[PrimalPath],
    class_totals: Array,
    block: int,
) -> list[HeldOut]:
    """Hold out the chips of one part along all `paths`, reading each chip once."""
    copies = find_orbits(
        sample, features.layout, features.subgroup if len(paths) == 1 else "C1"
    )
    if n_merged := len(sample) - len(copies.sample):
        tick(n_merged)
    accumulators = [
        HeldOutAccumulator(copies, p.contrasts, class_totals, len(p.gains), p.kept)
        for p in paths
    ]
    buffers = np.empty((2, 0))
    for members in copies.batches(block):
        if buffers.shape[1] < (size := max(len(p.projection) for p in paths) * members.size):
            buffers = np.empty((2, size))
        prepared = loader(copies.sample, members.ravel())
        labels = copies.sample.labels[members]
        for path, accumulator in zip(paths, accumulators, strict=True):
            root = accumulator.root_weights(members)
            accumulator.add(members, *path.residual_system(prepared, labels, root, buffers))
        tick(members.size)
    return [accumulator.result() for accumulator in accumulators]
