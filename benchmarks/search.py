"""`SymmetricQFDCV` against GridSearchCV over 10 subgroups, 10 shrinkages and 5 folds."""

import argparse

import numpy as np
from sklearn.model_selection import GridSearchCV

from sklearn_qfd import Lattice, SymmetricQFD, SymmetricQFDCV
from sklearn_qfd.datasets import make_sar_chips

from timing import print_machine, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chips", type=int, default=8766, help="simulated 9×9 chips")
    X, y = make_sar_chips(parser.parse_args().chips, random_state=0)
    print_machine()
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
