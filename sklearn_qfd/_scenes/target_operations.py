"""Join, move and serialise `Targets`, each in one place so that no field can be dropped."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from .._outlines.checking import CheckedOutlines
from .._utils.aliases import Array, State
from .targets import COLUMNS, Targets, outlines_of, replace_fields, sizes_of


def concatenate_targets(parts: Sequence[Targets]) -> Targets:
    """Join targets of one scene. The regions are those of the first part.

    Points among boxes get a size of 0. Labels or scores that some parts lack are dropped.
    """
    filled = [part for part in parts if len(part)] or parts[:1]
    joined: State = {}
    for name in COLUMNS:
        columns = [getattr(part, name) for part in filled]
        if name == "sizes" and any(column is not None for column in columns):
            columns = list(map(sizes_of, filled))
        is_known = all(column is not None for column in columns)
        joined[name] = np.concatenate(columns) if is_known else None
    if any(part.outlines is not None for part in filled):
        joined["outlines"] = CheckedOutlines(chain.from_iterable(map(outlines_of, filled)))
    return Targets(**joined, regions=parts[0].regions, region_outlines=parts[0].region_outlines)


def stretch_targets(targets: Targets, factors: Array, shift: Array | float = 0.0) -> Targets:
    """Return the same targets in a scene that has `factors` times the rows and the columns.

    They are then moved by `shift`.
    """

    def move(points: Array) -> Array:
        return (points + 0.5) * factors - 0.5 + shift

    def move_all(polygons: Sequence[Array | None] | None) -> CheckedOutlines | None:
        if polygons is None:
            return None
        return CheckedOutlines(None if p is None else move(p) for p in polygons)

    regions = targets.regions
    return replace_fields(
        targets,
        positions=move(targets.positions),
        sizes=None if targets.sizes is None else targets.sizes * factors,
        regions=None
        if regions is None
        else np.hstack([move(regions[:, :2]), regions[:, 2:] * factors]),
        outlines=move_all(targets.outlines),
        region_outlines=move_all(targets.region_outlines),
    )


def targets_to_plain(targets: Targets) -> State:
    """Return every field as lists, for JSON."""

    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(plain, value))
        return None if value is None else value.tolist()

    return {name: plain(value) for name, value in vars(targets).items()}


def targets_from_plain(plain: State) -> Targets:
    """Undo `targets_to_plain`, whose outlines were sound."""
    if (outlines := plain.get("outlines")) is not None:
        outlines = CheckedOutlines(None if o is None else np.array(o) for o in outlines)
    fields: State = plain | {"outlines": outlines}
    return Targets(**fields)
