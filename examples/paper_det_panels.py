"""The paper's four DET panels, on simulated 7×7 chips."""

import matplotlib.pyplot as plt

from sklearn_qfd import SymmetricQFD
from sklearn_qfd._plots.curves import plot_det
from sklearn_qfd.datasets import make_sar_chips

# As in the paper, there are about as many training targets as untied coefficients.
sets = {
    "training": make_sar_chips(7500, size=7, target_fraction=1 / 6, random_state=0),
    "test": make_sar_chips(15000, size=7, target_fraction=1 / 10, random_state=1),
}
models = {
    "unsymmetrised": SymmetricQFD(subgroup="none", shrinkage=None).fit(*sets["training"]),
    "symmetrised": SymmetricQFD(shrinkage=None).fit(*sets["training"]),
}

figure, (by_model, by_set) = plt.subplots(2, 2, figsize=(10, 9), layout="constrained")
for (model_name, model), model_ax in zip(models.items(), by_model, strict=True):
    for (set_name, (X, y)), set_ax in zip(sets.items(), by_set, strict=True):
        scores = model.decision_function(X)
        plot_det(y, scores, label=set_name, ax=model_ax).set_title(model_name)
        plot_det(y, scores, label=model_name, n_error_bars=0, ax=set_ax).set_title(set_name)
figure.suptitle("Simulated SAR chips")
figure.savefig("paper_det_panels.png", dpi=80)
print("Saved paper_det_panels.png")
