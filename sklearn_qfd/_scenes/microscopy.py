"""The size of a pixel and the names of channels, as microscopes and ImageJ record them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from xml.etree import ElementTree

from .lengths import metres_in

DESCRIPTION = "TIFFTAG_IMAGEDESCRIPTION"  # as GDAL names that tag


class PixelScale(NamedTuple):
    """A pixel's sides in microns, and the microns in the unit in which the file states them."""

    height: float
    width: float
    unit: float


def pixel_scale(sides: Sequence[tuple[Any, str]], unit: str | None = None) -> PixelScale | None:
    """Return the scale of a height and a width, each with its unit, if they are lengths.

    `unit` is that in which ImageJ would show it, if that is not the width's own.
    """
    try:
        height, width = (float(side) * (metres_in(name) or 0.0) / 1e-6 for side, name in sides)
    except (TypeError, ValueError):
        return None
    if not 0 < height * width < float("inf"):
        return None
    return PixelScale(height, width, (metres_in(unit or sides[1][1]) or 0.0) / 1e-6)


class OmeImage(NamedTuple):
    name: str
    channel_names: list[str]  # of which any may be empty
    microns: PixelScale | None


def ome_images(description: str) -> list[OmeImage]:
    """Return what OME-XML says of each image. Any other text describes none."""
    try:
        root = ElementTree.fromstring(description.strip())
    except ElementTree.ParseError:
        return []
    return [
        OmeImage(
            image.get("Name", ""),
            [channel.get("Name", "") for channel in pixels.findall("{*}Channel")],
            pixel_scale(
                [
                    (
                        pixels.get(f"PhysicalSize{axis}"),
                        pixels.get(f"PhysicalSize{axis}Unit", "um"),
                    )
                    for axis in "YX"
                ]
            ),
        )
        for image in root.findall("{*}Image")
        for pixels in image.findall("{*}Pixels")
    ]


def imagej_fields(tags: Mapping[str, str]) -> dict[str, str]:
    """Return what ImageJ has noted in a TIFF. It is empty if another program saved it."""
    description = tags.get(DESCRIPTION, "")
    is_imagej = description.startswith("ImageJ")
    return dict(re.findall(r"(?m)^(\w+)=(.*)", description)) if is_imagej else {}


def sides_by_resolution(tags: Mapping[str, str]) -> list[float] | None:
    """Return a pixel's height and width by a TIFF's resolution, in whatever its unit is."""
    try:
        return [1 / float(tags[f"TIFFTAG_{axis}RESOLUTION"]) for axis in "YX"]
    except (KeyError, ValueError, ZeroDivisionError):
        return None


def declared_pixel_scale(tags: Mapping[str, str]) -> PixelScale | None:
    """Return the scale in GDAL's tags of an ImageJ, OME or Aperio TIFF, if there is one."""
    description = tags.get(DESCRIPTION, "")
    if fields := imagej_fields(tags):
        unit, sides = fields.get("unit", ""), sides_by_resolution(tags)
        if sides is None or metres_in(unit) == metres_in("inch"):  # a printer's resolution
            return None
        return pixel_scale([(sides[0], fields.get("yunit", unit)), (sides[1], unit)])
    if description.startswith("Aperio"):
        return pixel_scale(
            [(s, "um") for s in re.findall(r"\|MPP = ([\d.]+)", description)] * 2
        )
    return next((image.microns for image in ome_images(description)), None)
