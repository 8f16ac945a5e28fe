"""The models under tests/saved, which every later release must open.

For a new format, run this file with the oldest supported NumPy (whose pickles all later
ones read). It only adds a folder: saved models are never rewritten.
"""

import warnings
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import xarray as xr

from sklearn_qfd import (
    BackboneTransformer,
    FilterBankFisher,
    FilterBankFisherCV,
    FilterBankTransformer,
    Lattice,
    SceneDetector,
    SymmetricQFD,
    SymmetricQFDCV,
    SymmetryTransformer,
    Targets,
)
from sklearn_qfd.datasets import make_marked_scenes, make_sar_chips
from sklearn_qfd.detection import Survey

FOLDER = Path(__file__).parent / "saved"
SMALL = {"n_filters": 3, "n_hidden": 8}
# Saved models name their backbone, so it is made of what every installation has.
CENTRAL_COLUMN = partial(np.take, indices=24, axis=2)
METHODS = ("transform", "decision_function", "predict_proba", "predict")
ATTRIBUTES = ("intercept_", "linear_filter_", "shrinkage_", "fisher_ratio_", "subgroup_")


def fitted_models():
    """Yield a name, a fitted model and a few chips for it, from simulated data."""
    X, y = make_sar_chips(200, size=5, random_state=0)
    hexagons, hexagon_y = make_sar_chips(200, size=3, lattice="hexagonal", random_state=0)
    small, large = X[:, 1:4, 1:4], make_sar_chips(20, size=7, random_state=0)
    names = np.array(["bush", "rock", "ship"])[np.where(y, 2, np.arange(200) % 2)]
    tilted = Lattice.from_points(Lattice.hexagonal(3).points @ [[0.8, 0.6], [-0.6, 0.8]])
    ring = Lattice.from_permutations([np.roll(np.arange(6), 1)])
    voxels = np.stack([small, X[:, :3, :3]], axis=1)
    cases = {
        "square": (SymmetricQFD(), X, y),
        "rectangle": (SymmetricQFD(subgroup="flip_ud", shrinkage=None), X[:, 1:4], y),
        "hexagonal": (SymmetricQFD("hexagonal", "C6"), hexagons, hexagon_y),
        "resampled": (SymmetricQFD("hexagonal", solver="dual"), X, y),
        "points": (SymmetricQFD(tilted, priors=[0.9, 0.1]), hexagons, hexagon_y),
        "permutations": (SymmetricQFD(ring, degree=3), hexagons[:, 1:7], hexagon_y),
        "channels": (SymmetricQFD(channel_axis=1), voxels, names),
        "holds_chips": (SymmetricQFD(degree=5), *large),
        "search": (
            SymmetricQFDCV(subgroups=["C4", "full"], shrinkages=[0.01, 0.5], cv=2),
            small,
            y,
        ),
        "local": (SymmetricQFD(shrinkage_target="local"), X, y),
        "cubic": (SymmetricQFD("cubic", "axial"), voxels, y),
        "named": (SymmetricQFD(), xr.DataArray(voxels, dims=("chip", "band", "y", "x")), y),
        "bank": (FilterBankFisher(**SMALL), *make_sar_chips(60, random_state=0)),
        "bank_turned": (
            FilterBankFisher(n_angles=8, **SMALL),
            *make_sar_chips(12, size=14, random_state=0),
        ),
        "bank_bands": (
            FilterBankFisher(**SMALL),
            np.moveaxis(X.reshape(50, 2, 2, 25), 1, 2),
            names[:50],
        ),
        "bank_points": (FilterBankFisher(tilted, n_angles=12, **SMALL), hexagons, hexagon_y),
        "bank_hexagon": (
            FilterBankFisher("hexagonal", **SMALL),
            *make_sar_chips(12, size=14, lattice="hexagonal", random_state=0),
        ),
        "bank_cubic": (FilterBankFisher("cubic", **SMALL), voxels, y),
        "bank_search": (
            FilterBankFisherCV(subgroups=["C4", "full"], shrinkages=[0.1], **SMALL),
            X,
            y,
        ),
        "bank_transformer": (FilterBankTransformer(ring, **SMALL), hexagons[:, 1:7], y),
        "bank_backbone": (FilterBankFisher(backbone=np.tanh, n_copies=2, **SMALL), X, y),
        "bank_backbone_alone": (BackboneTransformer(np.tanh), X, y),
        "transformer": (SymmetryTransformer(degree=3), small, y),
    }
    for name, (model, chips, labels) in cases.items():
        yield (
            name,
            model.fit(chips, labels),
            np.asarray(chips[:12]),
        )
    scenes, marks = make_marked_scenes(4, shape=84, n_targets=6, random_state=0)
    grey, points = (
        [scene[..., 0] for scene in scenes],
        [Targets(scene_marks.positions) for scene_marks in marks],
    )
    yield "detector", SceneDetector().fit(scenes[:3], marks[:3]), scenes[3]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*too thin")  # a sample need not be good
        outlined = SceneDetector(outlines=True, effort=0).fit(scenes[:3], marks[:3])
    yield "detector_outlines", outlined, scenes[3]
    survey = Survey(
        outlined, scenes * 3, zones={"a": [[0, 0], [0, 80], [80, 0]]}, groups=list("abc") * 4
    )
    for window in survey.next_windows(9, 0):
        survey.record(window, marks[window.scene % 4])
    yield "survey", survey, scenes[3]
    with_backbone = SceneDetector(size=15, subgroup="flip_lr", backbone=CENTRAL_COLUMN)
    yield "detector_backbone", with_backbone.fit(grey[:3], points[:3]), grey[3]
    yield "stream", SymmetricQFD().partial_fit(small, y, [0, 1]), small[:12]
    yield "stream_fixed", SymmetricQFD(shrinkage=0.1).partial_fit(small, y, [0, 1]), small[:12]
    local = SymmetricQFD(shrinkage_target="local")
    yield "stream_local", local.partial_fit(small, y, [0, 1]), small[:12]
    yield "stream_bank", FilterBankFisher(**SMALL).partial_fit(small, y, [0, 1]), small[:12]


