"""Overlaps of boxes, each a row of (row, column, height, width) with the centre first."""

import numpy as np
from scipy.spatial import KDTree

from .._utils.aliases import Array


def overlaps(first: Array, second: Array) -> tuple[Array, Array, Array, Array]:
    """Return the pairs of boxes that intersect: both indices, the common area and the IoU."""
    pairs = [np.empty(0, [("i", np.intp), ("j", np.intp), ("v", float)])]
    others = _by_size(second)
    for members, tree, side in others if first is second else _by_size(first):
        for other, other_tree, other_side in others:
            reach = (side + other_side) / 2
            near = tree.sparse_distance_matrix(other_tree, reach, np.inf, output_type="ndarray")
            near["i"], near["j"] = members[near["i"]], other[near["j"]]
            pairs.append(near)
    i, j = (np.concatenate([near[name] for near in pairs]) for name in "ij")
    a, b = first[i].T, second[j].T
    apart = (a[2:] + b[2:]) / 2 - np.abs(a[:2] - b[:2])
    common = np.clip(apart, 0, np.minimum(a[2:], b[2:])).prod(axis=0)
    met, total = common > 0, a[2] * a[3] + b[2] * b[3]
    return i[met], j[met], common[met], common[met] / (total - common)[met]


def _by_size(boxes: Array) -> list[tuple[Array, KDTree, float]]:
    """Group boxes of similar size, so that one large box does not widen every search."""
    sides = boxes[:, 2:].max(axis=1, initial=0)
    kinds = np.frexp(sides)[1] // 2
    groups = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
    return [(members, KDTree(boxes[members, :2]), sides[members].max()) for members in groups]


def clip_boxes(boxes: Array, shape: tuple[int, int]) -> Array:
    """Cut off what lies outside a scene."""
    low, high = (
        np.clip(boxes[:, :2] + sign * boxes[:, 2:] / 2, -0.5, np.subtract(shape, 0.5))
        for sign in (-1, 1)
    )
    return np.hstack([(low + high) / 2, high - low])
