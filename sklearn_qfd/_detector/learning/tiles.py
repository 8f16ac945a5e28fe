"""Cut the marked parts of the scenes into training tiles, and deal those into folds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..._scenes.scene import Region, Scene, pad_region
from ..._scenes.targets import Targets, in_regions, replace_fields, sizes_of
from ..._utils.aliases import Array
from ..._utils.optional import is_dask
from ..._utils.threads import map_in_threads
from ..features.pyramid import PyramidLevel

Result = TypeVar("Result")

N_FOLDS = 2  # the stages are tuned without each in turn, so more would lengthen a fit
_LEAST_TILES = 4  # that are sampled of each kind, whatever the budget
_MOST_SHARE, _FEW_SCENES = 0.75, 3  # see `assign_folds`
_N_BLOCKS = 12  # into which the targets are split, if whole scenes cannot be held out


@dataclass(frozen=True)
class TrainingTile:
    """A fully marked `region` of the scene with the index `scene`.

    `weight` is the inverse of its chance of being sampled, if there were too many tiles to
    hold.
    """

    scene: int
    region: Region
    centres: Array  # of the targets that count in it
    labels: Array
    fold: int = 0
    weight: float = 1.0
    unit: int = 0  # the scene, group or block with which it is held out

    @classmethod
    def of(cls, scene: int, region: Region, counted: Targets) -> TrainingTile:
        inside = in_regions(counted.positions, box_of(region)[None])
        return cls(scene, region, counted.positions[inside], class_indices(counted)[inside])

    @property
    def box(self) -> Array:
        return box_of(self.region)

    @property
    def area(self) -> float:
        return float(self.box[2:].prod())

    def split(self, axis: int, place: int) -> list[TrainingTile]:
        halves = []
        for span in slice(self.region[axis].start, place), slice(place, self.region[axis].stop):
            region = (span, self.region[1]) if axis == 0 else (self.region[0], span)
            inside = in_regions(self.centres, box_of(region)[None])
            halves.append(
                replace(
                    self,
                    region=region,
                    centres=self.centres[inside],
                    labels=self.labels[inside],
                )
            )
        return halves


@dataclass(frozen=True)
class LoadedTile:
    """A tile with its normalised `image`, the `marks` near it, and their encoded boxes."""

    tile: TrainingTile
    image: PyramidLevel
    marks: Targets
    boxes: Array
    mark_weights: Array  # how often each mark is sampled, relative to the others


def class_indices(marks: Targets) -> Array:
    """Return the index of each mark's class."""
    return np.zeros(len(marks), int) if marks.labels is None else marks.labels


def box_of(region: Region) -> Array:
    start, stop = np.array([[span.start, span.stop] for span in region]).T
    return np.r_[(start + stop - 1) / 2, stop - start]


def marked_regions(marks: Targets, shape: tuple[int, int]) -> list[Region]:
    """Return the pixels in which marking is complete, as regions that do not overlap."""
    if marks.regions is None:
        return [(slice(0, shape[0]), slice(0, shape[1]))]
    done: list[tuple[int, ...]] = []
    for region in marks.regions:
        ends = np.ceil(
            [region[:2] - region[2:] / 2, region[:2] + region[2:] / 2] - np.array(1e-9)
        )
        pieces = [tuple(np.clip(ends, 0, shape).astype(int).T.ravel().tolist())]
        for other in done:
            pieces = [rest for piece in pieces for rest in _subtract_region(piece, other)]
        done += [piece for piece in pieces if piece[0] < piece[1] and piece[2] < piece[3]]
    return [(slice(*piece[:2]), slice(*piece[2:])) for piece in done]


