"""Checks of scalar arguments, and the limits that the manual states."""

import numbers
from typing import Any

import numpy as np

MAX_DEGREE = 10
MAX_PIXELS = 2**20
MAX_GROUP_ORDER = 1024
DEFAULT_MEMORY_LIMIT = 8.0


def check_int(value: object, name: str, low: int = 1, high: int | None = None) -> int:
    """Return `value` as a Python integer within ``[low, high]``."""
    allowed = f"of at least {low}" if high is None else f"from {low} to {high}"
    message = f"{name} must be an integer {allowed}; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(message)
    if int(value) < low or (high is not None and int(value) > high):
        raise ValueError(message)
    return int(value)


def check_real(value: object, name: str, low: float = -np.inf, high: float = np.inf) -> float:
    """Return `value` as a Python float within ``[low, high]``."""
    message = f"{name} must be a number from {low:g} to {high:g}; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    if not low <= float(value) <= high:
        raise ValueError(message)
    return float(value)


def check_choice(value: object, name: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {choices}; got {value!r}.")
    return value


def check_size(size: Any, name: str) -> tuple[int, int]:
    """Return a side, or a pair of sides, as (height, width)."""
    sides = [size, size] if np.ndim(size) == 0 else list(size)
    if len(sides) != 2:
        raise ValueError(f"{name} must be a side or (height, width); got {size!r}.")
    return check_int(sides[0], name), check_int(sides[1], name)


def check_memory(n_bytes: float, limit: float, what: str, remedy: str) -> None:
    """Refuse work that needs more than `limit` GB, before any of it is allocated."""
    needed = n_bytes / 1e9
    if needed > limit:
        amount = f"{needed:,.0f}" if needed >= 100 else f"{needed:.3g}"
        raise ValueError(
            f"{what} needs about {amount} GB, over memory_limit={limit:g} GB. "
            f"{remedy}, or raise memory_limit."
        )
