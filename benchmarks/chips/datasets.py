"""The real data sets, cut and split as docs/performance.md describes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split

from sklearn_qfd.detection import extract_chips


@dataclass
class Task:
    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    settings: dict[str, Any] = field(default_factory=dict)

    def draws(self, n_chips: int | None, n_draws: int = 3) -> list["Task"]:
        """Return stratified draws of the training chips; None is all of them, once."""
        if n_chips is None:
            return [self]
        splits = (
            train_test_split(
                self.X, self.y, train_size=n_chips, stratify=self.y, random_state=seed
            )
            for seed in range(n_draws)
        )
        return [Task(X, y, self.X_test, self.y_test, self.settings) for X, _, y, _ in splits]

    def judge(self, model: Any) -> float:
        """Fit, and return the test AUC, or the accuracy if there are many classes."""
        model.fit(self.X, self.y)
        if len(np.unique(self.y)) > 2:
            return float(np.mean(model.predict(self.X_test) == self.y_test))
        return float(roc_auc_score(self.y_test, model.decision_function(self.X_test)))


def _split(X: np.ndarray, y: np.ndarray, test: np.ndarray, **settings: Any) -> Task:
    return Task(X[~test], y[~test], X[test], y[test], settings)


def _radar(path: Path) -> Task:
    data = np.load(path)
    return _split(data["X"][:, 8:17, 8:17], data["y"], data["test"])


def ships(folder: Path) -> Task:
    return _radar(folder / "ssdd_ships.npz")


def venus(folder: Path) -> Task:
    return _radar(folder / "venus_volcanoes.npz")


def landsat(folder: Path) -> Task:
    data = np.load(folder / "landsat_statlog.npz")
    return _split(data["X"], data["y"], data["is_test"])


def visium(folder: Path) -> Task:
    """White matter against the rest, on 19 spots; the last donor is the test split."""
    data = np.load(folder / "hex_visium_dlpfc.npz")
    X, scenes = np.log1p(data["X"][:, :19].astype(float)), data["scene"]
    for scene in np.unique(scenes):
        section = X[scenes == scene]
        X[scenes == scene] = (section - section.mean(axis=(0, 1))) / section.std(axis=(0, 1))
    y = (data["y"] == 6).astype(int)
    return _split(X, y, data["donor"] == 2, lattice="hexagonal", channel_axis=-1)


def digits(folder: Path) -> Task:
    data = np.load(folder / "turned_digits.npz")
    return _split(data["X"], data["y"], data["is_test"], subgroup="rotations")


def vessels(folder: Path) -> Task:
    data = np.load(folder / "vessel_voxels.npz")
    X = data["X"].reshape(-1, 14, 2, 14, 2, 14, 2).mean(axis=(2, 4, 6))
    return _split(X, data["y"].ravel(), data["is_test"], lattice="cubic")


def pines(folder: Path) -> Task:
    """The 5×5 chips of all labelled pixels. Test chips overlap training chips, as is usual."""
    data = np.load(folder / "indian_pines.npz")
    positions, labelled = np.argwhere(data["labels"]), data["labels"] > 0
    X = extract_chips(data["image"], positions, 5)
    return _split(X, data["labels"][labelled], ~data["is_train"][labelled])


def eurosat(folder: Path) -> Task:
    data = np.load(folder / "eurosat_rgb_1200.npz")
    return _split(data["X"], data["y"], data["is_test"])


def malaria(folder: Path) -> Task:
    data = np.load(folder / "malaria_1200.npz")
    return _split(data["X"], data["y"], data["is_test"])


TASKS = {
    task.__name__: task
    for task in (ships, venus, landsat, visium, digits, vessels, pines, eurosat, malaria)
}
