"""How the turns and mirrors of the square act on feature maps, as in a group convolution.

A group element is a 2×2 matrix R on (row, column) offsets from the centre. It makes the copy
u ↦ x(Ru) of an image x. Channel (g, f) of a map is the response of filter f to copy g. So the
maps of copy h are those of the image itself, read at Ru and in the channels (hg, f), and no
copy ever has to be made.
"""

import numpy as np

from ..._geometry.lattice import Lattice
from ..._utils.aliases import Array


def _offsets(side: int) -> Array:
    """Return twice each pixel's offset from the centre, which is a whole number."""
    return 2 * np.indices((side, side)).reshape(2, -1).T - (side - 1)


def group_matrices(subgroup: str) -> Array:
    """Return the (order, 2, 2) elements of a subgroup of the square, the identity first."""
    below, beside = 7, 5  # the pixels one row and one column from the centre of 3×3
    images = Lattice.square(3).permutations(subgroup)[:, [below, beside]]
    return _offsets(3)[images].transpose(0, 2, 1) // 2


def axis_preserving_subgroup(group: Array) -> Array:
    """Return the elements that do not swap rows for columns."""
    return group[group[:, 0, 0] != 0]


def has_quarter_turns(group: Array) -> bool:
    return bool((group[:, 0, 1] * group[:, 1, 0] < 0).any())


def rotation_matrices(angles: Array) -> Array:
    """Return the (n, 2, 2) rotations that take the rows' direction to these angles."""
    cos, sin = np.cos(angles), np.sin(angles)
    return np.array([cos, -sin, sin, cos]).T.reshape(-1, 2, 2)


def copy_indices(
    group: Array, side: int, n_channels: int, permute_channels: bool = True
) -> Array:
    """Return (order, side², n_channels) indices that turn a flat patch into its copies.

    If `permute_channels`, the channels are (element, filter) pairs. Otherwise they are bands,
    which the group leaves in place.
    """
    rows, columns = ((group @ _offsets(side).T + side - 1) // 2).transpose(1, 0, 2)
    channels = np.broadcast_to(np.arange(n_channels), (len(group), n_channels))
    if permute_channels:
        products = (group[:, None] @ group)[:, :, None]
        table = (products == group).all(axis=(3, 4)).argmax(axis=2)
        channels = np.arange(n_channels).reshape(len(group), -1)[table].reshape(len(group), -1)
    return (rows * side + columns)[:, :, None] * n_channels + channels[:, None]
