"""Add up a survey's detections by image, zone and group."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._detector.estimator import SceneDetector, scanner_of, sure_score_of
from .._io.results import SceneHeader
from .._scenes.targets import sizes_of
from .._utils.aliases import Array
from .._utils.checks import check_choice
from .._utils.warning import first_few
from . import estimates
from .estimates import Estimate
from .ground import Ground, find_neighbours
from .repeats import kept_detections
from .scanning import SurveyedScene, covers_of
from .zones import Zones

KINDS = ("group", "image", "zone")  # by which counts can be split
Cell = tuple[int, int | None]  # a scene, and a zone of it or None for all that counts there
_NOT_SUMMED_UP = ("orientation", "touches_edge", "unit")  # a mean of directions means nothing


class Merging(NamedTuple):
    """What was done about scenes that overlap on the map."""

    n_scenes: int = 0  # that share ground
    n_repeats: int = 0  # listed detections that were dropped
    other_dates: Sequence[int] = ()  # scenes that were kept apart from one of the same place


def describe_merging(merging: Merging, headers: Sequence[SceneHeader]) -> str:
    lines = []
    if merging.n_scenes:
        lines.append(
            f"{merging.n_scenes} images overlap on the map, so {merging.n_repeats} repeated "
            "detection(s) were merged, and the ground is counted once."
        )
    if merging.other_dates:
        names = first_few([headers[number].name for number in merging.other_dates])
        lines.append(
            f"{len(merging.other_dates)} image(s) overlap another wholly but differ from "
            f"it, so they are counted apart, as other dates: {names}."
        )
    return "\n".join(lines)


class Row(NamedTuple):
    """A row of a table: its name in each column that splits the counts, and what it adds up."""

    names: dict[str, str]
    cells: list[Cell]


@dataclass(frozen=True)
class Counter:
    """What a survey keeps of its detector."""

    classes: list[object] | None
    error_range: tuple[float, float]
    sure_score: float  # that of the median held-out target
    diagonal: float  # of a middling target, in the pixels of training

    @classmethod
    def of(cls, detector: SceneDetector) -> Counter:
        classes = None if detector.classes_ is None else detector.classes_.tolist()
        diagonal = scanner_of(detector).model.scales.middle_diagonal
        return cls(classes, detector.count_error_range_, sure_score_of(detector), diagonal)


@dataclass(frozen=True)
class Census:
    """The scans of a survey, with only the detections that count. Some scenes have no scan."""

    ground: Ground
    scans: Sequence[SurveyedScene | None]
    groups: Sequence[str] | None
    counter: Counter

    @classmethod
    def of(
        cls,
        headers: Sequence[SceneHeader],
        scans: Sequence[SurveyedScene | None],
        zones: Zones | None,
        groups: Sequence[str] | None,
        counter: Counter,
        merges: bool,
    ) -> tuple[Census, list[Array], Merging]:
        """Return the census, which detections of each scan it has kept, and what was merged."""
        neighbours, dates = (
            find_neighbours(headers, scans, groups) if merges else ([[] for _ in scans], [])
        )
        ground = Ground(headers, covers_of(scans), zones, neighbours)
        masks, n_repeats = kept_detections(ground, scans)
        kept = [scan and scan.select(mask) for scan, mask in zip(scans, masks, strict=True)]
        merging = Merging(sum(map(bool, neighbours)), n_repeats, dates)
        return cls(ground, kept, groups, counter), masks, merging

    @property
    def n_classes(self) -> int:
        return len(self.counter.classes or [None])

    @property
    def diagonal(self) -> float:
        """That of a typical target in these scenes' pixels, or else in those of training."""
        sizes = [sizes_of(scan.found)[: scan.n_listed] for scan in self.scans if scan]
        lengths = np.hypot(*np.vstack([np.empty((0, 2)), *sizes]).T)
        return float(np.median(lengths)) if len(lengths) else self.counter.diagonal

    def scan(self, scene: int) -> SurveyedScene:
        scan = self.scans[scene]
        assert scan is not None
        return scan

    @cached_property
    def _members(self) -> dict[Cell, Array]:
        """The rows of the detections in each cell."""
        return {
            (scene, zone): np.flatnonzero(is_member)
            for scene, scan in enumerate(self.scans)
            if scan is not None
            for zone, is_member in self.ground.members(scene, scan.found.positions).items()
        }

    @cached_property
    def _pixels(self) -> dict[Cell, float]:
        return {cell: self.ground.pixels_seen(*cell) for cell in self._members}

    def splits(self, by: str | Sequence[str] | None) -> list[str]:
        """Check what to split counts by. None is the zones and groups, or else images."""
        given = {
            "group": self.groups is not None,
            "image": True,
            "zone": self.ground.zones is not None,
        }
        if by is None:
            return [kind for kind in ("group", "zone") if given[kind]] or ["image"]
        wanted = [
            check_choice(kind, "by", KINDS) for kind in ([by] if isinstance(by, str) else by)
        ]
        if lacking := [kind for kind in wanted if not given[kind]]:
            raise ValueError(
                f"The survey has no {lacking[0]}s to count by. Pass {lacking[0]}s=."
            )
        return [kind for kind in KINDS if kind in wanted]

    def rows(self, splits: Sequence[str]) -> list[Row]:
        """Return a row for every image, zone or group, even if nothing of it was seen."""
        zones: dict[int | None, dict[str, str]] = {None: {}}
        if "zone" in splits and self.ground.zones is not None:
            zones = {
                number: {"zone": name} for number, name in enumerate(self.ground.zones.names)
            }
        heads: dict[tuple[object, ...], tuple[dict[str, str], list[int]]] = {}
        for scene, header in enumerate(self.ground.headers):
            names = {"group": self.groups[scene]} if "group" in splits and self.groups else {}
            names |= {"image_path": header.name} if "image" in splits else {}
            key = *names.values(), scene if "image" in splits else None
            heads.setdefault(key, (names, []))[1].append(scene)
        by_scene: dict[int, list[int | None]] = defaultdict(list)
        for scene, zone in self._members:
            by_scene[scene] += [zone] if zone in zones and self._pixels[scene, zone] else []
        rows = []
        for names, scenes in heads.values():
            cells: dict[int | None, list[Cell]] = defaultdict(list)
            for scene in scenes:
                for zone in by_scene[scene]:
                    cells[zone].append((scene, zone))
            # An image has rows only for its own zones, or the table would be mostly blank.
            shown = list(cells) if "image" in splits and "zone" in splits else zones
            rows += [Row(names | zones[zone], cells[zone]) for zone in shown]
        return rows

    def area(self, cells: Sequence[Cell]) -> tuple[float, str]:
        """Return the area that was seen and its unit. Scenes of different units have none."""
        sizes = [self.ground.pixel_area(scene) for scene, _ in cells]
        if len(units := {unit for _, unit in sizes}) != 1:
            return np.nan if units else 0.0, ""
        areas = (
            self._pixels[cell] * size for cell, (size, _) in zip(cells, sizes, strict=True)
        )
        return sum(areas), units.pop()

    def _detections(self, cell: Cell, label: int | None) -> Array:
        rows = self._members[cell]
        return rows if label is None else rows[self.scan(cell[0]).classes[rows] == label]

    def unchecked(self, cells: Sequence[Cell], label: int | None) -> Estimate:
        """Return the detector's own count of one class, or of all."""
        count, n_sure = 0.0, 0
        for cell in cells:
            scan, rows = self.scan(cell[0]), self._detections(cell, label)
            count += float(scan.shares[rows].sum())
            n_sure += int(
                np.sum(np.asarray(scan.found.scores)[rows] >= self.counter.sure_score)
            )
        return (
            estimates.unchecked(count, n_sure, self.counter.error_range)
            if cells
            else estimates.NO_COUNT
        )

    def listed(
        self, cells: Sequence[Cell], label: int | None
    ) -> list[tuple[SurveyedScene, Array]]:
        """Return each cell's scan, with the rows of its listed detections."""
        pairs = ((self.scan(cell[0]), self._detections(cell, label)) for cell in cells)
        return [(scan, rows[rows < scan.n_listed]) for scan, rows in pairs]

    def n_listed(self, cells: Sequence[Cell], label: int | None) -> int:
        return sum(len(rows) for _, rows in self.listed(cells, label))

    @cached_property
    def _measured(self) -> list[str]:
        names = itertools.chain.from_iterable(scan.columns for scan in self.scans if scan)
        return [name for name in dict.fromkeys(names) if name not in _NOT_SUMMED_UP]

    def summaries(self, cells: Sequence[Cell], label: int | None) -> dict[str, float]:
        """Sum up each measurement, over the listed targets that no edge cuts."""
        summary = {}
        listed = self.listed(cells, label) if self._measured and self.area(cells)[1] else []
        whole = [
            (scan, rows[~scan.columns["touches_edge"][rows].astype(bool)])
            for scan, rows in listed
        ]
        for name in self._measured:
            parts = [scan.columns[name][rows] for scan, rows in whole if name in scan.columns]
            values = np.concatenate([np.empty(0), *parts])
            values = values[np.isfinite(values)]
            summary[f"mean_{name}"] = values.mean() if len(values) else np.nan
            summary[f"median_{name}"] = np.median(values) if len(values) else np.nan
            summary[f"std_{name}"] = values.std(ddof=1) if len(values) > 1 else np.nan
        return summary

    def columns(self, scene: int, has_weights: bool) -> dict[str, Array]:
        """Return what is known of each listed detection of a scene, besides its box."""
        scan = self.scans[scene]
        columns = (
            {"group": np.full(scan.n_listed if scan else 0, self.groups[scene])}
            if self.groups
            else {}
        )
        if self.ground.zones is not None:
            columns["zone"] = self._zone_names(scene) if scan else np.empty(0, str)
        if has_weights:
            columns["weight"] = self._weights.get(scene, np.empty(0))
        return columns | (scan.columns if scan else {})

    def _zone_names(self, scene: int) -> Array:
        """Return the zone of each listed detection. Zones that overlap are joined by "; "."""
        zones, scan = self.ground.zones, self.scan(scene)
        assert zones is not None
        names: list[list[str]] = [[] for _ in range(len(scan.found))]
        for zone in sorted(zones.in_scenes[scene]):
            for row in self._members[scene, zone].tolist():
                names[row].append(zones.names[zone])
        return np.array(["; ".join(entry) for entry in names[: scan.n_listed]], str)

    @cached_property
    def _weights(self) -> dict[int, Array]:
        """For each scene, what each listed detection stands for."""
        scans = {number: scan for number, scan in enumerate(self.scans) if scan is not None}
        groups = np.unique(self.groups or [""] * len(self.scans), return_inverse=True)[1]
        keys, shares, is_listed = [np.empty((4, 0), int)], [np.empty(0)], [np.empty(0, bool)]
        for number, scan in scans.items():
            zones = np.full(len(scan.found), -1)
            for zone in self.ground.zones.in_scenes[number] if self.ground.zones else ():
                zones[self._members[number, zone]] = zone
            keys.append(
                np.array(np.broadcast_arrays(scan.classes, groups[number], zones, number))
            )
            shares.append(scan.shares)
            is_listed.append(np.arange(len(scan.found)) < scan.n_listed)
        weights = spread_shares(
            np.hstack(keys), np.concatenate(shares), np.concatenate(is_listed)
        )
        ends = np.cumsum([scan.n_listed for scan in scans.values()], dtype=int)
        return dict(zip(scans, np.split(weights, ends[:-1]), strict=False))


def spread_shares(keys: Array, shares: Array, is_listed: Array) -> Array:
    """Return weights for the listed peaks, which add up to the `shares` of all.

    An unlisted peak's share goes to the listed ones that agree with it in all (k, n) `keys`. If
    there are none, it goes to those that agree in all but the last, and so on.
    """
    sets = [np.zeros(len(shares), int)]
    for key in keys:
        sets.append(
            np.unique(sets[-1] * (key.max(initial=0) + 2) + key + 1, return_inverse=True)[1]
        )
    weights, spare = np.where(is_listed, shares + 1e-12, 0), np.where(is_listed, 0, shares)
    for members in reversed(sets):
        held, offered = (np.bincount(members, values)[members] for values in (weights, spare))
        weights = weights * (1 + offered / np.where(held > 0, held, np.inf))
        spare = np.where(held > 0, 0, spare)
    return weights[is_listed]
