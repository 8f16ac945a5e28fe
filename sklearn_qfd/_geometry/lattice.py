"""The public `Lattice` value."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._utils.aliases import Array, State
from .._utils.checks import (
    MAX_DEGREE,
    MAX_GROUP_ORDER,
    MAX_PIXELS,
    check_int,
    check_real,
    check_size,
)
from .._utils.public import public_class
from .._utils.saving import stamp, unstamp
from . import grids
from .groups import SubgroupNames, close_group, count_orbits, plane_group, voxel_group
from .point_group import find_point_group, warn_of_lost_symmetry


@public_class
class Lattice:
    """Pixel positions and their point group: an immutable value, equal by content.

    Make one with `square`, `hexagonal`, `cubic`, `from_points` or
    `from_permutations`.

    Subgroups are named ``"Ck"`` for k rotations, and ``"Dk@a"`` for k mirror lines
    of which the first lies a degrees anticlockwise from the x axis, as the image
    is displayed. The whole group of a square is ``"D4"``, of a hexagon ``"D6"``.
    The aliases are ``"full"``, ``"rotations"``, ``"flips"`` (``"D2@0"``),
    ``"flip_ud"`` (``"D1@0"``), ``"flip_lr"`` (``"D1@90"``) and ``"none"``.

    Examples
    --------
    >>> from sklearn_qfd import Lattice
    >>> lattice = Lattice.square(9)
    >>> lattice.n_coefficients(), lattice.n_coefficients("none")
    (476, 3402)
    >>> Lattice.square((4, 6)).subgroups()
    ['C1', 'C2', 'D1@0', 'D1@90', 'D2@0']
    >>> Lattice.square(2).permutations("flip_lr").tolist()
    [[0, 1, 2, 3], [1, 0, 3, 2]]
    """

    _points: Array | None
    _group: Array
    _names: SubgroupNames

    def __init__(self) -> None:
        raise TypeError(
            "Make a Lattice with Lattice.square, Lattice.hexagonal, Lattice.cubic, "
            "Lattice.from_points or Lattice.from_permutations."
        )

    @classmethod
    def _of(cls, points: Array | None, group: Array, names: SubgroupNames) -> Lattice:
        lattice = object.__new__(cls)
        lattice._fill(points, group, names)
        return lattice

    def _fill(self, points: Array | None, group: Array, names: SubgroupNames) -> None:
        if points is not None:
            points = np.array(points, dtype=np.float64)
        group = np.array(group, dtype=np.intp)
        vars(self).update(_points=points, _group=group, _names=names)

    @classmethod
    def square(cls, n: int | Sequence[int]) -> Lattice:
        """Make the lattice of a square-sampled image, in row-major order.

        Parameters
        ----------
        n : int or (int, int)
            The side, or (height, width).

        Returns
        -------
        lattice : Lattice
            With the group ``"D4"``, or ``"D2@0"`` for a rectangle.
        """
        height, width = check_size(n, "n")
        _check_pixel_count(height * width)
        index = np.arange(height * width).reshape(height, width)
        r = 4 if height == width else 2
        group = plane_group(np.rot90(index, 4 // r).ravel(), r, np.flipud(index).ravel())
        points = grids.square_points(height, width)
        return cls._of(points, group, SubgroupNames(2 * r, r, 0.0))

    @classmethod
    def hexagonal(cls, n: int) -> Lattice:
        """Make a hexagon of ``1 + 3n(n − 1)`` pixels in spiral order.

        The centre comes first, then ring after ring, each starting on the +x axis
        and running anticlockwise.

        Parameters
        ----------
        n : int
            Pixels along one edge.

        Returns
        -------
        lattice : Lattice
            With the group ``"D6"``.
        """
        n = check_int(n, "n")
        _check_pixel_count(1 + 3 * n * (n - 1))
        ring, place = grids.hexagon_rings(n)
        start, length = np.arange(len(ring)) - place, np.maximum(6 * ring, 1)
        group = plane_group(start + (place - ring) % length, 6, start + -place % length)
        return cls._of(grids.hexagon_points(n), group, SubgroupNames(12, 6, 0.0))

    @classmethod
    def cubic(cls, n: int | Sequence[int]) -> Lattice:
        """Make the lattice of a stack of images, in row-major order.

        A cube's subgroups are ``"full"`` (48 elements), ``"rotations"`` (24),
        ``"axial"`` (16: those that keep the first axis, for stacks whose first axis
        is unlike the others), ``"flips"`` (8: along the axes) and ``"none"``. Unequal
        sides keep those elements of each that leave the shape as it is.

        Parameters
        ----------
        n : int or (int, int, int)
            The side, or (depth, height, width).

        Returns
        -------
        lattice : Lattice
        """
        sides: Any = [n] * 3 if np.ndim(n) == 0 else n
        if len(sides) != 3:
            raise ValueError(f"n must be a side or (depth, height, width); got {n!r}.")
        shape = tuple(check_int(side, "n") for side in sides)
        _check_pixel_count(shape[0] * shape[1] * shape[2])
        group = voxel_group(shape)
        names = SubgroupNames(len(group), voxel_shape=shape)
        return cls._of(grids.cubic_points(*shape), group, names)

    @classmethod
    def from_points(cls, xy: ArrayLike, *, tolerance: float = 0.1) -> Lattice:
        """Find the point group of pixels in the plane.

        Order, units, origin and tilt are free. Mirror angles in the subgroups' names
        are measured in the given coordinates, to the nearest degree. It warns if it
        finds no symmetry, or less than one more pixel would give.

        Parameters
        ----------
        xy : array-like of shape (n_pixels, 2)
            Positions (x, y), in the order of the chips' values.
        tolerance : float, default=0.1
            How far a turned or mirrored pixel may land from another pixel, as a
            fraction of the smallest spacing, at most 0.4. The whole array may also
            be stretched along one axis: by up to 2%, and by less than one spacing
            over its width.

        Returns
        -------
        lattice : Lattice
        """
        tolerance = check_real(tolerance, "tolerance", 1e-9, 0.4)
        if np.iscomplexobj(xy) or np.ma.is_masked(xy):
            raise ValueError("xy must hold a real (x, y) for each pixel, with no mask.")
        points = np.asarray(xy, dtype=np.float64)
        if points.ndim != 2 or points.shape[1] != 2 or not len(points):
            raise ValueError(
                f"xy must have shape (n_pixels, 2); got {points.shape}. For voxels, "
                "use Lattice.cubic or Lattice.from_permutations."
            )
        if not np.isfinite(points).all():
            raise ValueError("xy contains NaN or infinity. Leave such pixels out.")
        _check_pixel_count(len(points))
        group, names = find_point_group(points, tolerance)
        warn_of_lost_symmetry(points, tolerance, len(group))
        return cls._of(points, group, names)

    @classmethod
    def from_permutations(
        cls, generators: ArrayLike, *, max_order: int = MAX_GROUP_ORDER
    ) -> Lattice:
        """Close permutations of the pixels into a group.

        Such a lattice has no `points`, and only the subgroups ``"full"`` and
        ``"none"``.

        Parameters
        ----------
        generators : array-like of int of shape (n_generators, n_pixels)
            For each row ``p``, ``x[p]`` is a transformed chip.
        max_order : int, default=1024
            A larger group is refused.

        Returns
        -------
        lattice : Lattice
        """
        max_order = check_int(max_order, "max_order")
        rule = "Each generator must be a permutation: the integers 0 to N - 1, once each"
        try:
            rows = np.atleast_2d(np.asarray(generators))
        except ValueError as error:
            raise ValueError(f"{rule}; got generators of unequal length.") from error
        if rows.ndim != 2 or not rows.size or rows.dtype.kind not in "iu":
            raise ValueError(f"{rule}; got shape {rows.shape} and dtype {rows.dtype}.")
        _check_pixel_count(rows.shape[1])
        wrong = (np.sort(rows, axis=1) != np.arange(rows.shape[1])).any(axis=1)
        if wrong.any():
            raise ValueError(f"{rule}; generator {np.argmax(wrong)} is not.")
        group = close_group(rows.astype(np.intp), max_order)
        return cls._of(None, group, SubgroupNames(len(group)))

    @property
    def n_pixels(self) -> int:
        """The number of pixels."""
        return int(self._group.shape[1])

    @property
    def points(self) -> Array | None:
        """Read-only (x, y) or (x, y, z) of each pixel, y up; None after `from_permutations`."""
        if self._points is None:
            return None
        points = self._points.copy()
        points.flags.writeable = False
        return points

    def subgroups(self) -> list[str]:
        """List each subgroup's name once, from the smallest to the whole group.

        Returns
        -------
        names : list of str
        """
        return list(self._names.rows())

    def permutations(self, subgroup: str = "full") -> Array:
        """List a subgroup's elements: the identity, other rotations, then mirrors.

        Parameters
        ----------
        subgroup : str, default="full"
            A name or an alias.

        Returns
        -------
        permutations : ndarray of int of shape (order, n_pixels)
            For each row ``p``, ``x[p]`` is the flat chip ``x`` transformed.
        """
        return self._group[self._names.rows()[self._names.resolve(subgroup)]]

    def n_coefficients(
        self, subgroup: str = "full", degree: int = 2, n_channels: int = 1
    ) -> int:
        """Count a detector's free coefficients, without building them.

        Parameters
        ----------
        subgroup : str, default="full"
            A name or an alias.
        degree : int, default=2
            The highest degree of the terms, at most 10.
        n_channels : int, default=1
            Values in each pixel.

        Returns
        -------
        count : int
            The orbits of terms of degree 1 to `degree`; the intercept is not counted.
        """
        degree = check_int(degree, "degree", high=MAX_DEGREE)
        n_channels = check_int(n_channels, "n_channels")
        return sum(count_orbits(self.permutations(subgroup), degree, n_channels))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Lattice):
            return NotImplemented
        return (
            self._names == other._names
            and np.array_equal(self._group, other._group)
            and np.array_equal(np.asarray(self._points), np.asarray(other._points))
        )

    def __hash__(self) -> int:
        return hash((self._names, self._group.tobytes()))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Lattice is immutable; make a new one.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("A Lattice is immutable; make a new one.")

    def __repr__(self) -> str:
        if shape := grids.grid_shape(self._points):
            make = Lattice.square if len(shape) == 2 else Lattice.cubic
            if self == make(shape):
                return f"Lattice.{make.__name__}({shape[0] if len(set(shape)) == 1 else shape})"
        if (side := grids.hexagon_side(self.n_pixels)) and self == Lattice.hexagonal(side):
            return f"Lattice.hexagonal({side})"
        group = f"group {self.subgroups()[-1]!r} of order {len(self._group)}"
        return f"<Lattice of {self.n_pixels} pixels, {group}>"

    def __getstate__(self) -> State:
        return stamp(
            self,
            {
                "points": self.points,
                "permutations": self._group.astype(np.int32),
                "n_rotations": self._names.n_rotations,
                "mirror_angle": self._names.mirror_angle,
                "voxel_shape": self._names.voxel_shape,
            },
        )

    def __setstate__(self, state: State) -> None:
        state = unstamp(self, state)
        group = state["permutations"]
        voxels = state["voxel_shape"]
        names = SubgroupNames(
            len(group), state["n_rotations"], state["mirror_angle"], voxels and tuple(voxels)
        )
        self._fill(state["points"], group, names)


def subgroup_name(lattice: Lattice, subgroup: object) -> str:
    """Return the name that `subgroup`, a name or an alias, has on `lattice`."""
    return lattice._names.resolve(subgroup)


def _check_pixel_count(n_pixels: int) -> None:
    if n_pixels > MAX_PIXELS:
        raise ValueError(
            f"A chip of {n_pixels:,} pixels is over the limit of {MAX_PIXELS:,}. Crop "
            "or downsample the chips; sklearn_qfd.detection scans whole scenes."
        )
