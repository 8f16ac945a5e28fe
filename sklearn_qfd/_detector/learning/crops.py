"""Crops of the training tiles, which are learnt from as if each were a scene of its own.

A few scenes have few edges, and may all be crowded. Crops show the stages what a new scene
will: targets and clutter that an edge cuts, and empty ground at its own exposure.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._scenes.boxes import clip_boxes
from ..._scenes.target_operations import stretch_targets
from ..._scenes.targets import Targets, replace_fields, sizes_of
from ..._utils.aliases import Array
from ..bands import BandNormaliser, with_rim
from ..boxes import encode_boxes
from ..exposure import Exposure, ExposureRule
from ..features.pyramid import PyramidLevel
from .marks import counted_marks
from .tiles import LoadedTile, TrainingTile, class_indices

_SIDE = 2.5  # of a crop, in diagonals of the median target
_AREA_SHARE, _MOST_CROPS = 0.3, 40  # the first is of the area of all tiles
_LEAST_SHOWN = 0.4  # a target with less of its box in a crop is ignored there
_MARK_WEIGHT = 0.5  # the box of a cut target is only a guess, so crops' marks are sampled less


def random_crops(
    tiles: Sequence[LoadedTile], bands: BandNormaliser, rng: np.random.RandomState
) -> list[LoadedTile]:
    """Return crops from anywhere in the tiles. Each belongs to its tile's fold."""
    side = _SIDE * 2 ** np.median(np.concatenate([loaded.boxes[:, 2] for loaded in tiles]))
    areas = np.array([loaded.tile.area for loaded in tiles])
    count = min(int(_AREA_SHARE * areas.sum() / side**2), _MOST_CROPS)
    crops = []
    for number in np.sort(rng.choice(len(tiles), count, p=areas / areas.sum())):
        loaded = tiles[number]
        box, sides = loaded.tile.box, np.minimum(side, loaded.tile.box[2:])
        corner = box[:2] - box[2:] / 2 + rng.rand(2) * (box[2:] - sides)
        if sides.min() > side / 2 and (crop := _crop(loaded, corner, sides, bands)) is not None:
            crops.append(crop)
    return crops


def _crop(
    loaded: LoadedTile, corner: Array, sides: Array, bands: BandNormaliser
) -> LoadedTile | None:
    """Return one crop, or None if it holds no-data."""
    image, step = loaded.image, loaded.image.step
    first = np.maximum(np.ceil((corner - image.origin) / step), 0).astype(int)
    rows, columns = (
        slice(a, a + max(int(n / step), 1)) for a, n in zip(first, sides, strict=True)
    )
    if image.valid is not None and not image.valid[rows, columns].all():
        return None
    values = image.values[:, rows, columns]
    if bands.exposure is not None:
        values = _at_own_exposure(values, image.values, bands.exposure.follows_every_scene)
    shape = int(step * values.shape[1]), int(step * values.shape[2])
    padded = with_rim(values, [(1, 1), (1, 1)], round(bands.edge_reach / step))
    level = PyramidLevel(padded, np.full(2, (step - 1) / 2 - step), step, shape)

    start = image.origin + step * first - (step - 1) / 2  # the crop's first pixel, in the scene
    moved = stretch_targets(replace_fields(loaded.marks, outlines=None), np.ones(2), -start)
    boxes = clip_boxes(np.asarray(moved), shape)
    shown = boxes[:, 2:].prod(axis=1) / sizes_of(loaded.marks).prod(axis=1)
    marks = Targets(
        boxes[:, :2],
        np.maximum(boxes[:, 2:], 1),
        labels=class_indices(loaded.marks),
        ignored=loaded.marks.ignored | (shown < _LEAST_SHOWN),
        region_outlines=moved.region_outlines,
    )[shown > 0]
    tile = TrainingTile.of(
        loaded.tile.scene, (slice(0, shape[0]), slice(0, shape[1])), counted_marks(marks)
    )
    weights = _MARK_WEIGHT * loaded.mark_weights[shown > 0]
    return LoadedTile(
        replace(tile, fold=loaded.tile.fold),
        level,
        marks,
        encode_boxes(np.asarray(marks)),
        weights,
    )


def _at_own_exposure(values: Array, whole: Array, follows_gain: bool) -> Array:
    """Correct the (c, h, w) `values` of a crop as a scan would, if `whole` needs nothing."""
    own, usual = (Exposure.of([np.moveaxis(planes, 0, 2)], 1) for planes in (values, whole))
    if own is None or usual is None:
        return values
    gain = ExposureRule.fit([usual], np.ones(1)).gain(own) if follows_gain else 1.0
    return ((values - own.level[:, None, None]) / gain + usual.level[:, None, None]).astype(
        np.float32
    )
