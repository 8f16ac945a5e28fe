"""The saved format of a fitted detector.

Every key is spelled out here and nowhere else, so the code's own names may change freely.
The keys may not: saved models hold them.
`_utils/migrations.py` brings older formats to this one.
"""

from __future__ import annotations

from .._arrays.standardisation import TrainingStatistics
from .._backbones.colours import Colours
from .._backbones.network import Network
from .._metrics.results import MatchResults
from .._utils.aliases import State
from .bands import BandNormaliser
from .boxes import SupportCoder
from .calibration import Calibration
from .counting import CountingRule
from .exposure import ExposureRule
from .features.backbone import BackboneFeatures
from .features.layers import ConvFeatures, ConvLayer
from .features.roi import RoiExtractor
from .format3 import DeltaCoder, FixedFigures
from .head import Head, HiddenLayer
from .imagery import TrainingImagery
from .marked_share import MarkedShare
from .model import DetectorModel
from .outliner import Outliner
from .proposer import PeakRule, Proposer
from .refiner import Passes, Refiner, Stage
from .reliability import Reliability
from .rescorer import Rescorer
from .scales import Scales
from .suppression import Suppression


def estimator_to_state(attributes: State) -> State:
    """Return a `SceneDetector`'s attributes as plain data."""
    if "_model" not in attributes:
        return dict(attributes)
    return attributes | {
        "_model": _model_to_state(attributes["_model"]),
        "_usual": attributes["_usual"].to_state(),
        "_imagery": _imagery_to_state(attributes["_imagery"]),
        "_reliability": _reliability_to_state(attributes["_reliability"]),
    }


def estimator_from_state(state: State) -> State:
    """Return the attributes, from state in the present format."""
    if "_model" not in state:
        return state
    return state | {
        "_model": _model_from_state(state["_model"]),
        "_usual": TrainingStatistics.from_state(state["_usual"]),
        "_imagery": _imagery_from_state(state["_imagery"]),
        "_reliability": _reliability_from_state(state["_reliability"]),
    }


def _model_to_state(model: DetectorModel) -> State:
    bands, rule, calibration = model.bands, model.suppression, model.calibration
    counting = model.counting
    return {
        "bands": {
            "level": bands.level,
            "spread": bands.spread,
            "mixing": bands.mixing,
            "step": bands.step,
            "edge_reach": bands.edge_reach,
            "exposure": bands.exposure and _exposure_to_state(bands.exposure),
        },
        "proposer": _proposer_to_state(model.proposer),
        "refiner": _refiner_to_state(model.refiner),
        "suppression": {
            "same_iou": rule.same_iou,
            "overlap_penalty": rule.overlap_penalty,
            "nesting_penalty": rule.nesting_penalty,
        },
        "reviewer": None if model.rescorer is None else _rescorer_to_state(model.rescorer),
        "calibration": {
            "slopes": calibration.slopes,
            "offsets": calibration.offsets,
            "threshold": calibration.threshold,
        },
        "counting": {
            "factors": counting.factors,
            "sharpness": counting.sharpness,
            "middles": counting.middles,
        },
        "outliner": model.outliner and _outliner_to_state(model.outliner),
    }


def _model_from_state(state: State) -> DetectorModel:
    bands, rule, calibration = state["bands"], state["suppression"], state["calibration"]
    counting = state["counting"]
    return DetectorModel(
        BandNormaliser(
            bands["level"],
            bands["spread"],
            bands["mixing"],
            bands["step"],
            bands["edge_reach"],
            bands["exposure"] and _exposure_from_state(bands["exposure"]),
        ),
        _proposer_from_state(state["proposer"]),
        _refiner_from_state(state["refiner"]),
        Suppression(rule["same_iou"], rule["overlap_penalty"], rule["nesting_penalty"]),
        None if state["reviewer"] is None else _rescorer_from_state(state["reviewer"]),
        Calibration(
            calibration["slopes"],
            calibration["offsets"],
            calibration["threshold"],
        ),
        CountingRule(counting["factors"], counting["sharpness"], counting["middles"]),
        state["outliner"] and _outliner_from_state(state["outliner"]),
    )


def _outliner_to_state(outliner: Outliner) -> State:
    return {
        "colours": outliner.colours,
        "forms": list(outliner.forms),
        "draws_turned_boxes": outliner.draws_turned_boxes,
        "sets_boxes": outliner.sets_boxes,
    }


def _outliner_from_state(state: State) -> Outliner:
    return Outliner(
        state["colours"], state["forms"], state["draws_turned_boxes"], state["sets_boxes"]
    )


def _exposure_to_state(rule: ExposureRule) -> State:
    return {
        "contrast": rule.contrast,
        "noise": rule.noise,
        "gains": rule.gains,
        "follows_every_scene": rule.follows_every_scene,
    }


def _exposure_from_state(state: State) -> ExposureRule:
    return ExposureRule(
        state["contrast"], state["noise"], state["gains"], state["follows_every_scene"]
    )


