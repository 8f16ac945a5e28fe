"""The filter bank beside the network, on the same threads, for the 9×9 ship chips."""

import argparse
import os
from pathlib import Path

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from sklearn_qfd import FilterBankFisher
from sklearn_qfd.detection import response_map

from ..chips.datasets import ships
from ..chips.network import Network
from ..timing import median_times, print_machine

# For a 9×9 chip: each copy's two layers of filters and their pooling, its blur, and its
# projection and hidden terms.
MULTIPLICATIONS = 8 * ((81 * 80 + 25 * 40) * (10 + 9) + 25 * 81 + 31 * 1080 + 1024 * 32)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of .npz files")
    folder = parser.parse_args().data
    print_machine()
    torch.set_num_threads(os.cpu_count())
    task, bank, network = ships(folder), FilterBankFisher(), Network()
    for subset, repeats in ((task.draws(500)[0], 7), (task, 3)):
        calls = {
            m: lambda m=m, subset=subset: m.fit(subset.X, subset.y) for m in (bank, network)
        }
        ours, peer = median_times(calls, repeats).values()
        print(
            f"fit on {len(subset.y):,}: {ours:.2f} s against {peer:.1f} s: {peer / ours:.1f}×"
        )

    square = np.ones((2000, 2000), dtype=np.float32)
    scenes = np.load(folder / "ssdd_scenes.npz")
    image = np.resize(scenes[f"image_{scenes['scene_ids'][0]}"], (264, 264))
    windows = sliding_window_view(image, (9, 9)).reshape(-1, 9, 9)
    calls = {
        "bank": lambda: bank.decision_function(task.X_test),
        "network": lambda: network.decision_function(task.X_test),
        "product": lambda: square @ square,
        "windows": lambda: bank.decision_function(windows),
        "scan": lambda: response_map(bank, image),
    }
    t, n = median_times(calls, 7), len(task.y_test)
    share = MULTIPLICATIONS * n / t["bank"] / (2000**3 / t["product"])
    print(
        f"predict: {1e6 * t['bank'] / n:.0f} µs a chip against {1e6 * t['network'] / n:.0f}, "
        f"{t['network'] / t['bank']:.2f}× ahead; {share:.0%} of the float32 matrix-product rate"
    )
    print(
        f"response_map: {1e6 * t['scan'] / len(windows):.0f} µs a pixel, "
        f"{t['windows'] / t['scan']:.2f}× ahead of predicting each window"
    )


if __name__ == "__main__":
    main()
