"""ImageJ's regions of interest (ROIs): a .roi file, or a set of them in a ZIP file."""

from __future__ import annotations

import io
import re
import struct
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..._scenes.targets import point_mask
from ..._utils.optional import import_extra
from ..annotations import ImageAnnotations, Mark, Point
from ..document import Document
from ..outlines import area, box, closed, ellipse
from ..results import Results, SceneTargets
from ..text import MAX_BYTES, check_file_size, flag, number

_AFFIX = re.compile(r"^roi_?(set|s)?[-_ .]|[-_ .]?roi_?(set|s)?$", re.IGNORECASE)
_MOST_GROUPS = 255


def recognises(document: Document) -> bool:
    if not zipfile.is_zipfile(document.path):
        with document.path.open("rb") as file:  # `read` says what is wrong with a broken set
            return file.read(4).startswith((b"Iout", b"PK"))
    with zipfile.ZipFile(document.path) as archive:
        return bool(_members(archive))


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    return [
        member
        for member in archive.infolist()
        if member.filename.lower().endswith(".roi") and "__MACOSX" not in member.filename
    ]


def read(document: Document) -> list[ImageAnnotations]:
    """Return the marks of the image that is named alike, as a.tif is for a_RoiSet.zip."""
    path = document.path
    check_file_size(path)
    try:
        rois = _decode(path)
    except (
        zipfile.BadZipFile,
        zlib.error,
        struct.error,
        ValueError,
        TypeError,
        RuntimeError,
    ) as error:
        raise ValueError(
            f"{path} cannot be read as ImageJ's ROIs: {error}. Save it again."
        ) from None
    names = path.name, _AFFIX.sub("", path.stem) + path.suffix
    name = next(filter(document.options.is_image, names), None)
    image_marks = ImageAnnotations(path, str(path), name)
    has_groups = any(roi.group for roi in rois)
    for place, roi in enumerate(rois, 1):
        location = f"{path}, ROI {place}" + (f" ({roi.name})" if roi.name else "")
        stated = dict(line.partition(": ")[::2] for line in roi.props.splitlines())
        label = stated.get("label", roi.group if has_groups else None)
        score = number(stated["score"], location, "the score") if "score" in stated else None
        ignored = flag(stated.get("ignored"), location)
        image_marks.marks += [
            Mark(location, outline, label, score, ignored)
            for outline in _outlines(roi, location)
        ]
    return [image_marks]


def _decode(path: Path) -> list[Any]:
    decode = import_extra("roifile", "io").ImagejRoi.frombytes
    if path.suffix.lower() == ".roi":
        return [decode(path.read_bytes())]
    with zipfile.ZipFile(path) as archive:
        members = _members(archive)
        if sum(member.file_size for member in members) > MAX_BYTES:
            raise ValueError(f"it unpacks to over {MAX_BYTES / 1e6:.0f} MB")
        return [decode(archive.read(member)) for member in members]


def _outlines(roi: Any, location: str) -> list[list[Point]]:
    """Return a ROI's shape, or one for each of its points."""
    kind = roi.roitype.name
    if roi.composite:
        return [area([_points(ring)] for ring in roi.coordinates(multi=True))]
    if kind in ("RECT", "OVAL"):
        edges = roi.left, roi.top, roi.right, roi.bottom
        if roi.subpixelrect:
            edges = roi.xd, roi.yd, roi.xd + roi.widthd, roi.yd + roi.heightd
        left, top, right, bottom = edges
        radii = (right - left) / 2, (bottom - top) / 2
        oval = ellipse(location, left + radii[0], top + radii[1], *radii)
        return [oval if kind == "OVAL" else box(location, *edges)]
    if kind in ("POLYGON", "FREEHAND", "TRACED"):
        return [closed(_points(roi.coordinates()))]
    # ImageJ counts the places of points and lines from the centres of pixels.
    points = _points(np.add(roi.coordinates(), 0.5))
    return [[point] for point in points] if kind == "POINT" else [points]


def _points(coordinates: Any) -> list[Point]:
    return [(x, y) for x, y in np.asarray(coordinates, float).tolist()]


def render(entry: SceneTargets, results: Results, path: Path) -> bytes:
    """Return a RoiSet.zip. Each class is a group, and labels and scores are properties."""
    roifile, buffer = import_extra("roifile", "io"), io.BytesIO()
    groups = {name: group for group, name in enumerate(results.classes[:_MOST_GROUPS], 1)}
    rows = entry.polygons, point_mask(entry.targets), entry.properties(results.fields[1:])
    with zipfile.ZipFile(buffer, "w") as archive:
        for place, (ring, is_point, stated) in enumerate(zip(*rows, strict=True), 1):
            points = ring[:1] - 0.5 if is_point else ring
            roi = roifile.ImagejRoi.frompoints(points.astype(np.float32), name=f"{place:05d}")
            roi.roitype = roifile.ROI_TYPE.POINT if is_point else roifile.ROI_TYPE.POLYGON
            roi.group = groups.get(str(stated.get("label")), 0)
            roi.props = "".join(
                f"{key}: {' '.join(str(value).split())}\n"
                for key, value in stated.items()
                if value is not None
            )
            # A member that is given no date has a fixed one, so equal results are equal files.
            archive.writestr(zipfile.ZipInfo(f"{roi.name}.roi"), roi.tobytes())
    return buffer.getvalue()
