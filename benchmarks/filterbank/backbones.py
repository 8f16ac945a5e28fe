"""The bank, a frozen network with a ridge, and both joined: 600 chips to train, 600 to test."""

import argparse
import time
from pathlib import Path

import numpy as np
from sklearn.linear_model import RidgeClassifierCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_qfd import BackboneTransformer, FilterBankFisher
from sklearn_qfd._backbones.network import Network

from ..chips.datasets import TASKS, Task
from ..timing import print_machine, seconds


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


def cut_down(task: Task) -> Task:
    train, test = (
        np.sort(np.random.default_rng(0).permutation(len(y))[:600])
        for y in (task.y, task.y_test)
    )
    return Task(task.X[train], task.y[train], task.X_test[test], task.y_test[test])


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
    for name in args.sets:
        task, joined = cut_down(TASKS[name](args.data)), FilterBankFisher(**settings)
        recorder.seconds = 0
        total = seconds(lambda model=joined, data=task: model.fit(data.X, data.y))
        added = total / recorder.seconds - 1
        ridge = RidgeClassifierCV(np.logspace(0, 5, 11))
        alone = make_pipeline(BackboneTransformer(**settings), StandardScaler(), ridge)
        figures = [task.judge(model) for model in (FilterBankFisher(), alone, joined)]
        print(
            "{}: bank {:.4f}, backbone {:.4f}, joined {:.4f}".format(name, *figures),
            f"(share {joined.backbone_share_}; fit {total:.0f} s, {added:.0%} over its passes)",
            flush=True,
        )


if __name__ == "__main__":
    main()
