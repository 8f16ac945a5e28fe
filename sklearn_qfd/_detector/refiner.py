"""The second stage, which cuts a chip at each proposal, scores it and regresses its box."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.aliases import Array
from .boxes import apply_deltas
from .candidates import Candidates
from .features.pyramid import Pyramid, PyramidLevel
from .features.roi import RoiExtractor
from .head import Head
from .scales import Scales

_DELTA_LIMITS = (0.25, 0.25, 0.4, 4.0)  # the most that one pass changes an ROI
_PROPOSAL_SHARE = 0.25  # the first stage's share of the final score
_SECOND_PASS_SCORE = 0.35  # a box that scores above this is regressed again
_SECOND_PASS_STEP = 0.9  # the share of that second correction which is applied


@dataclass(frozen=True)
class Refiner:
    """A `head` on the features of chips that are cut at each candidate's place and scale."""

    extractor: RoiExtractor[Any]
    head: Head
    scales: Scales

    def refine(self, image: PyramidLevel, proposals: Candidates) -> Candidates:
        """Return a better box and score for each proposal."""
        pyramid = Pyramid(image)
        found = self.predict(pyramid, proposals.boxes)
        if self.scales.size is None:  # a point has no box to improve
            likely = found.best > _SECOND_PASS_SCORE
            again = self.predict(pyramid, found.boxes[likely])
            found.boxes[likely] += _SECOND_PASS_STEP * (again.boxes - found.boxes[likely])
            found.scores[likely] = (found.scores[likely] + again.scores) / 2
        scores = _PROPOSAL_SHARE * proposals.scores + (1 - _PROPOSAL_SHARE) * found.scores
        return Candidates(found.boxes, scores)

    def predict(self, pyramid: Pyramid, boxes: Array) -> Candidates:
        """Make one pass: return the head's scores and boxes for the ROIs of `boxes`."""
        rois, n_classes = self.scales.rois(boxes), self.head.n_classes
        outputs = np.empty((len(rois), n_classes + 4))

        def apply_head(span: slice, copies: Array, frames: Array) -> None:
            outputs[span] = self.head(copies, frames)

        self.extractor.extract(pyramid, rois, np.zeros(len(rois)), apply_head)
        boxes = apply_deltas(rois, outputs[:, n_classes:], _DELTA_LIMITS)
        return Candidates(self.scales.constrain(boxes, pyramid.base), outputs[:, :n_classes])
