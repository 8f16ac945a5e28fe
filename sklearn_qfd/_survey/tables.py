"""A survey's results as files: its detections, and its table of counts."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._io.destination import atomic_write
from .._io.formats.table_columns import names_geometry
from .._io.formats.table_text import write_rows
from .._io.results import SceneTargets
from .._io.text import read_text
from .._scenes.targets import Targets
from .census import Census
from .survey import Survey

_HEADS = ("group", "image_path", "zone")
_TOTALS = ("count", "low", "high", "checked", "listed", "area", "unit", "density")


@dataclass(frozen=True)
class Entries:
    """The entries for a writer. `targets_of` a scene may read them from disk each time."""

    census: Census
    targets_of: Callable[[int], Targets]
    has_weights: bool

    def __iter__(self) -> Iterator[SceneTargets]:
        for number, header in enumerate(self.census.ground.headers):
            if self.census.scans[number] is not None:
                columns = self.census.columns(number, self.has_weights)
                yield SceneTargets(header, self.targets_of(number), columns)


def write_counts(path: Path, survey: Survey, by: Sequence[str] | None, is_brief: bool) -> None:
    """Write a row for each image, zone or group, with a column for each class.

    A brief table has only those. Otherwise the total follows, with all that is known of it.
    """
    totals, by_class = survey.counts(by, classes=False), survey.counts(by)
    columns = [(name, totals[name]) for name in _HEADS if name in totals]
    if "class" in by_class:
        n_classes = len(by_class["class"]) // len(totals["count"])
        counts = by_class["count"].reshape(-1, n_classes).round(2)
        columns += zip(by_class["class"][:n_classes].tolist(), counts.T, strict=True)
    wanted = [name for name in totals if name in _TOTALS or name not in (*_HEADS, "n_windows")]
    for name in (["count"] if "class" not in by_class else []) if is_brief else wanted:
        columns.append((name, totals[name].round(2) if name in _TOTALS[:3] else totals[name]))
    rows = zip(*(map(_as_cell, values.tolist()) for _, values in columns), strict=True)
    with atomic_write(path) as new:
        write_rows(new, [[name for name, _ in columns], *rows])


def _as_cell(value: object) -> object:
    if isinstance(value, float):
        return None if np.isnan(value) else float(f"{value:.9g}")
    return int(value) if isinstance(value, bool) else value


def holds_counts(path: Path) -> bool:
    """Tell whether a file is a table of counts as we write them, and so may be replaced."""
    header, *rows = read_text(path, "latin-1").splitlines() or [""]
    names = next(csv.reader([header]), None) or [""]
    if names[0] not in _HEADS:
        return False
    if set(_TOTALS) <= set(names):
        added = names[names.index("density") + 1 :]
        return all(name.startswith(("mean_", "median_", "std_")) for name in added)
    # Ours have a decimal point in every number, which a count by eye does not.
    numbers = re.compile(rf"(,(\d+\.\d\d?)?){{{len(names) - 1}}}$")
    return not names_geometry(names[1:]) and all(map(numbers.search, rows))
