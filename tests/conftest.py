import os
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from sklearn_qfd._detector.learning import designs
from sklearn_qfd.datasets import make_sar_chips

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a file's tests on one worker, so that they share its fits, unless they share none.

    Groups are handed out in order of their number of tests. The long single tests come last,
    and fill both workers evenly.
    """
    for item in items:
        if not getattr(getattr(item, "module", None), "IS_SPREAD_OVER_WORKERS", False):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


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
    """Train detectors on a tenth of their examples and steps, which suits simulations."""

    def tenth(counts):
        kinds = ("targets", "near_negatives", "random", "mined")
        return replace(counts, **{kind: getattr(counts, kind) // 10 for kind in kinds})

    with pytest.MonkeyPatch.context() as patch:
        for name in ("FIRST", "SECOND"):
            design = getattr(designs, name)
            steps = {
                key: getattr(design.schedule, key) // 10
                for key in ("fold_steps", "final_steps")
            }
            schedule = replace(design.schedule, **steps)
            patch.setattr(
                designs, name, replace(design, rois=tenth(design.rois), schedule=schedule)
            )
        patch.setattr(designs, "BACKBONE_ROIS", tenth(designs.BACKBONE_ROIS))
        yield
