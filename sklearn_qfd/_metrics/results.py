"""Count hits and false alarms over many scenes, at every threshold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._scenes.targets import Targets, counted_mask, in_marked_area
from .._utils.aliases import Array
from .matching import GroundTruth, MatchCriterion, as_detections


@dataclass(frozen=True)
class MatchResults:
    """Whether each detection hit a target, and the true targets, with classes and weights."""

    scores: Array
    is_hit: Array
    labels: Array
    weights: Array
    true_labels: Array
    true_weights: Array
    n_scenes: int
    scenes: Array  # the index of the scene of each detection,
    true_scenes: Array  # and of each true target

    @classmethod
    def of(
        cls,
        found: Sequence[Targets],
        truths: Sequence[GroundTruth],
        criterion: MatchCriterion | Sequence[MatchCriterion],
        weights: Sequence[float] | None = None,
    ) -> MatchResults:
        """Match each scene's detections, by one `criterion` for all or by one for each."""
        criteria = (
            [criterion] * len(found) if isinstance(criterion, MatchCriterion) else criterion
        )
        every = [
            targets
            for targets in (*found, *(truth.targets for truth in truths))
            if len(targets)
        ]
        has_classes = all(targets.labels is not None for targets in every)
        columns: list[list[Array]] = [[] for _ in range(8)]
        for number, (detections, truth, rule, weight) in enumerate(
            zip(found, truths, criteria, weights or [1] * len(found), strict=True)
        ):
            if detections.scores is None and len(detections):
                raise ValueError("The detections have no scores. Pass one for each.")
            matches = rule.match(detections, truth)
            counted = counted_mask(truth.targets)
            is_hit = np.append(counted, False)[matches]
            kept = is_hit | (matches < 0) & in_marked_area(detections.positions, truth.targets)
            labels, true_labels = (
                t.labels if has_classes and t.labels is not None else np.zeros(len(t))
                for t in (detections, truth.targets)
            )
            parts = (
                np.empty(0) if detections.scores is None else detections.scores[kept],
                is_hit[kept],
                labels[kept],
                np.full(kept.sum(), weight),
                true_labels[counted],
                np.full(counted.sum(), weight),
                np.full(kept.sum(), number),
                np.full(counted.sum(), number),
            )
            for column, part in zip(columns, parts, strict=True):
                # an empty array may have the wrong dtype
                column += [part] if len(part) else []
        if not columns[-1]:
            raise ValueError(
                "targets is empty, so no share of them can be found. Add a scene with some."
            )
        scores, is_hit, labels, weight_of, true_labels, true_weights, scenes, true_scenes = (
            np.concatenate(column or [np.empty(0, bool)]) for column in columns
        )
        return cls(
            1.0 * scores,
            is_hit,
            labels,
            weight_of,
            true_labels,
            true_weights,
            len(found),
            scenes.astype(int),
            true_scenes,
        )

    def by_class(self) -> dict[Any, MatchResults]:
        """Split by the classes of the true targets."""
        split = {}
        for label in np.unique(self.true_labels).tolist():
            of_class = np.array([other == label for other in self.labels.tolist()], bool)
            true = self.true_labels == label
            split[label] = MatchResults(
                self.scores[of_class],
                self.is_hit[of_class],
                self.labels[of_class],
                self.weights[of_class],
                self.true_labels[true],
                self.true_weights[true],
                self.n_scenes,
                self.scenes[of_class],
                self.true_scenes[true],
            )
        return split

    def for_marked_share(self, share: float) -> MatchResults:
        """Return what would be expected of full marks, if only this `share` was marked.

        Each mark, and so each hit, then stands for 1 / `share` of them. The hits that are
        added were taken for false alarms, so they leave those by a negative weight.
        """
        if share == 1:
            return self
        rows = np.r_[: len(self.scores), np.flatnonzero(self.is_hit)]
        n = len(self.scores)
        factors = np.r_[
            np.where(self.is_hit, 1 / share, 1), np.full(len(rows) - n, 1 - 1 / share)
        ]
        return replace(
            self,
            scores=self.scores[rows],
            is_hit=self.is_hit[rows] & (np.arange(len(rows)) < n),
            labels=self.labels[rows],
            weights=self.weights[rows] * factors,
            true_weights=self.true_weights / share,
            scenes=self.scenes[rows],
        )

    def curve(self) -> tuple[Array, Array, Array]:
        """Return each distinct score, falling, with the hits and false alarms down to it."""
        levels, level = np.unique(-self.scores, return_inverse=True)
        hits, false_alarms = (
            np.bincount(level, self.weights * chosen, len(levels)).cumsum()
            for chosen in (self.is_hit, ~self.is_hit)
        )
        return -levels, hits, false_alarms

    def precision_and_recall(self, threshold: float) -> tuple[float, float]:
        passed = self.weights * (self.scores >= threshold)
        hits = passed[self.is_hit].sum()
        return float(hits / (passed.sum() or 1)), float(hits / self.true_weights.sum())

    def best_f1(self) -> float:
        _, hits, false_alarms = self.curve()
        return float(
            np.max(2 * hits / (hits + false_alarms + self.true_weights.sum()), initial=0)
        )

    def average_precision(self, interpolate: bool = False) -> float:
        """Return the mean over classes."""
        values = []
        for results in self.by_class().values():
            _, hits, false_alarms = results.curve()
            # Only the negative weights of `for_marked_share` can take it above 1.
            precision = np.minimum(hits / (hits + false_alarms), 1)
            if interpolate:
                precision = np.maximum.accumulate(precision[::-1])[::-1]
            values.append(np.diff(hits, prepend=0) @ precision / results.true_weights.sum())
        return float(np.mean(values))


def match_arguments(
    positions: Any, scores: Any, targets: Any, criterion: MatchCriterion
) -> MatchResults:
    """Match the metrics' arguments: one scene or many, with or without separate scores."""
    if targets is None:
        scores, targets = None, scores
    if targets is None:
        raise TypeError("Pass the true targets too, after the detections.")
    listed = positions if scores is None else scores
    if not (isinstance(listed, list | tuple) and len(listed) and np.ndim(listed[0]) > 0):
        positions, scores, targets = [positions], [scores], [targets]
    elif isinstance(targets, Targets):
        targets = [targets]
    scores = [None] * len(positions) if scores is None else scores
    if not len(positions) == len(scores) == len(targets):
        raise ValueError(
            f"positions, scores and targets must each have one entry for each scene; got "
            f"{len(positions)}, {len(scores)} and {len(targets)}."
        )
    found = [as_detections(*pair) for pair in zip(positions, scores, strict=True)]
    return MatchResults.of(found, [GroundTruth.of(marks) for marks in targets], criterion)
