"""The solution, against oracles and by its properties."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score

from sklearn_qfd import Lattice, SymmetricQFD, SymmetricQFDCV
from sklearn_qfd._fisher.moments import Moments
from sklearn_qfd._fisher.primal import MomentSystem
from sklearn_qfd._quadratic import features as feature_map
from sklearn_qfd._utils import blocks
from sklearn_qfd.datasets import make_sar_chips

import oracles
from oracles import (
    HEXAGON_SUBGROUPS,
    SQUARE_MOTIONS,
    SQUARE_SUBGROUPS,
    assert_close,
    assert_same_response,
    random_chips,
    square_copies,
)

SOLVERS = pytest.mark.parametrize("solver", ["primal", "dual"])


@pytest.mark.parametrize("subgroup", SQUARE_SUBGROUPS)
def test_equals_lda_on_augmented_squares(subgroup):
    X, y = random_chips(600, (4, 4))
    model = SymmetricQFD(subgroup=subgroup, shrinkage=None).fit(X[50:], y[50:])
    expected = oracles.augmented_lda(square_copies(X[50:], subgroup), y[50:], X[:50])
    assert_same_response(model.decision_function(X[:50]), expected)


@pytest.mark.parametrize("subgroup", HEXAGON_SUBGROUPS)
def test_equals_lda_on_augmented_hexagons(subgroup):
    X, y = random_chips(500, (19,))
    model = SymmetricQFD("hexagonal", subgroup, shrinkage=0).fit(X[50:], y[50:])
    copies = oracles.moved_copies(X[50:], oracles.spiral(3), subgroup)
    assert_same_response(
        model.decision_function(X[:50]), oracles.augmented_lda(copies, y[50:], X[:50])
    )


@SOLVERS
@pytest.mark.parametrize(
    ("shape", "degree", "n_classes"),
    [((4, 4), 1, 2), ((3, 3), 3, 2), ((2, 2), 5, 2), ((2, 2, 2), 3, 3), ((3, 4), 2, 4)],
)
def test_degrees_channels_rectangles_and_classes_equal_lda(solver, shape, degree, n_classes):
    X, y = random_chips(400, shape, n_classes)
    priors = np.ones(n_classes)
    model = SymmetricQFD(degree=degree, shrinkage=None, priors=priors, solver=solver).fit(X, y)
    copies = square_copies(X, "D4" if shape[0] == shape[1] else "D2@0")
    scores, expected = model.decision_function(X), oracles.augmented_lda(copies, y, X, degree)
    assert_close(
        model.predict_proba(X)[:, -1],
        softmax(expected, 1)[:, -1] if n_classes > 2 else expit(expected),
        1e-5,
    )
    assert_same_response(scores, expected)
    linear = model.transformer_.transform(X) @ model.coef_.T + model.intercept_
    assert_close(linear.reshape(scores.shape), scores)


@SOLVERS
@pytest.mark.parametrize("n", [25, 150])
@pytest.mark.parametrize("shrinkage", [0, 1e-4, 0.3, 1])
def test_shrinkage_acts_in_standard_coordinates(solver, n, shrinkage):
    X, y = random_chips(n + 30, (3, 3, 2))
    X *= [1, 1000]
    features = oracles.standard_features(X[:n], "C4")
    Z, d = features(X[:n]), Lattice.square(3).n_coefficients("C4", n_channels=2)
    C = oracles.mean_covariance(Z, y[:n])
    shrunk = (1 - shrinkage) * C + shrinkage * np.trace(C) / d * np.eye(len(C))
    g = Z[y[:n] == 1].mean(axis=0) - Z[y[:n] == 0].mean(axis=0)
    f = np.linalg.pinv(shrunk, 1e-11, hermitian=True) @ g
    model = SymmetricQFD(subgroup="C4", shrinkage=shrinkage, solver=solver).fit(X[:n], y[:n])
    assert_same_response(model.decision_function(X), features(X) @ f)
    assert model.fisher_ratio_ == pytest.approx((f @ g) ** 2 / (2 * f @ C @ f), rel=1e-5)


@SOLVERS
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(("subgroup", "n"), [("D4", 40), ("D1@0", 24), ("C1", 70)])
@pytest.mark.parametrize("repeats", [False, True])
def test_leave_one_out_equals_explicit_refits(solver, n_classes, subgroup, n, repeats):
    X, y = random_chips(n, (3, 3), n_classes)
    families = np.arange(n)
    if repeats:  # plain repeats, turned ones, and mirrored ones with another label
        X = np.concatenate([X, X[:6], np.rot90(X[3:12], axes=(1, 2)), X[10:14, ::-1]])
        y = np.r_[y, y[:6], y[3:12], (y[10:14] + 1) % n_classes]
        families = np.r_[families, 0:6, 3:12, 10:14]
    shrinkages = [1e-4, 0.05, 0.9]
    search = SymmetricQFDCV(subgroups=[subgroup], shrinkages=shrinkages, solver=solver).fit(
        X, y
    )
    Z = oracles.standard_features(X, subgroup)(X)
    unit = np.trace(oracles.mean_covariance(Z, y)) / Lattice.square(3).n_coefficients(subgroup)
    errors = [oracles.refit_held_out(Z, y, g / (1 - g) * unit, families)[0] for g in shrinkages]
    np.testing.assert_allclose(-search.cv_results_["mean_test_score"], errors, rtol=1e-7)
    assert search.shrinkage_ == shrinkages[np.argmin(errors)]


def test_auto_is_the_least_leave_one_out_error(sar):
    model, search = SymmetricQFD().fit(*sar), SymmetricQFDCV(subgroups=["full"]).fit(*sar)
    results = search.cv_results_
    assert model.shrinkage_ == results["param_shrinkage"][results["mean_test_score"].argmax()]
    fixed = SymmetricQFD(shrinkage=model.shrinkage_).fit(*sar)
    assert_same_response(model.decision_function(sar[0]), fixed.decision_function(sar[0]))


@pytest.mark.parametrize("least_kept", [1, 5])
def test_keeping_few_held_out_responses_changes_nothing(monkeypatch, least_kept):
    X, y = random_chips(70, (5, 5))
    expected = SymmetricQFD(solver="primal").fit(X, y).decision_function(X)
    monkeypatch.setattr(blocks, "KEPT_RESPONSES", 0)
    monkeypatch.setattr(blocks, "LEAST_KEPT", least_kept)
    assert_close(SymmetricQFD(solver="primal").fit(X, y).decision_function(X), expected)


@given(
    seed=st.integers(0, 999),
    n=st.integers(12, 300),
    n_classes=st.integers(2, 3),
    degree=st.integers(1, 3),
    lattice=st.sampled_from(["square", "hexagonal"]),
    subgroup=st.sampled_from(["full", "rotations", "flip_lr"]),
    shrinkage=st.sampled_from(["auto", 0.01, 1.0]),
)
def test_solvers_agree(seed, n, n_classes, shrinkage, **settings):
    X, y = random_chips(n + 20, (4, 4), n_classes, seed)
    weights = np.random.default_rng(seed).uniform(0.2, 2, n)
    by_terms, by_chips = (
        SymmetricQFD(solver=solver, shrinkage=shrinkage, **settings).fit(X[:n], y[:n], weights)
        for solver in ("primal", "dual")
    )
    assert by_terms.shrinkage_ == by_chips.shrinkage_
    assert_close(by_chips.decision_function(X), by_terms.decision_function(X))
    assert_close(by_chips.transform(X), by_terms.transform(X))


@given(
    seed=st.integers(0, 999),
    side=st.integers(3, 5),
    subgroup=st.sampled_from(list(SQUARE_SUBGROUPS)),
)
def test_invariant_under_the_square_subgroup_and_no_more(seed, side, subgroup):
    X, y = random_chips(80, (side, side), seed=seed)
    score = SymmetricQFD(subgroup=subgroup, shrinkage=0.1).fit(X, y).decision_function
    kept = {
        name for name, move in SQUARE_MOTIONS.items() if np.allclose(score(move(X)), score(X))
    }
    assert kept == set(SQUARE_SUBGROUPS[subgroup])


@given(seed=st.integers(0, 999), subgroup=st.sampled_from(HEXAGON_SUBGROUPS))
def test_invariant_under_the_hexagonal_subgroup_and_no_more(seed, subgroup):
    X, y = random_chips(80, (19,), seed=seed)
    score = SymmetricQFD("hexagonal", subgroup, shrinkage=0.1).fit(X, y).decision_function
    inside = oracles.moved_copies(X, oracles.spiral(3), subgroup)
    for copy in oracles.moved_copies(X, oracles.spiral(3), "D6"):
        is_inside = any(np.array_equal(copy, other) for other in inside)
        assert np.allclose(score(copy), score(X)) == is_inside


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("shrinkage", ["auto", 0.1])
def test_predictions_agree_and_priors_move_only_the_intercepts(n_classes, shrinkage):
    X, y = random_chips(200, (3, 3), n_classes)
    model = SymmetricQFD(shrinkage=shrinkage).fit(X, y)
    scores, probabilities = model.decision_function(X), model.predict_proba(X)
    assert_close(
        probabilities, softmax(scores if n_classes > 2 else np.outer(scores, [0, 1]), 1)
    )
    assert_close(np.exp(model.predict_log_proba(X)), probabilities)
    np.testing.assert_array_equal(model.predict(X), probabilities.argmax(axis=1))

    priors = np.arange(1.0, n_classes + 1)
    other = SymmetricQFD(shrinkage=shrinkage, priors=priors).fit(X, y)
    np.testing.assert_array_equal(other.coef_, model.coef_)
    by_bayes = probabilities * priors / np.bincount(y)
    assert_close(other.predict_proba(X), by_bayes / by_bayes.sum(axis=1, keepdims=True))


def test_transform_whitens_the_classes_and_orders_the_directions():
    X, y = random_chips(400, (3, 3), 4)
    model = SymmetricQFD(shrinkage=None).fit(X, y)
    projected = model.transform(X)
    assert_close(oracles.mean_covariance(projected, y), np.eye(3))
    means = np.array([projected[y == k].mean(axis=0) for k in range(4)])
    between = means.T @ means / 4
    assert_close(between, np.diag(np.sort(np.diag(between))[::-1]))
    assert model.fisher_ratio_ == pytest.approx(2 * between[0, 0])


@pytest.mark.parametrize("n", [150, 1500])
def test_default_probabilities_are_calibrated_on_new_chips(n):
    test, truth = make_sar_chips(4000, random_state=9)
    regrets = []
    for seed in range(5):
        scores = (
            SymmetricQFD().fit(*make_sar_chips(n, random_state=seed)).decision_function(test)
        )
        hindsight = (
            LogisticRegression().fit(scores[:, None], truth).predict_proba(scores[:, None])
        )
        regrets.append(log_loss(truth, expit(scores)) - log_loss(truth, hindsight))
    assert np.mean(regrets) < 0.02


def test_many_class_probabilities_beat_the_gaussian_rule_on_few_chips():
    X, y = random_chips(2100, (5, 5), 4)
    auto = SymmetricQFD(subgroup="none").fit(X[:100], y[:100])
    fixed = SymmetricQFD(subgroup="none", shrinkage=auto.shrinkage_).fit(X[:100], y[:100])
    losses = [log_loss(y[100:], model.predict_proba(X[100:])) for model in (auto, fixed)]
    assert losses[0] < min(losses[1], np.log(4))


def test_symmetry_matters_on_the_simulator():
    X, y = make_sar_chips(4500, random_state=0)
    full, none = (
        roc_auc_score(
            y[500:], SymmetricQFD(subgroup=s).fit(X[:500], y[:500]).decision_function(X[500:])
        )
        for s in ("full", "none")
    )
    assert none + 0.03 < full < 0.97


@pytest.mark.parametrize(("n", "shape"), [(60, (21, 21, 3)), (40, (64, 64))])
def test_large_chips_take_the_dual_solver(n, shape):
    X, y = random_chips(n, shape)
    model = SymmetricQFD().fit(X, y)
    assert model.solver_ == "dual"
    assert_close(model.decision_function(np.rot90(X, axes=(1, 2))), model.decision_function(X))
    assert roc_auc_score(y, model.decision_function(X)) > 0.9
    quadratic = np.sum(oracles.flat(X) @ model.quadratic_filter_ * oracles.flat(X), axis=1)
    linear = oracles.flat(X) @ model.linear_filter_.ravel()
    assert_close(quadratic + linear + model.intercept_, model.decision_function(X))


def test_a_model_that_holds_chips_has_the_same_coefficients(monkeypatch):
    X, y = random_chips(12, (3, 3), 3)
    explicit = SymmetricQFD(degree=4, solver="dual").fit(X, y)
    monkeypatch.setattr(feature_map, "_SMALL_MODEL", 0)
    by_chips = SymmetricQFD(degree=4, solver="dual").fit(X, y)
    assert "chips" in by_chips.__getstate__()["_discriminant"]["polynomial"]
    for name in ("coef_", "intercept_", "linear_filter_", "quadratic_filter_"):
        assert_close(getattr(by_chips, name), getattr(explicit, name), 1e-9)
    assert_close(explicit.coef_[:, 0], explicit.linear_filter_[:, 0, 0], 1e-9)


def test_moments_and_the_solve_take_plain_blocks(rng):
    Z, y = rng.standard_normal((90, 6)), np.arange(90) % 3 // 2
    weights = 1 / np.bincount(y)[y] / 2
    first, second = (Moments.of(Z[s], y[s], weights[s], 2) for s in (np.s_[:2], np.s_[2:]))
    moments = first.merge(second)
    solution = MomentSystem(moments.means, moments.scatter).solve(0.0)
    step = Z[y == 1].mean(axis=0) - Z[y == 0].mean(axis=0)
    expected = np.linalg.solve(oracles.mean_covariance(Z, y), step)
    assert_same_response(Z @ solution.weights[:, 0], Z @ expected)
