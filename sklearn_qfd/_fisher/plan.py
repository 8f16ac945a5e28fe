"""Choose a solver, and the sizes of blocks and caches, within the memory limit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from .._utils import blocks
from .._utils.aliases import Array
from .._utils.cache import ROW_OVERHEAD_BYTES
from .._utils.checks import check_memory
from .features import FeatureCost

Solver = Literal["primal", "dual"]

# An eigendecomposition holds the matrix, its copy, the vectors and a double workspace.
_MATRICES_HELD = 6
_LEAST_BLOCK = 128


@dataclass(frozen=True)
class FitRequest:
    """The size of a fit's data, and the solver and memory that the user allows."""

    n_chips: int
    n_inputs: int
    n_classes: int
    is_local: bool
    solver: str
    memory_limit: float
    scored: bool = False  # a scorer is to see the held-out scores of every shrinkage


@dataclass(frozen=True)
class Plan:
    """How to fit one subgroup."""

    subgroup: str
    cost: FeatureCost
    shrinkages: Array  # to try by leave-one-out; none if the shrinkage is fixed
    solver: Solver
    block: int  # chips whose features are held at once
    n_kept: int  # shrinkages whose held-out responses are held at once
    n_cached: int  # chips whose features are remembered between passes
    n_bytes: float


def primal_bytes(cost: FeatureCost, extra_matrices: int = 0) -> float:
    return 8.0 * (_MATRICES_HELD + extra_matrices) * cost.n_terms**2 + cost.work_bytes


def plan_fit(request: FitRequest, subgroup: str, cost: FeatureCost, shrinkages: Array) -> Plan:
    """Take the solver asked for, or the cheaper one; refuse if none fits in memory."""
    if request.solver == "dual" and not request.is_local:
        raise ValueError(
            "solver='dual' needs every chip in one process, and Dask arrays are never "
            "gathered. Use solver='primal', or pass X.compute()."
        )
    k, n, n_shrinkages = request.n_classes, request.n_chips, len(shrinkages)
    d, n_inputs = float(cost.n_terms), request.n_inputs
    held_by_kernel, pair_flops = cost.kernel or (3 * d, d)

    # Bytes for each chip in this process, and for each chip of a block.
    n_here = n if request.is_local else 0
    response_bytes = 8.0 * n_here * (k - 1) if n_shrinkages else 0.0
    bookkeeping = 40 + (48 if n_shrinkages else 0) + (24 * k if request.scored else 0)
    always = n_here * bookkeeping + response_bytes
    always += 48.0 * min(n * max(n_inputs, 4 * k), blocks.CACHED_VALUES)
    path = 40.0 * n_shrinkages * k
    in_block: dict[Solver, float] = {"primal": path + 24 * (d + n_inputs), "dual": path + 8}
    matrices: dict[Solver, float] = {
        "primal": primal_bytes(cost),
        "dual": 8.0 * n * (_MATRICES_HELD * n + held_by_kernel + 2 * n_shrinkages * k)
        + cost.work_bytes,
    }
    least = {s: always + matrices[s] + in_block[s] * min(n, _LEAST_BLOCK) for s in matrices}
    flops = {"primal": 3 * n * d**2 + 8 * d**3, "dual": n**2 * pair_flops + 8.0 * n**3}

    allowed = [
        s for s in least if request.solver in ("auto", s) and (request.is_local or s != "dual")
    ]
    fitting = [name for name in allowed if least[name] <= request.memory_limit * 1e9]
    solver = (
        min(fitting, key=flops.__getitem__) if fitting else min(allowed, key=least.__getitem__)
    )
    check_memory(
        least[solver],
        request.memory_limit,
        f"Fitting {cost.n_terms:,} coefficients (subgroup {subgroup!r}) to "
        f"{n:,} chips with the {solver} solver",
        f"{cost.remedy} (for the primal solver), or fewer chips (for the dual solver"
        + (")" if request.solver == "auto" else "; solver='auto' picks one that fits)"),
    )

    # Spare memory goes in equal thirds to longer blocks, kept responses and the cache.
    third = min(request.memory_limit * 1e9 - least[solver], 1e15) / 3
    best_block = blocks.feature_block(int(min(d, n) if solver == "dual" else d), n_inputs)
    block = min(best_block, _LEAST_BLOCK + int(third / in_block[solver]))
    n_kept = n_shrinkages
    if solver == "primal" and not request.scored:
        n_kept = min(n_kept, max(blocks.KEPT_RESPONSES // (n * (k - 1)), blocks.LEAST_KEPT))
    if response_bytes:
        n_kept = min(n_kept, 1 + int(third / response_bytes))
    row_bytes = 4 * d + ROW_OVERHEAD_BYTES
    n_cached = int(
        min(third / row_bytes, blocks.CACHE_BYTES / (4 * d), n_here * cost.is_costly)
    )
    more = in_block[solver] * min(n, block) + response_bytes * n_kept + row_bytes * n_cached
    return Plan(
        subgroup, cost, shrinkages, solver, block, n_kept, n_cached, least[solver] + more
    )
