"""What the names of a table's columns say about points and boxes."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._utils.aliases import Array

# Each role, and the names that people and their tools give it, less case and punctuation.
_SPELLINGS = {
    "x": "x cx xc xm xcenter xcentre centerx centrex centroidx posx positionx xpx pixelx "
    "locationcenterx areashapecenterx",
    "y": "y cy yc ym ycenter ycentre centery centrey centroidy posy positiony ypx pixely "
    "locationcentery areashapecentery",
    "row": "row rows axis0 centroid0",
    "column": "column columns col cols axis1 centroid1",
    "xmin": "xmin minx x1 x0 left xleft xtl bx bboxx bbox1 areashapeboundingboxminimumx",
    "ymin": "ymin miny y1 y0 top ytop ytl by bboxy bbox0 areashapeboundingboxminimumy",
    "xmax": "xmax maxx x2 right xright xbr bbox3 areashapeboundingboxmaximumx",
    "ymax": "ymax maxy y2 bottom ybottom ybr bbox2 areashapeboundingboxmaximumy",
    "width": "width w bboxwidth boxwidth",
    "height": "height h bboxheight boxheight",
    "radius": "radius",
    "label": "label labels class classes classname labelname category classification type "
    "species counter classid categoryid classidx classindex classnumber cls",
    "score": "score scores confidence",
    "ignored": "ignored ignore difficult iscrowd isgroupof doubtful",
    "image": "image imagepath imagename imagefile imageid file filename filepath path scene",
}
ROLES = {name: role for role, names in _SPELLINGS.items() for name in names.split()}
_CENTRES = ("cx", "xc", "xcenter", "xcentre", "centerx", "centrex", "centroidx")
_PIXELS = re.compile("(px|pix|pixels?)$")
CORNERS = ("ymin", "xmin", "ymax", "xmax")


def plain(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name).casefold())


def roles_of(names: Iterable[object]) -> dict[str, int]:
    """Return the place of each column that has a role; of two, the likelier spelling's."""
    words = [plain(name) for name in names]
    roles: dict[str, int] = {}
    # A unit of pixels after a name says nothing, unless the bare name is there too.
    bare = [_PIXELS.sub("", word) for word in words]
    words = [
        stem if stem in ROLES and stem not in words else word
        for stem, word in zip(bare, words, strict=True)
    ]
    if {"x0", "x1"} <= set(words) and "x2" not in words:  # then x1 is where a box ends
        words = [{"x1": "x2", "y1": "y2"}.get(word, word) for word in words]
    for spelling, role in ROLES.items():
        if words.count(spelling) > 1:
            raise ValueError(f"Two columns are named {spelling!r}. Keep one of them.")
        if spelling in words:
            roles.setdefault(role, words.index(spelling))
    return roles


def geometry(columns: dict[str, Array], names: list[str]) -> Array | None:
    """Return rows of points, discs or boxes from the columns of each role, if they hold any."""

    def stack(*roles: str) -> Array | None:
        known = all(role in columns for role in roles)
        return (
            np.column_stack([columns[role] for role in roles]).astype(float) if known else None
        )

    sizes, corners = stack("height", "width"), stack(*CORNERS)
    if corners is None and sizes is not None and (low := stack("ymin", "xmin")) is not None:
        corners = np.hstack([low, low + sizes])
    if corners is not None:
        low, high = np.hsplit(corners, 2)
        return np.hstack([(low + high) / 2 - 0.5, high - low])
    centres = stack("row", "column")
    if centres is None and (centres := stack("y", "x")) is not None and sizes is not None:
        words = [_PIXELS.sub("", plain(name)) for name in names]
        if not set(words) & set(_CENTRES) and words[:2] != ["y", "x"]:
            raise ValueError(
                "The columns x and y, beside width and height, may be a box's corner or its "
                "centre. Name them xmin and ymin, or xcenter and ycenter."
            )
    if centres is None:
        return None
    more = sizes if sizes is not None else stack("radius")
    return centres if more is None else np.hstack([centres, more])


def named_columns(table: Any) -> tuple[dict[str, Array], Array] | None:
    """Return a table's columns by role, and its rows, if its columns are named for such."""
    names = getattr(getattr(table, "dtype", None), "names", None)
    names = list(getattr(table, "columns", ()) if names is None else names)
    columns = {role: np.asarray(table[names[i]]) for role, i in roles_of(names).items()}
    rows = geometry(columns, names)
    if rows is None and set(columns) & {"x", "y", *CORNERS}:
        raise ValueError(
            f"The columns {', '.join(map(str, names))} make neither points nor boxes. Name "
            "them x and y, row and column, or xmin, ymin, xmax and ymax."
        )
    return None if rows is None else (columns, rows)
