"""The quality and the cost of outlines, beside a watershed and a small U-Net on the same boxes.

    python -m benchmarks.detector.outlines DATA [--rows nuclei:10 ...] [--results FILE]

All three outline the detections of one fit, and keep their scores. A row that ends in ":boxes"
learns from boxes alone.
"""

import argparse
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np

from sklearn_qfd import SceneDetector, Targets
from sklearn_qfd._detector import scanner, training
from sklearn_qfd.detection import measure
from sklearn_qfd.metrics import detection_average_precision, match_detections

from .accuracy import FinishedRuns
from .datasets import Scenes, load
from .segmenters import UNet, watershed_outlines

ROWS = ["nuclei:10", "worms:10", "vehicles:10", "particles:15", "nuclei:10:boxes"]
LEAST_SCORE = -4.0  # lower detections add nothing to the average precision


def judge(found: list[Targets], test: Scenes, threshold: float) -> dict[str, float]:
    """Return average precision by outlines, and the errors of the targets that are reported."""
    areas, axes = [], []
    for image, detections, marks in zip(test.images, found, test.targets, strict=True):
        reported = detections[detections.scores >= threshold]
        matches = match_detections(reported, marks, iou=0.5)
        ours, true = (
            measure(image, reported[matches >= 0]),
            measure(image, marks[matches[matches >= 0]]),
        )
        areas += list(ours["area"] / true["area"] - 1)
        axes += list((ours["orientation"] - true["orientation"] + 90) % 180 - 90)
    precisions = {
        f"AP{iou * 100:.0f}": detection_average_precision(
            found, test.targets, iou=iou, outlines=True, interpolate=True
        )
        for iou in (0.5, 0.75)
    }
    return precisions | {
        "area error": np.nanmedian(np.abs(areas)),
        "area bias": np.nanmedian(areas),
        "axis error": np.nanmedian(np.abs(axes)),
    }


class Timed:
    """Stands in for a function, and keeps its arguments and its processor time."""

    def __init__(self, function) -> None:
        self._function, self.calls, self.seconds = function, [], 0.0

    def __call__(self, *arguments):
        start = time.process_time()
        result = self._function(*arguments)
        self.seconds += time.process_time() - start
        self.calls.append(arguments)
        return result


def run(train: Scenes, test: Scenes, seed: int, from_boxes: bool, has_rivals: bool) -> dict:
    marks = [Targets(m.positions, m.sizes, labels=m.labels) for m in train.targets]
    detector = SceneDetector(outlines=True, random_state=seed, n_jobs=1)
    fit = Timed(detector.fit)
    with patch.object(training, "fit_outliner", Timed(training.fit_outliner)) as learning:
        fit(train.images, marks if from_boxes else train.targets)
    with patch.object(scanner, "add_outlines", Timed(scanner.add_outlines)) as drawing:
        found = detector.predict(test.images, threshold=LEAST_SCORE)
    boxes = [peaks[peaks.scores >= LEAST_SCORE] for _, _, peaks, _ in drawing.calls]
    figures = judge(found, test, detector.threshold_) | {
        "box AP without outlines": test.quality(boxes),
        "box AP": test.quality(found),
        "held-out area error": detector.area_error_,
        "added to the fit": learning.seconds / (fit.seconds - learning.seconds),
        "ms a target": 1000 * drawing.seconds / sum(map(len, boxes)),
    }
    rivals = {}
    if has_rivals and not from_boxes:
        rivals = {"watershed": watershed_outlines(train), "U-Net": UNet(seed).fit(train).draw}
    for name, draw in rivals.items():
        drawn = [
            Targets(**vars(peaks) | {"outlines": draw(image, peaks)})
            for image, peaks in zip(test.images, boxes, strict=True)
        ]
        figures |= {
            f"{name} {k}": v for k, v in judge(drawn, test, detector.threshold_).items()
        }
    return {name: float(value) for name, value in figures.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--rows", nargs="+", default=ROWS, help="as set:scenes")
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument(
        "--rival-draws", type=int, default=1, help="on which the rivals run too"
    )
    parser.add_argument("--results", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    done = FinishedRuns(options.results)
    for row in options.rows:
        name, count, *from_boxes = row.split(":")
        train, test = load(options.data, name, with_outlines=True)
        for seed in range(options.draws):
            if (key := f"{row} {seed}") not in done.figures:
                has_rivals = seed < options.rival_draws
                done.add(
                    key,
                    run(train.draw(int(count), seed), test, seed, bool(from_boxes), has_rivals),
                )
        for n_draws in sorted({options.draws, options.rival_draws} - {0}):
            runs = [done.figures[f"{row} {seed}"] for seed in range(n_draws)]
            means = [f"{key} {np.mean([run[key] for run in runs]):.3f}" for key in runs[-1]]
            print(f"{row}, {n_draws} draw(s): {' | '.join(means)}", flush=True)


if __name__ == "__main__":
    main()
