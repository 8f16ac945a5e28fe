"""Read the marked parts of the scenes into memory, as tiles that are dealt into folds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._arrays.drift import FAR
from ..._arrays.standardisation import TrainingStatistics
from ..._metrics.matching import GroundTruth, MatchCriterion
from ..._metrics.results import MatchResults
from ..._scenes.scene import Region, Scene, missing_values
from ..._scenes.targets import Targets, replace_fields, sizes_of
from ..._utils.aliases import Array
from ..._utils.checks import check_memory
from ..._utils.warning import warn
from ..bands import MAX_CHANNELS, BandNormaliser, margin_for_reading
from ..boxes import encode_boxes
from ..candidates import Candidates
from ..exposure import Exposure, ExposureRule
from ..scales import Scales
from ..tiling import TILE
from .marks import MIN_TARGETS, counted_marks, with_sizes
from .settings import Settings
from .tiles import (
    LoadedTile,
    TrainingTile,
    assign_folds,
    class_indices,
    halve,
    marked_regions,
    marks_near,
    read_tiles,
    sample_within_budget,
    split_into_tiles,
)

_TILE_SIDE = 512  # in pixels of the normalised image
_IMAGE_BYTES = 1.5e8  # the most that all training tiles together may take
_PYRAMID_BYTES = 4e7  # smaller tiles keep their pyramids, which take as much again
_WORK_BYTES = 2.5e8  # for features, moments and solves
_N_PIXELS = 50_000  # from which the bands' statistics are taken
_N_CONTRAST_SCENES, _N_CONTRAST_MARKS = 60, 6  # whose contrast is compared with their scene's
_EDGE_REACH = 1.0  # of `BandNormaliser`, in diagonals of a middling target
_NO_DATA = (
    "The marked parts of the scenes are wholly no-data. Leave out any band that is empty, and "
    "pass nodata=[] if their no-data value is a real one."
)


@dataclass(frozen=True)
class TrainingSet:
    """Loaded `tiles`, with the ground truth and the shape of the scene of each."""

    tiles: list[LoadedTile]
    truths: list[GroundTruth]
    scene_shapes: list[tuple[int, int]]
    bands: BandNormaliser
    statistics: TrainingStatistics
    held_out: str  # what the folds are made of: "scenes", "groups" or "blocks"

    def to_targets(self, found: Sequence[Candidates], scales: Scales) -> list[Targets]:
        return [
            candidates.to_targets(shape, scales.size)
            for candidates, shape in zip(found, self.scene_shapes, strict=True)
        ]

    def match(self, detections: Sequence[Targets], criterion: MatchCriterion) -> MatchResults:
        """Match each tile's detections to its marks. Each unit counts as a scene."""
        weights = [loaded.tile.weight for loaded in self.tiles]
        results = MatchResults.of(detections, self.truths, criterion, weights)
        units = np.unique([loaded.tile.unit for loaded in self.tiles], return_inverse=True)[1]
        return replace(
            results,
            n_scenes=int(units.max()) + 1,
            scenes=units[results.scenes],
            true_scenes=units[results.true_scenes],
        )


def load_training_set(
    scenes: Sequence[Scene],
    marks: Sequence[Targets],
    exposures: Sequence[Exposure | None],
    groups: Array | None,
    scales: Scales,
    step: int,
    settings: Settings,
) -> TrainingSet:
    """Read as many tiles as memory allows, averaged over `step` pixels."""
    edge_reach = _EDGE_REACH * scales.middle_diagonal
    margin = scales.margin + margin_for_reading(step, edge_reach)
    side = max(_TILE_SIDE * step, 2 * margin)
    tiles = [
        tile
        for number, (scene, scene_marks) in enumerate(zip(scenes, marks, strict=True))
        for region in marked_regions(scene_marks, scene.shape)
        for tile in split_into_tiles(
            TrainingTile.of(number, region, counted_marks(scene_marks)), side
        )
    ]
    tiles = _tiles_within_memory(tiles, scenes, step, margin, settings)
    units = np.arange(len(scenes)) if groups is None else groups
    tiles, held_out = assign_folds(tiles, units, groups is not None)
    if settings.is_partial:  # for `partial.with_alternate_folds`
        tiles = [half for tile in tiles for half in halve(tile)]

    samples = _sample_pixels(scenes, tiles)
    rule = _exposure_rule(scenes, marks, exposures, settings.size)
    corrected = [
        (pixels - exposure.level) / rule.gain(exposure)
        for pixels, tile in zip(samples, tiles, strict=True)
        if (exposure := exposures[tile.scene]) is not None
    ]
    bands = BandNormaliser.fit(np.vstack(corrected), step, edge_reach, rule)
    readers = [bands.for_exposure(exposure).read for exposure in exposures]
    loaded, truths = [], []
    images = read_tiles(scenes, tiles, margin, readers)
    if sum(image.values.nbytes for image in images) < _PYRAMID_BYTES:
        images = [replace(image, smaller={}) for image in images]
    for tile, image in zip(tiles, images, strict=True):
        near = marks_near(marks[tile.scene], tile, margin)
        near = replace_fields(near, ignored=near.ignored | ~image.has_data(near.positions))
        counted, sized = counted_marks(near), with_sizes(near, settings.size)
        tile = replace(tile, centres=counted.positions, labels=class_indices(counted))
        loaded.append(
            LoadedTile(tile, image, sized, encode_boxes(np.asarray(sized)), np.ones(len(sized)))
        )
        truths.append(GroundTruth(near))
    _check_on_data(tiles, [entry.tile for entry in loaded])
    shapes = [scenes[tile.scene].shape for tile in tiles]
    return TrainingSet(
        loaded, truths, shapes, bands, _band_statistics(np.vstack(samples)), held_out
    )


