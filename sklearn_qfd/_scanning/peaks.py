"""Peak finding and non-maximum suppression for points."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._scenes.scene import Region
from .._utils.aliases import Array


def local_maxima(scores: Array, declared: Array, min_distance: float) -> Array:
    """Return the (row, column) of the `declared` pixels that no neighbour exceeds.

    Without this, the flanks of a broad peak would survive the suppression.
    """
    rows, columns = np.nonzero(declared)
    for down, right in np.ndindex(3, 3):
        if 0 < np.hypot(down - 1, right - 1) < min_distance:
            neighbours = scores[
                np.clip(rows + down - 1, 0, scores.shape[0] - 1),
                np.clip(columns + right - 1, 0, scores.shape[1] - 1),
            ]
            kept = ~(neighbours > scores[rows, columns])
            rows, columns = rows[kept], columns[kept]
    return np.column_stack([rows, columns])


def suppress(positions: Array, scores: Array, min_distance: float) -> Array:
    """Return indices, best first, of positions not too near a better one that is kept."""
    order = np.argsort(-scores, kind="stable")
    if not len(order):
        return order
    tree, radius = KDTree(positions), max(min_distance - 1e-9, 0.0)
    free, kept = np.ones(len(order), dtype=bool), []
    for index in order:
        if free[index]:
            kept.append(index)
            free[tree.query_ball_point(positions[index], radius)] = False
    return np.array(kept)


def centres_of_plateaus(positions: Array, scores: Array) -> tuple[Array, Array]:
    """Return the middle pixel of each group of touching positions, and its best score."""
    if not len(positions):
        return positions, scores
    pairs = KDTree(positions).query_pairs(1.5, output_type="ndarray")
    links = coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), (len(positions),) * 2)
    n, groups = connected_components(links, directed=False)
    sums = np.transpose([np.bincount(groups, column) for column in positions.T])
    offsets = positions * np.bincount(groups)[groups, None] - sums[groups]  # whole, so exact
    order = np.lexsort((*positions.T[::-1], -scores, np.hypot(*offsets.T), groups))
    best = np.full(n, -np.inf)
    np.maximum.at(best, groups, scores)
    return positions[order[np.searchsorted(groups[order], np.arange(n))]], best


def within(region: Region, around: Region, found: Array, scores: Array) -> tuple[Array, Array]:
    """Keep those of the positions `found` in `around` that lie in `region`, as the scene's."""
    positions = found + np.array([span.start for span in around])
    start, stop = [span.start for span in region], [span.stop for span in region]
    inside = ((positions >= start) & (positions < stop)).all(axis=1)
    return positions[inside], scores[inside]


def merge_tile_peaks(
    tiles: list[tuple[Array, Array]], min_distance: float
) -> tuple[Array, Array]:
    """Join the tiles' peaks and suppress among them; ties go in row-major order."""
    positions, scores = map(np.concatenate, zip(*tiles, strict=True))
    order = np.lexsort(positions.T[::-1])
    kept = order[suppress(positions[order], scores[order], min_distance)]
    return positions[kept], scores[kept]
