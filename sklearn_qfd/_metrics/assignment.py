"""Assign detections to targets greedily by score, whatever the order of tied ones."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from .._utils.aliases import Array


def assign(
    detection: Array, target: Array, cost: Array, rank: Array, shapes: Array, one_to_one: bool
) -> Array:
    """Return each detection's target or -1, given the (detection, target) pairs that may match.

    The lowest `rank` takes its cheapest free target. Detections of equal rank take as many
    targets as they can between them. Any tie that is left is broken by their rows of
    `shapes`.
    """
    matches, taken = np.full(len(rank), -1, dtype=np.intp), set[int]()
    by_shape = np.lexsort(shapes.T[::-1])
    order = np.lexsort((target, cost, rank[detection]))
    ranks = rank[detection[order]]
    place = np.argsort(by_shape)
    for pairs in np.split(order, np.flatnonzero(ranks[1:] != ranks[:-1]) + 1):
        pairs = pairs[[number not in taken for number in target[pairs].tolist()]]
        if not len(pairs):
            continue
        if not one_to_one:
            takers, first = np.unique(detection[pairs], return_index=True)
            matches[takers] = target[pairs[first]]
            continue
        takers, chosen = detection[pairs[:1]], target[pairs[:1]]
        if (detection[pairs] != takers).any():
            places, chosen = _most_matches(place[detection[pairs]], target[pairs], cost[pairs])
            takers = by_shape[places]
        matches[takers] = chosen
        taken.update(chosen.tolist())
    return matches


def _most_matches(left: Array, right: Array, cost: Array) -> tuple[Array, Array]:
    """Return the cheapest of the largest matchings among some pairs."""
    lefts, row = np.unique(left, return_inverse=True)
    rights, column = np.unique(right, return_inverse=True)
    # Costs are integers, with which the solver is sure to end. Staying unmatched costs most.
    cost = 1 + np.round(1e6 * (cost - cost.min()) / (np.ptp(cost) or 1))
    n = len(lefts)
    pairs = sparse.coo_matrix((cost, (row, column)))
    graph = sparse.hstack([pairs, sparse.identity(n) * 2e6 * n], format="csr")
    rows, columns = min_weight_full_bipartite_matching(graph)
    matched = columns < len(rights)
    return lefts[rows[matched]], rights[columns[matched]]
