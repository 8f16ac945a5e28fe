"""`detect` on a simulated GeoTIFF of 20,000 × 20,000 pixels: the peak of the whole process."""

import argparse
import resource
import tempfile
from pathlib import Path

import numpy as np
import rasterio

from sklearn_qfd import SymmetricQFD
from sklearn_qfd.datasets import make_sar_chips, make_sar_scene
from sklearn_qfd.detection import detect

from ..timing import peak_megabytes, print_machine, seconds


def to_bytes(decibels: np.ndarray) -> np.ndarray:
    return np.clip(4 * decibels + 100, 0, 255).astype(np.uint8)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=20_000, help="a multiple of 1,000")
    side = parser.parse_args().side
    print_machine()
    X, y = make_sar_chips(2000, random_state=0)
    model, piece = (
        SymmetricQFD().fit(to_bytes(X), y),
        to_bytes(make_sar_scene(1000, random_state=0)[0]),
    )
    profile = {
        "count": 1,
        "dtype": "uint8",
        "tiled": True,
        "transform": rasterio.Affine.scale(10, -10),
    }
    # While writing, GDAL's own cache would grow to 5% of the machine's memory.
    with tempfile.TemporaryDirectory() as folder, rasterio.Env(GDAL_CACHEMAX=64 * 2**20):
        path = Path(folder, "scene.tif")
        with rasterio.open(path, "w", "GTiff", side, side, **profile) as file:
            for row in range(0, side, 1000):
                file.write(
                    np.tile(piece, side // 1000), 1, window=((row, row + 1000), (0, side))
                )
        with rasterio.open(path) as file:
            found = []
            time = seconds(
                lambda: found.extend(detect(model, file, threshold=2, dtype=np.float32))
            )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(
        f"{side:,}²: {len(found[0]):,} detections in {time:.0f} s; "
        f"the process peaks at {peak:.0f} MB"
    )
    many = SymmetricQFD().fit(to_bytes(X), y * (np.arange(len(y)) % 7 + 1))
    print(
        f"8 classes, 1,000²: {peak_megabytes(lambda: detect(many, piece, pos_label=1)):.0f} MB"
    )


if __name__ == "__main__":
    main()
