"""The version of saved state.

Saved state is plain data (dicts, lists, strings, numbers, arrays) and instances of
the public classes, so private modules may move. docs/maintaining.md gives the layout.
"""

from typing import TypeVar

from .aliases import State

FORMAT = 4
_KEY = "sklearn_qfd_format"

_Class = TypeVar("_Class", bound=type)


def pickle_by_public_name(cls: _Class) -> _Class:
    """Make pickles refer to ``sklearn_qfd.<name>`` and not to a private module."""
    cls.__module__ = "sklearn_qfd"
    return cls


def stamp(state: State) -> State:
    """Return `state` with the format number."""
    return {_KEY: FORMAT, **state}


def unstamp(state: State) -> State:
    """Return a copy of saved `state` without its format number, or refuse an unknown format.

    Each class then fills in whatever its older formats lack.
    """
    state = dict(state)
    found = state.pop(_KEY, None)
    if isinstance(found, int) and found > FORMAT:
        raise ValueError(
            f"This object was saved in format {found} by a newer sklearn_qfd; this "
            f"release reads up to format {FORMAT}. Upgrade sklearn-qfd to load it."
        )
    if found not in range(1, FORMAT + 1):
        raise ValueError(
            f"The saved state has no valid format number (found {found!r}), so it is "
            "damaged or was not written by sklearn_qfd. Save the model again."
        )
    return state
