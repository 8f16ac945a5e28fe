import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from sklearn_qfd._detector.learning import stages
from sklearn_qfd.datasets import make_sar_chips

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def sar():
    """Simulated 5×5 chips, read-only so that any write to an input fails."""
    X, y = make_sar_chips(400, size=5, random_state=0)
    X.flags.writeable = y.flags.writeable = False
    return X, y


@pytest.fixture(scope="session")
def real():
    """Load one of the real data sets, or skip."""
    folder = os.environ.get("SKLEARN_QFD_DATA")

    def load(name):
        if not folder or not (Path(folder) / f"{name}.npz").exists():
            pytest.skip(
                f"real data is not distributed: set SKLEARN_QFD_DATA to find {name}.npz"
            )
        with np.load(Path(folder) / f"{name}.npz") as arrays:
            return dict(arrays)

    return load


@pytest.fixture
def peak_bytes():
    """Measure the peak of NumPy's and Python's allocations during a call."""

    def measure(call):
        tracemalloc.start()
        try:
            call()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    return measure


@pytest.fixture(scope="module")
def few_examples():
    """Let detectors learn from a tenth of their examples, which is plenty for simulations."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("_FIRST_ROIS", "_SECOND_ROIS", "_BACKBONE_ROIS"):
            fewer = {kind: count // 10 for kind, count in getattr(stages, name).items()}
            patch.setattr(stages, name, fewer)
        yield
