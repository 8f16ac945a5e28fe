"""Time and memory for memory-mapped uint8 chips, in batches, and on two Dask workers."""

import argparse
import pickle
import tempfile
from pathlib import Path

import numpy as np

from sklearn_qfd import SymmetricQFD
from sklearn_qfd._fisher.moments import Moments
from sklearn_qfd.datasets import make_sar_chips

from ..timing import peak_megabytes, print_machine, seconds


def write_chips(path: Path, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Write simulated chips, each with noise of its own so that none repeats."""
    base, labels = make_sar_chips(50_000, random_state=0)
    base = np.clip(4 * base + 100, 0, 240).astype(np.uint8)
    X, rng = (
        np.lib.format.open_memmap(path, "w+", np.uint8, (n, 9, 9)),
        np.random.default_rng(0),
    )
    for start in range(0, n, len(base)):
        X[start : start + len(base)] = (base + rng.integers(0, 16, base.shape, np.uint8))[
            : n - start
        ]
    X.flush()
    return np.load(path, mmap_mode="r"), np.resize(labels, n)


def report_size(X: np.ndarray, y: np.ndarray) -> None:
    model = SymmetricQFD()
    calls = {
        "fixed": lambda: SymmetricQFD(shrinkage=0.01).fit(X, y),
        "auto": lambda: model.fit(X, y),
        "predict": lambda: model.predict(X),
    }
    cells = []
    for name, call in calls.items():
        time = seconds(call)
        cells.append(
            f"{name} {1e6 * time / len(y):.2f} µs a chip, {peak_megabytes(call):.0f} MB"
        )
    print(f"{len(y):>10,}: " + "; ".join(cells), flush=True)


def report_batches(X: np.ndarray, y: np.ndarray) -> None:
    whole = seconds(lambda: SymmetricQFD(shrinkage=0.01).fit(X, y))
    for shrinkage in (0.01, "auto"):
        for size in (10, 100, 10_000):
            model = SymmetricQFD(shrinkage=shrinkage)

            def stream(model: SymmetricQFD = model, size: int = size) -> None:
                for start in range(0, len(y), size):
                    model.partial_fit(X[start : start + size], y[start : start + size], [0, 1])
                model.predict(X[:1])

            print(
                f"partial_fit, shrinkage {shrinkage}, batches of {size}: "
                f"{seconds(stream) / whole:.1f}× a fixed fit"
            )
        print(f"  its saved state takes {len(pickle.dumps(model)) / 1e6:.1f} MB")


def _read(path: Path, block_info: dict) -> np.ndarray:
    return np.load(path, mmap_mode="r")[slice(*block_info[None]["array-location"][0])]


def report_dask(path: Path, y: np.ndarray) -> None:
    import dask.array as da
    from distributed import Client, LocalCluster

    chunks = da.core.normalize_chunks((100_000, 9, 9), (len(y), 9, 9))
    X = da.map_blocks(_read, path, chunks=chunks, meta=np.empty((0, 0, 0), np.uint8))
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster):
        SymmetricQFD().fit(X[:200_000], y[:200_000])  # the workers' imports
        for shrinkage in (0.01, "auto"):
            time = seconds(lambda s=shrinkage: SymmetricQFD(shrinkage=s).fit(X, y))
            print(
                f"Dask, 2 workers, shrinkage {shrinkage}: "
                f"{2e6 * time / len(y):.1f} µs a chip on each worker"
            )
    moments = Moments(np.ones(2), np.ones((2, 476)), np.ones((476, 476)))
    print(f"  the moments of a chunk take {len(pickle.dumps(moments)) / 1e6:.2f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=7, help="log10 of the most chips")
    largest = parser.parse_args().largest
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chips.npy")
        X, y = write_chips(path, 10**largest)
        for power in range(5, largest + 1):
            report_size(X[: 10**power], y[: 10**power])
        report_batches(X[:100_000], y[:100_000])
        report_dask(path, y[: 10**6])


if __name__ == "__main__":
    main()
