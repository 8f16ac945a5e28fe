"""Our classifiers and a frozen network, on the same 600 chips to train and 600 to test."""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.linear_model import RidgeClassifierCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_qfd import BackboneTransformer, FilterBankFisher, SymmetricQFD
from sklearn_qfd._backbones.network import Network

from ..chips.datasets import TASKS, Task
from ..timing import print_machine, seconds

N_CHIPS = 600


class Recorder:
    """Times the network, and lets the rival reuse what it has worked out."""

    def __init__(self) -> None:
        self.seconds, self.known, forward = 0.0, {}, Network.rows

        def rows(network: Network, images: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
            keys, start = [hash(image.tobytes()) for image in images], time.perf_counter()
            if not all(key in self.known for key in keys):
                self.known.update(zip(keys, forward(network, images, shape), strict=True))
            self.seconds += time.perf_counter() - start
            return np.array([self.known[key] for key in keys])

        Network.rows = rows


def draws(task: Task) -> list[Task]:
    """Return three random draws of both splits, or the task itself if it has no more chips."""
    if len(task.y) <= N_CHIPS:
        return [task]
    rngs = map(np.random.default_rng, range(3))
    rows = (
        [np.sort(rng.permutation(len(y))[:N_CHIPS]) for y in (task.y, task.y_test)]
        for rng in rngs
    )
    return [Task(task.X[a], task.y[a], task.X_test[b], task.y_test[b]) for a, b in rows]


def with_ridge(transformer: BackboneTransformer) -> Pipeline:
    return make_pipeline(
        transformer, StandardScaler(), RidgeClassifierCV(np.logspace(0, 5, 11))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of .npz files")
    parser.add_argument("--sets", nargs="+", default=["eurosat", "malaria", "ships"])
    parser.add_argument("--backbone", default="facebook/dinov2-small")
    parser.add_argument("--copies", type=int, default=4)
    args = parser.parse_args()
    print_machine()
    settings, recorder = {"backbone": args.backbone, "n_copies": args.copies}, Recorder()
    Network(args.backbone, None).load()
    models = {
        "SymmetricQFD": SymmetricQFD(),
        "FilterBankFisher": FilterBankFisher(),
        "with the backbone": FilterBankFisher(**settings),
        "BackboneTransformer and ridge": with_ridge(BackboneTransformer(**settings)),
        "plain network and ridge": with_ridge(
            BackboneTransformer(args.backbone, subgroup="none")
        ),
    }
    for name in args.sets:
        tasks, recorder.seconds = draws(TASKS[name](args.data)), 0
        total = seconds(partial(models["with the backbone"].fit, tasks[0].X, tasks[0].y))
        print(f"{name}: fit {total:.0f} s, {total / recorder.seconds - 1:.0%} over its passes")
        for label, model in models.items():
            figures = [task.judge(model) for task in tasks]
            print(f"  {label:30} {np.mean(figures):.3f}", np.round(figures, 3), flush=True)


if __name__ == "__main__":
    main()
