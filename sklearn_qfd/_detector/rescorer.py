"""An optional third stage, which rescores the better detections with a pretrained backbone.

It is a head like the second stage's, on the backbone's features of the same kind of chip. Its
scores and boxes are blended with the earlier ones, in the shares that do best on held-out
marks. So a backbone that knows nothing of these images gets no share.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._scenes.scene import Region
from .candidates import Candidates
from .features.pyramid import Pyramid, PyramidLevel
from .refiner import Refiner


@dataclass(frozen=True)
class Rescorer:
    """A `refiner` on a backbone's features, and its shares of the final score and box."""

    refiner: Refiner
    min_score: float  # detections at or below this are not worth the backbone's time
    score_share: float = 1.0
    box_share: float = 1.0

    def rescore(self, found: Candidates, image: PyramidLevel, region: Region) -> Candidates:
        """Return those of a scene's detections that lie in `region`, rescored."""
        found = found.within(region)
        return self.blend(found, self.predict(image, found))

    def predict(self, image: PyramidLevel, found: Candidates) -> Candidates:
        """Return the backbone's own boxes and scores. Below `min_score`, its scores are 0."""
        likely = found.best > self.min_score
        boxes, scores = found.boxes.copy(), np.zeros_like(found.scores)
        predicted = self.refiner.predict(Pyramid(image), found.boxes[likely])
        boxes[likely], scores[likely] = predicted.boxes, predicted.scores
        return Candidates(boxes, scores)

    def blend(self, found: Candidates, predicted: Candidates) -> Candidates:
        return Candidates(
            found.boxes + self.box_share * (predicted.boxes - found.boxes),
            found.scores + self.score_share * (predicted.scores - found.scores),
        )
