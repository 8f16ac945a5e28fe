"""A safety net for changes that must not alter any result.

    python tests/recorded_fits.py record FILE     # before the change, or with a release
    python tests/recorded_fits.py compare FILE    # after it

It fits every kind of model with a fixed seed, and compares their outputs and their saved state
bit for bit. Rounding differs between processors, so a record serves only the machine that made
it, and none is committed.
"""

import sys
from functools import partial

import joblib
import numpy as np

from sklearn_qfd import FilterBankFisher, FilterBankFisherCV, SceneDetector, SymmetricQFD
from sklearn_qfd.datasets import make_marked_scenes, make_sar_chips, make_sar_scene
from sklearn_qfd.detection import classify_scene, detect, find_candidates, response_map

from saved_models import SMALL, fitted_models, flat_state, outputs


def further_fits():
    """Yield the paths that the saved samples are too small to take."""
    X, y = make_sar_chips(1500, size=5, random_state=1)
    for solver in ("primal", "dual"):
        model = FilterBankFisher(solver=solver, backbone=np.tanh, **SMALL)
        yield f"joined_{solver}", model.fit(X[:1100], np.arange(1100) % 3 * y[:1100]), X[-9:]
    search = FilterBankFisherCV(subgroups=["C2", "full"], cv=2, backbone=np.tanh, **SMALL)
    yield "joined_search", search.fit(X[:200], y[:200]), X[-9:]
    scenes, marks = make_marked_scenes(3, shape=330, n_targets=8, size=60, random_state=1)
    detector = SceneDetector(backbone=partial(np.mean, axis=1))
    yield "large_targets", detector.fit(scenes[:2], marks[:2]), scenes[2]


def scans():
    """Yield what the chip models make of a scene with some no-data."""
    chips = make_sar_chips(300, random_state=0)
    image = make_sar_scene(80, n_targets=3, random_state=0)[0]
    image[:9, :20] = np.nan
    for model in SymmetricQFD().fit(*chips), FilterBankFisher(**SMALL).fit(*chips):
        name = type(model).__name__
        yield f"{name}/map", response_map(model, image)
        yield f"{name}/labels", classify_scene(model, image).filled(-1)
        yield f"{name}/detect", detect(model, image, candidates=find_candidates(image))[1]


def results():
    recorded = dict(scans())
    for name, model, chips in (*fitted_models(), *further_fits()):
        recorded |= flat_state(model, f"{name}/state")
        recorded |= {
            f"{name}/{key}": value for key, value in outputs(name, model, chips).items()
        }
    return recorded


if __name__ == "__main__":
    action, path = sys.argv[1:]
    if action == "record":
        joblib.dump(results(), path)
    else:
        before, after = joblib.load(path), results()
        differing = sorted(before.keys() ^ after.keys())
        for key in sorted(before.keys() & after.keys()):
            try:
                np.testing.assert_equal(after[key], before[key])
            except AssertionError:
                differing.append(key)
        print(*differing, f"{len(differing)} of {len(before)} values differ.", sep="\n")
        sys.exit(bool(differing))
