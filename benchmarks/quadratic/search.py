"""`SymmetricQFDCV` against its floor, and against GridSearchCV with 5 folds."""

import argparse

import numpy as np
from sklearn.model_selection import GridSearchCV

from sklearn_qfd import Lattice, SymmetricQFD, SymmetricQFDCV
from sklearn_qfd.datasets import make_sar_chips

from ..timing import print_machine, seconds


def floor(n_chips: int) -> float:
    """Time one Gram product and one `eigh` for each subgroup."""
    lattice, total = Lattice.square(9), 0.0
    for name in lattice.subgroups():
        Z = np.random.default_rng(0).standard_normal((lattice.n_coefficients(name), n_chips))
        total += seconds(lambda Z=Z: np.linalg.eigh(Z @ Z.T))
    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chips", type=int, default=8766, help="simulated 9×9 chips")
    X, y = make_sar_chips(parser.parse_args().chips, random_state=0)
    print_machine()
    ours, least = seconds(lambda: SymmetricQFDCV().fit(X, y)), floor(len(y))
    print(f"the default search: {ours:.1f} s, {ours / least:.2f}× its floor")
    shrinkages = np.logspace(-4, -0.1, 10).tolist()
    grid = {"subgroup": Lattice.square(9).subgroups(), "shrinkage": shrinkages}
    searches = {
        "GridSearchCV": GridSearchCV(SymmetricQFD(), grid, cv=5, scoring="roc_auc"),
        "SymmetricQFDCV": SymmetricQFDCV(shrinkages=shrinkages),
        "SymmetricQFDCV, cv=5": SymmetricQFDCV(shrinkages=shrinkages, cv=5, scoring="roc_auc"),
    }
    times = {}
    for name, search in searches.items():
        times[name] = seconds(lambda s=search: s.fit(X, y))
        ratio = times["GridSearchCV"] / times[name]
        print(f"{name:21}{times[name]:5.0f} s  {ratio:4.1f}× faster  {search.best_params_}")


if __name__ == "__main__":
    main()
