"""The saved format of a fitted detector.

Every key is spelled out here and nowhere else, so the code's own names may change freely.
The keys may not: saved models hold them. docs/maintaining.md says how to change the format.
"""

from __future__ import annotations

from typing import Any

from .._backbones.colours import Colours
from .._backbones.network import Network
from .._utils.aliases import State
from .bands import BandNormaliser
from .calibration import Calibration
from .features.backbone import BackboneFeatures
from .features.layers import ConvFeatures, ConvLayer
from .features.roi import RoiExtractor
from .head import Head
from .model import DetectorModel
from .proposer import Proposer
from .refiner import Refiner
from .rescorer import Rescorer
from .scales import Scales


def to_state(model: DetectorModel) -> State:
    """Return the model as dicts, lists, numbers and arrays."""
    bands, calibration = model.bands, model.calibration
    return {
        "bands": {
            "level": bands.level,
            "spread": bands.spread,
            "mixing": bands.mixing,
            "step": bands.step,
        },
        "proposer": _stage_to_state(model.proposer) | {"floor": model.proposer.min_score},
        "refiner": _stage_to_state(model.refiner),
        "reviewer": None if model.rescorer is None else _rescorer_to_state(model.rescorer),
        "calibration": {
            "slopes": calibration.slopes,
            "offsets": calibration.offsets,
            "threshold": calibration.threshold,
        },
    }


def from_state(state: State) -> DetectorModel:
    """Return the model that `to_state` of this or any earlier release has described."""
    bands, calibration = state["bands"], state["calibration"]
    return DetectorModel(
        BandNormaliser(bands["level"], bands["spread"], bands["mixing"], bands["step"]),
        Proposer(*_stage_from_state(state["proposer"]), state["proposer"]["floor"]),
        Refiner(*_stage_from_state(state["refiner"])),
        None if state["reviewer"] is None else _rescorer_from_state(state["reviewer"]),
        Calibration(calibration["slopes"], calibration["offsets"], calibration["threshold"]),
    )


def _rescorer_to_state(rescorer: Rescorer) -> State:
    return {
        "refiner": _stage_to_state(rescorer.refiner),
        "floor": rescorer.min_score,
        "score_share": rescorer.score_share,
        "box_share": rescorer.box_share,
    }


def _rescorer_from_state(state: State) -> Rescorer:
    refiner = Refiner(*_stage_from_state(state["refiner"]))
    return Rescorer(refiner, state["floor"], state["score_share"], state["box_share"])


def _stage_to_state(stage: Proposer | Refiner) -> State:
    extractor, scales = stage.extractor, stage.scales
    return {
        "lens": {
            "layers": _features_to_state(extractor.features),
            "diagonal": extractor.diagonal,
            "aligned": extractor.aligned,
        },
        "readout": {"weights": stage.head.weights, "n_classes": stage.head.n_classes},
        "scales": {"octaves": scales.octaves, "ranges": scales.ranges, "size": scales.size},
    }


def _stage_from_state(state: State) -> tuple[RoiExtractor[Any], Head, Scales]:
    extractor, head, scales = state["lens"], state["readout"], state["scales"]
    features = _features_from_state(extractor["layers"])
    return (
        RoiExtractor(features, extractor["diagonal"], extractor["aligned"]),
        Head(head["weights"], head["n_classes"]),
        Scales(scales["octaves"], scales["ranges"], scales["size"]),
    )


def _features_to_state(features: ConvFeatures | BackboneFeatures) -> State:
    shared = {"moves": features.group, "side": features.side}
    if isinstance(features, BackboneFeatures):
        return shared | {
            "network": features.network.to_state(),
            "colours": features.colours.to_state(),
            "bases": features.bases,
        }
    return shared | {
        "first": {"basis": features.first.basis, "filters": features.first.filters},
        "second": {"basis": features.second.basis, "filters": features.second.filters},
        "gains": features.gains,
    }


def _features_from_state(state: State) -> ConvFeatures | BackboneFeatures:
    group, side = state["moves"], state["side"]
    if "network" in state:
        network = Network.from_state(state["network"])
        colours = Colours.from_state(state["colours"])
        return BackboneFeatures(network, colours, state["bases"], group, side)
    first = ConvLayer(state["first"]["basis"], state["first"]["filters"])
    second = ConvLayer(state["second"]["basis"], state["second"]["filters"])
    return ConvFeatures(first, second, group, side, state["gains"])
