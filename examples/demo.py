"""The paper's experiment: unsymmetrised, symmetrised and shrunk detectors.

It runs on simulated chips, or on an .npz file with chips `X` of shape (n, h, w) or
(n, h, w, channels) and two-class labels `y`. These arrays are used if they are there:
`test` (true for the test split), `group` (kept on one side of a random split), and
`margin` (how far each chip's centre lies from its scene's edge).
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedGroupKFold

from sklearn_qfd import SymmetricQFD
from sklearn_qfd.datasets import make_sar_chips
from sklearn_qfd.metrics import false_alarm_at_detection
from sklearn_qfd.plotting import plot_det

Split = tuple[np.ndarray, np.ndarray]


def load(path: str, side: int) -> tuple[Split, Split]:
    """Return the training and test chips of a file, cropped about their centres."""
    with np.load(path) as arrays:
        data = dict(arrays)
    if not {"X", "y"} <= set(data) or data["X"].ndim not in (3, 4):
        raise ValueError(f"{path} must hold X of shape (n, h, w[, channels]), and y.")
    X, y = data["X"], data["y"]
    if len(np.unique(y)) != 2:
        raise ValueError(f"y in {path} must have two classes, clutter and targets.")
    if not 1 <= side <= min(X.shape[1:3]):
        raise ValueError(f"Choose a side of at least 1 and at most {min(X.shape[1:3])}.")
    top, left = (n // 2 - side // 2 for n in X.shape[1:3])
    X = X[:, top : top + side, left : left + side]
    if "test" in data:
        test = data["test"].astype(bool)
    else:
        folds = StratifiedGroupKFold(2, shuffle=True, random_state=0)
        test = np.zeros(len(y), dtype=bool)
        test[next(folds.split(X, y, data.get("group", np.arange(len(y)))))[1]] = True
    whole = data["margin"] >= side // 2 if "margin" in data else True
    return (X[whole & ~test], y[whole & ~test]), (X[whole & test], y[whole & test])


def compare(train: Split, test: Split, source: str, output: str) -> None:
    print(f"{source}: {len(train[1]):,} training and {len(test[1]):,} test chips\n")
    print("detector       coefficients  training error  test error  test AUC  false alarms*")
    detectors = {
        "unsymmetrised": SymmetricQFD(subgroup="none", shrinkage=None),
        "symmetrised": SymmetricQFD(shrinkage=None),
        "shrunk": SymmetricQFD(),
    }
    _, ax = plt.subplots(figsize=(6, 5), layout="constrained")
    for name, model in detectors.items():
        scores = model.fit(*train).decision_function(test[0])
        print(
            f"{name:14} {model.transformer_.n_output_features_:12,} "
            f"{1 - model.score(*train):15.2%} {1 - model.score(*test):11.2%} "
            f"{roc_auc_score(test[1], scores):9.4f} "
            f"{false_alarm_at_detection(test[1], scores, 0.9):14.2%}"
        )
        plot_det(test[1], scores, label=name, ax=ax)
    ax.set_title(f"{source}, test set")
    plt.savefig(output, dpi=100)
    print(f"* on the test set, at 90% detection\n\nSaved the DET plot as {output}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="an .npz file; by default chips are simulated")
    parser.add_argument("--side", type=int, default=9, help="the chips' side (default 9)")
    parser.add_argument("--output", default="det.png", help="where to save the picture")
    args = parser.parse_args()
    try:
        if args.data:
            (train, test), source = load(args.data, args.side), args.data.split("/")[-1]
        else:
            train = make_sar_chips(8000, size=args.side, random_state=0)
            test, source = (
                make_sar_chips(16000, size=args.side, random_state=1),
                "Simulated SAR",
            )
        compare(train, test, source, args.output)
    except (OSError, ValueError) as error:
        raise SystemExit(f"demo: {error}") from error


if __name__ == "__main__":
    main()
