"""Find the point group of pixel positions in the plane."""

import numpy as np
from scipy.spatial import KDTree

from .._utils.aliases import Array
from .._utils.checks import MAX_GROUP_ORDER
from .._utils.warning import warn
from .grids import pixel_spacing
from .groups import SubgroupNames, plane_group

# Real cameras are stretched a little along one axis. That moves far pixels by a good
# part of a spacing, so it is allowed for apart from the error of single positions.
_MAX_STRETCH = 0.025


class _Matcher:
    """Turn a motion of the plane into a permutation of pixels, if it is one."""

    def __init__(self, points: Array, tolerance: float) -> None:
        centred = points - points.mean(axis=0)
        self.points = centred / (np.abs(centred).max() or 1.0)
        self.z = self.points @ np.array([1, 1j])
        self.tree = KDTree(self.points)
        self.spacing = self.tree.query(self.points, k=2)[0][:, 1].min()
        if self.spacing < 1e-9:
            raise ValueError(
                "Two pixels have the same position. Give each pixel once; channels "
                "belong on an axis of the chips."
            )
        self.slack = tolerance * self.spacing

    def match(self, source: Array) -> Array | None:
        """Return p with ``z[p] ≈ source``, or None."""
        target = np.column_stack([source.real, source.imag])
        distance, p = self.tree.query(target)
        allowed = self.slack + _MAX_STRETCH * np.abs(source)
        if (distance > allowed).any() or np.bincount(p).max() > 1:
            return None
        stretch = np.linalg.lstsq(target, self.points[p], rcond=None)[0]
        misfit = np.linalg.norm(target @ stretch - self.points[p], axis=1)
        return p if misfit.max() <= self.slack else None


def find_point_group(points: Array, tolerance: float) -> tuple[Array, SubgroupNames]:
    """Return the rotations and mirrors about the centroid that keep `points`."""
    n = len(points)
    if n == 1:
        return np.zeros((1, 1), dtype=np.intp), SubgroupNames(1, 1)
    matcher = _Matcher(points, tolerance)
    z = matcher.z
    # Any symmetry takes the outermost pixel to another pixel of the rim.
    outermost = z[np.argmax(np.abs(z))]
    rim = z[np.abs(z) >= abs(outermost) * (1 - _MAX_STRETCH) - matcher.slack]

    turn, n_rotations = np.arange(n), 1
    for r in range(len(rim), 1, -1):
        # All pixels but a central one fall into orbits of r.
        if n % r > 1 or (p := matcher.match(z * np.exp(-2j * np.pi / r))) is None:
            continue
        turn, n_rotations = p, r
        break
    if 2 * n_rotations > MAX_GROUP_ORDER:
        raise ValueError(
            f"These points have {n_rotations} rotations; the limit is "
            f"{MAX_GROUP_ORDER // 2}. Give a smaller group to Lattice.from_permutations."
        )

    mirrors = (matcher.match(z.conj() * np.exp(1j * np.angle(outermost * w))) for w in rim)
    mirror = next((p for p in mirrors if p is not None), None)
    group = plane_group(turn, n_rotations, mirror)
    if mirror is None:
        return group, SubgroupNames(n_rotations, n_rotations)

    # Name the mirrors from the first at or above the x axis, to the nearest degree.
    step = 180 / n_rotations
    angle = np.degrees(np.angle(np.sum(z * z[mirror]))) / 2
    steps = int(np.floor((angle + min(0.5, step / 2)) / step))
    first_angle = float(max(0, np.floor(angle - steps * step + 0.5)))
    first = group[n_rotations + (-steps) % n_rotations]
    names = SubgroupNames(2 * n_rotations, n_rotations, first_angle)
    return plane_group(turn, n_rotations, first), names


def warn_of_lost_symmetry(points: Array, tolerance: float, order: int) -> None:
    """Warn of no symmetry, or of the lone mirror that a dropped pixel may leave."""
    if order > 2 or len(points) < 3:
        return
    hole = _likeliest_hole(points)
    whole = (
        0 if hole is None else len(find_point_group(np.vstack([points, hole]), tolerance)[0])
    )
    if hole is not None and whole >= 4:
        found = "no symmetry" if order == 1 else "no symmetry but one"
        warn(
            f"from_points found {found} in these points, yet with a pixel at "
            f"({hole[0]:.3g}, {hole[1]:.3g}) their group has {whole} elements. Keep a dead "
            "pixel in xy, and fill its values from its neighbours."
        )
    elif order == 1:
        warn(
            "from_points found no symmetry in these points, so nothing will be tied. Keep "
            "dead pixels in xy and fill their values from their neighbours, or raise "
            "tolerance if the positions are rough."
        )


def _likeliest_hole(points: Array) -> Array | None:
    """Return the empty place at which one more pixel would make the pattern most symmetric."""
    tree, spacing = KDTree(points), pixel_spacing(points)
    a, b = tree.query_pairs(1.2 * spacing, output_type="ndarray").T
    places = np.vstack([2 * points[a] - points[b], 2 * points[b] - points[a]])
    places = places[tree.query(places)[0] > spacing / 2]
    if not len(places):
        return None
    # A pattern with a half turn or three mirrors has no third moment of this kind.
    z, w = ((p - points.mean(axis=0)) @ np.array([1, 1j]) for p in (points, places))
    c = w / (len(z) + 1)
    third = np.sum(z * abs(z) ** 2) - 2 * c * np.sum(abs(z) ** 2) - c.conj() * np.sum(z**2)
    third += (w - c) * abs(w - c) ** 2 - len(z) * c * abs(c) ** 2
    return places[np.argmin(abs(third))]
