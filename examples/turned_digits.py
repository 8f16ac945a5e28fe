"""scikit-learn's handwritten digits, turned and mirrored at random."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import StratifiedShuffleSplit, cross_val_score
from sklearn.svm import SVC

from sklearn_qfd import FilterBankFisher, Lattice, SymmetricQFD

X, y = load_digits(return_X_y=True)
GROUP = Lattice.square(8).permutations()
motions = np.random.default_rng(0).choice(GROUP, len(X))
X = np.take_along_axis(X, motions, axis=1)


class AugmentedSVC(SVC):
    """The fair rival: it is shown all eight copies of each training digit."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> SVC:
        return super().fit(X[:, GROUP].reshape(-1, X.shape[1]), y.repeat(len(GROUP)))


sizes = [50, 100, 200, 400, 800]
models = {
    "FilterBankFisher": FilterBankFisher(),
    "SymmetricQFD": SymmetricQFD(),
    "SymmetricQFD, no symmetry": SymmetricQFD(subgroup="none"),
    "RBF SVC on all 8 copies": AugmentedSVC(C=10),
}
_, ax = plt.subplots(layout="constrained")
print(f"{'training digits':26}", *(f"{n:5}" for n in sizes))
for name, model in models.items():
    draws = (
        StratifiedShuffleSplit(3, train_size=n, test_size=900, random_state=0) for n in sizes
    )
    accuracy = [cross_val_score(model, X, y, cv=cv).mean() for cv in draws]
    print(f"{name:26}", *(f"{a:.3f}" for a in accuracy))
    ax.semilogx(sizes, accuracy, "o-", label=name)
ax.set_xticks(sizes, [str(n) for n in sizes])
ax.minorticks_off()
ax.set(xlabel="Training digits", ylabel="Test accuracy", title="Digits, turned and mirrored")
ax.legend()
plt.savefig("turned_digits.png", dpi=90)
print("Saved turned_digits.png")
