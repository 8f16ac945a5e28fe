"""The first stage, which scores every fourth pixel at each scale and proposes the peaks."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from .._scenes.scene import Region
from .._utils.aliases import Array
from .._utils.blocks import even_slices, slices
from .._utils.threads import map_in_threads
from .candidates import Candidates, region_edges
from .features.layers import STRIDE, ConvFeatures, DenseFeatures
from .features.pyramid import PyramidLevel
from .features.roi import RoiExtractor
from .head import Head
from .scales import Scales
from .suppression import fast_nms

_FLAT = 1e-4  # scores or pixels that differ by less are taken for equal
_UNSCORED = -1e9  # stands for the score of a position that the screen has rejected
_POSITIONS = 320  # whose features are gathered at once
_BLOCK = 96  # positions along the side of one block of the scan
# A peak this many diagonals outside a region may still move into it, or suppress one in it.
_PEAK_REACH = 0.8


@dataclass(frozen=True)
class PeakRule:
    """Which positions are proposed. Crowds and long targets need more than the strict peaks."""

    tolerance: float  # a score so little below its neighbours' counts as a peak too
    same_iou: float  # of two proposals that overlap more, only the better is kept
    skips_blank: bool  # whether areas of one colour are passed over

    def find(self, scores: Array) -> Array:
        """Return the mask of peaks in a map of scores. Its outermost positions are none."""
        # Diagonal neighbours are too far away to be sure that they are the same target.
        neighbours = [scores[:-2, 1:-1], scores[2:, 1:-1], scores[1:-1, :-2], scores[1:-1, 2:]]
        rises = np.array(neighbours) - scores[1:-1, 1:-1]
        is_peak = np.zeros(scores.shape, bool)
        is_peak[1:-1, 1:-1] = rises.max(axis=0) < self.tolerance
        if self.skips_blank:
            # In a blank margin, and along its straight edge, every position would be a peak.
            above, below, left, right = np.abs(rises) < _FLAT
            is_peak[1:-1, 1:-1] &= ~(above & below | left & right)
        return is_peak


@dataclass(frozen=True)
class Proposer:
    """A `head` on convolutional features, which slides over the whole image."""

    extractor: RoiExtractor[ConvFeatures]
    head: Head
    scales: Scales
    min_score: float
    peaks: PeakRule

    def propose(self, image: PyramidLevel, region: Region) -> Candidates:
        """Return the proposals whose centres lie in `region`, on pixels that have data."""
        blocks = [
            (octave, *block)
            for octave in self.scales.octaves
            for block in self._blocks(image, region, octave)
        ]
        peaks = map_in_threads(lambda block: self._peaks(image, *block), blocks)
        found = fast_nms(Candidates.concatenate(peaks), self.peaks.same_iou).within(region)
        return found[image.has_data(found.boxes[:, :2])]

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
        if self.peaks.skips_blank and np.ptp(level.values, axis=(1, 2)).max() < _FLAT:
            return Candidates(np.empty((0, 4)), np.empty((0, n_classes)))
        dense = features.scan(level.values)
        positions, outputs = self._apply_head(dense)
        rows, columns = positions.T
        is_expected = self.scales.class_mask(np.array([octave]))[0]
        best = np.full(dense.shape, _UNSCORED, np.float32)
        best[rows, columns] = outputs[:n_classes][is_expected].max(axis=0)
        chosen = (self.peaks.find(best) & (best > self.min_score))[rows, columns]

        # The block was scored with a rim of one position, for the peaks at its edge.
        places = positions[chosen] - 1
        outputs = outputs[:, chosen].T.astype(np.float64)
        rois = np.zeros((len(places), 4))
        rois[:, :2], rois[:, 2] = image.centre + STRIDE * step * (first + places), octave
        boxes = self.head.coder.decode(rois, outputs[:, n_classes:])
        return Candidates(self.scales.constrain(boxes, image), outputs[:, :n_classes])

    def _apply_head(self, dense: DenseFeatures) -> tuple[Array, Array]:
        """Return the positions that pass a linear screen, and the head's (outputs, n) there.

        Most of a scene is plain background, which the screen rejects at a fraction of the cost.
        """
        head, screen, least = self.head, self.head.screen, 0.0
        if screen is None:  # a linear head is its own screen
            screen, least = head.weights[:, : head.n_scores], self.min_score - _FLAT
        passes = (dense.linear(screen[:-1]) + screen[-1][:, None, None]).max(axis=0) > least
        positions, group = np.argwhere(passes), self.extractor.features.group
        outputs = np.empty((head.n_classes + 4, len(positions)), np.float32)
        for span in slices(len(positions), _POSITIONS):
            outputs[:, span] = head.at_fixed_frames(dense.copies(*positions[span].T), group)
        return positions, outputs
