"""The second stage, which cuts a chip at each proposal, scores it and regresses its box."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._utils.aliases import Array
from .._utils.blocks import even_slices
from .._utils.threads import map_in_threads
from .candidates import Candidates
from .features.pyramid import Pyramid, PyramidLevel
from .features.roi import BATCH, ChipCutter, RoiExtractor
from .head import Head
from .scales import Scales


class Stage(NamedTuple):
    """A `head` on the features of chips."""

    extractor: RoiExtractor[Any]
    head: Head


@dataclass(frozen=True)
class Passes:
    """How the first stage and the two passes of the second are combined."""

    proposal_share: float  # the first stage's share of the final score
    second_score: float  # a box that scores above this gets a second pass
    second_step: float  # the share of that second correction which is applied


@dataclass(frozen=True)
class Refiner:
    """An ensemble of stages, on chips that are cut at each candidate's place and scale.

    The `members` were tuned apart, so they err differently, and they all take the same chips.
    They are dealt out to the two passes in turn. A likely box is thus judged by all of them,
    though each sees it only once.
    """

    members: Sequence[Stage]
    scales: Scales
    passes: Passes

    @property
    def cutter(self) -> ChipCutter:
        return self.members[0].extractor.cutter

    def refine(self, image: PyramidLevel, proposals: Candidates) -> Candidates:
        """Return a better box and score for each proposal."""
        pyramid, passes, members = Pyramid(image), self.passes, self.members
        if self.scales.size is not None:  # a point has no box to improve
            found = self.predict(pyramid, proposals.boxes)
        else:
            found = self.predict(pyramid, proposals.boxes, members[::2])
            likely = found.best > passes.second_score
            again = self.predict(pyramid, found.boxes[likely], members[1::2] or members)
            found.boxes[likely] += passes.second_step * (again.boxes - found.boxes[likely])
            found.scores[likely] = (found.scores[likely] + again.scores) / 2
        scores = (
            passes.proposal_share * proposals.scores
            + (1 - passes.proposal_share) * found.scores
        )
        return Candidates(found.boxes, scores)

    def predict(
        self, pyramid: Pyramid, boxes: Array, members: Sequence[Stage] | None = None
    ) -> Candidates:
        """Make one pass: return the mean scores and boxes that `members`, or all, give."""
        members, cutter = members or self.members, self.cutter
        rois, (_, first_head) = self.scales.rois(boxes), members[0]
        outputs = np.empty((len(rois), first_head.n_classes + 4))

        by_scale = np.argsort(rois[:, 2], kind="stable")  # so that a batch needs few levels

        def predict_batch(span: slice) -> None:
            chips, angles = cutter.cut(pyramid, rois[by_scale[span]])
            frames = cutter.frames(angles)
            each = [
                head(extractor.features.copies(chips), frames) for extractor, head in members
            ]
            outputs[by_scale[span]] = sum(each) / len(each)

        map_in_threads(predict_batch, list(even_slices(len(rois), BATCH)))
        scores, values = np.hsplit(outputs, [first_head.n_classes])
        boxes = first_head.coder.decode(rois, values)
        return Candidates(self.scales.constrain(boxes, pyramid.base), scores)
