"""The saved format of a survey. The keys may not change, since saved surveys hold them."""

from __future__ import annotations

from pathlib import Path

from .._io.results import SceneHeader
from .._scenes.georeference import Georeference
from .._scenes.microscopy import PixelScale
from .._utils.aliases import State
from .census import Census, Counter
from .checks import Truth
from .cover import Cover
from .ground import Ground
from .scanning import SurveyedScene, covers_of
from .windows import Windows
from .zones import Zones

_WINDOW_KEYS = ("scenes", "bounds", "chances", "part_windows", "part_zones", "part_expected")


def to_state(
    census: Census, windows: Windows | None, truths: dict[int, Truth], seed: int
) -> State:
    ground, counter = census.ground, census.counter
    zones = ground.zones and {
        "names": ground.zones.names,
        "in_scenes": [
            [[zone, parts] for zone, parts in own.items()] for own in ground.zones.in_scenes
        ],
    }
    return {
        "scenes": list(map(_header_to_state, ground.headers)),
        "scans": [scan and _scan_to_state(scan) for scan in census.scans],
        "neighbours": [list(others) for others in ground.neighbours],
        "zones": zones,
        "groups": census.groups and list(census.groups),
        "classes": counter.classes,
        "error_range": list(counter.error_range),
        "sure_score": counter.sure_score,
        "diagonal": counter.diagonal,
        # The windows are saved, so that a later release may cut new surveys in another way.
        "windows": windows and {key: getattr(windows, key) for key in _WINDOW_KEYS},
        "truths": [[number, *truth] for number, truth in truths.items()],
        "seed": seed,
    }


def from_state(state: State) -> tuple[Census, Windows | None, dict[int, Truth], int]:
    zones = state["zones"] and Zones(
        state["zones"]["names"], list(map(dict, state["zones"]["in_scenes"]))
    )
    headers = list(map(_header_from_state, state["scenes"]))
    scans = [
        saved and _scan_from_state(saved, header)
        for saved, header in zip(state["scans"], headers, strict=True)
    ]
    ground = Ground(headers, covers_of(scans), zones, state["neighbours"])
    low, high = state["error_range"]
    counter = Counter(state["classes"], (low, high), state["sure_score"], state["diagonal"])
    return (
        Census(ground, scans, state["groups"], counter),
        state["windows"] and Windows(*(state["windows"][key] for key in _WINDOW_KEYS)),
        {number: (positions, classes) for number, positions, classes in state["truths"]},
        state["seed"],
    )


def _header_to_state(header: SceneHeader) -> State:
    place = header.georeference
    return {
        "name": header.name,
        "path": header.path and str(header.path),
        "shape": list(header.shape),
        "n_bands": header.n_bands,
        "place": place
        and {"crs": place.crs, "transform": place.transform, "points": place.points},
        "microns": header.microns and list(header.microns),
    }


def _header_from_state(state: State) -> SceneHeader:
    place, (height, width) = state["place"], state["shape"]
    return SceneHeader(
        state["name"],
        state["path"] and Path(state["path"]),
        (height, width),
        state["n_bands"],
        place and Georeference(place["crs"], place["transform"], place["points"]),
        state["microns"] and PixelScale(*state["microns"]),
    )


def _scan_to_state(scan: SurveyedScene) -> State:
    return {
        "found": scan.found,
        "classes": scan.classes,
        "shares": scan.shares,
        "n_listed": scan.n_listed,
        "columns": [[name, values] for name, values in scan.columns.items()],
        "cover": scan.cover.packed,
    }


def _scan_from_state(state: State, header: SceneHeader) -> SurveyedScene:
    return SurveyedScene(
        state["found"],
        state["classes"],
        state["shares"],
        state["n_listed"],
        dict(state["columns"]),
        Cover(header.shape, state["cover"]),
        appearance=[],
        warnings=[],
    )
