"""What a raster's file declares: its decoding, its bands' names and its place."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._arrays import band_names
from .._arrays.decoding import Names, RasterDecoding, declared_scales, nodata_markers
from .._arrays.rasters import Raster
from .._utils.aliases import Array
from . import georeference
from .microscopy import DESCRIPTION, declared_pixel_scale, imagej_fields, ome_images
from .scene import Scene

_RAMP_STEP = 8  # of 255


def with_tags(scene: Scene, raster: Raster, nodata: object, wants_colour: bool) -> Scene:
    """Add the tags. A model that `wants_colour` gets that of any table, as in its training."""
    dataset, palette, tags = raster.dataset, raster.palette(), raster.dataset.tags()
    ome = next(iter(ome_images(tags.get(DESCRIPTION, ""))), None)
    colours: Names = tuple(role.name for role in dataset.colorinterp)
    if palette is not None:
        is_colour, is_from_microscope = palette.shape[1] == 3, bool(ome or imagej_fields(tags))
        if not (wants_colour and is_colour) and _is_for_display(palette, is_from_microscope):
            palette, is_colour = None, False
        colours = ("red", "green", "blue") if is_colour else ("gray",)
    if nodata is None:
        nodata = list({value for value in dataset.nodatavals if value is not None})
    scales = declared_scales(dataset, dataset.count) if palette is None else None
    decoding = RasterDecoding(
        nodata_markers(nodata, raster.dtype), raster.alpha(), palette, None, scales
    )
    described = [
        description or ("alpha" if i == decoding.alpha else "")
        for i, description in enumerate(dataset.descriptions)
    ]
    if ome is not None and len(ome.channel_names) == dataset.count and not any(described):
        described = ome.channel_names
    return replace(
        scene,
        decoding=decoding,
        band_names=band_names.distinct(described) if palette is None else None,
        colours=colours,
        georeference=georeference.of_raster(dataset),
        path=Path(dataset.name),
        files=tuple(dataset.files),
        orientation=raster.orientation,
        microns=declared_pixel_scale(tags),
    )


def _is_for_display(palette: Array, is_from_microscope: bool) -> bool:
    """Tell a table that only shows levels, as "Fire" does, from one of a picture's colours.

    Such a table changes little from one level to the next, and goes on changing to its end.
    """
    steps = np.abs(np.diff(np.asarray(palette, int), axis=0)).max(axis=1)
    is_ramp = np.median(steps) <= _RAMP_STEP and steps[len(steps) // 2 :].any()
    return bool(is_ramp and (is_from_microscope or len(palette) > 256))
