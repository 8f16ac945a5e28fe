"""Pipelines, thresholds and other classifiers in scenes, against their own predictions."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import BaggingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, RidgeClassifier, SGDClassifier
from sklearn.metrics import f1_score, make_scorer
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    TunedThresholdClassifierCV,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

from sklearn_qfd import SymmetricQFD, SymmetryTransformer
from sklearn_qfd._arrays.positive_label import likely_target
from sklearn_qfd._scanning.models import ForeignModel
from sklearn_qfd.detection import classify_scene, detect, extract_chips, response_map
from sklearn_qfd.metrics import threshold_for_false_alarm

from oracles import assert_close, flat, random_chips

_X, Y = random_chips(200, (3, 3))
X, NAMES = np.exp(_X / 2 + 0.4 * Y[:, None, None]), np.array(["water", "ship"])[Y]
IMAGE = np.exp(np.random.default_rng(1).normal(0.8, 0.6, (14, 17)))
EVERYWHERE = np.argwhere(IMAGE)
CHIPS = extract_chips(IMAGE, EVERYWHERE, 3)


def logarithm():
    return FunctionTransformer(np.log)


def relative(X):
    return X / X.mean(axis=(1, 2), keepdims=True)


class Doubled(SymmetricQFD):
    def decision_function(self, X):
        return 2 * super().decision_function(X)


MODELS = {
    "pixelwise": (make_pipeline(logarithm(), "passthrough", SymmetricQFD()), np.asarray),
    "searched": (
        GridSearchCV(make_pipeline(logarithm(), SymmetricQFD()), {}, cv=2),
        np.asarray,
    ),
    "chipwise": (make_pipeline(FunctionTransformer(relative), SymmetricQFD()), np.asarray),
    "scaled": (make_pipeline(StandardScaler(), SymmetricQFD()), flat),
    "calibrated": (
        CalibratedClassifierCV(make_pipeline(logarithm(), SymmetricQFD()), cv=2),
        np.asarray,
    ),
    "bagged": (BaggingClassifier(SymmetricQFD(), 2, random_state=0), flat),
    "features": (
        make_pipeline(logarithm(), SymmetryTransformer(), LogisticRegression(max_iter=999)),
        np.asarray,
    ),
    "subclass": (Doubled(), np.asarray),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_map_holds_the_wrappers_own_scores(name, monkeypatch):
    model, form = MODELS[name]
    model.fit(form(X), Y)
    if name in ("pixelwise", "searched"):
        monkeypatch.delattr(ForeignModel, "of_chips")  # these must take the fast path
    if hasattr(model, "decision_function"):
        expected = model.decision_function(form(CHIPS))
    else:
        expected = np.log(model.predict_proba(form(CHIPS))) @ [-1, 1]
    assert_close(response_map(model, IMAGE, border="reflect").ravel(), expected)
    positions, scores = detect(model, IMAGE, candidates=EVERYWHERE, border="reflect")
    assert_close(scores, expected.reshape(IMAGE.shape)[tuple(positions.T)])


@pytest.mark.parametrize("step", [logarithm(), FunctionTransformer(lambda X: np.log(X))])
def test_what_a_step_cannot_take_is_no_data(step):
    model, image = make_pipeline(step, SymmetricQFD()).fit(X, Y), IMAGE.copy()
    image[5, 5], image[9, 9] = 0, 7
    scores = response_map(model, image, border="reflect", nodata=7)
    assert np.isnan(scores).sum() == 18
    assert np.isnan(scores[4:7, 4:7]).all()


def test_chip_size_serves_models_that_do_not_show_theirs():
    crop = make_pipeline(FunctionTransformer(lambda X: X[:, :2, :2]), SymmetricQFD()).fit(X, Y)
    for model, chips in [(crop, CHIPS), (LogisticRegression().fit(flat(X), Y), flat(CHIPS))]:
        with pytest.raises(ValueError, match="chip_size"):
            response_map(model, IMAGE)
        scores = response_map(model, IMAGE, border="reflect", chip_size=3)
        assert_close(scores.ravel(), model.decision_function(chips))


@pytest.mark.parametrize(
    "inner", [SymmetricQFD(), CalibratedClassifierCV(SymmetricQFD(), cv=2)], ids=repr
)
@pytest.mark.parametrize("label", ["ship", "water"])
@pytest.mark.parametrize("kind", ["probability", "log-odds", "tuned"])
def test_a_wrappers_threshold_and_label_are_followed(inner, label, kind):
    if kind == "tuned":
        model = TunedThresholdClassifierCV(
            inner, scoring=make_scorer(f1_score, pos_label=label), cv=2
        )
    else:
        own_scale = kind == "log-odds" and hasattr(inner, "decision_function")
        method = "decision_function" if own_scale else "auto"
        model = FixedThresholdClassifier(
            inner, threshold=0.7, pos_label=label, response_method=method
        )
    predicted = model.fit(X, NAMES).predict(CHIPS)
    assert 0 < np.mean(predicted == label) < 1
    np.testing.assert_array_equal(
        classify_scene(model, IMAGE, border="reflect").ravel(), predicted
    )

    def found(**settings):
        return sorted(
            detect(model, IMAGE, min_distance=0, border="reflect", **settings)[0].tolist()
        )

    assert found() == EVERYWHERE[predicted == label].tolist()
    assert found(pos_label=min({*NAMES} - {label})) == EVERYWHERE[predicted != label].tolist()
    assert found(threshold=-np.inf) == EVERYWHERE.tolist()


@pytest.mark.parametrize(
    ("common", "rare", "doubtful"),
    [
        ("water", "ship", True),
        ("ship", "water", True),
        ("forest", "car", True),
        ("clutter", "ship", False),
        ("ship", "clutter", False),
        ("forest", "tank", False),
        (1, 0, False),
        ("1", "0", False),
        ("intact", "notched", False),
        ("cell", "noncell", True),
        ("not a ship", "ship", False),
    ],
)
def test_a_doubtful_target_is_warned_of(common, rare, doubtful, recwarn):
    y = np.array([common, rare])[Y]
    model = SymmetricQFD().fit(X, y)
    for label in (None, rare):
        detect(model, IMAGE, pos_label=label)
        threshold_for_false_alarm(y, model.decision_function(X), 0.2, pos_label=label)
    assert sum("pos_label" in str(w.message) for w in recwarn) == 2 * doubtful


def test_a_sampler_acts_only_in_training():
    pipelines = pytest.importorskip("imblearn.pipeline")  # it needs a newer NumPy than we do
    sampler = pytest.importorskip("imblearn.under_sampling").RandomUnderSampler(random_state=0)
    model = pipelines.make_pipeline(sampler, logarithm(), SymmetricQFD()).fit(flat(X), Y)
    scores = response_map(model, IMAGE, border="reflect")
    assert_close(scores.ravel(), model.decision_function(flat(CHIPS)))


def test_a_wrappers_automatic_threshold_is_even_odds():
    model = FixedThresholdClassifier(SymmetricQFD()).fit(X, Y)
    scores = model.decision_function(CHIPS)
    assert ((scores > 0) & (scores < 0.5)).any()
    labels = classify_scene(model, IMAGE, border="reflect")
    np.testing.assert_array_equal(labels.ravel(), scores > 0)
    assert len(detect(model, IMAGE, min_distance=0, border="reflect")[0]) == np.sum(scores > 0)


def test_a_foreign_model_gets_its_channels_where_it_had_them(rng):
    chips, y = random_chips(80, (3, 3, 3))
    model = make_pipeline(SymmetryTransformer(channel_axis=1), RidgeClassifier()).fit(chips, y)
    image = rng.standard_normal((14, 17, 3))
    expected = model.decision_function(np.moveaxis(extract_chips(image, EVERYWHERE, 3), 3, 1))
    assert_close(response_map(model, image, border="reflect").ravel(), expected)


class Contrary(SymmetricQFD):
    def predict(self, X):
        return 1 - super().predict(X)


def channels_first_features():
    return SymmetryTransformer(channel_axis=1).fit(np.zeros((1, 3, 3, 3)))


@pytest.mark.parametrize(
    ("model", "n_classes", "first"),
    [
        (make_pipeline(FrozenEstimator(channels_first_features()), RidgeClassifier()), 2, True),
        (make_pipeline(make_union(channels_first_features()), RidgeClassifier()), 2, True),
        (SVC(decision_function_shape="ovo"), 3, False),
        (SVC(decision_function_shape="ovo"), 4, False),
        (
            FixedThresholdClassifier(KNeighborsClassifier(10), threshold=0.9, pos_label=0),
            2,
            False,
        ),
        (Contrary(chip_shape=(3, 3, 3)), 2, False),
    ],
)
def test_labels_are_the_models_own(model, n_classes, first, rng):
    def shown(chips):
        return np.moveaxis(chips, 3, 1) if first else flat(chips)

    chips, y = random_chips(120, (3, 3, 3), n_classes)
    image = rng.normal(1, 1.3, (14, 17, 3))
    expected = model.fit(shown(chips), y).predict(shown(extract_chips(image, EVERYWHERE, 3)))
    assert len(set(expected)) > 1
    settings = {"border": "reflect", "chip_size": 3}
    np.testing.assert_array_equal(classify_scene(model, image, **settings).ravel(), expected)
    if isinstance(model, FixedThresholdClassifier):
        found = detect(model, image, min_distance=0, **settings)[0]
        assert sorted(found.tolist()) == EVERYWHERE[expected == 0].tolist()
    if isinstance(model, SVC):
        assert (
            np.mean(response_map(model, image, **settings).argmax(2).ravel() == expected) > 0.9
        )


class Negating(Pipeline):
    def decision_function(self, X):
        return -super().decision_function(X)


def test_only_what_is_provably_ours_takes_the_quick_path():
    rounded = FunctionTransformer(np.exp, kw_args={"dtype": np.float16})
    for model in (Negating([("ours", SymmetricQFD())]), make_pipeline(rounded, SymmetricQFD())):
        expected = model.fit(np.log(X), Y).decision_function(np.log(CHIPS))
        assert_close(response_map(model, np.log(IMAGE), border="reflect").ravel(), expected)


def test_the_outer_of_two_thresholds_decides():
    inner = FixedThresholdClassifier(SymmetricQFD(), threshold=0.1)
    model = FixedThresholdClassifier(inner, threshold=0.9).fit(X, Y)
    labels = classify_scene(model, IMAGE, border="reflect")
    np.testing.assert_array_equal(labels.ravel(), model.predict(CHIPS))


def test_what_was_fitted_gives_the_chips_size_and_not_its_template():
    template = SymmetricQFD().fit(*random_chips(20, (5, 5)))
    model = CalibratedClassifierCV(template, cv=2).fit(X, Y)
    assert np.isfinite(response_map(model, IMAGE)).sum() == 12 * 15


def test_scores_are_on_the_scale_of_a_threshold_on_probabilities():
    inner = SGDClassifier("modified_huber", alpha=9, random_state=0)
    model = FixedThresholdClassifier(inner, threshold=0.6).fit(flat(X), Y)
    scores = response_map(model, IMAGE, border="reflect", chip_size=3).ravel()
    assert_close(expit(scores), model.predict_proba(flat(CHIPS))[:, 1])


@pytest.mark.parametrize(
    ("labels", "share", "index"),
    [([b"clutter", b"ship"], 0.7, 1), (["car", "tree"], 0.45, None), (["car", "tree"], 0.7, 0)],
)
def test_the_rule_for_the_target(labels, share, index):
    assert (likely_target(labels, share) or [None])[0] == index
