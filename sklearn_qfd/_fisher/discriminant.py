"""A fitted discriminant: responses, and the maps from them to scores and projections."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays.drift import ChipDriftCheck
from .._arrays.stores import Store
from .._utils.aliases import Array, State
from .calibration import Calibration
from .response import Response
from .solution import Solution, class_contrasts

_FEW_CHIPS = 32
_QUICK_TYPES = "bBhHiIlLqQfd"  # integers, float32 and float64


@dataclass(frozen=True)
class Discriminant:
    """Scores are ``response(X) @ score_map + score_offset``: one, or one per class."""

    response: Response
    score_map: Array
    score_offset: Array
    projection: Array  # from the responses to the discriminant directions
    priors: Array
    shrinkage: float
    solver: str
    fisher_ratio: float
    # A search's test fold and its responses, which a scorer is about to ask for. This is no
    # `FeatureCache`, since it holds one candidate's results and no features.
    known: tuple[Array, Array] | None = None

    @classmethod
    def assemble(
        cls,
        response: Response,
        solution: Solution,
        calibration: Calibration,
        priors: Array,
        present: Array | None = None,
    ) -> Discriminant:
        """Join the pieces; `present` marks the classes among `priors` that were fitted."""
        present = np.ones(len(priors), dtype=bool) if present is None else present
        score_map, score_offset = _score_rule(calibration, priors, present)
        k = len(solution.between) + 1
        projection = _discriminant_directions(solution.between, class_contrasts(k))
        leading = projection[:, 0]
        between = leading @ solution.between @ solution.between @ leading / k
        # A class with no spread has an infinite ratio; rounding's floor keeps it finite.
        within = max(leading @ solution.within @ leading, 1e-30 * between, 1e-300)
        return cls(
            response,
            score_map,
            score_offset,
            np.pad(projection, ((0, 0), (0, len(priors) - k))),
            priors,
            float(solution.shrinkage),
            solution.solver,
            float(2 * between / within),
        )

    @cached_property
    def drift_check(self) -> ChipDriftCheck | None:
        """What compares new chips with those of training. A search's test fold needs none."""
        if self.known is not None:
            return None
        return ChipDriftCheck(self.response.band_statistics(), self.response.layout)

    def quick_scores(self, X: object) -> Array | None:
        """Score a few plain chips that need no further check, or else return None.

        One chip takes a few microseconds, which checking its container would multiply.
        """
        check = self.drift_check
        if type(X) is not np.ndarray or X.dtype.char not in _QUICK_TYPES or check is None:
            return None
        if X.shape[1:] not in self._shapes or not 0 < len(X) <= _FEW_CHIPS:
            return None
        flat = X.reshape(len(X), -1)
        if not check.is_surely_usual(flat):
            return None
        return self.scores_of(self.response.of_usual_rows(flat))

    @cached_property
    def _shapes(self) -> tuple[tuple[int, ...], ...]:
        layout = self.response.layout
        return tuple(filter(layout.accepts, (layout.shape, (layout.n_inputs,))))

    def responses(self, X: Array | Store) -> Array:
        if self.known is not None and np.array_equal(X[:], self.known[0]):
            return self.known[1]
        return self.response(X)

    def scores(self, X: Array | Store) -> Array:
        """Return log-odds as (n,) for two classes, else log-scores as (n, K)."""
        return self.scores_of(self.responses(X))

    def deciding_scores(self, X: Array | Store) -> Array:
        """Return rough scores, that give every chip the same class as `scores` would.

        Only the chips that rounding might take across a boundary are scored in full.
        """
        estimate = self.response.estimate(X) if self.known is None else None
        if estimate is None:
            return self.scores(X)
        responses, errors = estimate
        with np.errstate(over="ignore", invalid="ignore"):
            scores = self.scores_of(responses)
            leads = np.abs(scores) if scores.ndim == 1 else np.diff(np.sort(scores))[:, -1]
            # The best score may fall, and the next rise.
            slack = 2 * np.einsum("no,o->n", errors, np.abs(self.score_map).max(axis=1))
            doubtful = np.flatnonzero(~((leads > slack) & np.isfinite(leads)))
        if len(doubtful):
            scores[doubtful] = self.scores(X[doubtful])
        return scores

    def scores_of(self, responses: Array) -> Array:
        """Map responses, on the last axis, to scores."""
        if len(self.score_offset) == 1:
            return responses[..., 0] * self.score_map[0, 0] + self.score_offset[0]
        return responses @ self.score_map + self.score_offset

    def project(self, X: Array | Store) -> Array:
        return self.responses(X) @ self.projection

    def to_state(self) -> State:
        return self.response.to_state() | {
            "score_map": self.score_map,
            "score_offset": self.score_offset,
            "projection": self.projection,
            "priors": self.priors,
            "shrinkage": self.shrinkage,
            "solver": self.solver,
            "fisher_ratio": self.fisher_ratio,
        }

    @classmethod
    def from_state(cls, state: State, response: Response) -> Discriminant:
        return cls(
            response,
            state["score_map"],
            state["score_offset"],
            state["projection"],
            state["priors"],
            state["shrinkage"],
            state["solver"],
            state["fisher_ratio"],
        )


def _score_rule(calibration: Calibration, priors: Array, present: Array) -> tuple[Array, Array]:
    """Return the affine map from responses to scores; an absent class scores −∞."""
    score_map = np.zeros((calibration.slopes.shape[1], len(priors)))
    score_map[:, present] = calibration.slopes.T
    offset = np.full(len(priors), -np.inf)
    with np.errstate(divide="ignore"):
        offset[present] = calibration.offsets + np.log(priors[present])
    if len(priors) == 2:
        return np.diff(score_map), np.diff(offset)
    return score_map, offset


def _discriminant_directions(between: Array, contrasts: Array) -> Array:
    """Combine the responses into directions of unit shrunk variance, best first."""
    values, vectors = np.linalg.eigh((between + between.T) / 2)
    values, vectors = values[::-1], vectors[:, ::-1]
    real = values > max(1e-12 * values[0], 1e-300)
    # Signs are fixed by putting the last class on the positive side.
    signs = np.where(contrasts[-1] @ vectors < 0, -1.0, 1.0)
    return vectors * signs / np.sqrt(np.where(real, values, np.inf))
