"""The size of a pixel and the names of channels, as microscopes and ImageJ record them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple
from xml.etree import ElementTree

from .lengths import metres_in


class PixelScale(NamedTuple):
    """A pixel's sides in microns, and the microns in the unit in which the file states them."""

    height: float
    width: float
    unit: float


def _ome_pixels(description: str) -> ElementTree.Element | None:
    """Return the element of OME-XML that describes the first image."""
    try:
        return ElementTree.fromstring(description.strip()).find("{*}Image/{*}Pixels")
    except ElementTree.ParseError:
        return None


def channel_names(description: str) -> list[str]:
    """Return the name of each channel in OME-XML, which may be empty."""
    pixels = _ome_pixels(description)
    channels = [] if pixels is None else pixels.findall("{*}Channel")
    return [channel.get("Name", "") for channel in channels]


def _stated_sides(tags: Mapping[str, str]) -> list[tuple[float, str]]:
    """Return a pixel's height and width, each with its unit. It is empty if there are none."""
    description = tags.get("TIFFTAG_IMAGEDESCRIPTION", "")
    if description.startswith("ImageJ"):
        fields = dict(re.findall(r"(?m)^(\w+)=(.*)", description))
        unit = fields["unit"]
        if metres_in(unit) == metres_in("inch"):  # a printer's resolution
            return []
        return [
            (1 / float(tags["TIFFTAG_YRESOLUTION"]), fields.get("yunit", unit)),
            (1 / float(tags["TIFFTAG_XRESOLUTION"]), unit),
        ]
    if description.startswith("Aperio"):
        return [
            (float(side), "um") for side in re.findall(r"\|MPP = ([\d.]+)", description)
        ] * 2
    if (pixels := _ome_pixels(description)) is None:
        return []
    return [
        (
            float(pixels.attrib[f"PhysicalSize{axis}"]),
            pixels.get(f"PhysicalSize{axis}Unit", "um"),
        )
        for axis in "YX"
    ]


def declared_pixel_scale(tags: Mapping[str, str]) -> PixelScale | None:
    """Return the scale in GDAL's tags of an ImageJ, OME or Aperio TIFF, if there is one."""
    try:
        (height, y_unit), (width, x_unit) = _stated_sides(tags)[:2]
    except (KeyError, ValueError, ZeroDivisionError):
        return None
    down, across = ((metres_in(unit) or 0.0) / 1e-6 for unit in (y_unit, x_unit))
    scale = PixelScale(height * down, width * across, across)
    return scale if 0 < scale.height * scale.width < float("inf") else None
