"""How a fitted detector finds targets."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._outlines.checking import CheckedOutlines
from .._outlines.polygons import bounding_box
from .._scenes.boxes import clip_boxes
from .._scenes.scene import Region, Scene
from .._scenes.targets import Targets, replace_fields
from .._utils.aliases import Array
from .candidates import Candidates, lie_in
from .features.pyramid import Pyramid, PyramidLevel
from .model import DetectorModel
from .suppression import non_maximum_suppression, outline_penalties
from .tiling import TiledScene


def detect_targets(
    model: DetectorModel, scene: Scene, verbose: bool, within: Array | None = None
) -> Targets:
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

    Outlines are drawn afterwards, by `add_outlines`, and only for the targets that are wanted.

    It departs from that design in two ways. The stages share no features, so that each sees
    its targets at one size. And every filter comes with its turned and mirrored copies, so a
    turned scene gives the same detections, moved.

    References
    ----------
    .. [1] S. Ren, K. He, R. Girshick and J. Sun, "Faster R-CNN: towards real-time object
       detection with region proposal networks", 2015.
    """
    tiles = TiledScene(scene, model.bands, model.scales, verbose, within)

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


def add_outlines(model: DetectorModel, scene: Scene, found: Targets, least: float) -> Targets:
    """Outline the detections that score at least `least`. Their order stays.

    Boxes cannot tell two thin targets that cross from one that was found twice, but outlines
    can. So a detection loses score as far as a better one's outline covers its own.
    """
    outliner, boxes, scores = model.outliner, np.asarray(found), np.asarray(found.scores)
    if outliner is None or least == np.inf:
        return found

    def draw(read: Callable[[], PyramidLevel], region: Region) -> dict[int, Array]:
        rows = np.flatnonzero((scores >= least) & lie_in(boxes[:, :2], region))
        drawn = outliner.draw(Pyramid(read()), boxes[rows]) if len(rows) else []
        return dict(zip(rows.tolist(), drawn, strict=True))

    parts = TiledScene(scene, model.bands, model.scales, False).each_tile(draw)
    drawn = {row: outline for part in parts for row, outline in part.items()}
    rows = np.array(list(drawn), int)
    around = np.reshape([bounding_box(outline) for outline in drawn.values()], (-1, 4))
    scores = scores.copy()
    scores[rows] -= outline_penalties(list(drawn.values()), around, scores[rows])
    if outliner.sets_boxes:
        boxes[rows] = clip_boxes(around, scene.shape)
    return replace_fields(
        found,
        positions=boxes[:, :2],
        sizes=boxes[:, 2:],
        scores=scores,
        outlines=CheckedOutlines(map(drawn.get, range(len(found)))),
    )
