"""A simulated hexagonal sensor that is tilted, measured in metres, and wired in any order."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import roc_auc_score

from sklearn_qfd import Lattice, SymmetricQFD
from sklearn_qfd._plots.filters import plot_filter
from sklearn_qfd.datasets import make_sar_chips

wiring = np.random.default_rng(0).permutation(61)
cos, sin = np.cos(0.2), np.sin(0.2)
positions = 0.05 * Lattice.hexagonal(5).points[wiring] @ [[cos, sin], [-sin, cos]]
X, y = make_sar_chips(5000, lattice="hexagonal", random_state=0)
X = X[:, wiring]

lattice = Lattice.from_points(positions)
print(lattice)
for subgroup in ("none", "rotations", "full"):
    model = SymmetricQFD(lattice, subgroup).fit(X[:1000], y[:1000])
    auc = roc_auc_score(y[1000:], model.decision_function(X[1000:]))
    print(f"{subgroup:10} {lattice.n_coefficients(subgroup):5} coefficients, AUC {auc:.3f}")

plot_filter(model)
plt.savefig("hexagonal_sensor.png", dpi=80)
print("Saved hexagonal_sensor.png")
