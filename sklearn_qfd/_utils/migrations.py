"""Every change to the saved format, as a step from each format to the next.

A step takes the name of a public class and its plain state, and returns the state as the next
format has it. An object within it has already been migrated by its own class. A step that has
been released never changes.
"""

import math
from collections.abc import Callable

import numpy as np

from .aliases import State

_QUADRATICS = ("SymmetricQFD", "SymmetricQFDCV")
_BANKS = ("FilterBankFisher", "FilterBankFisherCV", "FilterBankTransformer")
_SEARCHES = ("SymmetricQFDCV", "FilterBankFisherCV")


def _to_format_2(kind: str, state: State) -> State:
    """Add voxels, the names of axes, and the local shrinkage target."""
    if kind == "Lattice":
        return state | {"voxel_shape": None}
    if "_layout" in state:
        return state | {"_layout": state["_layout"] | {"axis_names": None}}
    if (stream := state.get("_stream")) and stream["frame"]:
        state = state | {"_stream": stream | {"frame": stream["frame"] | {"local": False}}}
    return state | {"shrinkage_target": "identity"} if kind in _QUADRATICS else state


def _to_format_3(kind: str, state: State) -> State:
    """Add the names of bands, and backbones."""
    if "_layout" in state:
        state = state | {"_layout": state["_layout"] | {"band_names": None}}
    no_backbone = {"backbone": None, "n_copies": 4, "backbone_size": None, "device": None}
    return no_backbone | state if kind in _BANKS else state


def _to_format_4(kind: str, state: State) -> State:
    """Store what were constants of the detector's scan, and mark what is unknown."""
    if kind != "SceneDetector":
        return state
    state = {"effort": 1.0, "marking": "complete", **state}
    if "_model" not in state:
        return state

    def stage(saved: State, limits: list[float]) -> State:
        head = saved["readout"] | {"hidden": None, "screen": None, "delta_limits": limits}
        return saved | {"readout": head}

    def refiner(saved: State) -> State:
        passes = {"proposal_share": 0.25, "second_score": 0.35, "second_step": 0.9}
        return stage(saved, [0.25, 0.25, 0.4, 4.0]) | {"passes": passes}

    model, rescorer = state["_model"], state["_model"]["reviewer"]
    peaks = {"tolerance": 0.05, "same_iou": 0.5, "skips_blank": False}
    model = model | {
        "proposer": stage(model["proposer"], [0.35, 0.35, 0.6, 0.0]) | {"peaks": peaks},
        "refiner": refiner(model["refiner"]),
        "calibration": model["calibration"] | {"count_factors": None},
        "suppression": {
            "same_iou": 0.3 if model["refiner"]["scales"]["size"] is None else 0.15,
            "overlap_penalty": 0.0,
            "nesting_penalty": 0.0,
        },
        "reviewer": rescorer and rescorer | {"refiner": refiner(rescorer["refiner"])},
    }
    figures = {"precision": state.pop("precision_"), "recall": state.pop("recall_")}
    return state | {
        "_model": model,
        "_imagery": {"appearances": None, "pixel_sizes": None, "colours": None},
        "_reliability": figures,
        "marked_share_": math.nan,
        "count_error_": math.nan,
        "count_error_range_": (math.nan, math.nan),
    }


def _to_format_5(kind: str, state: State) -> State:
    """Add a search's `refit`, a backbone's levels, outlines, and the detector's newer rules."""
    if kind == "Targets":
        return state | {"outlines": None, "region_outlines": None}
    if kind in _SEARCHES:
        return {"refit": True, **state}
    # With no levels, a backbone takes those of its files, as it did before.
    for key, owner in (
        ("_backbone", "FilterBankTransformer"),
        ("_features", "BackboneTransformer"),
    ):
        if kind == owner and key in state:
            return state | {key: state[key] | {"levels": None}}
    if kind == "SceneDetector":
        state = {"outlines": "auto", **state}
        return _detector_to_format_5(state) if "_model" in state else state
    return state


def _detector_to_format_5(state: State) -> State:
    model, figures = state["_model"], state["_reliability"]
    calibration, count_caveat = model["calibration"], None
    factors, sharpness, middle = calibration["count_factors"], 2.0, calibration["threshold"]
    if factors is None:  # it was fitted by format 3, and adds up its probabilities
        factors = np.ones(len(calibration["slopes"]))
        sharpness = 1.0
        middle = 0.0
        count_caveat = (
            "This detector was saved by a release that had no counts, so they are not "
            "corrected for the targets that it misses. Fit it again."
        )
    rescorer, ones = model["reviewer"], np.ones(len(factors))
    if rescorer is not None:
        rescorer = _with(rescorer, "refiner/lens/layers/network/levels", None)
        rescorer = _with(rescorer, "refiner/readout/objectness", 0.0)
    model = model | {
        "bands": model["bands"] | {"edge_reach": 0.0, "exposure": None},
        "proposer": _with(model["proposer"], "readout/objectness", 0.0),
        "refiner": _with(model["refiner"], "readout/objectness", 0.0),
        "calibration": {key: calibration[key] for key in ("slopes", "offsets", "threshold")},
        "counting": {
            "factors": factors,
            "sharpness": sharpness * ones,
            "middles": middle * ones,
        },
        "reviewer": rescorer,
        "outliner": None,
    }
    return state | {
        "outline_overlap_": math.nan,
        "area_error_": math.nan,
        "area_bias_": math.nan,
        "_model": model,
        "_imagery": state["_imagery"] | {"has_square_pixels": False},
        "_reliability": figures | {"kind": "matches" if "scores" in figures else "fixed"},
        "_count_caveat": count_caveat,
    }


def _to_format_6(kind: str, state: State) -> State:
    """Make the detector's later stages ensembles, of one member each."""
    if kind != "SceneDetector" or "_model" not in state:
        return state

    def ensemble(saved: State) -> State:
        member = {"lens": saved["lens"], "readout": saved["readout"]}
        return {"members": [member], "scales": saved["scales"], "passes": saved["passes"]}

    state = _with(state, "_model/refiner", ensemble(state["_model"]["refiner"]))
    if (rescorer := state["_model"]["reviewer"]) is not None:
        state = _with(state, "_model/reviewer/refiner", ensemble(rescorer["refiner"]))
    return state


def _with(state: State, path: str, value: object) -> State:
    """Return a copy of nested `state` with `value` at a path of keys, as "a/b"."""
    key, _, rest = path.partition("/")
    return state | {key: _with(state[key], rest, value) if rest else value}


_STEPS: list[Callable[[str, State], State]] = [
    _to_format_2,
    _to_format_3,
    _to_format_4,
    _to_format_5,
    _to_format_6,
]
FORMAT = len(_STEPS) + 1


def migrate(kind: str, state: State, saved_format: int) -> State:
    """Return the `state` of a public class in the present format."""
    for step in _STEPS[saved_format - 1 :]:
        state = step(kind, state)
    return state
