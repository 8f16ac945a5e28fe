"""Progress lines with an estimate of the time left."""

import threading
import time
from collections.abc import Callable
from datetime import timedelta
from typing import TypeAlias

Tick: TypeAlias = Callable[[int], None]

_SECONDS_BETWEEN_LINES = 2.0


def no_progress(steps: int) -> None:
    """Report nothing."""


def progress(label: str, total: int, verbose: bool) -> Tick:
    """Return a function to call with each amount of work done, out of `total`."""
    if not verbose:
        return no_progress
    start = time.monotonic()
    done, last_line = 0, -float("inf")

    lock = threading.Lock()

    def report(steps: int) -> None:
        nonlocal done, last_line
        done += steps
        now = time.monotonic()
        if done < total and now - last_line < _SECONDS_BETWEEN_LINES:
            return
        last_line = now
        elapsed = now - start
        left = elapsed * (total - done) / max(done, 1)
        print(
            f"[sklearn_qfd] {label}: {done / total:.0%}, "
            f"{timedelta(seconds=round(elapsed))} elapsed, "
            f"{timedelta(seconds=round(left))} left\n",
            end="",  # in one piece, since two stages may report at once
            flush=True,
        )

    def tick(steps: int) -> None:
        with lock:
            report(steps)

    return tick
