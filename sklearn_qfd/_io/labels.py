"""Normalise the labels of classes, as people type them."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from .._utils.warning import warn
from .annotations import EscapedName, ListedName


def tidy_name(typed: str) -> str:
    """Give names that look alike one spelling, whatever spaces and accents they have."""
    return unicodedata.normalize("NFC", " ".join(typed.split()))


def normalise_labels(labels: Sequence[object]) -> list[object]:
    """Return numbers if all labels are such, and else one spelling of each name."""
    names = [tidy_name(str(label)) for label in labels]
    whole = all(re.fullmatch(r"(0|-?[1-9]\d{0,17})([.,]0+)?", name) for name in set(names))
    if whole and not any(isinstance(label, EscapedName) for label in labels):
        return [int(re.split("[.,]", name)[0]) for name in names]
    listed = {
        name for name, label in zip(names, labels, strict=True) if isinstance(label, ListedName)
    }
    commonest: dict[str, str] = {}
    spelling: dict[str, str] = {}
    for name, _ in sorted(
        Counter(names).most_common(), key=lambda entry: entry[0] not in listed
    ):
        usual = commonest.setdefault(name.casefold(), name)
        spelling[name] = name if name in listed else usual
        if spelling[name] != name:
            warn(f"The label {name!r} is taken for {usual!r}.")
    return [spelling[name] for name in names]
