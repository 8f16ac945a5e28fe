"""Share a search's candidates among workers, and fit the winner."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from ..._utils.aliases import State
from ..._utils.blocks import slices
from ..._utils.checks import check_memory
from ..._utils.progress import progress
from ..plan import Plan
from .evaluation import CrossValidation, FoldFit, HeldOutPool
from .results import Model, Refit, SplitResults, candidates, report
from .scoring import ONLY_METRIC


@dataclass(frozen=True)
class Workers:
    """joblib's workers. They are threads if `in_place`, since open files cannot be sent."""

    n_jobs: int | None
    in_place: bool
    verbose: bool

    def run(
        self, label: str, tasks: Sequence[Callable[[], Any]], costs: list[int]
    ) -> list[Any]:
        results, tick = [], progress(label, sum(costs), self.verbose)
        at_once = effective_n_jobs(self.n_jobs) if self.verbose else len(tasks)
        with Parallel(self.n_jobs, require="sharedmem" if self.in_place else None) as parallel:
            # In rounds, since not every backend can hand results back as they come.
            for span in slices(len(tasks), at_once):
                results += parallel(delayed(task)() for task in tasks[span])
                tick(sum(costs[span]))
        return results


def run_search(
    cv: CrossValidation, plans: list[Plan], refit: Refit, workers: Workers, memory_limit: float
) -> tuple[Model | None, State]:
    """Return the best model, unless none is wanted, and the search's attributes."""
    batches = _batches(cv, plans, workers.n_jobs, memory_limit)
    n_chips = cv.problem.data.n_chips
    costs = [sum(min(plan.cost.n_terms, n_chips) ** 2 for plan in batch) for batch in batches]
    if cv.splits:
        splits, pools = _score_on_splits(cv, batches, costs, workers)
    else:
        splits, pools = [SplitResults()], {}
        metric = refit if isinstance(refit, str) else ONLY_METRIC
        tasks = [partial(cv.leave_one_out, batch, metric) for batch in batches]
        for results in workers.run("search", tasks, costs):
            splits[0].update(results)
    attributes = report(plans, splits, refit, bool(cv.splits))
    if not refit:
        return None, attributes
    subgroup, index = winner = candidates(plans)[attributes["best_index_"]]
    plan = next(plan for plan in plans if plan.subgroup == subgroup)
    return splits[0].models.get(winner) or cv.refit(
        plan, index, pools.get(subgroup)
    ), attributes


def _score_on_splits(
    cv: CrossValidation, batches: list[list[Plan]], costs: list[int], workers: Workers
) -> tuple[list[SplitResults], dict[str, HeldOutPool]]:
    """Fit every fold, pool each subgroup's held-out responses, and then score every fold."""
    numbers = list(range(len(cv.splits))) * len(batches)
    fitting = [partial(cv.fit_fold, batch, split) for batch in batches for split in cv.splits]
    outcomes = workers.run("search", fitting, [cost for cost in costs for _ in cv.splits])
    splits = [SplitResults() for _ in cv.splits]
    folds: list[tuple[int, list[FoldFit]]] = []
    for number, outcome in zip(numbers, outcomes, strict=True):
        if isinstance(outcome, Exception):
            splits[number].failures.append(outcome)
        else:
            folds.append((number, outcome))

    every = [fit for _, fits in folds for fit in fits]
    pools = {
        name: cv.pool(name, [fit for fit in every if fit.features.subgroup == name])
        for name in {fit.features.subgroup for fit in every}
    }
    scoring = [
        partial(cv.score_fold, fits, pools, cv.splits[number][1]) for number, fits in folds
    ]
    scored = workers.run("scoring", scoring, [len(fits) for _, fits in folds])
    for (number, _), results in zip(folds, scored, strict=True):
        splits[number].update(results)
    return splits, pools


def _batches(
    cv: CrossValidation, plans: list[Plan], n_jobs: int | None, memory_limit: float
) -> list[list[Plan]]:
    """Group the subgroups that share their passes, in as few batches as memory allows.

    There are at least enough batches to keep every worker busy.
    """
    n_tested = max((len(test) for _, test in cv.splits), default=0)
    cost = plans[0].cost
    fold = 8.0 * n_tested * cv.layout.n_inputs
    formed = 4.0 * n_tested * cost.n_terms * cost.is_costly
    what = f"Holding a test fold of {n_tested:,} chips"
    check_memory(fold + formed, memory_limit, what, "Use more folds")

    def n_bytes(batch: list[Plan]) -> float:
        return fold + sum(plan.n_bytes + 2 * formed for plan in batch)

    n_batches = -(-effective_n_jobs(n_jobs) // max(len(cv.splits), 1))
    batches: list[list[Plan]] = [[] for _ in range(min(n_batches, len(plans)))]
    for plan in sorted(plans, key=lambda plan: -plan.n_bytes):
        batch = min(batches, key=n_bytes)
        if batch and n_bytes([*batch, plan]) > memory_limit * 1e9:
            batches.append(batch := [])
        batch.append(plan)
    order = [plan.subgroup for plan in plans]
    return [sorted(batch, key=lambda plan: order.index(plan.subgroup)) for batch in batches]
