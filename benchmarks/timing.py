"""Timing helpers: rivals take turns, so that a busy machine slows them alike."""

import os
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
import sklearn


def median_times(calls: dict[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """Return the median time of each call, in seconds."""
    rounds = [[seconds(call) for call in calls.values()] for _ in range(repeats)]
    return dict(zip(calls, np.median(rounds, axis=0).tolist(), strict=True))


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def peak_megabytes(call: Callable[[], object]) -> float:
    """Return the peak of Python's and NumPy's allocations; LAPACK's are not seen."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def print_machine() -> None:
    print(f"{os.cpu_count()} cores, NumPy {np.__version__}, scikit-learn {sklearn.__version__}")
