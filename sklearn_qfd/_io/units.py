"""Settle the units of a file's marks, by the caller's word or by its numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._utils.aliases import Array
from .._utils.checks import check_choice, check_real
from .annotations import ImageAnnotations, Mark, Units, with_points

_NAMES = ("auto", "pixels", "fractions", "percent", "microns")
_READ_AS: dict[object, Units] = {
    "fractions": "fractions",
    "percent": "fractions",
    "microns": "microns",
}
_OVERHANG = 0.1  # by which fractions may reach beyond the image


def check_units(units: object) -> str | float:
    if isinstance(units, str):
        return check_choice(units, "units, if not a number,", _NAMES)
    return check_real(units, "units, as the size of a pixel,", 1e-12, 1e12)


def points_of(marks: Sequence[Mark]) -> Array:
    """Return the (x, y) of all points of all outlines."""
    return np.reshape([point for mark in marks for point in mark.outline], (-1, 2)).astype(
        float
    )


def fit_in(points: Array, shape: tuple[int, ...]) -> bool:
    """Tell whether all (row, column) lie on an image, give or take a pixel."""
    return bool(((points > -1.5) & (points < np.add(shape, 0.5))).all())


def settle_units(per_image: Sequence[ImageAnnotations], units: str | float) -> None:
    """Change the marks of one file in place. Those that state a place on a map stay."""
    free = [entry for entry in per_image if entry.crs is None and entry.units != "fractions"]
    if units == "auto":
        # No tool marks a whole file's targets within the first pixel.
        in_pixels = [entry for entry in free if entry.units == "pixels"]
        xy = points_of([mark for entry in in_pixels for mark in entry.marks])
        if (xy % 1).any() and (np.abs(xy - 0.5) <= 0.5 + _OVERHANG).all():
            for entry in in_pixels:
                entry.units = "fractions"
        return
    size = 100.0 if units == "percent" else 1.0 if isinstance(units, str) else units
    for entry in free:
        entry.marks = [
            mark._replace(
                outline=with_points(
                    mark.outline, [(x / size, y / size) for x, y in mark.outline]
                )
            )
            for mark in entry.marks
        ]
        entry.counts_indices &= units == "pixels"
        entry.units = _READ_AS.get(units, "pixels")
        entry.guesses_units = False
        if entry.units == "pixels" and size != 1:
            entry.shape = None  # it is in the marks' own units
