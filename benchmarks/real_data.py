"""The real data sets, cut and split as docs/performance.md describes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np


@dataclass
class Task:
    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    settings: dict[str, Any] = field(default_factory=dict)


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
        own = X[scenes == scene]
        X[scenes == scene] = (own - own.mean(axis=(0, 1))) / own.std(axis=(0, 1))
    y = (data["y"] == 6).astype(int)
    return _split(X, y, data["donor"] == 2, lattice="hexagonal", channel_axis=-1)


TASKS = {"ships": ships, "venus": venus, "landsat": landsat, "visium": visium}
