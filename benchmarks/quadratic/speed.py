"""Fit and prediction at the paper's size, on simulated chips, against peers."""

import argparse

import numpy as np
from sklearn.discriminant_analysis import (
    LinearDiscriminantAnalysis,
    QuadraticDiscriminantAnalysis,
)
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from sklearn_qfd import SymmetricQFD
from sklearn_qfd.datasets import make_sar_chips

from ..timing import median_times, peak_megabytes, print_machine


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    repeats = parser.parse_args().repeats
    print_machine()
    X, y = make_sar_chips(20_622, target_fraction=3425 / 20_622, random_state=0)
    test, _ = make_sar_chips(41_488, target_fraction=3579 / 41_488, random_state=1)
    flat, flat_test = X.reshape(len(X), -1), test.reshape(len(test), -1)
    Z = np.random.default_rng(0).standard_normal((476, len(X)))

    fits = {
        "floor": lambda: Z @ Z.T,
        "fit, fixed": lambda: SymmetricQFD(shrinkage=0.01).fit(X, y),
        "fit, none": lambda: SymmetricQFD(shrinkage=None).fit(X, y),
        "fit, auto": lambda: SymmetricQFD().fit(X, y),
        "fit, local": lambda: SymmetricQFD(shrinkage_target="local").fit(X, y),
    }
    times = median_times(fits, repeats)
    for name, call in fits.items():
        ratio, peak = times[name] / times["floor"], peak_megabytes(call)
        print(f"{name:11}{1e3 * times[name]:6.0f} ms  {ratio:.2f}× the floor  {peak:.0f} MB")

    print(f"the local target takes {times['fit, local'] / times['fit, auto']:.2f}× the default")

    model, qda = SymmetricQFD().fit(X, y), QuadraticDiscriminantAnalysis().fit(flat, y)
    calls = {"ours": lambda: model.predict(test), "qda": lambda: qda.predict(flat_test)}
    ours, peer = median_times(calls, repeats).values()
    print(
        f"predict {len(test):,} chips in {1e3 * ours:.1f} ms: {peer / ours:.1f}× as fast as QDA"
    )

    lda = LinearDiscriminantAnalysis().fit(flat, y)
    calls = {
        "ours": lambda: [model.predict(chip) for chip in test[:1000, None]],
        "lda": lambda: [lda.predict(chip) for chip in flat_test[:1000, None]],
    }
    ours, peer = median_times(calls, repeats).values()
    print(f"predict one chip in {1e3 * ours:.0f} µs: {peer / ours:.1f}× as fast as LDA")

    calls = {
        "auto": lambda: SymmetricQFD(subgroup="none").fit(X[:5800], y[:5800]),
        "fixed": lambda: SymmetricQFD(subgroup="none", shrinkage=0.01).fit(X[:5800], y[:5800]),
    }
    auto, fixed = median_times(calls, 3).values()
    print(
        f'subgroup="none" on 5,800 chips: "auto" takes {auto:.1f} s, {auto / fixed:.1f}× fixed'
    )

    ridge = make_pipeline(PolynomialFeatures(2), RidgeClassifier())
    calls = {
        "ridge": lambda: ridge.fit(flat, y),
        "floor": fits["floor"],
        "ours": fits["fit, fixed"],
    }
    peer, floor, ours = median_times(calls, 5).values()
    print(
        f"polynomial ridge {peer:.1f} s, {peer / floor:.0f}× the floor: "
        f"fixed is {peer / ours:.0f}× faster"
    )


if __name__ == "__main__":
    main()
