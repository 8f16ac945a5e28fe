"""Guess which of two labels is the positive class: the targets."""

import re
from collections.abc import Sequence

from .._utils.warning import warn

_BACKGROUNDS = {
    *("background", "bg", "clutter", "water", "sea", "ocean", "land", "noise", "other"),
    *("none", "no", "negative", "neg", "false", "normal", "empty", "healthy", "rest", "0"),
}
_RARE = 0.4  # of the chips


def likely_target(
    labels: Sequence[object], second_share: float | None
) -> tuple[int, str] | None:
    """Return the index of the target among two labels, and why; None if nothing tells."""
    first, second = (
        (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).lower()
        for label in labels
    )
    if not isinstance(labels[1], str | bytes):
        return 1, "the greater label"
    if first.isdecimal() and second.isdecimal():
        return int(int(second) > int(first)), "the greater label"
    background = [_is_background(first, second), _is_background(second, first)]
    if sum(background) == 1:
        return background.index(False), "since the other sounds like background"
    if any(background) or second_share is None or _RARE <= second_share <= 1 - _RARE:
        return None
    return int(second_share < _RARE), "the rarer class"


def warn_if_target_is_doubtful(labels: Sequence[object], second_share: float | None) -> None:
    """Warn unless the second of two sorted labels, which scores stand for, is the target."""
    likely = likely_target(labels, second_share)
    if likely is None or likely[0] != 1:
        warn(
            f"pos_label was left out, so {labels[1]!r} is taken for the target only because "
            f"it sorts after {labels[0]!r}. Pass pos_label to say which is."
        )


def _is_background(name: str, other: str) -> bool:
    """Tell whether a label sounds like background, or like the negation of the `other`.

    A negation is a word of its own or stands before the other name, so "notched" has none.
    """
    negated = re.match(rf"no[nt]?([\W_]|{re.escape(other.removesuffix('s'))})", name)
    return bool(negated) or name in _BACKGROUNDS
