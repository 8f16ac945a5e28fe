"""Threads for work whose matrix products are too small for BLAS to share out.

They stand in for BLAS's threads, so they obey the same limits.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from joblib import cpu_count
from threadpoolctl import ThreadpoolController  # scikit-learn requires it

Task = TypeVar("Task")

_MAX_THREADS = 8


@cache
def _pools() -> ThreadpoolController:
    """Finding the libraries takes milliseconds; asking for their limits does not."""
    return ThreadpoolController()


@cache
def _n_cores() -> int:
    return int(cpu_count())


def spare_threads() -> int:
    """Count the threads to use without multiplying someone else's parallelism."""
    if threading.current_thread() is not threading.main_thread():
        return 1
    limits = [pool["num_threads"] for pool in _pools().info() if pool["num_threads"]]
    return max(1, min(_n_cores(), _MAX_THREADS, *limits))


def in_place_of_blas(
    work: Callable[[Task], None], tasks: Sequence[Task], n_threads: int
) -> None:
    """Do as `for_each`, holding BLAS to one thread for each of ours until all is done."""
    # The limit is the whole process's, so only the main thread may move it.
    if (
        min(n_threads, len(tasks)) < 2
        or threading.current_thread() is not threading.main_thread()
    ):
        return for_each(work, tasks, n_threads)
    with _pools().limit(limits=1, user_api="blas"):
        return for_each(work, tasks, n_threads)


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
