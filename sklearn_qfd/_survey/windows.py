"""Cut a survey's ground into windows that a person can check, and draw among them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._utils.aliases import Array
from .ground import Ground
from .scanning import SurveyedScene

_MOST_EXPECTED = 6.0  # targets in a window
# A window's side, in diagonals of the median target: at most what a screen shows well enough
# to search, and at least what shows whole targets.
_LONGEST, _SHORTEST = 24.0, 2.0
_DOUBT_WEIGHT = 2.0  # of a peak's standard deviation as a target, beside its share of the count
_AREA_SHARE = 0.5  # of the chance of being drawn; the rest goes by what is expected there
_MISSED_SHARE = 0.05  # of the count, that is expected to lie anywhere, unseen by the detector
_N_SAMPLES = 17  # along a window's side, to tell how much of it counts
_GOLDEN, _JITTER = (5**0.5 - 1) / 2, 0.02
ANY_ZONE = -1


@dataclass(frozen=True)
class Window:
    """A part of one scene, in which a person is to find every target.

    Parameters
    ----------
    scene : int
        The scene's place in the survey's list.
    bounds : (int, int, int, int)
        The first row and column, and those just after the last, as in a slice.
    """

    __module__ = "sklearn_qfd.detection"

    scene: int
    bounds: tuple[int, int, int, int]

    @property
    def region(self) -> Array:
        """Its centre's (row, column), then (height, width), as a region of `Targets`."""
        first, end = np.reshape(self.bounds, (2, 2))
        return np.concatenate([(first + end - 1) / 2, end - first])


@dataclass(frozen=True)
class Windows:
    """All windows of a survey. A part is what one has of a zone, or of `ANY_ZONE`."""

    scenes: Array
    bounds: Array  # (n, 4)
    chances: Array  # of being drawn first
    part_windows: Array
    part_zones: Array
    part_expected: Array  # (parts, classes)

    def __len__(self) -> int:
        return len(self.scenes)

    def __getitem__(self, number: int) -> Window:
        top, left, bottom, right = self.bounds[number].tolist()
        return Window(int(self.scenes[number]), (top, left, bottom, right))

    def number_of(self, window: Window) -> int:
        first, end = np.searchsorted(self.scenes, [window.scene, window.scene + 1])
        same = np.flatnonzero((self.bounds[first:end] == window.bounds).all(axis=1))
        if not len(same):
            raise ValueError(
                f"{window} is no window of this survey. Take one from next_windows."
            )
        return int(first + same[0])

    def order(self, rng: np.random.RandomState) -> Array:
        """Return the windows in the order of drawing them one by one, each by its chance.

        Each waits an exponential time. Neighbours' times come from a sequence that spreads
        evenly, so that the first few are scattered over the scenes and not bunched by luck.
        """
        scene_ranks = rng.permutation(self.scenes.max() + 1)[self.scenes]
        places = np.argsort(np.argsort(scene_ranks, kind="stable"))
        uniform = (rng.rand() + _GOLDEN * places + _JITTER * rng.rand(len(self))) % 1
        return np.argsort(-np.log1p(-uniform) / self.chances, kind="stable")


def cut_windows(
    ground: Ground, scans: Sequence[SurveyedScene | None], n_classes: int, diagonal: float
) -> Windows:
    """Halve each scene until no window is expected to hold more than a few targets."""
    scenes: list[int] = []
    bounds, areas, doubts = [], [], []
    parts: list[tuple[int, int, float, Array]] = []
    for number, scan in enumerate(scans):
        if scan is None:
            continue
        positions, pixel_area = scan.found.positions, ground.pixel_area(number)[0]
        members = ground.members(number, positions)
        faint = np.sqrt(
            expit(np.asarray(scan.found.scores)) * expit(-np.asarray(scan.found.scores))
        )
        first, end = ground.extent(number, None)
        for box, rows in _halves(first, end, np.arange(len(positions)), scan, diagonal):
            shares = _shares_seen(ground, number, box)
            if not (shares[None] or len(rows)):
                continue
            area = np.prod(box[2:] - box[:2]) * pixel_area
            for zone, is_member in members.items():
                inside = rows[is_member[rows]]
                if shares[zone] or len(inside):
                    expected = np.bincount(scan.classes[inside], scan.shares[inside], n_classes)
                    share = max(shares[zone], _N_SAMPLES**-2)
                    parts.append(
                        (
                            len(scenes),
                            ANY_ZONE if zone is None else zone,
                            area * share,
                            expected,
                        )
                    )
            scenes.append(number)
            bounds.append(box)
            areas.append(area * max(shares[None], _N_SAMPLES**-2))
            doubts.append(scan.shares[rows].sum() + _DOUBT_WEIGHT * faint[rows].sum())
    if not parts:
        raise ValueError(
            "No scene has any data within the zones, so there is nothing to check."
        )
    part_windows, part_zones, part_areas, expected = map(np.array, zip(*parts, strict=True))
    area_shares = np.divide(areas, sum(areas))
    totals = expected[part_zones == ANY_ZONE].sum(axis=0)
    floors = np.outer(part_areas / sum(areas), _MISSED_SHARE * totals + 1)
    roots = np.sqrt(doubts + (_MISSED_SHARE * totals.sum() + 1) * area_shares)
    chances = _AREA_SHARE * area_shares + (1 - _AREA_SHARE) * roots / roots.sum()
    return Windows(
        np.array(scenes), np.array(bounds), chances, part_windows, part_zones, expected + floors
    )


def _halves(
    first: Array, end: Array, rows: Array, scan: SurveyedScene, diagonal: float
) -> Iterator[tuple[Array, Array]]:
    """Yield the bounds of each window within these, and the `rows` of its detections."""
    axis = int(np.argmax(end - first))
    side = end[axis] - first[axis]
    is_crowded = scan.shares[rows].sum() > _MOST_EXPECTED and side > 2 * _SHORTEST * diagonal
    if side < 2 or not (is_crowded or side > _LONGEST * diagonal):
        yield np.concatenate([first, end]), rows
        return
    middle = first[axis] + side // 2
    is_before, is_axis = scan.found.positions[rows, axis] < middle - 0.5, np.arange(2) == axis
    yield from _halves(first, np.where(is_axis, middle, end), rows[is_before], scan, diagonal)
    yield from _halves(np.where(is_axis, middle, first), end, rows[~is_before], scan, diagonal)


def _shares_seen(ground: Ground, scene: int, bounds: Array) -> dict[int | None, float]:
    """Return the share of a window that counts for each zone, and under None for any."""
    if ground.is_plain(scene):
        return {None: 1.0}
    grid = np.indices((_N_SAMPLES, _N_SAMPLES)).reshape(2, -1).T / (_N_SAMPLES - 1)
    samples = bounds[:2] - 0.49 + grid * (bounds[2:] - bounds[:2] - 0.02)
    seen = ground.seen(scene, samples)
    return {
        zone: float(np.mean(seen * inside))
        for zone, inside in ground.members(scene, samples).items()
    }
