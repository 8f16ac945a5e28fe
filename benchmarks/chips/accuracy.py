"""Test AUC (accuracy, with many classes) of our classifiers and the network, on real data."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_qfd import FilterBankFisher, SymmetricQFD

from ..timing import print_machine, seconds
from .datasets import TASKS, Task

# Each set, with its numbers of training chips; None is all.
ROWS = {
    "ships": (500, None),
    "venus": (500, None),
    "visium": (500,),
    "landsat": (500, None),
    "digits": (1000, None),
    "vessels": (None,),
    "pines": (None,),
}
MODELS = ("quadratic", "local", "bank", "turned", "network")


def make(model: str, name: str, task: Task) -> Any:
    """Return the model, or None where it does not apply or would not fit in memory."""
    small = task.X[0].size <= 100
    if model == "quadratic" and (small or len(task.y) <= 1000):
        return SymmetricQFD(**task.settings)
    if model == "local" and small:
        return SymmetricQFD(shrinkage_target="local", **task.settings)
    if model == "bank":
        return FilterBankFisher(**task.settings)
    if model == "turned" and name == "digits":
        return FilterBankFisher(n_angles=16, n_hidden=4096, **task.settings)
    if model == "network" and "lattice" not in task.settings:
        from .network import Network

        return Network(**task.settings)
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of .npz files")
    parser.add_argument("--sets", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    args = parser.parse_args()
    print_machine()
    for name in args.sets:
        task = TASKS[name](args.data)
        for draws in map(task.draws, ROWS[name]):
            cells = []
            for model in args.models:
                if (classifier := make(model, name, draws[0])) is not None:
                    results: list[float] = []
                    time = seconds(
                        lambda r=results, d=draws, m=classifier: r.extend(t.judge(m) for t in d)
                    )
                    cells.append(f"{model} {np.mean(results):.4f} ({time / len(draws):.1f} s)")
            print(f"{name}, {len(draws[0].y):,}:", *cells, sep="  ", flush=True)


if __name__ == "__main__":
    main()
