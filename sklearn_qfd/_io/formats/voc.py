"""Pascal VOC: an XML file for each image, whose boxes count pixels from 1, both ends in."""

from __future__ import annotations

from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ..annotations import ImageAnnotations, Mark, NotMarks, ReadOptions, box
from ..text import flag, number


def read(path: Path, text: str, options: ReadOptions) -> list[ImageAnnotations]:
    """Return the marks of the one image that the file describes."""
    root = _parse(path, text)
    if root.tag != "annotation":
        raise NotMarks(f"{path} is not Pascal VOC, which starts with <annotation>.")

    def value(element: Element, name: str) -> float:
        word = (element.findtext(name) or "").replace(",", ".")
        return number(word.strip(), element.attrib["location"], f"<{name}>")

    # Files are often renamed together, and the name inside is left behind.
    name = None if options.is_image(path.name) else (root.findtext("filename") or "").strip()
    image_marks = ImageAnnotations(path, str(path), name or None)
    if (size := root.find("size")) is not None and (size.findtext("width") or "").strip():
        image_marks.shape = value(size, "height"), value(size, "width")
    for item in root.findall("object") or root.findall("*/object"):
        location, corners = item.attrib["location"], item.find("bndbox")
        if corners is None:
            raise ValueError(f"{location}: the <object> has no <bndbox>. Give it one.")
        xmin, ymin, xmax, ymax = (value(corners, n) for n in ("xmin", "ymin", "xmax", "ymax"))
        outline = box(location, xmin - 1, ymin - 1, xmax, ymax)
        ignored = flag(item.findtext("difficult"), location)
        image_marks.marks.append(Mark(location, outline, item.findtext("name"), None, ignored))
    return [image_marks]


def _parse(path: Path, text: str) -> Element:
    """Return the tree with tags in lower case, each with its `location`."""
    parser, builder = expat.ParserCreate("utf-8"), TreeBuilder()
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))

    def location() -> str:
        return f"{path}, line {parser.CurrentLineNumber + skipped}"

    def plain(tag: str) -> str:
        return tag.rpartition(":")[2].lower()

    def refuse(*_: object) -> None:
        raise ValueError(f"{location()}: XML entities are not expanded. Write their text out.")

    parser.StartElementHandler = lambda tag, _: builder.start(
        plain(tag), {"location": location()}
    )
    parser.EndElementHandler = lambda tag: builder.end(plain(tag))
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(body.encode(), True)
    except expat.ExpatError as error:
        raise ValueError(
            f"{path}, line {error.lineno + skipped}: the XML is damaged "
            f"({expat.ErrorString(error.code)}). Save it again."
        ) from None
    return builder.close()
