"""What is done to one tile of a scene: its scores, its labels or its peaks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays.positive_label import warn_if_target_is_doubtful
from .._fisher.scores import log_odds_of
from .._scenes.drift import PixelSummary
from .._scenes.scene import Region, Scene, pad_region
from .._scenes.tiles import Result, TiledScan
from .._utils.aliases import Array
from .._utils.checks import check_real
from .models import ChipModel
from .peaks import local_maxima, within


@dataclass(frozen=True)
class DecisionRule:
    """The index of the class to detect, and the least log-odds that declare it."""

    target: int
    threshold: float | None  # None leaves that to the model's own `predict`

    @classmethod
    def of(cls, model: ChipModel, threshold: object, pos_label: object) -> DecisionRule:
        """Follow the caller, then a threshold wrapper, then the order of two classes."""
        labels, found = model.classes.tolist(), model.found
        label = found.pos_label if pos_label is None else pos_label
        if label is None and len(labels) == 2:
            priors = getattr(found.final, "priors_", [None, None])
            warn_if_target_is_doubtful(labels, priors[1])
            label = labels[1]
        if label not in labels:
            raise ValueError(
                f"pos_label must name the class to detect, one of {labels}; got {label!r}."
            )
        if threshold is None and found.thresholder is not None:
            return cls(labels.index(label), None)
        return cls(
            labels.index(label),
            check_real(0.0 if threshold is None else threshold, "threshold"),
        )

    def __call__(self, outputs: Array) -> tuple[Array, Array]:
        """Return the target's log-odds, and where it is declared."""
        if self.threshold is None:
            return log_odds_of(outputs[..., :-1], self.target), outputs[..., -1] == self.target
        log_odds = log_odds_of(outputs, self.target)
        return log_odds, log_odds >= self.threshold


@dataclass(frozen=True)
class Scan:
    """A model, and whether chips may reach beyond the scene's edges."""

    model: ChipModel
    border: str | None

    def __post_init__(self) -> None:
        if self.border is not None and self.border != "reflect":
            raise ValueError(f"border must be None or 'reflect'; got {self.border!r}.")

    def plan_tiles(
        self, work: Callable[[Scene, Region], Result], scene: Scene, verbose: bool, rim: int = 0
    ) -> TiledScan[Result]:
        """Plan `work` that scores each tile, and a `rim` of so many pixels around it."""
        (height, width), scanner = self.model.size, self.model.scanner
        margins = (height // 2 + rim, width // 2 + rim)
        depth = max(scene.n_channels, self.model.n_scores)
        if scanner is None:
            return TiledScan(work, margins, depth, False, verbose)
        tile = scanner.tile and (scanner.tile[0] - 2 * rim, scanner.tile[1] - 2 * rim)
        return TiledScan(work, margins, depth, scanner.uses_one_thread, verbose, tile)

    def outputs(self, scene: Scene, region: Region) -> tuple[Array, PixelSummary]:
        """Return the (rows, columns, n_outputs) outputs of the chips centred in `region`."""
        covered, scored = [], []
        for span, side, size in zip(region, self.model.size, scene.shape, strict=True):
            before, after, start, stop = side // 2, (side - 1) // 2, span.start, span.stop
            if self.border is None:
                start, stop = max(start, before), min(stop, size - after)
            covered.append(slice(start - before, stop + after))
            scored.append(slice(start - span.start, max(stop, start) - span.start))
        shape = tuple(span.stop - span.start for span in region)
        shape += (self.model.n_outputs,)
        if not all(span.stop > span.start for span in scored):
            return np.full(shape, np.nan), PixelSummary()
        pixels = scene.read((covered[0], covered[1]))
        scores = self.model.of_tile(pixels)
        summary = self.model.summarise(pixels).with_results(np.isnan(scores[::3, ::3, 0]))
        if scores.shape == shape:
            return scores, summary
        out = np.full(shape, np.nan)
        out[tuple(scored)] = scores
        return out, summary

    def of_chips(self, chips: Array) -> tuple[Array, PixelSummary]:
        outputs = self.model.of_chips(chips)
        return outputs, self.model.summarise(chips).with_results(np.isnan(outputs[:, 0]))

    def responses(self, scene: Scene, region: Region) -> tuple[Array, PixelSummary]:
        scores, summary = self.outputs(scene, region)
        return scores[..., 0] if self.model.n_scores == 1 else scores, summary

    def labels(self, scene: Scene, region: Region) -> tuple[Array, PixelSummary]:
        outputs, summary = self.outputs(scene, region)
        labels = self.model.classes[np.nan_to_num(outputs[..., 0]).astype(np.intp)]
        return np.ma.array(labels, mask=np.isnan(outputs[..., 0])), summary

    def peaks(
        self, decision: DecisionRule, min_distance: float, scene: Scene, region: Region
    ) -> tuple[tuple[Array, Array], PixelSummary]:
        around = scene.clip_region(pad_region(region, (1, 1)))
        outputs, summary = self.outputs(scene, around)
        scores, declared = decision(outputs)
        found = local_maxima(scores, declared, min_distance)
        return within(region, around, found, scores[tuple(found.T)]), summary
