"""Where the detector loses the targets that it misses, on training scenes that were not drawn.

Each missed box is charged to the first step of the scan after which it could not be found:

- proposal: no proposal lies within 0.3 of its diagonal from its centre;
- centring: one does, but no box is right, though a chip cut on the mark itself would give one;
- box: even that chip gives a box whose IoU is under 0.5;
- suppression: a right box was made, and then dropped or moved;
- score: a right box was kept, but scored below the threshold.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

from sklearn_qfd import SceneDetector, Targets
from sklearn_qfd._detector.boxes import encode_boxes
from sklearn_qfd._detector.estimator import scanner_of
from sklearn_qfd._detector.features.pyramid import Pyramid
from sklearn_qfd.metrics import match_detections

from .accuracy import ROWS, split

STEPS = ("found", "proposal", "centring", "box", "suppression", "score")
NEAR = 0.3


def is_hit(found: Targets, marks: Targets) -> np.ndarray:
    """Tell which marks have a box of their own among `found`, whatever its class."""
    matches = match_detections(
        np.asarray(found), np.asarray(marks), scores=found.scores, iou=0.5
    )
    return np.isin(np.arange(len(marks)), matches)


def fates(detector: SceneDetector, pixels: np.ndarray, marks: Targets) -> list[str]:
    """Return, for each mark, "found" or the step at which it was lost."""
    scanner = scanner_of(detector)
    model, scene, _ = scanner.fit_to(scanner.open(pixels), scanner.model)
    image, boxes = model.bands.read(scene, scene.whole), encode_boxes(np.asarray(marks))
    proposals = model.proposer.propose(image, scene.whole)
    distances = np.linalg.norm(boxes[:, None, :2] - proposals.boxes[:, :2], axis=2)
    refined = model.refiner.refine(image, proposals).to_targets(scene.shape, None)
    centred = model.refiner.predict(Pyramid(image), boxes).to_targets(scene.shape, None)
    kept = detector.detect(pixels, threshold=-np.inf)
    outcomes = {
        "found": is_hit(kept[kept.scores >= detector.threshold_], marks),
        "score": is_hit(kept, marks),
        "suppression": is_hit(refined, marks),
        "proposal": distances.min(axis=1, initial=np.inf) > NEAR * 2 ** boxes[:, 2],
        "centring": is_hit(centred, marks),
    }
    return np.select(list(outcomes.values()), list(outcomes), "box").tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument(
        "--rows", nargs="+", default=[row for row in ROWS if "trees" not in row]
    )
    options = parser.parse_args()
    for row in options.rows:
        train, test = split(options.data, row, seed=0, validate=True)
        detector = SceneDetector().fit(train.images, train.targets)
        pairs = zip(test.images, test.targets, strict=True)
        counts = Counter(
            fate
            for image, marks in pairs
            if len(marks)
            for fate in fates(detector, image, marks)
        )
        shares = [f"{step} {counts[step] / counts.total():.0%}" for step in STEPS]
        print(f"{row:12} {', '.join(shares)}", flush=True)


if __name__ == "__main__":
    main()
