"""Work out the lattice and the channel axis of chips, from their shape and the parameters."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.checks import check_int
from .._utils.warning import warn
from .grids import grid_shape, hexagon_side, largest_hexagon, square_side
from .lattice import Lattice
from .layout import ChipLayout

Shape = tuple[int, ...]

_LATTICE_NAMES = ("auto", "square", "hexagonal", "cubic")


def read_layout(
    shape: Shape,
    lattice: Lattice | str = "auto",
    subgroup: object = "full",
    chip_shape: Sequence[int] | None = None,
    channel_axis: object = "auto",
) -> ChipLayout:
    """Read chips of `shape` (X without its sample axis), by docs/reference/shapes.md."""
    named = isinstance(lattice, str) and lattice in _LATTICE_NAMES
    if not named and not isinstance(lattice, Lattice):
        error = ValueError if isinstance(lattice, str) else TypeError
        raise error(
            f"lattice must be 'auto', 'square', 'hexagonal', 'cubic' or a Lattice; "
            f"got {lattice!r}."
        )
    shape = _apply_chip_shape(shape, chip_shape)
    axis = _find_channel_axis(shape, lattice, channel_axis)
    spatial = tuple(n for i, n in enumerate(shape) if i != axis)

    def layout(found: Lattice, pixels: Shape = spatial, **flags: Any) -> ChipLayout:
        if axis is None:
            return ChipLayout(found, pixels, None, **flags)
        at = 0 if axis == 0 else len(pixels) if axis == len(spatial) else axis
        return ChipLayout(found, (*pixels[:at], shape[axis], *pixels[at:]), at, **flags)

    if isinstance(lattice, Lattice):
        pixels = _fit_to_lattice(spatial, lattice, shape)
        return layout(lattice, pixels, shapeless=lattice.points is None and len(shape) == 1)
    if lattice == "cubic":
        voxels = _voxel_shape(spatial, shape)
        return layout(Lattice.cubic(voxels), voxels)
    if len(spatial) > 2:
        raise ValueError(
            f"Chips of shape {shape} have {len(spatial)} spatial axes, but images have "
            "2. Name the channels with channel_axis, or pass lattice='cubic' for voxels; "
            "Lattice.from_permutations describes anything else."
        )
    if len(spatial) == 1:
        count = spatial[0]
        side, hexagon = square_side(count), hexagon_side(count)
        if lattice == "hexagonal" and hexagon:
            if side and count > 1 and chip_shape is None and axis is None:
                raise ValueError(
                    f"{count} values are both a square and a hexagon. Pass chip_shape="
                    f"({side}, {side}) for images to resample, or chip_shape=({count},) "
                    "for hexagonal samples in spiral order."
                )
            return layout(Lattice.hexagonal(hexagon))
        if not side:
            _report_unknown_shape(count, lattice, subgroup)
            plain = Lattice.from_permutations([np.arange(count)])
            return layout(plain, shapeless=axis is None)
        spatial_2d: Shape = (side, side)
    else:
        spatial_2d = spatial
    if lattice == "hexagonal":
        found = Lattice.hexagonal(largest_hexagon(*spatial_2d))
        return layout(found, spatial_2d, resampled=True)
    return layout(Lattice.square(spatial_2d), spatial_2d)


def _apply_chip_shape(shape: Shape, chip_shape: Sequence[int] | None) -> Shape:
    if chip_shape is None:
        return shape
    if np.ndim(chip_shape) != 1 or not len(chip_shape):
        raise TypeError(
            f"chip_shape must be a tuple such as (9, 9), or None; got {chip_shape!r}."
        )
    wanted = tuple(check_int(n, "Each entry of chip_shape") for n in chip_shape)
    if shape not in (wanted, (*wanted, 1), (math.prod(wanted),)) and (*shape, 1) != wanted:
        raise ValueError(
            f"chip_shape={wanted} holds {math.prod(wanted)} values, but X has chips of "
            f"shape {shape}. Correct chip_shape (it includes any channel axis), or "
            "leave it None for chips that are already shaped."
        )
    return wanted


def _find_channel_axis(shape: Shape, lattice: Lattice | str, given: object) -> int | None:
    """Return the channels' axis within one chip, or None."""
    if given is None:
        return None
    if not (isinstance(given, str) and given == "auto"):
        name = "channel_axis, if not 'auto' or None,"
        axis = check_int(given, name, -len(shape) - 1, len(shape)) % (len(shape) + 1)
        if axis == 0 or len(shape) == 1:
            raise ValueError(
                f"channel_axis={given} is no channel axis of chips of shape {shape}. It "
                "counts the axes of X, where 0 is the samples; flat rows need a "
                "chip_shape that includes the channels."
            )
        return axis - 1
    last = len(shape) - 1
    if isinstance(lattice, Lattice):
        return last if last and math.prod(shape[:-1]) == lattice.n_pixels else None
    if len(shape) == 2 and lattice != "cubic":
        return _channels_of_two_axes(shape, lattice)
    n_spatial = 3 if lattice == "cubic" else 2
    if len(shape) == n_spatial + 1 and looks_channels_first(shape):
        raise ValueError(
            f"Chips of shape {shape} look channels-first. Pass channel_axis=1 if they are, or "
            "channel_axis=-1 if the channels are last."
        )
    return last if len(shape) > n_spatial else None


