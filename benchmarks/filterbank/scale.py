"""The filter bank on chips both large and many: simulated, 32×32, uint8 and memory-mapped."""

import tempfile
from pathlib import Path

import numpy as np

from sklearn_qfd import FilterBankFisher
from sklearn_qfd.datasets import make_sar_chips

from ..timing import peak_megabytes, print_machine, seconds


def main() -> None:
    print_machine()
    base, labels = make_sar_chips(2500, size=32, random_state=0)
    base, rng = np.clip(4 * base + 100, 0, 240).astype(np.uint8), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        X = np.lib.format.open_memmap(Path(folder, "X.npy"), "w+", np.uint8, (50_000, 32, 32))
        for block in np.split(X, 20):
            block[:] = base + rng.integers(0, 16, base.shape, np.uint8)  # so that none repeats
        y, model = np.tile(labels, 20), FilterBankFisher()
        for n in (12_500, 25_000, 50_000):
            peaks = []
            time = seconds(
                lambda n=n, p=peaks: p.append(peak_megabytes(lambda: model.fit(X[:n], y[:n])))
            )
            d = model.coef_.shape[1]
            print(
                f"{n:,} chips, {d:,} features: {time:.0f} s, "
                f"{1e3 * time / n:.2f} ms a chip, {peaks[0]:.0f} MB"
            )


if __name__ == "__main__":
    main()
