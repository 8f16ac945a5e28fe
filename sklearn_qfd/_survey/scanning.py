"""Scan the scenes of a survey, here or on Dask's workers, and keep no pixel of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._detector.scanner import Scanner
from .._io.results import SceneHeader
from .._scenes.measuring import measure_targets
from .._scenes.opening import absolute_source, open_source
from .._scenes.target_operations import targets_from_plain, targets_to_plain
from .._scenes.targets import Targets, replace_fields
from .._utils.aliases import Array, State
from .._utils.optional import is_dask
from .._utils.warning import Notice
from .cover import Cover
from .zones import Zones

_LARGE = 2e7  # pixels, beyond which a scene is shared out by its tiles, and shows its progress


@dataclass(frozen=True)
class SurveyedScene:
    """What a scan has found in one scene."""

    found: Targets  # every peak, the best first
    classes: Array  # the index of each one's class
    shares: Array  # what each adds to the count
    n_listed: int  # the first so many reach the threshold
    columns: dict[str, Array]  # the measurements of those
    cover: Cover
    appearance: list[float]  # which tells a copy of a scene from another of the same place
    warnings: list[Notice]

    @property
    def listed(self) -> Targets:
        return self.found[: self.n_listed]

    def select(self, is_kept: Array) -> SurveyedScene:
        listed = is_kept[: self.n_listed]
        return replace(
            self,
            found=self.found[is_kept],
            classes=self.classes[is_kept],
            shares=self.shares[is_kept],
            n_listed=int(listed.sum()),
            columns={name: values[listed] for name, values in self.columns.items()},
        )

    def with_threshold(self, threshold: float) -> SurveyedScene:
        n = min(self.n_listed, int(np.sum(np.asarray(self.found.scores) >= threshold)))
        return replace(self, n_listed=n, columns={k: v[:n] for k, v in self.columns.items()})

    def without_outlines(self) -> SurveyedScene:
        return replace(self, found=replace_fields(self.found, outlines=None))

    def to_plain(self) -> State:
        """Return it as JSON can hold it. Saved surveys rely on these keys."""
        return {
            "found": targets_to_plain(self.found),
            "classes": self.classes.tolist(),
            "shares": self.shares.tolist(),
            "n_listed": self.n_listed,
            "columns": [[name, values.tolist()] for name, values in self.columns.items()],
            "shape": list(self.cover.shape),
            "cover": self.cover.packed.hex(),
            "appearance": self.appearance,
            "warnings": [list(notice) for notice in self.warnings],
        }

    @classmethod
    def from_plain(cls, plain: State) -> SurveyedScene:
        height, width = plain["shape"]
        return cls(
            targets_from_plain(plain["found"]),
            np.array(plain["classes"], int),
            np.array(plain["shares"], float),
            plain["n_listed"],
            {name: np.array(values) for name, values in plain["columns"]},
            Cover((height, width), bytes.fromhex(plain["cover"])),
            plain["appearance"],
            [Notice(*notice) for notice in plain["warnings"]],
        )


def covers_of(scans: Sequence[SurveyedScene | None]) -> list[Cover | None]:
    return [scan.cover if scan else None for scan in scans]


@dataclass(frozen=True)
class Job:
    """A scene to scan. `within` are the boxes around its zones, if the survey has any."""

    source: Any
    number: int  # its place in a list, by which messages name a scene that has no file
    shape: tuple[int, int]
    within: Array | None

    @property
    def is_large(self) -> bool:
        return self.shape[0] * self.shape[1] > _LARGE


@dataclass(frozen=True)
class Surveyor:
    """A scanner, with all else that the result of a scan depends on."""

    scanner: Scanner
    threshold: float
    scale: float | str
    measures: bool

    def scan(self, job: Job, verbose: bool = False) -> SurveyedScene:
        scene = self.scanner.open(job.source, job.number)
        result = self.scanner.scan(scene, self.scale, verbose, self.threshold, job.within)
        listed, columns = result.above(self.threshold), {}
        if self.measures:  # in every band, since targets are often found in another
            opener = self.scanner.opener
            whole = (
                scene
                if opener.bands is None
                else open_source(job.source, None, opener.nodata, opener.channel_axis)
            )
            columns = measure_targets(whole, listed)
        return SurveyedScene(
            result.found,
            result.shares.argmax(axis=1),
            result.shares.sum(axis=1),
            len(listed),
            columns,
            Cover.of(replace(scene, decoding=result.decoding), job.within),
            [] if result.appearance is None else result.appearance.ravel().tolist(),
            result.warnings,
        )

    def attempt(self, job: Job, verbose: bool = False) -> SurveyedScene | Exception:
        try:
            return self.scan(job, verbose)
        except Exception as error:  # the decoders of a damaged file fail in every way
            return error


def jobs_for(
    sources: Sequence[Any], headers: Sequence[SceneHeader], zones: Zones | None
) -> dict[int, Job]:
    """Return the job of each scene, but for those that no zone touches."""
    return {
        number: Job(source, number, header.shape, zones.boxes(number) if zones else None)
        for number, (source, header) in enumerate(zip(sources, headers, strict=True))
        if zones is None or zones.in_scenes[number]
    }


def _is_lazy(source: Any) -> bool:
    """Tell whether a scene is a Dask array, or holds one. Its chunks are then its tasks."""
    return is_dask(getattr(source, "pixels", None)) or (
        hasattr(source, "__dask_graph__") and source.__dask_graph__() is not None
    )


def scan_all(
    surveyor: Surveyor, jobs: Mapping[int, Job], client: Any, verbose: bool
) -> Iterator[tuple[int, SurveyedScene | Exception]]:
    """Yield each job's key with its result or its error, as they finish.

    With a Dask `client`, each small scene is one task, and each tile of a large one.
    """
    if client is None:
        for key, job in jobs.items():
            yield key, surveyor.attempt(job, verbose and (job.is_large or len(jobs) == 1))
        return
    from .._scenes.on_dask import map_on_workers, tiles_on_workers

    # A worker has another working folder, and must start no threads beside Dask's own.
    jobs = {key: replace(job, source=absolute_source(job.source)) for key, job in jobs.items()}
    remote = replace(surveyor, scanner=replace(surveyor.scanner, n_jobs=1))
    small = {
        key: job for key, job in jobs.items() if not (job.is_large or _is_lazy(job.source))
    }
    keys = list(small)
    for place, result in map_on_workers(client, remote.attempt, list(small.values())):
        yield keys[place], result
    for key in sorted(jobs.keys() - small.keys()):
        with tiles_on_workers(client):
            result = surveyor.attempt(jobs[key], verbose)
        yield key, result