def looks_channels_first(shape: Shape) -> bool:
    """Tell whether a shape suggests channels first. Chips, scenes and files all use this."""
    first, *others = shape
    if len(set(others)) == 1 and others[0] > 1:
        return first != others[0]
    return len(others) == 2 and first < min(others) and others[-1] > 4


def _voxel_shape(spatial: Shape, shape: Shape) -> Shape:
    side = round(spatial[0] ** (1 / 3))
    if spatial == (side**3,):
        return (side,) * 3
    if len(spatial) != 3:
        raise ValueError(
            f"Chips of shape {shape} are no voxels. lattice='cubic' takes X of shape "
            "(n, depth, height, width), with any channels on a further axis, or flat rows "
            "with a chip_shape."
        )
    return spatial


def _channels_of_two_axes(shape: Shape, lattice: str) -> int | None:
    """Take two axes for an image, unless they could well be flat pixels and channels."""
    a, b = shape
    if a == b:
        return None
    if lattice == "hexagonal" and b == 1:
        return 1
    if lattice == "hexagonal":
        doubtful = hexagon_side(a) or (hexagon_side(b) and 2 * a < b)
    else:
        doubtful = b == 1 and square_side(a)
    if doubtful:
        raise ValueError(
            f"Chips of shape {shape} could be pixels with channels, or images. Pass "
            "channel_axis=-1 for channels last, channel_axis=1 for channels first, or "
            f"channel_axis=None for images of {a}×{b}."
        )
    return None


def _fit_to_lattice(spatial: Shape, lattice: Lattice, shape: Shape) -> Shape:
    """Return the spatial shape of chips on a given lattice."""
    image = grid_shape(lattice.points)
    if spatial in ((lattice.n_pixels,), image):
        return image or spatial
    if lattice.points is None and math.prod(spatial) == lattice.n_pixels:
        return spatial
    forms = f"(n, {lattice.n_pixels})" + (f" or (n, {str(image)[1:]}" if image else "")
    raise ValueError(
        f"Chips of shape {shape} do not fit {lattice!r}, which takes X of shape {forms}"
        ", and channels on a further last axis. Name another channel axis with "
        "channel_axis, and give chip_shape for flat rows with channels."
    )


def _report_unknown_shape(count: int, lattice: str, subgroup: object) -> None:
    """Warn that flat rows get no symmetry, or refuse if symmetry was asked for."""
    cause = f"Rows of {count} values are no square image"
    remedy = "Pass chip_shape=(height, width) or (height, width, channels)"
    if lattice == "hexagonal":
        cause += " and no hexagon (7, 19, 37, 61, ... pixels)"
    elif hexagon_side(count):
        remedy += ', or lattice="hexagonal" for hexagonal samples in spiral order'
    wish = subgroup if isinstance(subgroup, str) else None
    if lattice != "auto" or wish not in ("full", "none", "C1"):
        raise ValueError(
            f"{cause}, so lattice={lattice!r} with subgroup={subgroup!r} cannot be "
            f"applied. {remedy}."
        )
    if wish == "full":
        warn(f"{cause}, so no symmetry is used. {remedy}.")
