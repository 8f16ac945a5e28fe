"""Accuracy and time on real data, against peers with and without augmentation.

Every setting is chosen within the training data. The shrunk QDA needs scikit-learn 1.8.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import RidgeClassifier, RidgeClassifierCV
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import (
    GridSearchCV,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.svm import SVC

from sklearn_qfd import (
    FilterBankFisher,
    FilterBankFisherCV,
    SymmetricQFD,
    SymmetricQFDCV,
    SymmetryTransformer,
)
from sklearn_qfd.metrics import false_alarm_at_detection

from ..timing import print_machine, seconds
from .datasets import TASKS, Task

SETS = ("ships", "venus", "landsat", "visium")
MAX_AUGMENTED_ROWS = 72_000
MAX_TUNING_ROWS = 3000


def flat(X: np.ndarray) -> np.ndarray:
    return X.reshape(len(X), -1).astype(float)


def augmented(task: Task) -> Task:
    """Give each chip all its copies, or as many different ones as the cap allows."""
    reader = SymmetryTransformer(**task.settings).fit(task.X)
    group = reader.lattice_.permutations(reader.subgroup_)
    n, pixels = len(task.y), task.X.reshape(len(task.y), group.shape[1], -1)
    order = np.random.default_rng(0).random((n, len(group))).argsort(axis=1)
    chosen = order[:, : MAX_AUGMENTED_ROWS // n].T
    X = np.concatenate([pixels[np.arange(n)[:, None], group[g]] for g in chosen])
    return Task(flat(X), np.tile(task.y, len(chosen)), flat(task.X_test), task.y_test)


def tuning_chips(task: Task) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Peers are tuned on unaugmented training chips, where held-out scores are honest."""
    rows = np.random.default_rng(0).permutation(len(task.y))[:MAX_TUNING_ROWS]
    return flat(task.X[rows]), task.y[rows], "balanced" if len(np.unique(task.y)) == 2 else None


def tuned_svc(X: np.ndarray, y: np.ndarray, weighting: str | None) -> SVC:
    svc, scoring = (
        SVC(class_weight=weighting, cache_size=2000),
        "roc_auc" if weighting else "accuracy",
    )
    return (
        GridSearchCV(svc, {"C": [0.3, 1, 3, 10]}, cv=3, scoring=scoring)
        .fit(X, y)
        .best_estimator_
    )


def peers(task: Task) -> dict[str, Any]:
    X, y, weighting = tuning_chips(task)
    X = StandardScaler().fit_transform(X)
    ridge = RidgeClassifierCV(np.logspace(0, 6, 13), class_weight=weighting)
    alpha = ridge.fit(PolynomialFeatures(2).fit_transform(X), y).alpha_
    return {
        "shrunk QDA": QuadraticDiscriminantAnalysis(solver="eigen", shrinkage="auto"),
        "polynomial ridge": make_pipeline(
            StandardScaler(),
            PolynomialFeatures(2),
            RidgeClassifier(alpha, class_weight=weighting),
        ),
        "RBF SVC": make_pipeline(StandardScaler(), tuned_svc(X, y, weighting)),
        "gradient boosting": HistGradientBoostingClassifier(random_state=0),
    }


def contenders(task: Task, name: str, whole: bool) -> Iterator[tuple[str, Any, Task]]:
    ours = {"SymmetricQFD": {}, "subgroup='none'": {"subgroup": "none"}}
    if name == "landsat":
        ours["degree=3"] = {"degree": 3}
    if name == "ships" and whole:
        ours["shrinkage=None"] = {"shrinkage": None}
        ours["shrinkage=None, subgroup='none'"] = {"shrinkage": None, "subgroup": "none"}
        ours["lattice='hexagonal'"] = {"lattice": "hexagonal"}
    for label, settings in ours.items():
        yield label, SymmetricQFD(**task.settings, **settings), task
    yield "SymmetricQFDCV", SymmetricQFDCV(**task.settings), task
    yield "FilterBankFisher", FilterBankFisher(**task.settings), task
    if name in ("ships", "venus"):
        yield "FilterBankFisher, 'none'", FilterBankFisher(subgroup="none"), task
        yield "FilterBankFisherCV", FilterBankFisherCV(), task
    plain, copies = Task(flat(task.X), task.y, flat(task.X_test), task.y_test), augmented(task)
    for label, model in peers(task).items():
        yield label, clone(model), plain
        yield f"{label}, augmented", clone(model), copies


def measure(model: Any, task: Task) -> list[float]:
    """With many classes, AUC and false alarms are means of one class against the rest."""
    fit_time = seconds(lambda: model.fit(task.X, task.y))
    outputs = []
    predict_time = seconds(lambda: outputs.append(model.decision_function(task.X_test)))
    scores, labels = outputs[0], model.classes_
    has_probabilities = hasattr(model, "predict_proba")
    probabilities = model.predict_proba(task.X_test) if has_probabilities else None
    if scores.ndim == 1:
        pairs, predicted = [(task.y_test, scores)], labels[(scores > 0).astype(int)]
    else:
        columns = probabilities if has_probabilities else scores
        pairs = [
            (task.y_test == k, column) for k, column in zip(labels, columns.T, strict=True)
        ]
        predicted = labels[scores.argmax(axis=1)]
    return [
        np.mean([roc_auc_score(*pair) for pair in pairs]),
        np.mean([false_alarm_at_detection(*pair, 0.9) for pair in pairs]),
        np.mean(predicted == task.y_test),
        log_loss(task.y_test, probabilities) if has_probabilities else np.nan,
        fit_time,
        predict_time,
    ]


def report(name: str, draws: list[Task], whole: bool) -> None:
    rows: dict[str, list[list[float]]] = {}
    chosen = []
    for task in draws:
        for label, model, data in contenders(task, name, whole):
            rows.setdefault(label, []).append(measure(model, data))
            if isinstance(model, SymmetricQFDCV | FilterBankFisherCV):
                chosen.append(model.subgroup_)
    print(f"\n{name}: {len(draws)} × {len(draws[0].y):,} chips; the searches chose {chosen}")
    print(
        f"{'':32}{'AUC':>7} {'sd':>5} {'FA@90':>6} {'acc.':>6} "
        f"{'loss':>6} {'fit s':>7} {'pred. s':>7}"
    )
    for label, results in rows.items():
        auc, alarms, accuracy, loss, fit, predict = np.mean(results, axis=0)
        print(
            f"{label:32}{auc:7.4f} {np.std(results, axis=0)[0]:5.3f} {alarms:6.1%} "
            f"{accuracy:6.3f} {loss:6.3f} {fit:7.2f} {predict:7.3f}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of .npz files")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    args = parser.parse_args()
    print_machine()
    for name in args.sets:
        task = TASKS[name](args.data)
        report(name, task.draws(500), whole=False)
        report(name, [task], whole=True)


if __name__ == "__main__":
    main()
