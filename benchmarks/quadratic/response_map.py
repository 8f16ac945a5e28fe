"""`response_map` on a simulated scene, against the plain way and against QDA."""

import dask.array as da
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.feature_extraction.image import extract_patches_2d

from sklearn_qfd import SymmetricQFD
from sklearn_qfd.datasets import make_sar_chips, make_sar_scene
from sklearn_qfd.detection import detect, response_map

from ..timing import median_times, peak_megabytes, print_machine


def plain_scan(model: SymmetricQFD, image: np.ndarray) -> np.ndarray:
    """One matrix product and one einsum for each row of windows."""
    W, b = model.quadratic_filter_, model.linear_filter_.reshape(-1, 1)
    windows = sliding_window_view(image, (9, 9))
    out = np.empty(windows.shape[:2])
    for row, strip in enumerate(windows):
        x = strip.transpose(1, 2, 0).reshape(81, -1)
        products = W @ x
        products += b
        out[row] = np.einsum("vn,vn->n", products, x)
    return out + model.intercept_


def main() -> None:
    print_machine()
    X, y = make_sar_chips(4000, random_state=0)
    model = SymmetricQFD().fit(X, y)
    untied = SymmetricQFD(subgroup="none", shrinkage=0.1).fit(X, y)
    qda = QuadraticDiscriminantAnalysis().fit(X.reshape(len(X), -1), y)
    image, _ = make_sar_scene(2048, random_state=0)
    corner = image[:512, :512]  # all the patches of the whole scene would take 2.7 GB
    np.testing.assert_allclose(
        response_map(model, corner)[4:-4, 4:-4], plain_scan(model, corner), atol=1e-9
    )

    calls = {
        "plain": lambda: plain_scan(model, image),
        "response_map": lambda: response_map(model, image),
        "response_map, float32": lambda: response_map(model, image, dtype=np.float32),
        "response_map, n_jobs=1": lambda: response_map(model, image, n_jobs=1),
        "response_map, no symmetry": lambda: response_map(untied, image),
        "patches + QDA": lambda: qda.decision_function(
            extract_patches_2d(corner, (9, 9)).reshape(-1, 81)
        ),
    }
    rates = {
        name: (504 if "QDA" in name else 2040) ** 2 / time / 1e6
        for name, time in median_times(calls, 7).items()
    }
    for name, rate in rates.items():
        print(f"{name:27}{rate:5.1f} Mpixel/s  {rate / rates['plain']:.2f}× the plain way")
    single, double = calls["response_map, float32"](), calls["response_map"]()
    print(
        f"float32: {rates['response_map, float32'] / rates['response_map']:.2f}× float64, with "
        f"errors of {np.nanmax(np.abs(single - double)) / np.nanstd(double):.0e} of the spread"
    )
    lazy = da.from_array(image[:1000, :1000], 250)
    candidates = np.random.default_rng(0).integers(0, 1000, (2000, 2))
    calls = {
        "candidates": lambda: detect(model, lazy, candidates=candidates),
        "all pixels": lambda: response_map(model, lazy).compute(),
    }
    few, every = median_times(calls, 5).values()
    print(f"Dask: 2,000 candidates in {few:.3f} s, {few / every:.2f}× the time of 10⁶ pixels")
    for side in (1024, 4096):
        scene = np.resize(image, (side, side)).astype(np.float32)
        beyond = peak_megabytes(lambda s=scene: response_map(model, s)) - 8e-6 * side**2
        print(f"{side}×{side}: {beyond:.0f} MB beyond the output")


if __name__ == "__main__":
    main()
