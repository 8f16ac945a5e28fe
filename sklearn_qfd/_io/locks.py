"""Keep two processes from writing the same files."""

from __future__ import annotations

import sys
from typing import BinaryIO


def lock_file(file: BinaryIO, refusal: str) -> None:
    """Lock an open file until it is closed, where the system has such locks."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise PermissionError(refusal) from None
    except OSError:
        pass  # some network drives have no locks