def _exposure_rule(
    scenes: Sequence[Scene],
    marks: Sequence[Targets],
    exposures: Sequence[Exposure | None],
    size: Array | None,
) -> ExposureRule:
    """Fit the rule to the scenes that have marks, from the pixels around a few of each."""
    counted = [with_sizes(counted_marks(scene_marks), size) for scene_marks in marks]
    measured = {n: e for n, e in enumerate(exposures) if e is not None and len(counted[n])}
    if not measured:
        raise ValueError(_NO_DATA)
    around = []
    for number in list(measured)[:_N_CONTRAST_SCENES]:
        some = counted[number][:: len(counted[number]) // _N_CONTRAST_MARKS + 1]
        for centre, sides in zip(some.positions, sizes_of(some), strict=True):
            reach = 0.75 * sides.max()
            rows, columns = (
                slice(int(middle - reach), int(middle + reach) + 2) for middle in centre
            )
            around.append(TrainingTile.of(number, (rows, columns), some))
    deviations = np.array(read_tiles(scenes, around, 0, [_deviation] * len(scenes)))
    owners = np.array([tile.scene for tile in around])
    contrasts = [np.median(deviations[owners == n]) if n in owners else 0.0 for n in measured]
    return ExposureRule.fit(list(measured.values()), np.array(contrasts))


def _deviation(scene: Scene, region: Region) -> float:
    pixels = scene.read(region)
    values = np.asarray(pixels, float)[~missing_values(pixels).any(axis=2)]
    return float(values.std(axis=0).mean()) if len(values) else 0.0


def _band_statistics(pixels: Array) -> TrainingStatistics:
    """Return what the drift check compares scenes with.

    Scenes differ, so the deviation is widened until a level that a hundredth of the training
    pixels reach no longer counts as far.
    """
    mean = pixels.mean(axis=0)
    reach = np.abs(np.percentile(pixels, [1, 99], axis=0) - mean).max(axis=0)
    deviation = np.maximum(pixels.std(axis=0), reach / FAR)
    return TrainingStatistics(mean, np.where(deviation > 0, deviation, 1))


def _tiles_within_memory(
    tiles: list[TrainingTile],
    scenes: Sequence[Scene],
    step: int,
    margin: int,
    settings: Settings,
) -> list[TrainingTile]:
    """Return a sample of the tiles that fits in memory, or refuse the work."""
    pixel_bytes = 4 * min(scenes[0].n_channels, MAX_CHANNELS) / step**2
    sides = [np.minimum(w.box[2:] + 2 * margin, scenes[w.scene].shape) for w in tiles]
    costs = np.prod(sides, axis=1) * pixel_bytes
    tile = np.minimum(
        TILE * step + 3 * margin, np.max([scene.shape for scene in scenes], axis=0)
    )
    needed = _WORK_BYTES + min(costs.sum(), _IMAGE_BYTES) + 4 * tile.prod() * pixel_bytes
    remedy = "Mark fewer scenes or targets more alike in size"
    check_memory(needed, settings.memory_limit, "This detector", remedy)
    return sample_within_budget(tiles, costs, _IMAGE_BYTES, settings.rng)


def _sample_pixels(scenes: Sequence[Scene], tiles: Sequence[TrainingTile]) -> list[Array]:
    def draw(count: int, scene: Scene, region: Region) -> Array:
        rng = np.random.RandomState(0)
        pixels = scene.at(*(rng.randint(span.start, span.stop, count) for span in region))
        return np.asarray(pixels)[~missing_values(pixels).any(axis=1)].astype(np.float64)

    samples = read_tiles(
        scenes, tiles, 0, [partial(draw, _N_PIXELS // len(tiles) + 1)] * len(scenes)
    )
    if sum(map(len, samples)) < 2:
        raise ValueError(_NO_DATA)
    return samples


def _check_on_data(tiles: Sequence[TrainingTile], on_data: Sequence[TrainingTile]) -> None:
    total, left = (
        sum(len(tile.labels) for tile in tile_list) for tile_list in (tiles, on_data)
    )
    if left == total:
        return
    message = (
        f"{total - left} of {total} marks lie on no-data, and cannot be learnt from. If the "
        "scenes' no-data value is a real value, pass nodata=[]."
    )
    if left < MIN_TARGETS or len({tile.fold for tile in on_data if len(tile.labels)}) < 2:
        raise ValueError(message)
    warn(message)
