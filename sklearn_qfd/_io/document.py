"""A file that may hold marks. It is parsed once, however many formats look at it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from .annotations import ReadOptions
from .json_text import parse_json
from .text import read_text
from .xml_text import parse_xml

_N_SAMPLED_LINES = 200
_NUMBER = re.compile(r'[\s"]*[-+]?[.,]?\d[-+\d.,eE\s"]*')


@dataclass
class Document:
    path: Path
    options: ReadOptions
    is_named: bool = True  # by the caller, and not merely found in a folder

    @cached_property
    def text(self) -> str:
        return read_text(self.path, self.options.encoding)

    @cached_property
    def json(self) -> Any:
        return parse_json(self.path, self.text)

    @cached_property
    def xml(self) -> Element:
        return parse_xml(self.path, self.text)

    @cached_property
    def first_lines(self) -> list[str]:
        """The first lines that are not blank."""
        lines = self.text.split("\n", _N_SAMPLED_LINES)[:_N_SAMPLED_LINES]
        return [line.strip() for line in lines if line.strip()]

    @property
    def starts_as_json(self) -> bool:
        """Tell JSON from a table, for a tool that exports both."""
        return self.text.lstrip()[:1] in "[{"

    def words(self) -> list[tuple[str, list[str]]]:
        """Return the location and the words of each line that is not blank."""
        lines = enumerate(self.text.split("\n"), 1)
        return [(f"{self.path}, line {i}", line.split()) for i, line in lines if line.strip()]

    @property
    def is_prose(self) -> bool:
        """Tell a note or a list of names, which lies among the marks, from rows of numbers."""
        name = self.path.name
        if self.is_named or self.path.suffix.lower() != ".txt" or self.options.is_image(name):
            return False
        if re.match("readme|licen[cs]e", name, re.IGNORECASE):
            return True

        def is_row(line: str) -> bool:
            has_separator = bool(re.search(r"[\t;|]|,\S", line))
            cells = re.split(r"[\t,;|]" if has_separator else r"\s+", line)
            n_numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
            return n_numbers >= (2 if has_separator else max(2, len(cells) / 3))

        return 2 * sum(map(is_row, self.first_lines)) < max(len(self.first_lines), 1)
