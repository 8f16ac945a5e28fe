"""Which columns of a table make its marks, and in what units."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ..._scenes.tables import CORNERS, plain, roles_of
from ..annotations import Units

_DEGREES = {"lon": "x", "long": "x", "lng": "x", "longitude": "x", "lat": "y", "latitude": "y"}
_WKT = ("wkt", "geometry", "geom", "thegeom", "wktgeom")
_MICRONS = re.compile(r"[\s_(\[]+(µm|μm|um|microns?)[)\]]?$", re.IGNORECASE)
# ImageJ's own names. It measures in the unit of the image's scale, and does not say so.
_IMAGEJ = ({"X", "Y"}, {"XM", "YM"}, {"BX", "BY"})
# The roles that may make a mark, the most telling first.
_FORMS = [
    CORNERS,
    ("ymin", "xmin", "height", "width"),
    *(
        (*centre, *size)
        for centre in (("row", "column"), ("y", "x"))
        for size in (("height", "width"), ("radius",), ())
    ),
]


@dataclass(frozen=True)
class Layout:
    """The places of the columns that make a mark: by their roles, as corners, or as WKT."""

    header: list[str]  # with longitudes and units of length respelt as plain x and y
    units: Units | None = None  # if the header says
    roles: tuple[str, ...] = ()
    corners: tuple[int, ...] = ()  # x, y, x, y, …
    wkt: int | None = None

    @property
    def places(self) -> list[int]:
        known = roles_of(self.header)
        if self.wkt is not None:
            return [self.wkt]
        return [*(known[role] for role in self.roles), *self.corners]


def names_geometry(header: list[str]) -> bool:
    return find_layout(header, False) is not None


def degree_columns(header: list[str]) -> list[int] | None:
    """Return the places of a longitude and a latitude, if there are both."""
    places = {_DEGREES.get(plain(name)): place for place, name in enumerate(header)}
    return [places["x"], places["y"]] if {"x", "y"} <= set(places) else None


def find_layout(header: list[str], prefers_degrees: bool) -> Layout | None:
    """Return the layout that a header describes. Pixels are preferred to other units."""
    words = [plain(name) for name in header]
    degrees = degree_columns(header)
    in_degrees = None
    if degrees is not None:
        known = roles_of(header)
        others = {known[role] for form in _FORMS for role in form if role in known}
        respelt = {**dict.fromkeys(others, ""), degrees[0]: "x", degrees[1]: "y"}
        in_degrees = Layout(
            [respelt.get(i, name) for i, name in enumerate(header)], "map", ("y", "x")
        )
    if prefers_degrees and in_degrees is not None:
        return in_degrees
    for first in (0, 1):
        corners = [f"{axis}{number}" for number in range(first, first + 4) for axis in "xy"]
        if set(corners) <= set(words):
            return Layout(header, corners=tuple(map(words.index, corners)))
    if form := _form(header):
        is_measured = not header[0] or bool({"Area", "Mean", "Label", "Slice"} & set(header))
        is_imagej = is_measured and any(names <= set(header) for names in _IMAGEJ)
        return Layout(header, "calibrated" if is_imagej else None, form)
    if form := _form(in_microns := [_MICRONS.sub("", name) for name in header]):
        return Layout(in_microns, "microns", form)
    if wkt := [place for place, word in enumerate(words) if word in _WKT]:
        return Layout(header, wkt=wkt[0])
    return in_degrees


def _form(header: list[str]) -> tuple[str, ...]:
    roles = roles_of(header)
    return next((form for form in _FORMS if set(form) <= set(roles)), ())
