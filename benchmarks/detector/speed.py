"""`SceneDetector` beside the network of `networks.py`, on the same threads in one run."""

import argparse
from pathlib import Path

from sklearn_qfd import SceneDetector

from ..timing import median_times, print_machine, seconds
from .datasets import Scenes, load
from .networks import SceneNetwork

N_STEPS = 2000


def compare(name: str, train: Scenes, images: list, n_steps: int) -> None:
    models = {
        "ours": SceneDetector(size=train.size),
        "network": SceneNetwork(train.size, n_steps=n_steps),
    }
    SceneNetwork(train.size, n_steps=3).fit(
        train.images, train.targets
    )  # PyTorch starts slowly
    ours, theirs = (
        seconds(lambda m=m: m.fit(train.images, train.targets)) for m in models.values()
    )
    scans = {
        key: lambda m=m: [m.detect(image) for image in images] for key, m in models.items()
    }
    times = median_times(scans, 3)
    megapixels = sum(image.shape[0] * image.shape[1] for image in images) / 1e6
    print(
        f"{name}: fit {ours:.1f} s, {theirs * N_STEPS / n_steps / ours:.1f}× the network; "
        f"detect {times['ours'] / megapixels:.2f} s a megapixel, "
        f"{times['network'] / times['ours']:.2f}×",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--rows", nargs="+", default=["vehicles:10", "trees:5", "ships:30"])
    parser.add_argument("--steps", type=int, default=N_STEPS, help="time so many, and scale up")
    args = parser.parse_args()
    print_machine()
    for name, count in (row.split(":") for row in args.rows):
        train, test = load(args.data, name)
        compare(name, train.draw(int(count), 0), test.draw(12, 0).images, args.steps)


if __name__ == "__main__":
    main()
