"""`SceneDetector` beside the network of `networks.py`, on the same threads in one run.

To time an earlier release in the same run, install it into a folder of its own and name that:

    pip install --no-deps --target FOLDER git+file://CLONE@COMMIT
    python -m benchmarks.detector.speed DATA --release FOLDER
"""

import argparse
import importlib.util
import sys
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np

from sklearn_qfd import SceneDetector

from ..timing import median_times, print_machine, seconds
from .accuracy import LOW_EFFORT
from .datasets import Scenes, load
from .networks import SceneNetwork

N_STEPS, N_SCANNED, N_FITS = 2000, 12, 3
ROWS = ["ships:30", "vehicles:10", "trees:5", "cars:20"]


def import_release(folder: Path) -> ModuleType:
    """Import another copy of the package, under another name."""
    spec = importlib.util.spec_from_file_location("release", folder / "sklearn_qfd/__init__.py")
    sys.modules["release"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def compare(train: Scenes, test: Scenes, n_steps: int, release: ModuleType | None) -> dict:
    """Return the times of the fits, and of the scans for each megapixel."""
    models = {
        "ours": SceneDetector(size=train.size),
        "low effort": SceneDetector(size=train.size, effort=LOW_EFFORT),
    }
    jobs = {
        name: partial(model.fit, train.images, train.targets) for name, model in models.items()
    }
    if release is not None:
        marks = [release.Targets(t.positions, t.sizes, labels=t.labels) for t in train.targets]
        models["release"] = release.SceneDetector(size=train.size)
        jobs["release"] = partial(models["release"].fit, train.images, marks)
    # One fit's time can be off by a quarter, so the models take several turns.
    fits = median_times(jobs, N_FITS)
    detectors = {name: model.detect for name, model in models.items()}
    if n_steps:
        SceneNetwork(train.size, n_steps=3).fit(train.images, train.targets)  # it starts slowly
        network = SceneNetwork(train.size, n_steps=n_steps)
        fits["network"] = (
            seconds(partial(network.fit, train.images, train.targets)) * N_STEPS / n_steps
        )
        # A barely trained network has peaks everywhere, and listing them is not its cost.
        detectors["one pass of the network"] = partial(network.detect, threshold=0, n_copies=1)
    scans = {
        name: lambda detect=detect: list(map(detect, test.images))
        for name, detect in detectors.items()
    }
    return {
        "fit": fits,
        "scan": {name: time / test.megapixels for name, time in median_times(scans, 9).items()},
    }


def report(row: str, job: str, times: dict[str, float]) -> None:
    ratios = [
        f"{time / times['ours']:.2f}× the speed of {name}"
        for name, time in times.items()
        if name != "ours"
    ]
    unit = "s" if job == "fit" else "s a megapixel"
    print(f"{row}: {job} {times['ours']:.2f} {unit}; {', '.join(ratios)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--rows", nargs="+", default=ROWS)
    parser.add_argument(
        "--steps",
        type=int,
        default=N_STEPS,
        help="of the network, to time and scale up; 0 for none",
    )
    parser.add_argument("--release", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    release = options.release and import_release(options.release)
    print_machine()
    results = []
    for row in options.rows:
        name, count = row.split(":")
        train, test = load(options.data, name)
        results.append(
            compare(train.draw(int(count), 0), test.draw(N_SCANNED, 0), options.steps, release)
        )
        for job, times in results[-1].items():
            report(row, job, times)
    for job, times in results[0].items():
        logs = {name: np.log([result[job][name] for result in results]) for name in times}
        report("geometric mean", job, {name: np.exp(logs[name].mean()) for name in times})


if __name__ == "__main__":
    main()
