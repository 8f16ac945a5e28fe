"""Share a search's candidates among workers, choose the best, and report them all."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from joblib import effective_n_jobs
from scipy.stats import rankdata
from sklearn.exceptions import FitFailedWarning
from sklearn.utils.parallel import Parallel, delayed

from ..._utils.aliases import Array, State
from ..._utils.blocks import slices
from ..._utils.checks import check_memory
from ..._utils.progress import progress
from ..._utils.warning import warn
from ..plan import Plan
from .evaluation import CrossValidation, Model, Results, best_candidate


def run_search(
    cv: CrossValidation,
    plans: list[Plan],
    n_jobs: int | None,
    memory_limit: float,
    in_place: bool,
    verbose: bool,
) -> tuple[Model, State]:
    """Return the best model, and the search's attributes.

    With `in_place`, workers are threads, since open files cannot be sent to other processes.
    """
    tasks: list[tuple[list[Plan], Callable[[], Results]]] = []
    for batch in _batches(cv, plans, n_jobs, memory_limit):
        on_splits = [partial(cv.fit_and_score, batch, *split) for split in cv.splits]
        tasks += [(batch, task) for task in on_splits or [partial(cv.leave_one_out, batch)]]
    n_chips, results = cv.problem.data.n_chips, list[Results]()
    costs = [sum(min(p.cost.n_terms, n_chips) ** 2 for p in batch) for batch, _ in tasks]
    tick = progress("search", sum(costs), verbose)
    with Parallel(n_jobs, require="sharedmem" if in_place else None) as parallel:
        # In rounds, since not every backend can hand results back as they come.
        for span in slices(len(tasks), effective_n_jobs(n_jobs) if verbose else len(tasks)):
            results += parallel(delayed(task)() for _, task in tasks[span])
            tick(sum(costs[span]))

    names = [plan.subgroup for plan in plans]
    tables = {n: np.array([r.scores[n] for r in results if n in r.scores]) for n in names}
    usable = _usable_splits(tables, [error for result in results for error in result.failures])
    means = {name: table[usable].mean(axis=0) for name, table in tables.items()}
    if (best := best_candidate(plans, means)) is None:
        raise _no_score()
    winner, place = best
    ready = {name: model for result in results for name, model in result.models.items()}
    model = ready.get(winner.subgroup) or cv.refit(winner, float(winner.shrinkages[place]))

    index = names.index(winner.subgroup) * len(winner.shrinkages) + place
    report = _report(plans, np.hstack(list(tables.values())), usable, index, bool(cv.splits))
    return model, {
        "cv_results_": report,
        "best_index_": index,
        "best_params_": dict(report["params"][index]),
        "best_score_": float(report["mean_test_score"][index]),
    }


def _batches(
    cv: CrossValidation, plans: list[Plan], n_jobs: int | None, memory_limit: float
) -> list[list[Plan]]:
    """Group the subgroups that share their passes, in as few batches as memory allows.

    There are at least enough batches to keep every worker busy.
    """
    n_tested, cost = max((len(test) for _, test in cv.splits), default=0), plans[0].cost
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


def _no_score(cause: str = "") -> ValueError:
    return ValueError(
        "No candidate has a finite score. Check that the splits hold every class, or choose "
        f"another scoring.{cause}"
    )


def _usable_splits(tables: dict[str, Array], failures: list[Exception]) -> Array:
    """Mark the splits on which any candidate has a score, and report the others."""
    usable = np.isfinite(np.hstack(list(tables.values()))).any(axis=1)
    cause = f" The first failure was {failures[0]!r}." if failures else ""
    if not usable.any():
        raise _no_score(cause) from (failures[0] if failures else None)
    if not usable.all():
        odd = np.flatnonzero(~usable).tolist()
        warn(
            f"No candidate could be scored on the splits {odd}, which are left out of the "
            f"means. Use splits that hold every class.{cause}",
            FitFailedWarning,
        )
    elif failures:
        warn(
            f"Scoring failed {len(failures)} times; those scores are NaN.{cause}",
            FitFailedWarning,
        )
    return usable


def _report(
    plans: list[Plan], scores: Array, usable: Array, winner: int, has_splits: bool
) -> State:
    """Lay out the (splits, candidates) `scores` as GridSearchCV does."""
    rows = [(p, g) for p in plans for g in p.shrinkages.tolist()]
    mean = scores[usable].mean(axis=0)
    # Scores that the choice took for ties with the winner's share its rank.
    ranked = np.minimum(np.where(np.isnan(mean), -np.inf, mean), mean[winner])
    results = {
        "params": [{"subgroup": p.subgroup, "shrinkage": g} for p, g in rows],
        "param_subgroup": np.array([p.subgroup for p, _ in rows]),
        "param_shrinkage": np.array([g for _, g in rows]),
        "n_coefficients": np.array([p.cost.n_terms for p, _ in rows]),
        "mean_test_score": mean,
        "rank_test_score": rankdata(-ranked, method="min").astype(np.int32),
    }
    if has_splits:
        results["std_test_score"] = scores[usable].std(axis=0)
        results |= {f"split{i}_test_score": row for i, row in enumerate(scores)}
    return results
