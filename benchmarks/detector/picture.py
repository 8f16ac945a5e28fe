"""Draw the README's picture: detections in the first test scenes of trees and of cells."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

from sklearn_qfd import SceneDetector, Targets
from sklearn_qfd._plots.scenes import plot_detections

from .datasets import load

NAMES = {"trees": ["tree"], "cells": ["red cell", "white cell", "platelet"]}

figure, axes = plt.subplots(1, 2, figsize=(10, 4.3), width_ratios=[3, 4], layout="constrained")
for (name, count), ax in zip({"trees": 5, "cells": 10}.items(), axes, strict=True):
    train, test = load(Path(sys.argv[1]), name)
    train = train.draw(count, 0)
    found = (
        SceneDetector(size=train.size).fit(train.images, train.targets).detect(test.images[0])
    )
    labels = [NAMES[name][number] for number in found.labels]
    plot_detections(test.images[0], Targets(found.positions, found.sizes, labels=labels), ax=ax)
    ax.set_axis_off()
    ax.legend(loc="lower right")
figure.savefig(Path(__file__).parents[2] / "docs/images/detections.jpg", dpi=100)
