"""The README's picture: accuracy against the number of labels, on real data."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from sklearn_qfd import FilterBankFisher, SymmetricQFD

from .classical_rivals import augmented, tuned_svc, tuning_chips
from .datasets import TASKS, Task
from .network import Network

SIZES = (100, 300, 1000, 3000)
PANELS = {
    "ships": ("Ships in radar, 9×9", "Test AUC"),
    "venus": ("Volcanoes on Venus, 9×9", "Test AUC"),
    "digits": ("Digits at any heading, 28×28", "Test accuracy"),
}
CONTENDERS = {
    "FilterBankFisher": lambda task: task.judge(FilterBankFisher(**task.settings)),
    "SymmetricQFD": lambda task: task.judge(SymmetricQFD(**task.settings)),
    "Small network, augmented": lambda task: task.judge(Network(**task.settings)),
    "RBF SVC, augmented": lambda task: augmented(task).judge(tuned_svc(*tuning_chips(task))),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of .npz files")
    parser.add_argument("--output", default="learning_curves.png", help="where to save it")
    args = parser.parse_args()
    figure, axes = plt.subplots(1, 3, figsize=(10.5, 3.5), layout="constrained")
    for ax, (name, (title, measure)) in zip(axes, PANELS.items(), strict=True):
        task = TASKS[name](args.data)
        if name == "digits":  # the SVC would take minutes over all 10,000
            task = Task(task.X, task.y, task.X_test[:2000], task.y_test[:2000], task.settings)
        for (label, judge), style in zip(
            CONTENDERS.items(), ("o-", "o-", "s--", "s--"), strict=True
        ):
            means = [np.mean([judge(draw) for draw in task.draws(n)]) for n in SIZES]
            print(f"{name:7}{label:26}", *(f"{mean:.3f}" for mean in means), flush=True)
            ax.semilogx(SIZES, means, style, label=label, markersize=4)
        ax.set_xticks(SIZES, [f"{n:,}" for n in SIZES])
        ax.minorticks_off()
        ax.grid(alpha=0.3)
        ax.set(title=title, xlabel="Labelled chips", ylabel=measure)
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(args.output, dpi=90)


if __name__ == "__main__":
    main()
