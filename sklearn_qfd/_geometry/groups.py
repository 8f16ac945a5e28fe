"""Groups as arrays of permutations, and the names of their subgroups.

Conventions, for the whole package:

- A group is an (order, N) integer array with the identity first. For a row ``p``,
  ``x[p]`` is the chip ``x`` transformed, so ``x[p[q]]`` is "first p, then q".
- Angles run anticlockwise from the x axis, with y up, as an image is displayed.
- A plane group lists its r rotations by angle, then its r mirrors (if any) by angle.
- A group of voxels lists its `voxel_motions`.
"""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from .._utils.aliases import Array

_MIRROR_ALIASES = {"flips": "D2@0", "flip_ud": "D1@0", "flip_lr": "D1@90"}


def plane_group(turn: Array, n_rotations: int, mirror: Array | None) -> Array:
    """List the group of the smallest anticlockwise `turn` and the first `mirror`."""
    elements = [np.arange(len(turn))]
    for _ in range(n_rotations - 1):
        elements.append(elements[-1][turn])
    if mirror is not None:
        elements += [mirror[rotation] for rotation in elements]
    return np.array(elements)


def count_rotations(subgroup: str) -> int:
    """Count the rotations in a subgroup of a plane lattice, from its name Ck or Dk."""
    return int(subgroup[1:].partition("@")[0])


def voxel_motions(shape: tuple[int, ...]) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    """List each (order of the axes, their directions) that keeps `shape`, rotations first."""
    motions = [
        (axes, signs)
        for axes in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
        if tuple(shape[axis] for axis in axes) == shape
    ]
    return sorted(motions, key=lambda m: np.linalg.det(np.eye(3)[list(m[0])] * m[1]) < 0)


def voxel_group(shape: tuple[int, ...]) -> Array:
    """Return the permutations of a stack's voxels, in the order of `voxel_motions`."""
    index = np.arange(np.prod(shape)).reshape(shape)
    return np.array(
        [
            index.transpose(axes)[::a, ::b, ::c].ravel()
            for axes, (a, b, c) in voxel_motions(shape)
        ]
    )


def _voxel_subgroups(shape: tuple[int, ...]) -> dict[str, list[int]]:
    """Map each name to its rows; where two coincide, the earlier one is the name."""
    motions = voxel_motions(shape)
    return {
        "C1": [0],
        "full": list(range(len(motions))),
        "rotations": list(range(len(motions) // 2)),
        "flips": [i for i, (axes, _) in enumerate(motions) if axes == (0, 1, 2)],
        "axial": [i for i, (axes, _) in enumerate(motions) if axes[0] == 0],
    }


def close_group(generators: Array, max_order: int) -> Array:
    """List all products of `generators`, in lexicographic order."""
    elements = [np.arange(generators.shape[1])]
    seen = {elements[0].tobytes()}
    for element in elements:  # the list grows until it is closed
        for product in element[generators]:
            if product.tobytes() in seen:
                continue
            if len(elements) == max_order:
                raise ValueError(
                    f"The generators give a group of order above max_order={max_order}"
                    ". Check them, use fewer, or raise max_order."
                )
            seen.add(product.tobytes())
            elements.append(product)
    # Sorted, so that other generators of the same group give an equal array.
    return np.array(sorted(elements, key=lambda p: p.astype(">i8").tobytes()))


def count_orbits(group: Array, degree: int, n_channels: int = 1) -> list[int]:
    """Count the orbits of monomials of each degree from 1 to `degree`.

    By Burnside's lemma this is the mean number of monomials that an element fixes,
    which Newton's identity gives from the fixed points of the element's powers.
    """
    identity = group[0]
    totals = [0] * degree
    for element in group:
        power, fixed_values, fixed_monomials = identity, [], [1]
        for k in range(1, degree + 1):
            power = power[element]
            fixed_values.append(n_channels * int(np.count_nonzero(power == identity)))
            pairs = zip(fixed_values, reversed(fixed_monomials), strict=True)
            fixed_monomials.append(sum(a * b for a, b in pairs) // k)
            totals[k - 1] += fixed_monomials[k]
    return [total // len(group) for total in totals]


@dataclass(frozen=True)
class SubgroupNames:
    """Names for the subgroups of a group, and the rows that each one takes.

    `n_rotations` is None for a group that is no plane group, and `mirror_angle`
    (degrees, of the first mirror) is None for one without mirrors. Only a group of voxels
    has a `voxel_shape`.
    """

    order: int
    n_rotations: int | None = None
    mirror_angle: float | None = None
    voxel_shape: tuple[int, ...] | None = None

    def rows(self) -> dict[str, list[int]]:
        """Map each name to its rows in the group, smallest subgroup first."""
        if self.voxel_shape is not None:
            distinct: dict[str, list[int]] = {}
            for name, rows in _voxel_subgroups(self.voxel_shape).items():
                if rows not in distinct.values():
                    distinct[name] = rows
            return dict(sorted(distinct.items(), key=lambda item: len(item[1])))
        r = self.n_rotations
        if r is None:
            whole = {"full": list(range(self.order))} if self.order > 1 else {}
            return {"C1": [0], **whole}
        named = {}
        for k in (k for k in range(1, r + 1) if r % k == 0):
            rotations = named[f"C{k}"] = list(range(0, r, r // k))
            if self.mirror_angle is None:
                continue
            for first in range(r // k):
                angle = round(self.mirror_angle + 180 * first / r, 2)
                name = f"D{k}" if k == r >= 4 else f"D{k}@{angle:g}"
                named[name] = rotations + [r + first + j for j in rotations]
        return dict(sorted(named.items(), key=lambda item: (len(item[1]), item[0][0])))

    def aliases(self) -> dict[str, str]:
        """Map each alias that this group has to its name."""
        names = list(self.rows())
        aliases = {"full": names[-1], "none": "C1"}
        if self.voxel_shape is not None:
            called = {tuple(rows): name for name, rows in self.rows().items()}
            every = _voxel_subgroups(self.voxel_shape).items()
            return aliases | {a: called[tuple(rows)] for a, rows in every if a not in names}
        if self.n_rotations is not None:
            aliases["rotations"] = f"C{self.n_rotations}"
        return aliases | {a: name for a, name in _MIRROR_ALIASES.items() if name in names}

    def resolve(self, subgroup: object) -> str:
        """Return the name that `subgroup`, a name or an alias, stands for."""
        names, aliases = list(self.rows()), self.aliases()
        if isinstance(subgroup, str):
            if subgroup in names or subgroup in aliases:
                return aliases.get(subgroup, str(subgroup))
            if self._spells_whole_group(subgroup):
                return names[-1]
        error = ValueError if isinstance(subgroup, str) else TypeError
        raise error(
            f"This lattice has no subgroup {subgroup!r}. Choose one of "
            f"{', '.join(map(repr, names))}, or an alias: "
            f"{', '.join(map(repr, aliases))}."
        )

    def _spells_whole_group(self, name: str) -> bool:
        """Accept "D4@0" for "D4", and "D3" for the only "D3@a"."""
        if self.mirror_angle is None:
            return False
        angle = re.escape(f"{self.mirror_angle:g}")
        return bool(re.fullmatch(f"D{self.n_rotations}(@{angle})?", name))
