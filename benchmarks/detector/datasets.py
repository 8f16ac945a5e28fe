"""The real scenes with marks, drawn and judged as docs/performance.md describes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sklearn_qfd import Targets
from sklearn_qfd.metrics import detection_average_precision, froc_curve

FILES = {
    "worms": "bbbc010_worms.npz",
    "cars": "hituav_cars.npz",
    "nuclei": "dsb_nuclei.npz",
    "ships": "ssdd_full.npz",
    "vehicles": "nwpu_vehicles.npz",
    "cells": "bccd_scenes.npz",
    "trees": "urban_trees.npz",
    "particles": "emps_particles.npz",
    "gravel": "gravel_grains.npz",
}
TREE_SIZE, TREE_RADIUS = 14, 10


@dataclass
class Scenes:
    """Images with their marks. `size` is stated only where the marks are points."""

    images: list[np.ndarray]
    targets: list[Targets]
    size: int | None

    def select(self, numbers: np.ndarray) -> "Scenes":
        images = [self.images[number] for number in numbers]
        return Scenes(images, [self.targets[number] for number in numbers], self.size)

    def draw(self, count: int, seed: int) -> "Scenes":
        return self.select(np.random.default_rng(seed).permutation(len(self.images))[:count])

    @property
    def megapixels(self) -> float:
        return sum(image.shape[0] * image.shape[1] for image in self.images) / 1e6

    def quality(self, found: list[Targets]) -> float:
        """Return the average precision of boxes, or the best F1 of points."""
        if self.size is None:
            return detection_average_precision(found, self.targets, iou=0.5, interpolate=True)
        return float(self.f1_curve(found, TREE_RADIUS)[0].max())

    def f1_curve(self, found: list[Targets], radius: float) -> tuple[np.ndarray, np.ndarray]:
        """Return F1 at each threshold, and the thresholds. Points are hit within `radius`."""
        criterion = {"iou": 0.5} if self.size is None else {"radius": radius}
        alarms, recall, thresholds = froc_curve(found, self.targets, **criterion)
        alarms_per_target = alarms * len(found) / sum(map(len, self.targets))
        return 2 * recall / (1 + recall + alarms_per_target), thresholds


def read_outlines(folder: Path, name: str) -> np.ndarray:
    """Return an array of objects, with the outline of each of a set's boxes."""
    path = folder / FILES[name]
    apart = path.with_name(f"{path.stem}_outlines.npz")
    with np.load(apart if apart.exists() else path) as data, np.load(path) as marks:
        starts = np.searchsorted(data["vertex_target"], np.arange(1, len(marks["boxes"])))
        outlines = np.split(data["vertices"] - 0.5, starts)
    return np.fromiter((o if len(o) > 2 else None for o in outlines), object, len(outlines))


def load(folder: Path, name: str, with_outlines: bool = False) -> tuple[Scenes, Scenes]:
    """Return the training scenes and the test scenes."""
    data = dict(np.load(folder / FILES[name]))
    outlines = read_outlines(folder, name) if with_outlines else None
    images, targets = [], []
    for number in range(len(data["is_test"])):
        in_scene = data["box_scene"] == number
        corners, sizes = np.hsplit(data["boxes"][in_scene].astype(float), 2)
        images.append(data[f"image_{number}"])
        boxes = (corners,) if name == "trees" else (corners + sizes / 2 - 0.5, sizes)
        shapes = {} if outlines is None else {"outlines": outlines[in_scene]}
        targets.append(Targets(*boxes, labels=data["box_class"][in_scene], **shapes))
    scenes = Scenes(images, targets, TREE_SIZE if name == "trees" else None)
    is_test = data["is_test"].astype(bool)
    return scenes.select(np.flatnonzero(~is_test)), scenes.select(np.flatnonzero(is_test))
