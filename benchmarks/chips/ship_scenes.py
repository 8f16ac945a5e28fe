"""Detection in the real ship scenes, with our prescreener and with the chips' own."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from sklearn.model_selection import GroupKFold, cross_val_predict

from sklearn_qfd import FilterBankFisher, SymmetricQFD
from sklearn_qfd.detection import detect, find_candidates
from sklearn_qfd.metrics import (
    detection_average_precision,
    match_detections,
    threshold_for_false_alarm,
)

from .datasets import ships

match = partial(match_detections, radius=1)


def difference_of_gaussians(image: np.ndarray) -> np.ndarray:
    """The prescreener whose candidates are the training chips."""
    fine, coarse = (ndimage.gaussian_filter(image.astype(float), sigma) for sigma in (1, 4))
    contrast = fine - coarse
    return np.argwhere((contrast == ndimage.maximum_filter(contrast, 5)) & (contrast > 15))


def lower_threshold(image: np.ndarray) -> np.ndarray:
    return find_candidates(image, threshold=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of .npz files")
    parser.add_argument("--seed", type=int, default=0, help="the bank's random_state")
    args = parser.parse_args()
    task, chips, scenes = (
        ships(args.data),
        *(np.load(args.data / f"ssdd_{n}.npz") for n in ("ships", "scenes")),
    )
    images, boxes = (
        [scenes[f"{kind}_{i}"] for i in scenes["scene_ids"]] for kind in ("image", "targets")
    )
    folds = {"groups": chips["group"][~chips["test"]], "cv": GroupKFold(5)}
    for model in (SymmetricQFD(), FilterBankFisher(random_state=args.seed)):
        held_out = cross_val_predict(model, task.X, task.y, method="decision_function", **folds)
        threshold = threshold_for_false_alarm(task.y, held_out, 0.02)
        model.fit(task.X, task.y)
        for prescreen in (find_candidates, lower_threshold, difference_of_gaussians):
            candidates = [prescreen(image) for image in images]
            results = [
                detect(model, image, candidates=spots, threshold=-np.inf, border="reflect")
                for image, spots in zip(images, candidates, strict=True)
            ]
            precision = detection_average_precision(
                *zip(*results, strict=True), boxes, radius=1
            )
            found = [positions[scores >= threshold] for positions, scores in results]
            hit, reached = (
                np.concatenate(list(map(match, positions, boxes))) >= 0
                for positions in (found, candidates)
            )
            print(
                f"{type(model).__name__}, {prescreen.__name__}: {len(reached)} candidates on "
                f"{reached.sum()} of {sum(map(len, boxes))} ships; "
                f"average precision {precision:.3f}; "
                f"{hit.sum()} ships and {np.sum(~hit)} false alarms "
                "at the threshold for 2% of clutter"
            )


if __name__ == "__main__":
    main()
