"""The package's one policy for threads.

Some work has matrix products that are too small for BLAS to share out. It goes to
threads of ours, which stand in for BLAS's and obey the same limits. Helpers see the
caller's context, and start no threads themselves.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

from joblib import cpu_count, effective_n_jobs
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController  # scikit-learn requires it

from .checks import check_int

Task = TypeVar("Task")
Result = TypeVar("Result")

_MAX_THREADS = 8
_ASKED_FOR: ContextVar[int | None] = ContextVar("threads", default=None)
_ABANDONED: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


@cache
def _pools() -> ThreadpoolController:
    """Return the controller of thread pools, which is cached since making one is slow."""
    return ThreadpoolController()


@cache
def _n_cores() -> int:
    return int(cpu_count())


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def use_n_jobs(n_jobs: object) -> Iterator[None]:
    """Follow a user's `n_jobs` in all that is called from here. None changes nothing."""
    count = _ASKED_FOR.get()
    if n_jobs is not None:
        count = check_int(n_jobs, "n_jobs", low=-(2**16))
        count = effective_n_jobs(count) if count < 0 else max(count, 1)
    token = _ASKED_FOR.set(count)
    try:
        yield
    finally:
        _ASKED_FOR.reset(token)


def count_threads(worthwhile: bool = True) -> int:
    """Return the number of threads to use: `n_jobs` if it was set, or else a safe default.

    The default is 1 off the main thread, where the caller is already running in parallel.
    """
    if (asked_for := _ASKED_FOR.get()) is not None:
        return asked_for
    if not (worthwhile and _on_main_thread()):
        return 1
    limits = [pool["num_threads"] for pool in _pools().info() if pool["num_threads"]]
    return max(1, min(_n_cores(), _MAX_THREADS, *limits))


@contextmanager
def without_blas_threads(worthwhile: bool = True) -> Iterator[None]:
    """Run BLAS on one thread, so that no sum depends on the number of threads.

    Our own threads stand in for its, if they are `worthwhile`.
    """
    with ExitStack() as stack:
        stack.enter_context(use_n_jobs(count_threads(worthwhile)))
        if _on_main_thread():  # the limit is the whole process's
            stack.enter_context(_pools().limit(limits=1, user_api="blas"))
        yield


def stop_if_abandoned() -> None:
    """End a long task if another thread of its `map_in_threads` has failed or met Ctrl-C."""
    if (abandoned := _ABANDONED.get()) is not None and abandoned.is_set():
        raise CancelledError


def map_in_threads(
    work: Callable[[Task], Result], tasks: Sequence[Task], worthwhile: bool = True
) -> list[Result]:
    """Return `work` of each task, in order.

    If the work is not `worthwhile`, threads are started only when `n_jobs` asks for them.
    This does not use joblib, which polls for results every 10 ms: as long as many of these
    tasks take.
    """
    n_helpers = min(count_threads(worthwhile), len(tasks)) - 1
    if n_helpers < 1:
        return [_unless_abandoned(work, task) for task in tasks]
    waiting, config = list(enumerate(tasks))[::-1], get_config()
    results: dict[int, Result] = {}

    abandoned = threading.Event()

    def drain() -> None:
        token = _ABANDONED.set(abandoned)
        try:
            with config_context(**config), use_n_jobs(1), suppress(CancelledError):
                while True:
                    try:
                        number, task = waiting.pop()
                    except IndexError:
                        return
                    results[number] = _unless_abandoned(work, task)
        except BaseException:
            abandoned.set()
            raise
        finally:
            _ABANDONED.reset(token)

    with without_blas_threads(), ThreadPoolExecutor(n_helpers) as pool:
        try:
            helpers = [pool.submit(copy_context().run, drain) for _ in range(n_helpers)]
            drain()
            for helper in helpers:
                helper.result()
        finally:
            abandoned.set()  # Ctrl-C may also come while this thread only waits
    return [results[number] for number in range(len(tasks))]


def _unless_abandoned(work: Callable[[Task], Result], task: Task) -> Result:
    stop_if_abandoned()
    return work(task)
