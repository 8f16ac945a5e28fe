"""ImageJ's Cell Counter: an XML file for each image, with points as the indices of pixels."""

from __future__ import annotations

from ..._utils.warning import warn_about
from ..annotations import ImageAnnotations, Mark, NotMarks
from ..document import Document
from ..xml_text import location_of, numbers_in


def recognises(document: Document) -> bool:
    return document.xml.tag == "cellcounter_marker_file"


def read(document: Document) -> list[ImageAnnotations]:
    """Return the points, labelled by their counter's name or else by its number."""
    path, root = document.path, document.xml
    if not recognises(document):
        raise NotMarks(f"{path} does not start with <CellCounter_Marker_File>.")
    name = document.options.image_name(path, root.findtext("image_properties/image_filename"))
    image_marks = ImageAnnotations(path, str(path), name, counts_indices=True)
    for counter in root.iter("marker_type"):
        label = counter.findtext("name") or counter.findtext("type")
        for marker in counter.findall("marker"):
            x, y = numbers_in(marker, "markerx", "markery")
            image_marks.marks.append(Mark(location_of(marker), [(x, y)], label))
    if len({(marker.text or "").strip() for marker in root.iter("markerz")}) > 1:
        message = (
            f"{path}: the points lie on several slices, and all are put on one image. That is "
            "right for channels. For depth or time, use a projection."
        )
        warn_about(path.name, "points on several slices", message)
    return [image_marks]
