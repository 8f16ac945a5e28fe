"""Parse XML without expanding any entity, and keep each element's line for error messages."""

from __future__ import annotations

from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from .text import MAX_DEPTH, number, too_deep

_LOCATION = " location"  # with a space, so that no real attribute has this name


def parse_xml(path: Path, text: str) -> Element:
    """Return the tree, with its tags in lower case and without namespaces."""
    parser, builder, depth = expat.ParserCreate("utf-8"), TreeBuilder(), 0
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))

    def location() -> str:
        return f"{path}, line {parser.CurrentLineNumber + skipped}"

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_DEPTH:
            raise too_deep(location(), "XML")
        builder.start(tag.rpartition(":")[2].lower(), attributes | {_LOCATION: location()})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2].lower())

    def refuse(*_: object) -> None:
        raise ValueError(f"{location()}: XML entities are not expanded. Write their text out.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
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


def location_of(element: Element) -> str:
    return element.attrib[_LOCATION]


def numbers_in(element: Element, *names: str) -> list[float]:
    """Return the numbers that an element holds under these names, as attributes or children."""
    words = (element.get(name) or element.findtext(name) or "" for name in names)
    return [
        number(word.replace(",", ".").strip(), location_of(element), f"<{name}>")
        for name, word in zip(names, words, strict=True)
    ]
