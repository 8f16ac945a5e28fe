"""The accuracy of `SceneDetector` and its rivals on real scenes, over draws of training scenes.

    python -m benchmarks.detector.accuracy DATA [--models ...] [--rows vehicles:10 ...]

With `--results FILE`, each finished run is added to that file and is not repeated. With
`--validate`, the training scenes that were not drawn take the place of the test scenes: choose
designs and defaults that way. To measure a release, install it and ask for the model "default".
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np

from sklearn_qfd import SceneDetector, Targets
from sklearn_qfd.metrics import match_detections

from .datasets import TREE_RADIUS, TREE_SIZE, Scenes, load

ROWS = [
    *("worms:10", "cars:20", "nuclei:10", "ships:30"),
    *("vehicles:10", "cells:10", "trees:5", "particles:15", "gravel:3", "trees:130"),
]
LOW_EFFORT = 0.75
DETECTORS = {
    "closed-form": {"effort": 0},
    "low-effort": {"effort": LOW_EFFORT},
    "default": {},
    "effort-2": {"effort": 2},
    "effort-5": {"effort": 5},
    "effort-10": {"effort": 10},
    "backbone": {"backbone": "timm/resnet18.a1_in1k"},
}
NETWORKS = {"network": {}, "resnet": {"pretrained": True}}
N_VALIDATION_SCENES = 50
N_EXPOSED, GAINS = 20, (0.35, 0.5, 2)  # test scenes that are also counted at other exposures


class FinishedRuns:
    """Each run's figures. With a `path`, they are kept there, so that no run is repeated."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        lines = path.read_text().splitlines() if path and path.exists() else []
        self.figures = dict(map(json.loads, lines))

    def add(self, key: str, figures: dict[str, float]) -> None:
        self.figures[key] = figures
        if self._path:
            with self._path.open("a") as file:
                print(json.dumps([key, figures]), file=file)


def run(name: str, train: Scenes, test: Scenes, seed: int) -> dict[str, float]:
    """Fit one model to one draw, and measure it."""
    if name in NETWORKS:
        from .networks import SceneNetwork

        model, list_all = SceneNetwork(train.size, seed=seed, **NETWORKS[name]), {}
    else:
        model = SceneDetector(size=train.size, random_state=seed, **DETECTORS[name])
        list_all = {"threshold": -np.inf}
    start = time.perf_counter()
    model.fit(train.images, train.targets)
    fitted = time.perf_counter()
    found = [model.detect(image, **list_all) for image in test.images]
    figures = {
        "fit, s": fitted - start,
        "scan, s/megapixel": (time.perf_counter() - fitted) / test.megapixels,
        "quality": test.quality(found),
    }
    if name in DETECTORS:
        # The detector's own figures count a point as hit within half its size's diagonal.
        f1, thresholds = test.f1_curve(found, TREE_SIZE / np.sqrt(2))
        figures["F1"] = f1[thresholds >= model.threshold_][-1]
        figures["best F1"] = f1.max()
        precision, recall = model.precision_, model.recall_
        figures["reported F1"] = 2 * precision * recall / (precision + recall or 1)
        figures |= recalls(found, test, model.threshold_)
        some = test.images[:N_EXPOSED]
        usual = model.count(some).sum()
        for gain in GAINS:
            counts = model.count([np.float32(gain) * image for image in some])
            figures[f"count at {gain}× the signal"] = counts.sum() / usual
    return figures


def recalls(found: list[Targets], test: Scenes, threshold: float) -> dict[str, float]:
    """Return the recall at any threshold, and that at the edge over that inside."""
    criterion = {"iou": 0.5} if test.size is None else {"radius": TREE_RADIUS}
    scores, at_edge, is_wide = [], [], []
    for image, detections, marks in zip(test.images, found, test.targets, strict=True):
        best = np.full(len(marks) + 1, -np.inf)
        best[match_detections(detections, marks, **criterion)] = detections.scores
        sizes = np.zeros((len(marks), 2)) if marks.sizes is None else marks.sizes
        room = np.minimum(
            marks.positions + 0.5, np.subtract(image.shape[:2], 0.5) - marks.positions
        )
        scores += list(best[:-1])
        at_edge += list((room - sizes / 2 < 0.6).any(axis=1))
        is_wide += list(sizes.min(axis=1) >= 8)
    is_found, at_edge = np.array(scores) >= threshold, np.array(at_edge)
    edge, inside = is_found[at_edge & is_wide], is_found[~at_edge & is_wide]
    return {
        "recall at any threshold": np.isfinite(scores).mean(),
        "edge over inside": edge.mean() / inside.mean() if len(edge) else np.nan,
    }


def split(data: Path, row: str, seed: int, validate: bool) -> tuple[Scenes, Scenes]:
    """Return one draw of a row's training scenes, and the scenes to measure on."""
    name, count = row.split(":")
    train, test = load(data, name)
    drawn = train.draw(len(train.images), seed)
    order = np.arange(len(drawn.images))
    if validate:
        test = drawn.select(order[int(count) :][:N_VALIDATION_SCENES])
    return drawn.select(order[: int(count)]), test


def summary(runs: list[dict[str, float]]) -> str:
    qualities = [figures["quality"] for figures in runs]
    others = [key for key in runs[0] if key != "quality"]
    means = [f"{key} {np.mean([figures[key] for figures in runs]):.3f}" for key in others]
    spread = f"({min(qualities):.2f} to {max(qualities):.2f})"
    return " | ".join([f"{np.mean(qualities):.3f} {spread}", *means])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--rows", nargs="+", default=ROWS, help="as set:scenes")
    parser.add_argument(
        "--models",
        nargs="+",
        choices=[*DETECTORS, *NETWORKS],
        default=["closed-form", "default", *NETWORKS],
    )
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--validate", action="store_true")
    parser.add_argument("--results", type=Path)
    options = parser.parse_args()
    done = FinishedRuns(options.results)
    for row in options.rows:
        for model in options.models:
            keys = [f"{row} {model} {seed} {options.validate}" for seed in range(options.draws)]
            for seed, key in enumerate(keys):
                if key not in done.figures:
                    scenes = split(options.data, row, seed, options.validate)
                    done.add(key, run(model, *scenes, seed))
            runs = [done.figures[key] for key in keys]
            print(f"{row:12} {model:12} {summary(runs)}", flush=True)


if __name__ == "__main__":
    main()
