"""The first stage, which scores every fourth pixel at each scale and proposes the peaks."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._scenes.scene import Region
from .._utils.aliases import Array
from .._utils.blocks import even_slices
from .._utils.threads import map_in_threads
from .boxes import apply_deltas
from .candidates import Candidates, region_edges
from .features.layers import STRIDE, ConvFeatures
from .features.pyramid import PyramidLevel
from .features.roi import RoiExtractor
from .head import Head
from .scales import Scales
from .suppression import fast_nms

_DELTA_LIMITS = (0.35, 0.35, 0.6, 0.0)  # the most that this stage changes an ROI
_PEAK_TOLERANCE = 0.05  # a score so little below its neighbours' is proposed too
_BLOCK = 96  # positions along the side of one block of the scan
# A peak this many diagonals outside a region may still move into it, or suppress one in it.
_PEAK_REACH = 0.8


@dataclass(frozen=True)
class Proposer:
    """A linear `head` on convolutional features, applied as a convolution."""

    extractor: RoiExtractor[ConvFeatures]
    head: Head
    scales: Scales
    min_score: float

    def propose(self, image: PyramidLevel, region: Region) -> Candidates:
        """Return the proposals whose centres lie in `region`, on pixels that have data."""
        blocks = [
            (octave, *block)
            for octave in self.scales.octaves
            for block in self._blocks(image, region, octave)
        ]
        peaks = map_in_threads(lambda block: self._peaks(image, *block), blocks)
        found = fast_nms(Candidates.concatenate(peaks)).within(region)
        return found[image.has_data(found.boxes[:, :2])]

    @cached_property
    def _kernels(self) -> tuple[list[Array], Array]:
        weights, constant = self.head.for_copies(self.extractor.features.group)
        return self.extractor.features.kernels(weights), constant[:, None, None]

    def _blocks(self, image: PyramidLevel, region: Region, octave: float) -> list[Array]:
        """Return the first and the last position of each block, counted from the centre."""
        spacing = STRIDE * 2**octave / self.extractor.diagonal
        outermost = np.floor((image.centre + 0.5) / spacing + 0.5 + 1e-9)
        edges = region_edges(region) + np.array([[-_PEAK_REACH], [_PEAK_REACH]]) * 2**octave
        start, stop = (edges - image.centre) / spacing
        first, last = np.clip([np.floor(start), np.ceil(stop)], -outermost, outermost)
        rows, columns = (
            [(low + span.start, low + span.stop - 1) for span in even_slices(int(n), _BLOCK)]
            for low, n in zip(first, last - first + 1, strict=True)
        )
        return [np.transpose(block) for block in itertools.product(rows, columns)]

    def _peaks(
        self, image: PyramidLevel, octave: float, first: Array, last: Array
    ) -> Candidates:
        """Score one block of positions at one scale, and return its local maxima."""
        features, n_classes = self.extractor.features, self.head.n_classes
        step, rim = 2**octave / self.extractor.diagonal, STRIDE + features.side // 2
        level = image.rescale(step, STRIDE * first - rim, STRIDE * last + rim)
        kernels, constant = self._kernels
        outputs = features.scan(level.values, kernels) + constant
        best = outputs[:n_classes][self.scales.class_mask(np.array([octave]))[0]].max(axis=0)
        # Diagonal neighbours are too far away to be sure that they are the same target.
        neighbours = [best[:-2, 1:-1], best[2:, 1:-1], best[1:-1, :-2], best[1:-1, 2:]]
        to_beat = np.maximum(np.max(neighbours, 0) - _PEAK_TOLERANCE, self.min_score)
        places = np.argwhere(best[1:-1, 1:-1] > to_beat)
        outputs = outputs[:, places[:, 0] + 1, places[:, 1] + 1].T.astype(np.float64)
        rois = np.zeros((len(places), 4))
        rois[:, :2], rois[:, 2] = image.centre + STRIDE * step * (first + places), octave
        boxes = apply_deltas(rois, outputs[:, n_classes:], _DELTA_LIMITS)
        return Candidates(self.scales.constrain(boxes, image), outputs[:, :n_classes])
