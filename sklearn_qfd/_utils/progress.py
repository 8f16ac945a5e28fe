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


def _duration(seconds: float) -> timedelta:
    return timedelta(seconds=round(seconds))


def progress(label: str, total: int, verbose: bool) -> Tick:
    """Return a function to call with each amount of work done, out of `total`."""
    if not verbose:
        return no_progress
    start = time.monotonic()
    done, last_line = 0, -float("inf")
    # Work may wait its turn long after `start`, so its pace is taken from its first steps on.
    first_time, first_done = 0.0, 0

    lock = threading.Lock()

    def report(steps: int) -> None:
        nonlocal done, last_line, first_time, first_done
        done += steps
        now = time.monotonic()
        if not first_done:
            first_time, first_done = now, done
        if done < total and now - last_line < _SECONDS_BETWEEN_LINES:
            return
        last_line = now
        line = f"[sklearn_qfd] {label}: {done / total:.0%}, {_duration(now - start)} elapsed"
        if done > first_done or done >= total:
            pace = (now - first_time) / max(done - first_done, 1)
            line += f", {_duration(pace * max(total - done, 0))} left"
        print(
            f"{line}\n",
            end="",  # in one piece, since two stages may report at once
            flush=True,
        )

    def tick(steps: int) -> None:
        with lock:
            report(steps)

    return tick
