"""Normalise the labels of classes, as people type them."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from .._utils.warning import warn
from .formats.table import EscapedName


def normalise_labels(labels: Sequence[object]) -> list[object]:
    """Return numbers if all labels are such, and else one spelling of each name."""
    names = [unicodedata.normalize("NFC", " ".join(str(label).split())) for label in labels]
    whole = all(re.fullmatch(r"(0|-?[1-9]\d{0,17})([.,]0+)?", name) for name in set(names))
    if whole and not any(isinstance(label, EscapedName) for label in labels):
        return [int(re.split("[.,]", name)[0]) for name in names]
    commonest: dict[str, str] = {}
    for name, _ in Counter(names).most_common():
        if commonest.setdefault(name.casefold(), name) != name:
            warn(f"The label {name!r} is taken for {commonest[name.casefold()]!r}.")
    return [commonest[name.casefold()] for name in names]
