"""What is done to one tile of a scene: its scores, its labels or its peaks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import Array, check_real
from .._estimators.scores import labels_from, log_odds_of
from .._inputs.positions import warn_if_target_is_doubtful
from .._inputs.scenes import Region, Scene, grown
from .peaks import peaks_above, within
from .scorers import Scorer
from .tiles import Sweep, count_threads


@dataclass(frozen=True)
class Decision:
    """The index of the class to detect, and the least log-odds that declare it."""

    target: int
    threshold: float

    @classmethod
    def of(cls, scorer: Scorer, threshold: Any, pos_label: Any) -> Decision:
        """Follow the caller, then a threshold wrapper, then the order of two classes."""
        labels, found = scorer.classes.tolist(), scorer.found
        label = found.pos_label if pos_label is None else pos_label
        if label is None and len(labels) == 2:
            priors = getattr(found.final, "priors_", [None, None])
            warn_if_target_is_doubtful(labels, priors[1])
            label = labels[1]
        if label not in labels:
            raise ValueError(
                f"pos_label must name the class to detect, one of {labels}; got {label!r}."
            )
        if threshold is None and found.threshold is not None:
            # For its other class, a wrapper's boundary is the same one from the other side.
            own = labels[1] if found.pos_label is None else found.pos_label
            threshold = found.threshold if label == own else -found.threshold
        return cls(
            labels.index(label),
            check_real(0.0 if threshold is None else threshold, "threshold"),
        )

    def log_odds(self, scores: Array) -> Array:
        return log_odds_of(scores, self.target)


@dataclass(frozen=True)
class Scan:
    """A scorer, and whether chips may reach beyond the scene's edges."""

    scorer: Scorer
    border: str | None

    def __post_init__(self) -> None:
        if self.border is not None and self.border != "reflect":
            raise ValueError(f"border must be None or 'reflect'; got {self.border!r}.")

    def sweep(
        self,
        work: Callable[[Scene, Region], Any],
        scene: Scene,
        n_jobs: Any,
        verbose: bool,
        rim: int = 0,
    ) -> Sweep:
        """Plan `work` that scores each tile, and a `rim` of so many pixels around it."""
        scorer = self.scorer
        margins = (scorer.size[0] // 2 + rim, scorer.size[1] // 2 + rim)
        tile = scorer.tile and (scorer.tile[0] - 2 * rim, scorer.tile[1] - 2 * rim)
        depth = max(scene.n_channels, scorer.n_scores)
        return Sweep(
            work, margins, depth, count_threads(n_jobs, scorer.shares_well), verbose, tile
        )

    def scores(self, scene: Scene, region: Region) -> Array:
        """Return the (rows, columns, n_scores) scores of the chips centred in `region`."""
        covered, scored = [], []
        for span, side, size in zip(region, self.scorer.size, scene.shape, strict=True):
            before, after, start, stop = side // 2, (side - 1) // 2, span.start, span.stop
            if self.border is None:
                start, stop = max(start, before), min(stop, size - after)
            covered.append(slice(start - before, stop + after))
            scored.append(slice(start - span.start, max(stop, start) - span.start))
        shape = tuple(span.stop - span.start for span in region)
        inside = all(span.stop > span.start for span in scored)
        scores = (
            self.scorer.of_tile(scene.read((covered[0], covered[1]))) if inside else np.empty(0)
        )
        if scores.shape[:2] == shape:
            return scores
        out = np.full((*shape, self.scorer.n_scores), np.nan)
        if inside:
            out[tuple(scored)] = scores
        return out

    def responses(self, scene: Scene, region: Region) -> Array:
        scores = self.scores(scene, region)
        return scores[..., 0] if self.scorer.n_scores == 1 else scores

    def labels(self, scene: Scene, region: Region) -> Array:
        scores, classes, found = (
            self.scores(scene, region),
            self.scorer.classes,
            self.scorer.found,
        )
        flat = scores.reshape(-1, scores.shape[-1])
        if found.threshold is None:
            labels = labels_from(flat[:, 0] if len(classes) == 2 else flat, classes)
        else:
            label = classes[1] if found.pos_label is None else found.pos_label
            decision = Decision.of(self.scorer, None, label)
            declared = decision.log_odds(flat) >= decision.threshold
            labels = classes[np.where(declared, decision.target, 1 - decision.target)]
        return np.ma.array(labels.reshape(scores.shape[:2]), mask=np.isnan(scores).any(axis=2))

    def peaks(
        self, decision: Decision, min_distance: float, scene: Scene, region: Region
    ) -> tuple[Array, Array]:
        around = scene.clipped(grown(region, (1, 1)))
        scores = decision.log_odds(self.scores(scene, around))
        found = peaks_above(scores, decision.threshold, min_distance)
        return within(region, around, found, scores[tuple(found.T)])
