"""`SceneDetector` on simulated GeoTIFFs up to 20,000 × 20,000: time, and the process's peak."""

import argparse
import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import rasterio

from sklearn_qfd import SceneDetector, Targets
from sklearn_qfd.datasets import make_marked_scenes

from ..timing import print_machine

PIECE = 1000


def write(path: Path, pieces: list[np.ndarray], side: int) -> Path:
    profile = {"dtype": "uint8", "tiled": True, "transform": rasterio.Affine.scale(10, -10)}
    # While writing, GDAL's own cache would grow to 5% of the machine's memory.
    with (
        rasterio.Env(GDAL_CACHEMAX=64 * 2**20),
        rasterio.open(path, "w", "GTiff", side, side, 3, **profile) as file,
    ):
        for row, column in np.ndindex(side // PIECE, side // PIECE):
            window = tuple((PIECE * index, PIECE * (index + 1)) for index in (row, column))
            file.write(np.moveaxis(pieces[(row + column) % 2], 2, 0), window=window)
    return path


def _measured(work: Callable, *arguments: object) -> tuple:
    start = time.perf_counter()
    result = work(*arguments)
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return result, time.perf_counter() - start, int(peak[1]) / 1e3


def in_own_process(work: Callable, *arguments: object) -> tuple:
    """Return the result, the seconds and the peak in megabytes of a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, work, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--sides", type=int, nargs="+", default=[20_000, 5000], help="multiples of 1,000"
    )
    parser.add_argument("--size", type=float, default=60, help="the targets' length")
    args = parser.parse_args()
    print_machine()
    pieces, (first, second) = make_marked_scenes(
        2, shape=PIECE, n_targets=20, size=args.size, random_state=0
    )
    boxes = np.vstack([first, np.add(second, (0, PIECE, 0, 0))])
    labels, regions = (
        np.r_[first.labels, second.labels],
        Targets.from_corners(0, 0, 2 * PIECE, PIECE),
    )
    marks = Targets(*np.hsplit(boxes, 2), labels=labels, regions=regions)
    with tempfile.TemporaryDirectory() as folder:
        paths = [write(Path(folder, f"{side}.tif"), pieces, side) for side in args.sides]
        detector, taken, peak = in_own_process(SceneDetector().fit, paths[0], marks)
        print(f"fit in a region: {taken:.0f} s, peak {peak:.0f} MB")
        for path, side in zip(paths, args.sides, strict=True):
            found, taken, peak = in_own_process(detector.detect, path)
            print(
                f"{side:,}²: {len(found):,} found of {20 * (side // PIECE) ** 2:,} in "
                f"{taken:.0f} s, {taken / side**2 * 1e6:.2f} s a megapixel, peak {peak:.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    main()
