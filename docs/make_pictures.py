"""Redraw docs/images, from the examples; that of real data comes from benchmarks/."""

import os
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from sklearn_qfd import FilterBankFisher, Lattice, SceneDetector, SymmetricQFD, Targets
from sklearn_qfd.datasets import make_marked_scenes, make_sar_chips
from sklearn_qfd.detection import extract_chips
from sklearn_qfd.plotting import (
    plot_chips,
    plot_detections,
    plot_evidence,
    plot_filter,
    plot_orbits,
    plot_review,
)

docs = Path(__file__).resolve().parent
os.chdir(docs / "images")
del sys.argv[1:]
for name in ("demo", "hexagonal_sensor", "turned_digits"):
    runpy.run_path(str(docs.parent / "examples" / f"{name}.py"), run_name="__main__")

os.remove("detections.png")  # the manual shows real ones

X, y = make_sar_chips(500, random_state=0)
plot_evidence(FilterBankFisher().fit(X, y), X[y == 1][:5])
plt.savefig("evidence.png", dpi=80)
plot_filter(SymmetricQFD().fit(X, y))
plt.savefig("filters.png", dpi=80)

for name, lattice in {"square": Lattice.square(5), "hexagonal": Lattice.hexagonal(4)}.items():
    subgroups = lattice.subgroups()
    shape = (2, 5) if len(subgroups) == 10 else (4, 4)
    figure, axes = plt.subplots(*shape, figsize=(10, 2.2 * shape[0]), layout="constrained")
    for subgroup, ax in zip(subgroups, axes.flat, strict=True):
        plot_orbits(lattice, subgroup, ax=ax)
    figure.savefig(f"subgroups_{name}.png", dpi=80)

plot_chips(X, np.where(y, "target", "clutter"))
plt.savefig("chips.png", dpi=70)

scenes, marks = make_marked_scenes(6, random_state=0)
scene, true = scenes[4], marks[4]
chip = extract_chips(scene, true.positions[:1].astype(int), 23)[0]
plot_chips([np.rot90(side, turns) for side in (chip, chip[:, ::-1]) for turns in range(4)])
plt.savefig("copies.png", dpi=70)


def save_panels(name, panels):
    """Draw the scene once for each title, with those detections and marks."""
    size = (3.2 * len(panels), 3.4)
    figure, axes = plt.subplots(
        1, len(panels), figsize=size, layout="constrained", squeeze=False
    )
    for ax, (title, (found, marked)) in zip(axes[0], panels.items(), strict=True):
        plot_detections(scene, found, targets=marked, ax=ax).set(title=title)
        ax.set_axis_off()
        if marked is not None:
            ax.get_legend().remove()
    figure.savefig(name, dpi=80)


nothing, region = Targets([]), Targets.from_corners(3, 3, 100, 100)
inside = true[(true.positions < 100).all(axis=1)]
in_region = Targets(inside.positions, inside.sizes, regions=region)
ways = {"Complete": true, "A region": in_region, "Partial": true[::3]}
save_panels("marking.png", {title: (nothing, marked) for title, marked in ways.items()})

detector = SceneDetector().fit(scenes[:4], marks[:4])
every, found = detector.detect(scene, threshold=-np.inf), detector.detect(scene)
steps = {"The scene": nothing, "Every peak": every, "Above the threshold": found}
boxes = {title: (Targets(step.positions, step.sizes), None) for title, step in steps.items()}
save_panels("stages.png", boxes)

plt.figure(figsize=(5, 5), layout="constrained")
plot_detections(scene, found, ax=plt.gca())
plt.savefig("found.png", dpi=80)

# Four targets are left unmarked, and one mark is put on empty water.
slips = Targets(
    [*true.positions[4:], [150, 8]],
    [*true.sizes[4:], [12, 12]],
    labels=[*true.labels[4:], "boat"],
)
plot_review(detector, [scene], [slips])
plt.savefig("review.png", dpi=80)
