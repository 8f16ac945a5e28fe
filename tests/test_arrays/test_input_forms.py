"""The same chips in another form give the same model; odd data gives finite answers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.base import clone

from sklearn_qfd import SymmetricQFD, SymmetricQFDCV, SymmetryTransformer

from oracles import assert_close, flat, random_chips, square_copies


def fitter(estimator, method="fit"):
    def fit(X, y, **extra):
        if method == "partial_fit":
            extra["classes"] = np.unique(np.asarray(y))
        return getattr(clone(estimator), method)(X, y, **extra)

    return pytest.param(fit, id=f"{estimator}.{method}".replace(" ", ""))


every_fit = pytest.mark.parametrize(
    "fit",
    [
        *(
            fitter(SymmetricQFD(solver=solver, shrinkage=shrinkage))
            for solver in ("primal", "dual")
            for shrinkage in ("auto", None, 1e-300, 1e-9, 1.0)
        ),
        fitter(SymmetricQFD("hexagonal")),
        fitter(SymmetricQFDCV(subgroups=["full"], shrinkages=[0, 0.1, 1])),
        fitter(SymmetricQFD(), "partial_fit"),
        fitter(SymmetricQFD(shrinkage=None), "partial_fit"),
    ],
)
regular_fits = pytest.mark.parametrize(
    "fit",
    [
        fitter(SymmetricQFD(solver="primal")),
        fitter(SymmetricQFD(solver="dual")),
        fitter(SymmetricQFD(shrinkage=None)),
        fitter(SymmetricQFD(degree=3, shrinkage=0.1)),
        fitter(SymmetricQFDCV(subgroups=["full"])),
        fitter(SymmetricQFD(), "partial_fit"),
    ],
)

_X, Y = random_chips(120, (4, 4))
X = np.clip(np.round(10 * _X + 50), 0, 127)
X.flags.writeable = False

CONTAINERS = {
    "float16": lambda X: X.astype(np.float16),
    "float32": lambda X: X.astype(np.float32),
    "longdouble": lambda X: X.astype(np.longdouble),
    "big-endian": lambda X: X.astype(">f8"),
    "big-endian int": lambda X: X.astype(">i2"),
    "int8": lambda X: X.astype(np.int8),
    "object": lambda X: X.astype(object),
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X[:, ::-1], 2, axis=2)[:, ::-1, ::2],
    "arrays": list,
    "lists": lambda X: X.tolist(),
    "frame": lambda X: pd.DataFrame(flat(X)),
    "nullable frame": lambda X: pd.DataFrame(flat(X)).astype("Int64"),
    "series of chips": lambda X: pd.Series(list(X)),
    "xarray": xr.DataArray,
    "one channel": lambda X: X[..., None],
    "nothing masked": lambda X: np.ma.masked_less(X, -1),
}
UNITS = {
    "top of uint8": lambda X: (X + 128).astype(np.uint8),
    "top of uint16": lambda X: (X + 65408).astype(np.uint16),
    "top of int32": lambda X: (X + 2**31 - 128).astype(np.int32),
    "top of uint64": lambda X: X.astype(np.uint64) << np.uint64(57),
    "radar": lambda X: X * 1e-9,
    "pedestal": lambda X: X / 10 + 1e6,
}


@regular_fits
@pytest.mark.parametrize("form", CONTAINERS | UNITS)
def test_forms_and_units(fit, form):
    other = (CONTAINERS | UNITS)[form](X)
    expected = fit(X, Y).decision_function(X)
    model = fit(other, Y)
    assert_close(model.decision_function(other), expected)
    if form in CONTAINERS:
        assert_close(model.decision_function(X), expected)
        assert_close(fit(X, Y).decision_function(other), expected)


@pytest.mark.parametrize("form", CONTAINERS)
def test_transformer_forms(form):
    expected = SymmetryTransformer().fit_transform(X)
    np.testing.assert_array_equal(
        SymmetryTransformer().fit_transform(CONTAINERS[form](X)), expected
    )


def test_without_symmetry_each_pixel_may_have_its_own_pedestal(rng):
    other = X + rng.integers(0, 10**8, X.shape[1:])
    scores = [SymmetricQFD(subgroup="none").fit(A, Y).decision_function(A) for A in (other, X)]
    assert_close(*scores)


@regular_fits
def test_each_channel_may_have_its_own_units(fit):
    chips, y = random_chips(300, (2, 2, 2))
    other = chips * [1e-9, 1e3] + [0, 1e7]
    assert_close(fit(other, y).decision_function(other), fit(chips, y).decision_function(chips))


@regular_fits
@pytest.mark.parametrize(
    "labels",
    [
        np.array(["clutter", "ship"])[Y],
        np.array(["clutter", "ship"], dtype=object)[Y],
        Y.astype(bool),
        (2.0 * Y - 1).tolist(),
        pd.Series(Y).map({0: "a", 1: "b"}).astype("category"),
        pd.Series(Y).map({0: "a", 1: "b"}).astype("string"),
    ],
)
def test_label_types(fit, labels):
    model, reference = fit(X, labels), fit(X, Y)
    assert model.classes_.tolist() == sorted(set(np.asarray(labels).tolist()))
    np.testing.assert_array_equal(model.predict(X), model.classes_[reference.predict(X)])


def test_numpy_scalars_and_lists_as_parameters():
    plain = SymmetricQFD(
        "square", "C4", degree=2, chip_shape=(4, 4, 1), channel_axis=-1, shrinkage=0.5
    )
    scalars = SymmetricQFD(
        np.str_("square"),
        np.str_("C4"),
        degree=np.int8(2),
        chip_shape=[np.uint8(4), 4, 1],
        channel_axis=np.int64(-1),
        shrinkage=np.float32(0.5),
        memory_limit=np.int32(8),
        verbose=np.False_,
    )
    assert_close(
        *(model.fit(flat(X), Y).decision_function(X) for model in (scalars, plain)), 1e-12
    )


@regular_fits
def test_weights_are_counts(fit, rng):
    counts = rng.integers(0, 4, len(Y))
    expected = fit(X.repeat(counts, axis=0), Y.repeat(counts)).decision_function(X)
    for scale in (1, 1e-30, 1e30):
        assert_close(fit(X, Y, sample_weight=scale * counts).decision_function(X), expected)


def test_a_class_of_zero_weight_is_a_removed_class():
    y = np.where(np.arange(len(Y)) < 10, 2, Y)
    model = SymmetricQFD().fit(X, y, sample_weight=y != 2)
    assert model.classes_.tolist() == [0, 1]
    assert_close(
        model.decision_function(X), SymmetricQFD().fit(X[10:], Y[10:]).decision_function(X)
    )


@regular_fits
def test_augmented_data_gives_the_model_of_the_original(fit):
    augmented = fit(np.concatenate(square_copies(X)), np.tile(Y, 8))
    assert_close(augmented.decision_function(X), fit(X, Y).decision_function(X))


def test_flipped_images_are_repeats_after_resampling_too():
    chips, y = random_chips(60, (5, 5))
    augmented = SymmetricQFD("hexagonal").fit(
        np.concatenate(square_copies(chips, "D2@0")), np.tile(y, 4)
    )
    original = SymmetricQFD("hexagonal").fit(chips, y)
    assert_close(augmented.decision_function(chips), original.decision_function(chips))


def degenerate_sets():
    rng = np.random.default_rng(1)
    dead = X.copy()
    dead[:, 1, 2] = 0.1
    return {
        "dead pixel": (dead, Y),
        "dead channel": (np.stack([X, np.full_like(X, 0.1)], axis=-1), Y),
        "binary": (55 + 10 * Y[:, None, None] < X, Y),
        "mean removed": (X - X.mean(axis=(1, 2), keepdims=True), Y),
        "class without spread": (np.where(Y[:, None, None], X[0], X), Y),
        "no spread at all": (X[Y], Y),
        "constant": (np.full_like(X, 3.3), Y),
        "zeros": (np.zeros_like(X), Y),
        "far apart": (X + 1e9 * Y[:, None, None], Y),
        "outlier": (np.concatenate([X[:1] * 1e8, X[1:]]), Y),
        "one chip in a class": (X, np.arange(len(Y)) == 0),
        "two chips": (X[:2], np.array([0, 1])),
        "three classes of one": (X[:3], np.arange(3)),
        "few": (X[:9], np.arange(9) % 2),
        **{f"{n} chips": (X[:n], Y[:n]) for n in (27, 28, 29)},
        "noise": (X, rng.integers(0, 3, len(Y))),
        "one pixel": (X[:, :1, :1], Y),
    }


@every_fit
@pytest.mark.filterwarnings("ignore:The classes have no spread")
@pytest.mark.parametrize("case", degenerate_sets())
def test_degenerate_data_gives_finite_answers(fit, case):
    chips, y = degenerate_sets()[case]
    model = fit(chips, y)
    for name in ("decision_function", "predict_log_proba", "transform"):
        assert np.isfinite(getattr(model, name)(chips)).all(), name
    for name in ("coef_", "intercept_", "quadratic_filter_", "fisher_ratio_", "shrinkage_"):
        assert np.isfinite(getattr(model, name)).all(), name
    np.testing.assert_allclose(model.predict_proba(chips).sum(axis=1), 1)


@regular_fits
@pytest.mark.parametrize(
    "case", ["class without spread", "far apart", "binary", "dead channel"]
)
def test_degenerate_data_is_still_learnt(fit, case):
    chips, y = degenerate_sets()[case]
    assert fit(chips, y).score(chips, y) > np.mean(y == 0)


@pytest.mark.parametrize("solver", ["primal", "dual"])
@pytest.mark.parametrize("case", ["two chips", "no spread at all", "three classes of one"])
def test_classes_without_spread_are_told_apart(solver, case):
    chips, y = degenerate_sets()[case]
    assert SymmetricQFD(solver=solver).fit(chips, y).score(chips, y) == 1


def test_noise_labels_give_probabilities_near_the_priors(rng):
    model = SymmetricQFD().fit(rng.standard_normal((400, 5, 5)), np.arange(400) % 4 == 0)
    assert (
        np.abs(model.predict_proba(rng.standard_normal((400, 5, 5)))[:, 1] - 0.25).mean() < 0.07
    )


@regular_fits
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("size", [1e6, 1e150, -1e300])
@pytest.mark.filterwarnings("ignore:The values of X lie far")
def test_far_chips_have_proper_probabilities(fit, n_classes, size):
    chips, y = random_chips(90, (3, 3), n_classes)
    model = fit(chips, y)
    np.testing.assert_allclose(model.predict_proba(chips * size).sum(axis=1), 1)
    assert not np.isnan(model.predict_log_proba(chips * size)).any()
    np.testing.assert_array_equal(
        model.predict(chips * size), model.predict(chips * np.sign(size) * 1e20)
    )
