"""The quick ways to predict and to diagonalise, and chips in other units than training."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from sklearn.base import clone

import sklearn_qfd
from sklearn_qfd import FilterBankFisher, SymmetricQFD, SymmetricQFDCV
from sklearn_qfd._fisher import primal, spectrum
from sklearn_qfd._fisher.estimators.classifier import discriminant_of
from sklearn_qfd._utils.threads import use_n_jobs
from sklearn_qfd.datasets import make_sar_chips

from oracles import assert_close

DECIBELS, Y = make_sar_chips(300, size=5, random_state=0)
X = (255 * (DECIBELS - DECIBELS.min()) / np.ptp(DECIBELS)).astype("u1")
COLOUR = np.stack([X, X[::-1] // 2, np.full_like(X, 7)], axis=-1)
MODELS = {
    "quadratic": (SymmetricQFD(), X, Y),
    "pedestal": (SymmetricQFD(), X + 1e4, Y),
    "colour": (SymmetricQFD(), COLOUR, np.array(["a", "b", "c"])[Y * (1 + np.arange(300) % 2)]),
    "hexagonal": (SymmetricQFD("hexagonal"), X, Y),
    "cubic terms": (SymmetricQFD(degree=3), X[:, :3, :3], Y),
    "bank": (FilterBankFisher(n_filters=4, n_hidden=16), X, Y),
}


@pytest.fixture(scope="module", params=MODELS)
def fitted(request):
    model, chips, labels = MODELS[request.param]
    return model.fit(chips, labels), chips


def test_one_chip_scores_as_it_does_among_many(fitted):
    model, chips = fitted
    for method in "decision_function", "predict_proba":
        singly = np.concatenate([getattr(model, method)(chip[None]) for chip in chips])
        assert_close(singly, getattr(model, method)(chips), 1e-5)
    assert np.array_equal(model.predict(chips[:9].reshape(9, -1)), model.predict(chips)[:9])


def test_one_chip_is_checked_as_many_are(fitted):
    model, chips = fitted
    for bad in np.nan, np.inf:
        chip = chips[:1].astype(float)
        chip.flat[-1] = bad
        with pytest.raises(ValueError, match=r"NaN|infinity"):
            model.predict(chip)
    with pytest.raises(ValueError, match="under a mask"):
        model.predict(np.ma.masked_equal(chips[:1], chips.flat[0]))


@pytest.mark.parametrize("n_chips", [1, 300])
@pytest.mark.parametrize("factor", [1 / 400, 255.0])
def test_chips_in_other_units_warn(fitted, factor, n_chips):
    model, chips = fitted
    with pytest.warns(UserWarning, match="far from those of training") as said:
        model.predict(factor * chips[:n_chips])
    assert (len(said), said[0].filename) == (1, __file__)


def test_threads_change_no_prediction():
    many, model = np.tile(X, (200, 1, 1)), SymmetricQFD().fit(X, Y)
    with use_n_jobs(2):
        assert_close(model.decision_function(many), np.tile(model.decision_function(X), 200))


@pytest.mark.parametrize(
    "name", [name for name in sklearn_qfd.__all__ if hasattr(getattr(sklearn_qfd, name), "fit")]
)
def test_a_wrong_argument_names_no_private_class(name):
    kind = getattr(sklearn_qfd, name)
    methods = "fit", "partial_fit", "predict", "predict_proba", "score", "transform", "evidence"
    for method in (getattr(kind, m) for m in methods if hasattr(kind, m)):
        with pytest.raises(TypeError, match=rf"^({name}\.|transform\()"):
            method(*[None] * 9)


def test_a_scorer_that_needs_a_whole_model_is_told_so():
    search = SymmetricQFDCV(subgroups=["full"], scoring=lambda model, X, y: model.coef_.sum())
    with pytest.raises(ValueError, match="Pass cv=5") as raised:
        search.fit(X, Y)
    assert "KnownScores" not in str(raised.value)


def test_the_blocked_eigendecomposition_equals_numpys(rng, monkeypatch):
    monkeypatch.setattr(spectrum, "LARGE", 2)
    monkeypatch.setattr(spectrum, "_BLOCK", 16)
    parts = [rng.standard_normal((n, 30)) for n in (50, 1, 20)]
    matrix = block_diag(*(part @ part.T for part in parts))  # some reflections are not needed
    values, vectors = spectrum.eigh(matrix)
    assert_close(values, np.linalg.eigvalsh(matrix))
    assert_close(vectors * values @ vectors.T, matrix)
    assert_close(vectors.T @ vectors, np.eye(len(matrix)))


@pytest.mark.parametrize("gap", [0, 1e5])
def test_solving_from_the_spectrum_gives_the_same_model(gap, monkeypatch):
    chips = X + gap * Y[:, None, None]
    expected = SymmetricQFD(solver="primal").fit(chips, Y).decision_function(chips)
    monkeypatch.setattr(primal, "LARGE", 2)
    monkeypatch.setattr(spectrum, "LARGE", 2)
    monkeypatch.setattr(spectrum, "_PIECE", 9)
    assert_close(SymmetricQFD(solver="primal").fit(chips, Y).decision_function(chips), expected)


@pytest.mark.parametrize("piece", [2, 15, 16, 34, 68, 69])
def test_the_resolvent_inverts_under_every_ridge(piece, rng, monkeypatch):
    monkeypatch.setattr(spectrum, "LARGE", 2)
    monkeypatch.setattr(spectrum, "_BLOCK", 16)
    parts = [rng.standard_normal((n, 30)) * np.logspace(0, -4, 30) for n in (50, 1, 20)]
    matrix, ridges = block_diag(*(part @ part.T for part in parts)), np.logspace(-7, 3, 6)
    factors, gains = spectrum.Resolvent.of(matrix, piece).factorise(ridges)
    for ridge, row in zip(ridges, gains, strict=True):
        assert_close(
            factors * row @ factors.T, np.linalg.inv(matrix + ridge * np.eye(71)), 1e-5
        )


def chips_on_a_boundary(model, chips):
    """Bisect between chips of different classes, until only float64 can tell them apart."""
    labels = model.predict(chips)
    inner, outer = (
        chips[is_first][:40].astype(float)
        for is_first in (labels == labels[0], labels != labels[0])
    )
    for _ in range(33):
        middle = (inner + outer) / 2
        is_inner = model.classes_[model.predict_proba(middle).argmax(axis=1)] == labels[0]
        inner[is_inner], outer[~is_inner] = middle[is_inner], middle[~is_inner]
    return np.concatenate([inner, outer])


@pytest.mark.parametrize("name", ["quadratic", "pedestal", "colour", "hexagonal"])
@pytest.mark.parametrize("unit", [1, 1e-8, 1e8, 1e-30, 1e30])
def test_labels_are_those_of_float64_even_on_a_boundary(name, unit):
    model, chips, labels = MODELS[name]
    model = clone(model).fit(chips * float(unit), labels)
    close = chips_on_a_boundary(model, chips * float(unit))
    expected = model.classes_[model.predict_proba(close).argmax(axis=1)]
    assert len(set(expected)) > 1
    np.testing.assert_array_equal(model.predict(close), expected)


def test_the_errors_of_float32_are_bounded_but_few_chips_are_in_doubt():
    response = discriminant_of(SymmetricQFD().fit(X, Y)).response
    (rough, bounds), exact = response.estimate(X), response(X)
    assert (np.abs(rough - exact) <= bounds).all()
    assert bounds.max() < 0.02 * exact.std()
