"""Threads for work whose matrix products are too small for BLAS to share out.

They stand in for BLAS's threads, so they obey the same settings, and change none.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from joblib import cpu_count

Task = TypeVar("Task")

_MAX_THREADS = 8
_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def spare_threads() -> int:
    """Count the threads to use without multiplying someone else's parallelism."""
    if threading.current_thread() is not threading.main_thread():
        return 1
    # joblib and Dask set these variables in their worker processes.
    settings = (os.environ.get(name, "") for name in _SETTINGS)
    limits = [int(setting) for setting in settings if setting.isdigit()]
    return max(1, min(cpu_count(), _MAX_THREADS, *limits))


def for_each(work: Callable[[Task], None], tasks: Sequence[Task], n_threads: int) -> None:
    """Do all `tasks`, on the calling thread and ``n_threads - 1`` helpers.

    joblib polls for its results every 10 ms, which is as long as many of these jobs.
    """
    waiting = list(reversed(tasks))

    def drain() -> None:
        try:
            while True:
                try:
                    task = waiting.pop()
                except IndexError:
                    return
                work(task)
        finally:
            waiting.clear()  # after an error or Ctrl-C, the others stop too

    n_helpers = min(n_threads, len(tasks)) - 1
    if n_helpers < 1:
        return drain()
    with ThreadPoolExecutor(n_helpers) as pool:
        helpers = [pool.submit(drain) for _ in range(n_helpers)]
        drain()
        for helper in helpers:
            helper.result()
    return None
