"""The group average of a quadratic filter."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays.containers import to_memory
from .._geometry.lattice import Lattice
from .._geometry.reading import read_layout
from .._utils.aliases import Array


def symmetrize(
    linear: ArrayLike,
    quadratic: ArrayLike,
    lattice: Lattice | str,
    subgroup: str = "full",
    *,
    channel_axis: int | str | None = "auto",
) -> tuple[Array, Array]:
    """Average the filter ``b·x + xᵀWx`` over a group, whoever trained it.

    The new filter's response to a chip is the mean of the old one's responses to
    the chip's turned and mirrored copies.

    Parameters
    ----------
    linear : array-like
        b, shaped as one chip, with or without channels, or flat with one channel.
    quadratic : array-like of shape (N, N) or (n_filters, N, N)
        W, over the N values of a flattened chip. With a leading axis here, `linear`
        has one too.
    lattice : Lattice or {"auto", "square", "hexagonal", "cubic"}
        The chips' lattice. Nothing is resampled.
    subgroup : str, default="full"
        A name or an alias from `Lattice`.
    channel_axis : int, None or "auto", default="auto"
        As for the estimators: it counts the axes of a stack of chips.

    Returns
    -------
    linear, quadratic : ndarray
        The averages, in the shapes given.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qfd import Lattice, symmetrize
    >>> b, W = symmetrize([[4, 0], [0, 0]], np.eye(4), Lattice.square(2), "flip_lr")
    >>> b.tolist()
    [[2.0, 2.0], [0.0, 0.0]]
    """
    b, W = _real_array(linear, "linear"), _real_array(quadratic, "quadratic")
    lead = W.shape[:-2]
    shape = b.shape[len(lead) :]
    n = int(np.prod(shape))
    if len(lead) > 1 or not shape or b.shape[: len(lead)] != lead or W.shape[-2:] != (n, n):
        raise ValueError(
            "quadratic must be N×N for a linear filter of N values, with the same "
            f"leading axis if any; got shapes {b.shape} and {W.shape}."
        )
    layout = read_layout(shape, lattice, subgroup, None, channel_axis)
    if layout.resampled:
        raise ValueError(
            f"A filter of shape {shape} is not on a hexagon in spiral order. Pass "
            "lattice='square', or the Lattice that it was trained on."
        )
    group = layout.input_group(subgroup)
    mean_linear = b.reshape(*lead, n)[..., group].mean(axis=-2)
    total = np.zeros_like(W)
    for element in group:
        total += W[..., element[:, None], element]
    return mean_linear.reshape(b.shape), total / len(group)


def _real_array(values: ArrayLike, name: str) -> Array:
    values = to_memory(values, name)
    if np.iscomplexobj(values):
        raise ValueError(f"{name} must hold real coefficients.")
    array = np.asarray(values, dtype=np.float64)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity; give finite coefficients.")
    return array
