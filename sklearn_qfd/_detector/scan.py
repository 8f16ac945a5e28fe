"""How a fitted detector finds targets."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._scenes.scene import Region, Scene
from .._scenes.targets import Targets, replace_fields
from .candidates import Candidates
from .features.pyramid import PyramidLevel
from .model import DetectorModel
from .suppression import non_maximum_suppression
from .tiling import TiledScene


def detect_targets(model: DetectorModel, scene: Scene, verbose: bool) -> Targets:
    """Return every detection in a scene, the best first, labelled by its class's index.

    This is a two-stage detector, after Faster R-CNN [1]_:

    1. Propose. A small convolutional model scores every fourth pixel of the normalised
       scene, at each of a few scales. Its peaks are the proposals.
    2. Refine. A chip is cut at each proposal, scaled to a fixed size and turned to its
       dominant orientation. A larger model scores it, and regresses its box.
    3. Suppress. Of boxes that overlap much, the best is kept, and the others vote on its
       box. Those that overlap less lose some of their score.
    4. Rescore. If there is a pretrained backbone, its predictions are blended in.
    5. Calibrate. Scores become the log-odds that a detection is correct.

    It departs from that design in two ways. The stages share no features, so that each sees
    its targets at one size. And every filter comes with its turned and mirrored copies, so a
    turned scene gives the same detections, moved.

    References
    ----------
    .. [1] S. Ren, K. He, R. Girshick and J. Sun, "Faster R-CNN: towards real-time object
       detection with region proposal networks", 2015.
    """
    tiles = TiledScene(scene, model.bands, model.scales, verbose)

    def propose_and_refine(image: PyramidLevel, region: Region) -> Candidates:
        # 1. Propose.
        proposals = model.proposer.propose(image, region)
        # 2. Refine.
        return model.refiner.refine(image, proposals)

    found = tiles.collect(propose_and_refine)

    # 3. Suppress.
    found = non_maximum_suppression(found, model.suppression)

    # 4. Rescore.
    if model.rescorer is not None:
        found = tiles.collect(partial(model.rescorer.rescore, found))

    # 5. Calibrate.
    scores = model.calibration(found.best, found.labels)
    targets = replace_fields(found.to_targets(scene.shape, model.scales.size), scores=scores)
    return targets[np.argsort(-scores, kind="stable")]
