"""The second stage, which cuts a chip at each proposal, scores it and regresses its box."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.aliases import Array
from .._utils.blocks import even_slices
from .._utils.threads import map_in_threads
from .candidates import Candidates
from .features.pyramid import Pyramid, PyramidLevel
from .features.roi import BATCH, RoiExtractor
from .head import Head
from .scales import Scales


@dataclass(frozen=True)
class Passes:
    """How the first stage and the two passes of the second are combined."""

    proposal_share: float  # the first stage's share of the final score
    second_score: float  # a box that scores above this gets a second pass
    second_step: float  # the share of that second correction which is applied


@dataclass(frozen=True)
class Refiner:
    """A `head` on the features of chips that are cut at each candidate's place and scale."""

    extractor: RoiExtractor[Any]
    head: Head
    scales: Scales
    passes: Passes

    def refine(self, image: PyramidLevel, proposals: Candidates) -> Candidates:
        """Return a better box and score for each proposal."""
        pyramid, passes = Pyramid(image), self.passes
        found = self.predict(pyramid, proposals.boxes)
        if self.scales.size is None:  # a point has no box to improve
            likely = found.best > passes.second_score
            again = self.predict(pyramid, found.boxes[likely])
            found.boxes[likely] += passes.second_step * (again.boxes - found.boxes[likely])
            found.scores[likely] = (found.scores[likely] + again.scores) / 2
        scores = (
            passes.proposal_share * proposals.scores
            + (1 - passes.proposal_share) * found.scores
        )
        return Candidates(found.boxes, scores)

    def predict(self, pyramid: Pyramid, boxes: Array) -> Candidates:
        """Make one pass: return the head's scores and boxes for the ROIs of `boxes`."""
        rois, n_classes = self.scales.rois(boxes), self.head.n_classes
        outputs = np.empty((len(rois), n_classes + 4))

        by_scale = np.argsort(rois[:, 2], kind="stable")  # so that a batch needs few levels

        def predict_batch(span: slice) -> None:
            chips, angles = self.extractor.cutter.cut(pyramid, rois[by_scale[span]])
            copies = self.extractor.features.copies(chips)
            outputs[by_scale[span]] = self.head(copies, self.extractor.cutter.frames(angles))

        map_in_threads(predict_batch, list(even_slices(len(rois), BATCH)))
        boxes = self.head.coder.decode(rois, outputs[:, n_classes:])
        return Candidates(self.scales.constrain(boxes, pyramid.base), outputs[:, :n_classes])