def _subtract_region(piece: tuple[int, ...], other: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Cut one (top, bottom, left, right) out of another."""
    top, bottom, left, right = piece
    upper, lower = max(top, other[0]), min(bottom, other[1])
    start, stop = max(left, other[2]), min(right, other[3])
    if upper >= lower or start >= stop:
        return [piece]
    around = [(top, upper, left, right), (lower, bottom, left, right)]
    return [*around, (upper, lower, left, start), (upper, lower, stop, right)]


def split_into_tiles(tile: TrainingTile, side: int) -> list[TrainingTile]:
    """Halve a tile until no side is longer than `side`."""
    axis = int(np.argmax(tile.box[2:]))
    span = tile.region[axis]
    if span.stop - span.start <= side:
        return [tile]
    halves = tile.split(axis, (span.start + span.stop) // 2)
    return [part for half in halves for part in split_into_tiles(half, side)]


def halve(tile: TrainingTile) -> list[TrainingTile]:
    """Split a tile across its longer side, with about half of its marks in each part."""
    axis = int(np.argmax(tile.box[2:]))
    span = tile.region[axis]
    middle = np.median(tile.centres[:, axis]) if len(tile.centres) > 1 else tile.box[axis]
    place = int(np.clip(middle + 0.5, span.start + 1, span.stop - 1))
    return tile.split(axis, place) if span.start < place < span.stop else [tile]


def _split_into_blocks(tile: TrainingTile, most: float) -> list[TrainingTile]:
    """Split a tile between its targets until no part has more than `most` of them."""
    if len(tile.centres) > most:
        axis = int(np.argmax(np.ptp(tile.centres, axis=0)))
        places = np.unique(np.floor(tile.centres[:, axis] + 0.5))
        if len(places) > 1:
            before, after = places[len(places) // 2 - 1 :][:2]
            halves = tile.split(axis, int(before + after + 1) // 2)
            return [part for half in halves for part in _split_into_blocks(half, most)]
    return [tile]


def assign_folds(
    tiles: list[TrainingTile], groups: Array, user_groups: bool
) -> tuple[list[TrainingTile], str]:
    """Deal the scenes' `groups` into folds, and return the tiles and what a fold is made of.

    A fold's stages must be like the final ones, or their scores calibrate nothing. So a group
    is cut into blocks, which are dealt out singly, if the others could not stand in for it:
    if it has most of some class, or if the scenes are very few. With `user_groups`, that
    happens only if it has all of some class.
    """
    n_classes = max(tile.labels.max(initial=0) for tile in tiles) + 1
    counts = np.zeros((groups.max() + 1, n_classes))
    for tile in tiles:
        counts[groups[tile.scene]] += np.bincount(tile.labels, minlength=n_classes)
    totals = counts.sum(axis=0)
    is_cut = (
        counts > (np.maximum(totals - 1, 0) if user_groups else _MOST_SHARE * totals)
    ).any(axis=1)
    if not user_groups and counts.any(axis=1).sum() <= _FEW_SCENES:
        is_cut[:] = True
    is_mostly_blocks = 2 * counts[is_cut].sum() > totals.sum()
    kind = "blocks" if is_mostly_blocks else "groups" if user_groups else "scenes"

    most = max(counts[is_cut].sum() / _N_BLOCKS, 1)
    whole = [tile for tile in tiles if not is_cut[groups[tile.scene]]]
    blocks = [
        block
        for tile in tiles
        if is_cut[groups[tile.scene]]
        for block in _split_into_blocks(tile, most)
    ]
    tiles = whole + blocks
    units = np.r_[groups[[tile.scene for tile in whole]], len(counts) + np.arange(len(blocks))]
    # A unit's load is its share of each class, and of the area.
    loads = np.zeros((units.max() + 1, max(w.labels.max(initial=0) for w in tiles) + 2))
    for unit, tile in zip(units, tiles, strict=True):
        loads[unit] += np.r_[np.bincount(tile.labels, minlength=loads.shape[1] - 1), tile.area]
    loads /= np.maximum(loads.sum(axis=0), 1)
    loads[:, -1] /= 100
    held, folds = np.zeros((N_FOLDS, loads.shape[1])), np.zeros(len(loads), int)
    for unit in np.argsort(-loads.max(axis=1), kind="stable"):
        folds[unit] = np.argmin(held @ loads[unit])
        held[folds[unit]] += loads[unit]
    if len(set(folds[loads[:, :-1].any(axis=1)])) < 2:
        raise ValueError("All the marks lie at one place. Check their positions.")
    dealt = zip(tiles, units.tolist(), strict=True)
    return [replace(tile, fold=int(folds[unit]), unit=unit) for tile, unit in dealt], kind


def strata_by_rarest_class(tiles: Sequence[TrainingTile]) -> Array:
    """Return the rank by rarity of each tile's rarest class. Empty tiles come last."""
    n_classes = max(tile.labels.max(initial=0) for tile in tiles) + 1
    # Of shape (n_tiles, n_classes).
    is_present = np.array([np.bincount(tile.labels, minlength=n_classes) > 0 for tile in tiles])
    ranks = np.argsort(np.argsort(is_present.sum(axis=0), kind="stable"))
    return np.where(is_present, ranks, n_classes).min(axis=1)


def sample_within_budget(
    tiles: list[TrainingTile], costs: Array, budget: float, rng: np.random.RandomState
) -> list[TrainingTile]:
    """Sample tiles that cost `budget` at most, preferring those with targets."""
    if costs.sum() <= budget:
        return tiles
    strata, weights = strata_by_rarest_class(tiles), np.zeros(len(tiles))
    for number, stratum in enumerate(every := np.unique(strata)):
        members = rng.permutation(np.flatnonzero(strata == stratum))
        # Some of the budget is held back for the commoner strata, which come later.
        later = min(costs[strata > stratum].sum(), budget * (1 - 1.5 / (len(every) - number)))
        count = max(
            np.searchsorted(costs[members].cumsum(), budget - max(later, 0), "right"),
            _LEAST_TILES,
        )
        weights[members[:count]] = len(members) / len(members[:count])
        budget -= costs[members[:count]].sum()
    return [
        replace(w, weight=weight) for w, weight in zip(tiles, weights, strict=True) if weight
    ]


def read_tiles(
    scenes: Sequence[Scene],
    tiles: Sequence[TrainingTile],
    margin: int,
    works: Sequence[Callable[[Scene, Region], Result]],
) -> list[Result]:
    """Return its scene's work on each tile and its margin. With Dask, that runs on workers."""
    regions = [
        scenes[w.scene].clip_region(pad_region(w.region, (margin, margin))) for w in tiles
    ]
    results: dict[int, Result] = {}
    for number in {w.scene for w in tiles if is_dask(scenes[w.scene].pixels)}:
        from ..._scenes.on_dask import compute_on_pieces

        members = [i for i, tile in enumerate(tiles) if tile.scene == number]
        pieces = compute_on_pieces(
            scenes[number], works[number], [(regions[i],) * 2 for i in members]
        )
        results.update(zip(members, pieces, strict=True))
    rest = [i for i in range(len(tiles)) if i not in results]
    read = map_in_threads(
        lambda i: works[tiles[i].scene](scenes[tiles[i].scene], regions[i]), rest
    )
    results.update(zip(rest, read, strict=True))
    return [results[i] for i in range(len(tiles))]


def marks_near(marks: Targets, tile: TrainingTile, margin: int) -> Targets:
    """Return the marks that reach into a tile's margin, with the tile as their only region."""
    box, sizes = tile.box, sizes_of(marks)
    near = (np.abs(marks.positions - box[:2]) < (box[2:] + sizes) / 2 + margin).all(axis=1)
    return replace_fields(marks[near], regions=[box])
