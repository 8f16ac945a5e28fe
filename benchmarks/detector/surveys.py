"""Checked and unchecked counts on real scenes, with the true marks in place of a person.

    python -m benchmarks.detector.surveys DATA [--rows nuclei:10 ...] [--models FOLDER]

Each fit's test scenes are one survey, from which windows are drawn many times. The rival draws
the same number of those windows by area alone, and uses no detector.
"""

import argparse
import copy
import warnings
from pathlib import Path

import joblib
import numpy as np

from sklearn_qfd import SceneDetector
from sklearn_qfd._scenes.targets import in_regions
from sklearn_qfd._survey.estimates import Sample, odds_against
from sklearn_qfd.detection import Survey

from .accuracy import ROWS, split
from .datasets import Scenes

N_WINDOWS = 40


def summary(estimates: list, looked_at: list[int], truth: int) -> dict[str, float]:
    count, low, high = np.transpose(estimates) / truth
    return {
        "rms error": np.sqrt(np.mean((count - 1) ** 2)),
        "bias": count.mean() - 1,
        "held": np.mean((low <= 1 + 1e-9) & (high >= 1 - 1e-9)),
        "half width": np.mean(high - low) / 2,
        "targets looked at": np.mean(looked_at),
    }


def run(detector: SceneDetector, test: Scenes, n_trials: int) -> dict[str, float]:
    survey, truth = Survey(detector, test.images), sum(map(len, test.targets))
    count, low, high = survey.total()
    every = survey.next_windows(10**9)
    inside = {
        window: in_regions(
            test.targets[window.scene].positions.clip(
                0, np.subtract(test.images[window.scene].shape[:2], 1)
            ),
            window.region[None],
        ).sum()
        for window in every
    }
    true, areas = np.array([(inside[window], window.region[2:].prod()) for window in every]).T
    odds = odds_against(areas / areas.sum(), N_WINDOWS)
    ours, rival = ([], []), ([], [])
    for seed in range(n_trials):
        trial = copy.copy(survey)
        trial._truths = {}
        for window in (windows := trial.next_windows(N_WINDOWS, seed)):
            trial.record(window, test.targets[window.scene])
        ours[0].append(trial.total())
        ours[1].append(sum(map(inside.get, windows)))
        order = np.argsort(np.random.default_rng(seed).exponential(1 / areas))
        drawn, rest = order[:N_WINDOWS], order[N_WINDOWS:]
        rival[0].append(
            Sample(true[drawn], areas[drawn], odds[drawn], areas[rest].sum()).estimate()
        )
        rival[1].append(true[drawn].sum())
    by_area = {f"by area: {name}": value for name, value in summary(*rival, truth).items()}
    unchecked = {
        "unchecked error": abs(count / truth - 1),
        "unchecked held": low <= truth <= high,
        "unchecked half width": (high - low) / 2 / truth,
    }
    return (
        {"windows": len(every), "targets": truth} | summary(*ours, truth) | by_area | unchecked
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--rows", nargs="+", default=ROWS[:-1], help="as set:scenes")
    parser.add_argument("--draws", type=int, default=3, help="of training scenes")
    parser.add_argument("--trials", type=int, default=70, help="draws of windows, for each fit")
    parser.add_argument("--models", type=Path, metavar="FOLDER", help="keep the fits there")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for row in options.rows:
        runs = []
        for seed in range(options.draws):
            train, test = split(options.data, row, seed, validate=False)
            path = options.models and options.models / f"{row.replace(':', '-')}-{seed}.qfd"
            if path and path.exists():
                detector = joblib.load(path)
            else:
                detector = SceneDetector(size=train.size, random_state=seed)
                detector.fit(train.images, train.targets)
                if path:
                    joblib.dump(detector, path)
            runs.append(run(detector, test, options.trials))
        rows.append({name: np.mean([figures[name] for figures in runs]) for name in runs[0]})
        rows[-1] |= {
            name: np.sqrt(np.mean([f[name] ** 2 for f in runs]))
            for name in runs[0]
            if "rms" in name
        }
        print(
            row,
            " | ".join(f"{name} {value:.3f}" for name, value in rows[-1].items()),
            flush=True,
        )
    for average in np.mean, np.median:
        figures = (f"{name} {average([row[name] for row in rows]):.3f}" for name in rows[0])
        print(average.__name__, " | ".join(figures))


if __name__ == "__main__":
    main()
