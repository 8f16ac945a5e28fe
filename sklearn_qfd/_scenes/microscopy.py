"""The size of a pixel, as microscopes and ImageJ record it in a TIFF."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

# ImageJ escapes the sign for micro. Inches are left out: they are a printer's resolution.
_MICRONS_PER_UNIT = {
    **dict.fromkeys(["µm", "μm", "um", "micron", "microns", "\\u00b5m"], 1.0),
    **{"nm": 1e-3, "mm": 1e3, "cm": 1e4},
}


class PixelScale(NamedTuple):
    """A pixel's sides in microns, and the microns in the unit in which the file states them."""

    height: float
    width: float
    unit: float


def declared_pixel_scale(tags: Mapping[str, str]) -> PixelScale | None:
    """Return the scale in GDAL's tags of an ImageJ, OME or Aperio TIFF, if there is one."""
    description = tags.get("TIFFTAG_IMAGEDESCRIPTION", "")

    def first(pattern: str, default: str = "") -> str:
        found = re.search(pattern, description)
        return found[1] if found else default

    try:
        if description.startswith("ImageJ"):
            unit = first(r"\nunit=(.*)")
            sides = [1 / float(tags[f"TIFFTAG_{axis}RESOLUTION"]) for axis in "YX"]
        elif description.startswith("Aperio"):
            unit, sides = "um", [float(first(r"\|MPP = ([\d.]+)"))] * 2
        else:
            unit = first(r'PhysicalSizeXUnit="(.*?)"', "um")
            sides = [float(first(rf'PhysicalSize{axis}="(.*?)"')) for axis in "YX"]
        microns = _MICRONS_PER_UNIT[unit.strip().lower()]
    except (KeyError, ValueError, ZeroDivisionError):
        return None
    height, width = (side * microns for side in sides)
    return PixelScale(height, width, microns) if 0 < height * width < float("inf") else None
