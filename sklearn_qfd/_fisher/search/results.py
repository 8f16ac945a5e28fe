"""Choose the best of a search's candidates, and report them all as `GridSearchCV` does."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import rankdata
from sklearn.exceptions import FitFailedWarning

from ..._utils.aliases import Array, State
from ..._utils.warning import warn
from ..discriminant import Discriminant
from ..features import FeatureMap
from ..plan import Plan
from ..shrinkage import best_index
from .scoring import ONLY_METRIC, Scores

Candidate = tuple[str, int]  # a subgroup, and the index of a shrinkage
Model = tuple[FeatureMap, Discriminant]
Refit = bool | str | Callable[[State], int]


@dataclass
class SplitResults:
    """The scores of some candidates on one split. Those that failed have none."""

    scores: dict[Candidate, Scores] = field(default_factory=dict)
    failures: list[Exception] = field(default_factory=list)
    models: dict[Candidate, Model] = field(default_factory=dict)  # that may win, if at hand

    def update(self, other: SplitResults) -> None:
        self.scores |= other.scores
        self.failures += other.failures
        self.models |= other.models

    def row(self, plans: Sequence[Plan], metric: str) -> Array:
        """Return one metric of each candidate, or NaN."""
        return np.array([self.scores.get(c, {}).get(metric, np.nan) for c in candidates(plans)])


def candidates(plans: Sequence[Plan]) -> list[Candidate]:
    return [(plan.subgroup, i) for plan in plans for i in range(len(plan.shrinkages))]


def best_candidate(plans: Sequence[Plan], scores: Array) -> int | None:
    """Return the index of the best; ties go to fewer coefficients, then to more shrinkage."""
    errors = np.where(np.isfinite(scores), -scores, np.inf).reshape(len(plans), -1)
    if not np.isfinite(errors).any():
        return None
    places = [best_index(row, plan.shrinkages) for row, plan in zip(errors, plans, strict=True)]
    least = errors[np.arange(len(plans)), places]
    winner = best_index(least, np.array([1 / plan.cost.n_terms for plan in plans]))
    return winner * errors.shape[1] + places[winner]


def deciding_metric(refit: Refit, metrics: Sequence[str]) -> str | None:
    """Return the metric by which the winner is chosen, or None if no metric chooses it."""
    if callable(refit):
        return None
    if list(metrics) == [ONLY_METRIC]:
        return ONLY_METRIC
    if refit and refit not in metrics:
        raise ValueError(
            f"With several metrics, refit must name one of {list(metrics)} to choose the best "
            f"by, or be a function or False; got {refit!r}."
        )
    return str(refit) if refit else None


def report(
    plans: Sequence[Plan], splits: Sequence[SplitResults], refit: Refit, has_splits: bool
) -> State:
    """Return the attributes of a search: `cv_results_`, and those of any winner."""
    failures = [error for split in splits for error in split.failures]
    every = (name for split in splits for scores in split.scores.values() for name in scores)
    tables = {
        metric: np.array([split.row(plans, metric) for split in splits])
        for metric in dict.fromkeys(every)
    }
    usable = _usable_splits(tables, failures)
    rows = [(plan, shrinkage) for plan in plans for shrinkage in plan.shrinkages.tolist()]
    results: State = {
        "params": [{"subgroup": plan.subgroup, "shrinkage": value} for plan, value in rows],
        "param_subgroup": np.array([plan.subgroup for plan, _ in rows]),
        "param_shrinkage": np.array([value for _, value in rows]),
        "n_coefficients": np.array([plan.cost.n_terms for plan, _ in rows]),
    }
    winners = {}
    for metric, table in tables.items():
        mean = table[usable].mean(axis=0)
        winners[metric] = best = best_candidate(plans, mean)
        # Scores that the choice took for ties with the winner's share its rank.
        ranked = np.where(np.isnan(mean), -np.inf, mean)
        ranked = ranked if best is None else np.minimum(ranked, mean[best])
        results[f"mean_test_{metric}"] = mean
        results[f"rank_test_{metric}"] = rankdata(-ranked, method="min").astype(np.int32)
        if has_splits:
            results[f"std_test_{metric}"] = table[usable].std(axis=0)
            results |= {f"split{i}_test_{metric}": row for i, row in enumerate(table)}

    attributes: State = {"cv_results_": results}
    if callable(refit):
        index = _checked_index(refit(results), len(rows))
    elif (deciding := deciding_metric(refit, list(tables))) is None:
        return attributes
    elif (best := winners[deciding]) is None:
        raise _no_score(failures)
    else:
        index = best
        attributes["best_score_"] = float(results[f"mean_test_{deciding}"][index])
    return attributes | {"best_index_": index, "best_params_": dict(results["params"][index])}


def _checked_index(index: object, n_candidates: int) -> int:
    if not isinstance(index, numbers.Integral):
        raise TypeError(f"refit must return the index of a candidate; got {index!r}.")
    if not 0 <= int(index) < n_candidates:
        raise IndexError(f"refit returned {index}, and there are {n_candidates} candidates.")
    return int(index)


def _first_failure(failures: list[Exception]) -> str:
    return f" The first failure was {failures[0]!r}." if failures else ""


def _no_score(failures: list[Exception]) -> ValueError:
    error = ValueError(
        "No candidate has a finite score. Check that the splits hold every class, or choose "
        f"another scoring.{_first_failure(failures)}"
    )
    error.__cause__ = failures[0] if failures else None
    return error


def _usable_splits(tables: dict[str, Array], failures: list[Exception]) -> Array:
    """Mark the splits on which each metric has scored some candidate, and report the others."""
    scored = [np.isfinite(table).any(axis=1) for table in tables.values()]
    usable = np.all(
        [splits for splits in scored if splits.any()] or [np.zeros(1, bool)], axis=0
    )
    if not usable.any():
        raise _no_score(failures)
    if not usable.all():
        warn(
            f"No candidate could be scored on the splits {np.flatnonzero(~usable).tolist()}, "
            "which are left out of the means. Use splits that hold every class."
            + _first_failure(failures),
            FitFailedWarning,
        )
    elif failures:
        warn(
            f"Scoring failed {len(failures)} times; those scores are NaN."
            + _first_failure(failures),
            FitFailedWarning,
        )
    return usable