def _reliability_to_state(reliability: Reliability | FixedFigures) -> State:
    if isinstance(reliability, FixedFigures):
        return {
            "kind": "fixed",
            "precision": reliability.fitted_precision,
            "recall": reliability.fitted_recall,
        }
    results, marked = reliability.results, reliability.marked
    return {
        "kind": "matches",
        "scores": results.scores,
        "is_hit": results.is_hit,
        "labels": results.labels.astype("u1"),
        "weights": results.weights,
        "units": results.scenes.astype("i4"),
        "true_labels": results.true_labels.astype("u1"),
        "true_weights": results.true_weights,
        "true_units": results.true_scenes.astype("i4"),
        "n_units": results.n_scenes,
        "n_marked": marked.n_marked,
        "n_sure": marked.n_sure,
        "is_partial": reliability.is_partial,
    }


def _reliability_from_state(state: State) -> Reliability | FixedFigures:
    if state["kind"] == "fixed":
        return FixedFigures(state["precision"], state["recall"])
    results = MatchResults(
        state["scores"],
        state["is_hit"],
        state["labels"],
        state["weights"],
        state["true_labels"],
        state["true_weights"],
        state["n_units"],
        state["units"],
        state["true_units"],
    )
    return Reliability(
        results, MarkedShare(state["n_marked"], state["n_sure"]), state["is_partial"]
    )


def _imagery_to_state(imagery: TrainingImagery) -> State:
    return {
        "appearances": imagery.appearances,
        "pixel_sizes": imagery.pixel_sizes,
        "colours": imagery.colours,
        "has_square_pixels": imagery.has_square_pixels,
    }


def _imagery_from_state(state: State) -> TrainingImagery:
    return TrainingImagery(
        state["appearances"], state["pixel_sizes"], state["colours"], state["has_square_pixels"]
    )


def _proposer_to_state(proposer: Proposer) -> State:
    peaks = proposer.peaks
    return _stage_to_state(Stage(proposer.extractor, proposer.head)) | {
        "scales": _scales_to_state(proposer.scales),
        "floor": proposer.min_score,
        "peaks": {
            "tolerance": peaks.tolerance,
            "same_iou": peaks.same_iou,
            "skips_blank": peaks.skips_blank,
        },
    }


def _proposer_from_state(state: State) -> Proposer:
    peaks = state["peaks"]
    rule = PeakRule(peaks["tolerance"], peaks["same_iou"], peaks["skips_blank"])
    scales = _scales_from_state(state["scales"])
    return Proposer(*_stage_from_state(state), scales, state["floor"], rule)


def _refiner_to_state(refiner: Refiner) -> State:
    passes = refiner.passes
    return {
        "members": [_stage_to_state(member) for member in refiner.members],
        "scales": _scales_to_state(refiner.scales),
        "passes": {
            "proposal_share": passes.proposal_share,
            "second_score": passes.second_score,
            "second_step": passes.second_step,
        },
    }


def _refiner_from_state(state: State) -> Refiner:
    saved = state["passes"]
    passes = Passes(saved["proposal_share"], saved["second_score"], saved["second_step"])
    members = [_stage_from_state(member) for member in state["members"]]
    return Refiner(members, _scales_from_state(state["scales"]), passes)


def _head_to_state(head: Head) -> State:
    hidden = head.hidden
    return {
        "weights": head.weights,
        "n_classes": head.n_classes,
        "hidden": None
        if hidden is None
        else {"inputs": hidden.inputs, "outputs": hidden.outputs},
        "screen": head.screen,
        "objectness": head.objectness,
        "delta_limits": list(head.coder.limits) if isinstance(head.coder, DeltaCoder) else None,
    }


def _head_from_state(state: State) -> Head:
    hidden, limits = state["hidden"], state["delta_limits"]
    return Head(
        state["weights"],
        state["n_classes"],
        SupportCoder() if limits is None else DeltaCoder(tuple(limits)),
        None if hidden is None else HiddenLayer(hidden["inputs"], hidden["outputs"]),
        state["screen"],
        state["objectness"],
    )


def _rescorer_to_state(rescorer: Rescorer) -> State:
    return {
        "refiner": _refiner_to_state(rescorer.refiner),
        "floor": rescorer.min_score,
        "score_share": rescorer.score_share,
        "box_share": rescorer.box_share,
    }


def _rescorer_from_state(state: State) -> Rescorer:
    refiner = _refiner_from_state(state["refiner"])
    return Rescorer(refiner, state["floor"], state["score_share"], state["box_share"])


def _stage_to_state(stage: Stage) -> State:
    extractor = stage.extractor
    return {
        "lens": {
            "layers": _features_to_state(extractor.features),
            "diagonal": extractor.diagonal,
            "aligned": extractor.aligned,
        },
        "readout": _head_to_state(stage.head),
    }


def _stage_from_state(state: State) -> Stage:
    extractor = state["lens"]
    features = _features_from_state(extractor["layers"])
    return Stage(
        RoiExtractor(features, extractor["diagonal"], extractor["aligned"]),
        _head_from_state(state["readout"]),
    )


def _scales_to_state(scales: Scales) -> State:
    return {"octaves": scales.octaves, "ranges": scales.ranges, "size": scales.size}


def _scales_from_state(state: State) -> Scales:
    return Scales(state["octaves"], state["ranges"], state["size"])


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
