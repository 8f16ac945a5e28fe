"""Counts, the ranges that the detector reports, and partial marks, on real scenes.

    python -m benchmarks.detector.counts DATA [--shares 1 0.25] [--rows cells:10 ...]

A share below 1 keeps each mark with that chance, and fits with `marking="partial"`. With
`--unaware`, it fits with the default, to see whether that warns. `--results` and `--validate`
are as in `accuracy`.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np

from sklearn_qfd import SceneDetector

from .accuracy import ROWS, FinishedRuns, split
from .datasets import TREE_SIZE, Scenes

CROWDED = ["worms:10", "nuclei:10", "cells:10", "trees:5"]


def run(train: Scenes, test: Scenes, share: float, marking: str, seed: int) -> dict[str, float]:
    """Fit to a `share` of one draw's marks, and measure against all the test scenes' marks."""
    rng = np.random.default_rng(seed)
    marks = [targets[rng.random(len(targets)) < share] for targets in train.targets]
    with warnings.catch_warnings(record=True) as of_fit:
        warnings.simplefilter("always")
        start = time.process_time()
        model = SceneDetector(size=train.size, marking=marking, random_state=seed)
        model.fit(train.images, marks)
        seconds = time.process_time() - start
    with warnings.catch_warnings(record=True) as of_scan:
        warnings.simplefilter("always")
        found = model.predict(test.images, threshold=-np.inf)
        total = model.count(test.images).sum()
    n_true = sum(map(len, test.targets))
    n_found = sum((targets.scores >= model.threshold_).sum() for targets in found)
    # The detector's own figures count a point as hit within half its size's diagonal.
    curve, thresholds = test.f1_curve(found, TREE_SIZE / np.sqrt(2))
    f1 = curve[thresholds >= model.threshold_][-1]
    n_hits = f1 * (n_true + n_found) / 2
    truths = {
        "precision": n_hits / max(n_found, 1),
        "recall": n_hits / n_true,
        "count_error": total / n_true - 1,
    }
    figures = {
        "quality": test.quality(found),
        "F1": f1,
        "count ratio": total / n_true,
        "|log ratio|": abs(np.log(total / n_true)),
        "at threshold": abs(np.log(max(n_found, 1) / n_true)),
        "marked share": model.marked_share_,
        "warned of marks": any("marking='partial'" in str(entry.message) for entry in of_fit),
        "warned of scenes": bool(of_scan),
        "fit, cpu s": seconds,
    }
    for name, truth in truths.items():
        low, high = getattr(model, f"{name}_range_")
        figures |= {f"{name} covered": low <= truth <= high, f"{name} width": high - low}
    return {name: float(value) for name, value in figures.items()}


def summary(runs: list[dict[str, float]]) -> str:
    ratios = [figures["count ratio"] for figures in runs]
    means = [f"{key} {np.mean([figures[key] for figures in runs]):.3f}" for key in runs[0]]
    return " | ".join([*means, f"ratios {min(ratios):.2f} to {max(ratios):.2f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--rows", nargs="+", help="as set:scenes")
    parser.add_argument("--shares", nargs="+", type=float, default=[1, 0.25])
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--unaware", action="store_true")
    parser.add_argument("--validate", action="store_true")
    parser.add_argument("--results", type=Path)
    options = parser.parse_args()
    done = FinishedRuns(options.results)
    for share in options.shares:
        marking, every = "complete" if share == 1 or options.unaware else "partial", []
        for row in options.rows or (ROWS[:-1] if share == 1 else CROWDED):
            for seed in range(options.draws):
                key = f"{row} {share:g} {marking} {seed} {options.validate}"
                if key not in done.figures:
                    scenes = split(options.data, row, seed, options.validate)
                    done.add(key, run(*scenes, share, marking, seed))
                every.append(done.figures[key])
            print(f"{row:12} {share:4g} {summary(every[-options.draws :])}", flush=True)
        print(f"{'all':12} {share:4g} {summary(every)}")


if __name__ == "__main__":
    main()