def outputs(name, model, chips):
    """Return all that a model must give again; a stream is also continued."""
    if isinstance(model, Survey):
        regions = [window.region for window in model.next_windows(99, 0)]
        return {
            "total": model.total(),
            "count": model.counts()["count"],
            "regions": np.sort(regions, axis=0),
        }
    if isinstance(model, SceneDetector):
        found = model.detect(chips)
        drawn = {"corners": found.turned_boxes().mean(axis=1)} if found.outlines else {}
        return drawn | {
            "boxes": np.asarray(found),
            "scores": found.scores,
            "recall_": model.recall_,
        }
    results = {m: getattr(model, m)(chips) for m in METHODS if hasattr(model, m)}
    results |= {a: getattr(model, a) for a in ATTRIBUTES if hasattr(model, a)}
    if name.startswith("stream"):
        model.partial_fit(chips + 1, np.arange(len(chips)) % 2)
        results["continued"] = model.decision_function(chips)
    return results


def flat_state(value, path=""):
    """Return all that is saved of `value`, as a dict from each entry's path to its value."""
    if type(value).__module__ in ("sklearn_qfd", "sklearn_qfd.detection"):
        value = value.__getstate__()
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {path: None if callable(value) else value}
    entries = [flat_state(entry, f"{path}/{key}") for key, entry in value.items()]
    return {key: leaf for entry in entries for key, leaf in entry.items()}


if __name__ == "__main__":
    folder = FOLDER / f"format{Targets([]).__getstate__()['sklearn_qfd_format']}"
    folder.mkdir(parents=True)
    for name, model, chips in fitted_models():
        joblib.dump(model, folder / f"{name}.joblib")
        np.savez(folder / f"{name}.npz", chips=chips, **outputs(name, model, chips))
