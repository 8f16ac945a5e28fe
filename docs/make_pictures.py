"""Redraw docs/images, from the examples; the pictures of real data come from benchmarks/."""

import os
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt

from sklearn_qfd import Lattice
from sklearn_qfd.plotting import plot_orbits

docs = Path(__file__).resolve().parent
os.chdir(docs / "images")
del sys.argv[1:]
sys.path.insert(0, str(docs.parent / "examples"))
for name in ("demo", "detect_in_scene", "hexagonal_sensor", "turned_digits"):
    runpy.run_path(str(docs.parent / "examples" / f"{name}.py"), run_name="__main__")

for name, lattice in {"square": Lattice.square(5), "hexagonal": Lattice.hexagonal(4)}.items():
    subgroups = lattice.subgroups()
    shape = (2, 5) if len(subgroups) == 10 else (4, 4)
    figure, axes = plt.subplots(*shape, figsize=(10, 2.2 * shape[0]), layout="constrained")
    for subgroup, ax in zip(subgroups, axes.flat, strict=True):
        plot_orbits(lattice, subgroup, ax=ax)
    figure.savefig(f"subgroups_{name}.png", dpi=80)
