"""Stamp saved state with its format and a checksum, and bring it up to date when it is loaded.

Saved state is plain data (dicts, lists, strings, numbers, arrays) and instances of
the public classes, so private modules may move. docs/maintaining.md gives the layout.
"""

import numbers
import zlib
from collections.abc import Iterator

import numpy as np

from .aliases import State
from .migrations import FORMAT, migrate
from .public import public_name

_FORMAT_KEY, _CHECKSUM_KEY = "sklearn_qfd_format", "sklearn_qfd_checksum"
_FIRST_WITH_CHECKSUM = 5
_DEEPEST = 20  # no state of ours is nested deeper, and a user's attribute may hold a cycle


class DamagedState(ValueError):
    """Raised for saved state that is not as it was written."""


def stamp(owner: object, state: State) -> State:
    """Return the `state` of `owner` with the format's number and a checksum."""
    # A user's subclass may change the state after us, which would look like damage.
    is_ours = type(owner).__module__.startswith("sklearn_qfd")
    return {_FORMAT_KEY: FORMAT, _CHECKSUM_KEY: _checksum(state) if is_ours else None, **state}


def unstamp(owner: object, state: State) -> State:
    """Return saved `state` as this release would have saved it, or refuse it.

    Nothing after this needs to know of older formats.
    """
    state = dict(state)
    found, checksum = state.pop(_FORMAT_KEY, None), state.pop(_CHECKSUM_KEY, "missing")
    if isinstance(found, int) and found > FORMAT:
        raise ValueError(
            f"This object was saved in format {found} by a newer sklearn_qfd; this "
            f"release reads up to format {FORMAT}. Upgrade sklearn-qfd to load it."
        )
    if found not in range(1, FORMAT + 1):
        raise DamagedState(
            f"The saved state has no valid format number (found {found!r}), so it is "
            "damaged or was not written by sklearn_qfd. Save the model again."
        )
    if found >= _FIRST_WITH_CHECKSUM and checksum is not None and checksum != _checksum(state):
        raise DamagedState(
            f"The saved {public_name(owner)} is damaged: it does not match its checksum. Copy "
            "the file again from where it was saved, or make it anew."
        )
    return migrate(public_name(owner), state, found)


def _checksum(state: State) -> int:
    total = 0
    for piece in _contents(state, 0):
        total = zlib.crc32(piece, total)
    return total


def _contents(value: object, depth: int) -> Iterator[bytes | memoryview]:
    """Yield the bytes of all plain data, in a form that no way of saving changes.

    Other objects are passed over. Our own have a checksum each. Saved files rely on this
    staying as it is.
    """
    if depth > _DEEPEST:
        return
    if isinstance(value, dict):
        value = [(key, value[key]) for key in sorted(k for k in value if isinstance(k, str))]
    elif isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        value = value.ravel().tolist()

    if isinstance(value, list | tuple):
        for item in value:
            yield from _contents(item, depth + 1)
    elif isinstance(value, np.ndarray) and value.dtype.char in "?bBhHiIlLqQefd":
        plain = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
        yield plain.reshape(-1).view(np.uint8).data
    elif isinstance(value, str):
        yield value.encode(errors="surrogatepass")
    elif isinstance(value, numbers.Integral):
        yield b"%x" % int(value)
    elif isinstance(value, float | np.floating):
        yield float(value).hex().encode()
