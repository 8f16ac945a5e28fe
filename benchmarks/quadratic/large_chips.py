"""The dual solver on large chips of noise, against the linear algebra that it needs."""

import resource
import sys

import numpy as np

from sklearn_qfd import Lattice, SymmetricQFD

from ..timing import print_machine, seconds


def chips(n: int, *shape: int) -> tuple[np.ndarray, np.ndarray]:
    y = np.arange(n) % 2
    X = np.random.default_rng(0).standard_normal((n, *shape))
    X[y == 1] *= 1.05
    return X, y


def time_model(X: np.ndarray, y: np.ndarray) -> float:
    model = SymmetricQFD()
    fit, predict = seconds(lambda: model.fit(X, y)), seconds(lambda: model.predict(X))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )
    print(
        f"{X.shape}: {model.solver_}, fit {fit:.2f} s, predict {predict:.2f} s, "
        f"peak of the process {peak:.2f} GB"
    )
    return fit


def main() -> None:
    print_machine()
    time_model(*chips(60, 21, 21, 3))
    X, y = chips(4000, 25, 25)
    fit, flat = time_model(X, y), X.reshape(len(X), -1)
    products = sum(
        seconds(lambda p=p: flat @ flat[:, p].T) for p in Lattice.square(25).permutations()
    )
    gram = (flat @ flat.T) ** 2
    floor = products + seconds(lambda: np.linalg.eigh(gram))
    print(
        f"  8 Gram products and one eigh take {floor:.1f} s: the fit is {fit / floor:.2f}× that"
    )
    gram = None
    time_model(*chips(2000, 64, 64))

    def refused() -> None:
        try:
            SymmetricQFD().fit(np.broadcast_to(X[0], (10**6, 25, 25)), np.arange(10**6) % 2)
        except ValueError as error:
            print(error)

    print(f"  refused in {seconds(refused):.2f} s")


if __name__ == "__main__":
    main()
