import copy
import pickle
import re
import subprocess
import sys

import joblib
import numpy as np
import pytest
import skops.io
from sklearn.base import clone

import sklearn_qfd
from sklearn_qfd import (
    FilterBankFisher,
    Lattice,
    SymmetricQFD,
    SymmetricQFDCV,
    SymmetryTransformer,
)
from sklearn_qfd._utils.saving import FORMAT
from sklearn_qfd.datasets import make_sar_chips
from sklearn_qfd.detection import Survey

from saved_models import FOLDER, fitted_models, flat_state, outputs

CLASSES = [getattr(sklearn_qfd, name) for name in sklearn_qfd.__all__ if name[0].isupper()]
PUBLIC = [f"sklearn_qfd.{kind.__name__}" for kind in CLASSES]
PUBLIC += ["sklearn_qfd.detection.Survey", "functools.partial", "numpy.take"]

RELOAD = """
import pickle, sys, joblib, skops.io
from pathlib import Path
sys.path.insert(0, sys.argv[1])
from saved_models import outputs
results = {}
for name, chips in joblib.load("chips").items():
    models = [
        joblib.load(f"{name}.joblib"),
        pickle.loads(Path(f"{name}.pickle").read_bytes()),
        skops.io.load(f"{name}.skops", trusted=sys.argv[2:]),
    ]
    results[name] = [outputs(name, model, chips) for model in models]
joblib.dump(results, "results")
"""


def keys_of(model):
    """Return the paths in a model's state. The number of outlines is no part of a format."""
    return {re.sub(r"/outlines/\d+", "/outlines", path) for path in flat_state(model)}


def saved_keys(path):
    """Return the paths in a sample's state as it lies in the file, before any migration."""
    with pytest.MonkeyPatch.context() as patch:
        for kind in [*CLASSES, Survey]:
            patch.setattr(kind, "__setstate__", lambda self, state: vars(self).update(state))
            patch.setattr(kind, "__getstate__", lambda self: dict(vars(self)))
        return keys_of(joblib.load(path.with_suffix(".joblib")))


def test_every_way_of_saving_gives_identical_answers_in_a_new_process(tmp_path, few_examples):
    chips, copies, expected = {}, {}, {}
    for name, model, chips[name] in fitted_models():
        joblib.dump(model, tmp_path / f"{name}.joblib")
        (tmp_path / f"{name}.pickle").write_bytes(pickle.dumps(model))
        skops.io.dump(model, tmp_path / f"{name}.skops")
        assert b"sklearn_qfd._" not in pickle.dumps(model)
        # A new or renamed key is a new format, and needs a new number and new samples.
        assert keys_of(model) == saved_keys(FOLDER / f"format{FORMAT}" / name), name
        copies[name] = outputs(name, copy.deepcopy(model), chips[name])
        expected[name] = outputs(name, model, chips[name])
    joblib.dump(chips, tmp_path / "chips")
    subprocess.run(
        [sys.executable, "-c", RELOAD, FOLDER.parent, *PUBLIC], cwd=tmp_path, check=True
    )
    for name, results in joblib.load(tmp_path / "results").items():
        for result in (*results, copies[name]):
            # A saved stream has merged its waiting chips, so later sums run in another order.
            if "continued" in result:
                np.testing.assert_allclose(
                    result["continued"], expected[name]["continued"], atol=1e-9
                )
            same = [key for key in expected[name] if key != "continued"]
            np.testing.assert_equal(
                [result[k] for k in same], [expected[name][k] for k in same], name
            )


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.joblib")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_models_of_every_format_still_open(path):
    with np.load(path.with_suffix(".npz")) as arrays:
        expected = dict(arrays)
    results = outputs(path.stem, joblib.load(path), expected.pop("chips"))
    for key, value in expected.items():
        if value.dtype.kind == "f":
            # Filters work in float32, whose rounding differs between processors.
            single = re.search("bank|detector|survey", path.stem)
            rtol, atol = (1e-3, 1e-3) if single else (1e-7, 1e-9)
            np.testing.assert_allclose(results[key], value, rtol, atol, err_msg=key)
        else:
            np.testing.assert_array_equal(results[key], value, err_msg=key)


def test_the_samples_open_without_the_tests_modules(tmp_path):
    code = "import joblib, sys; [joblib.load(path) for path in sys.argv[1:]]"
    paths = sorted(FOLDER.glob("*/*.joblib"))
    subprocess.run([sys.executable, "-I", "-c", code, *paths], cwd=tmp_path, check=True)


