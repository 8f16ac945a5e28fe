import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sklearn_qfd import SymmetricQFD, SymmetricQFDCV, SymmetryTransformer
from sklearn_qfd._fisher.training import SubgroupFit

from oracles import flat, random_chips

X, Y = random_chips(40, (4, 6))
ESTIMATORS = pytest.mark.parametrize(
    "make",
    [
        SymmetricQFD,
        lambda: SymmetricQFD("hexagonal", solver="dual"),
        lambda: SymmetricQFD(degree=3),
        lambda: SymmetricQFDCV(subgroups=["full"]),
        SymmetryTransformer,
    ],
)


def spoiled(value):
    chips = X.copy()
    chips[7, 0, 0] = value  # a corner, which the hexagon does not sample
    return chips


BAD_CHIPS = {
    "NaN": spoiled(np.nan),
    "infinity": spoiled(-np.inf),
    "mask": np.ma.masked_invalid(spoiled(np.nan)),
    "under a mask": list(np.ma.masked_equal(spoiled(0), 0)),
    "magnitude": X + 1j,
    "Complex": pd.DataFrame(flat(X) + 1j),
    "toarray": sparse.csr_array(flat(X)),
    "ragged": [*X[1:], X[0, 1:]],
    "numeric": X.astype(str),
    r"X\[None\]": X[0].ravel(),
    "0 sample": X[:0],
}


@ESTIMATORS
@pytest.mark.parametrize("message", BAD_CHIPS)
def test_bad_chips(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make().fit(BAD_CHIPS[message], Y)
    with pytest.raises((ValueError, TypeError), match=message):
        make().fit(X, Y).transform(BAD_CHIPS[message])


@ESTIMATORS
def test_chips_of_another_shape(make):
    model = make().fit(X, Y)
    with pytest.raises(ValueError, match=r"\(6, 4\).*\(4, 6\)"):
        model.transform(X.swapaxes(1, 2))
    with pytest.raises(ValueError, match=r"X\[None\]"):
        model.transform(X[0])
    with pytest.raises(ValueError, match="expecting 24"):
        model.transform(X[:, 1:])


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({}, {"y": np.zeros(40)}, "one class"),
        ({}, {"y": Y[1:]}, "inconsistent"),
        ({}, {"y": X[:, 0, 0]}, "Unknown label type"),
        ({}, {"y": np.array(["a", None] * 20)}, "none missing"),
        ({}, {"y": np.ma.masked_equal(Y, 1)}, "mask"),
        ({}, {"X": X * 1e200}, "units"),
        ({}, {"X": X * 1e-200}, "units"),
        ({}, {"X": X.astype(np.int64) + 2**62}, "Subtract their offset"),
        ({}, {"sample_weight": np.full(40, 1e308)}, "Divide"),
        ({}, {"sample_weight": -np.ones(40)}, "not negative"),
        ({}, {"sample_weight": np.zeros(40)}, "zero"),
        ({}, {"sample_weight": np.ones(4)}, "sample_weight has 4"),
        ({"priors": [-1, 2]}, {}, "not negative"),
        ({"priors": [0.2, 0.3, 0.5]}, {}, "must be 2"),
        ({"degree": 0}, {}, "1 to 10"),
        ({"degree": 11}, {}, "1 to 10"),
        ({"degree": 2.0}, {}, "integer"),
        ({"shrinkage": 1.5}, {}, "0 to 1"),
        ({"shrinkage": np.nan}, {}, "0 to 1"),
        ({"shrinkage": "oas"}, {}, "'auto'"),
        ({"solver": "svd"}, {}, "'primal'"),
        ({"verbose": "yes"}, {}, "verbose"),
        ({"memory_limit": 1e-6}, {}, "raise memory_limit"),
    ],
)
def test_a_refused_refit_leaves_the_model_as_it_was(settings, arguments, message):
    model = SymmetricQFD().fit(*random_chips(30, (3, 3), 3)).set_params(**settings)
    before = pickle.dumps(model)
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(**{"X": X, "y": Y} | arguments)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("make", [SymmetricQFD, SymmetricQFDCV])
def test_an_interrupted_refit_leaves_the_model_as_it_was(make, monkeypatch):
    chips, y = random_chips(30, (9,), 3)
    model = make().fit(pd.DataFrame(chips, columns=list("abcdefghi")), y)
    before = pickle.dumps(model)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(SubgroupFit, "solve_and_calibrate", interrupt)
        with pytest.raises(KeyboardInterrupt):
            model.fit(X, Y)
    assert pickle.dumps(model) == before
    assert not hasattr(model.fit(X, Y), "feature_names_in_")


@pytest.mark.parametrize(
    "attempt",
    [
        lambda X, y: SymmetricQFD().fit(X, y),
        lambda X, y: SymmetricQFD(degree=10, solver="primal").fit(X[:50], y[:50]),
        lambda X, y: SymmetricQFDCV().fit(X, y),
        lambda X, y: SymmetricQFD().partial_fit(X[:9], y[:9], [0, 1]),
        lambda X, y: SymmetryTransformer().fit(X[:1]).transform(X),
        lambda X, y: SymmetryTransformer(degree=3).fit(X[:1]).degeneracy_matrix(),
        lambda X, y: SymmetricQFD(degree=4).fit(X[:4], y[:4]).coef_,
    ],
)
def test_too_large_a_problem_is_refused_before_allocating(attempt, peak_bytes):
    chips, y = (
        np.broadcast_to(np.eye(64, dtype=np.uint8), (100_000, 64, 64)),
        np.arange(100_000) % 2,
    )

    def refused():
        with pytest.raises(ValueError, match=r"needs about [\d,.]+ GB.*raise memory_limit"):
            attempt(chips, y)

    assert peak_bytes(refused) < 20e6