def test_every_format_has_saved_models():
    for number in range(1, FORMAT + 1):
        assert len(list((FOLDER / f"format{number}").glob("*.joblib"))) >= 12


@pytest.mark.parametrize(
    "value",
    [
        Lattice.square(3),
        SymmetricQFD(),
        SymmetricQFDCV(),
        SymmetryTransformer(),
        FilterBankFisher(),
        sklearn_qfd.SceneDetector(),
        sklearn_qfd.Targets([]),
        sklearn_qfd.BackboneTransformer("name"),
    ],
    ids=repr,
)
def test_a_newer_format_is_refused(value):
    state = value.__getstate__() | {"sklearn_qfd_format": FORMAT + 1}
    with pytest.raises(ValueError, match=f"format {FORMAT + 1}.*Upgrade"):
        object.__new__(type(value)).__setstate__(state)


@pytest.mark.parametrize(
    "settings", [{}, {"solver": "dual"}, {"subgroup": "none"}, {"degree": 3}]
)
def test_a_9x9_model_is_small_even_after_use(settings):
    X, y = make_sar_chips(1000, random_state=0)
    model = SymmetricQFD(**settings).fit(X, y)
    model.predict(X)
    assert len(pickle.dumps(model)) < 150_000


@pytest.mark.parametrize("name", ["square", "search", "stream"])
def test_an_old_model_gains_new_parameters_at_their_defaults(name):
    model = joblib.load(FOLDER / "format1" / f"{name}.joblib")
    assert vars(model)["shrinkage_target"] == "identity"
    assert clone(model).get_params() == model.get_params()


@pytest.mark.parametrize("name", ["bank", "bank_search", "bank_transformer", "stream_bank"])
def test_an_old_bank_gains_no_backbone(name):
    model = joblib.load(FOLDER / "format2" / f"{name}.joblib")
    new = {"backbone": None, "n_copies": 4, "backbone_size": None, "device": None}
    assert model.get_params().items() >= new.items()


@pytest.mark.parametrize("name", ["detector", "detector_backbone"])
def test_an_old_detector_gains_an_effort_and_keeps_its_detections_when_saved_again(name):
    model = joblib.load(FOLDER / "format3" / f"{name}.joblib")
    assert model.get_params()["effort"] == 1
    scene = np.load(FOLDER / "format3" / f"{name}.npz")["chips"]
    again = pickle.loads(pickle.dumps(model))
    np.testing.assert_equal(outputs(name, again, scene), outputs(name, model, scene))


def test_damage_to_a_saved_model_is_refused_or_harmless(tmp_path):
    detector = joblib.load(FOLDER / f"format{FORMAT}/detector.joblib")
    quadratic = joblib.load(FOLDER / "format1/hexagonal.joblib")
    for model, length in (detector, 4096), (quadratic, 8):
        joblib.dump(model, path := tmp_path / "model")
        whole, n_by_checksum = path.read_bytes(), 0
        for start in np.linspace(0, len(whole) - length, 40).astype(int):
            path.write_bytes(whole[:start] + bytes(length) + whole[start + length :])
            try:
                loaded = joblib.load(path)
            except Exception as error:
                n_by_checksum += "checksum" in str(error)
            else:
                np.testing.assert_equal(flat_state(loaded), flat_state(model))
        assert n_by_checksum > 10


class Forgetful(SymmetricQFD):
    def __getstate__(self):
        return super().__getstate__() | {"notes": None}


def test_a_subclass_may_change_its_state_and_a_user_may_add_attributes(sar):
    for model in Forgetful().fit(*sar), SymmetricQFD().fit(*sar):
        model.notes = ["a cycle", {1: {2, 3}}, np.ma.arange(3), np.array(1j), np.float32(0.1)]
        model.notes.append(model.notes)
        assert np.array_equal(pickle.loads(pickle.dumps(model)).coef_, model.coef_)


@pytest.mark.parametrize("number", range(1, FORMAT))
def test_an_old_search_gains_refit_and_a_best_estimator(number):
    search = joblib.load(FOLDER / f"format{number}/search.joblib")
    chips = np.load(FOLDER / f"format{number}/search.npz")["chips"]
    assert vars(search)["refit"] is True
    assert np.array_equal(
        search.best_estimator_.predict_proba(chips), search.predict_proba(chips)
    )
