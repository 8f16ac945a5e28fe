import inspect
import re

import numpy as np
import pytest
import sklearn
from sklearn.calibration import CalibratedClassifierCV
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils import estimator_checks

import sklearn_qfd
from sklearn_qfd import (
    FilterBankFisher,
    FilterBankFisherCV,
    FilterBankTransformer,
    SymmetricQFD,
    SymmetricQFDCV,
    SymmetryTransformer,
)

from oracles import ROUNDS_ALIKE, assert_close, flat

ESTIMATORS = [SymmetricQFD(), SymmetricQFDCV(), SymmetryTransformer()]
ESTIMATORS += [FilterBankFisher(), FilterBankFisherCV(), FilterBankTransformer()]
tabular = pytest.mark.filterwarnings("ignore:Rows of .* are no square image")


@tabular
@pytest.mark.filterwarnings("ignore:fit keeps no moments")
@estimator_checks.parametrize_with_checks(ESTIMATORS)
def test_scikit_learn_checks(estimator, check):
    wants_float64 = re.search("order_invariance|subset_invariance|equivalence", repr(check))
    if wants_float64 and "Bank" in repr(estimator) and not ROUNDS_ALIKE:
        pytest.skip("this BLAS rounds a float32 column by its place; see test_bank.py")
    check(estimator)


@tabular
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
    ],
)
def test_feature_name_and_output_checks(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, estimator)


def test_pipelines_on_images(sar):
    X, y = sar
    rescaled = make_pipeline(FunctionTransformer(np.negative), SymmetricQFD()).fit(X, y)
    assert_close(rescaled.decision_function(X), SymmetricQFD().fit(X, y).decision_function(X))
    for first in (SymmetryTransformer(), SymmetricQFD()):
        pipeline = make_pipeline(first, StandardScaler(), LogisticRegression(max_iter=2000))
        pipeline.set_output(transform="pandas").fit(X, y)
        assert_close(pipeline.decision_function(X[:, ::-1]), pipeline.decision_function(X))


def test_search_over_lattice_and_subgroup(sar):
    X, y = sar
    grid = {"lattice": ["square", "hexagonal"], "subgroup": ["full", "rotations", "flips"]}
    shaped, flattened = (
        GridSearchCV(SymmetricQFD(), grid, scoring="roc_auc", cv=3, n_jobs=2).fit(A, y)
        for A in (X, flat(X))
    )
    scores = shaped.cv_results_["mean_test_score"]
    np.testing.assert_allclose(scores, flattened.cv_results_["mean_test_score"])
    assert len(set(scores)) == 6
    expected = cross_val_score(
        SymmetricQFD(**shaped.best_params_), X, y, scoring="roc_auc", cv=3
    )
    assert shaped.best_score_ == pytest.approx(expected.mean())
    assert scores.min() > 0.7


def test_calibrated_classifier(sar):
    X, y = sar
    model = CalibratedClassifierCV(SymmetricQFD(shrinkage=0.1), cv=3).fit(X, y)
    assert_close(model.predict_proba(X[:, :, ::-1]), model.predict_proba(X))
    assert model.score(X, y) > 0.8


def test_metadata_routing(sar, rng):
    X, y = sar
    weights, groups = rng.uniform(0.1, 3, len(y)), np.arange(len(y)) % 6
    settings = {"subgroups": ["full", "flips"], "cv": GroupKFold(2), "shrinkages": [0.01, 0.5]}
    split = (np.arange(300), np.arange(300, 400))
    with sklearn.config_context(enable_metadata_routing=True):
        for model, extra in (
            (SymmetricQFD(), {}),
            (SymmetricQFDCV(**settings), {"groups": groups}),
        ):
            params = {"sample_weight": weights, **extra}
            model.set_fit_request(**dict.fromkeys(params, True)).set_score_request(
                sample_weight=False
            )
            routed = cross_validate(
                make_pipeline(model),
                X,
                y,
                cv=[split],
                params=params,
                return_estimator=True,
                scoring=lambda *_: 0,
            )
            model.fit(X[:300], y[:300], **{name: value[:300] for name, value in params.items()})
            assert_close(
                routed["estimator"][0].decision_function(X), model.decision_function(X)
            )


def public_callables():
    for name in sklearn_qfd.__all__:
        item = getattr(sklearn_qfd, name)
        if inspect.ismodule(item):
            yield from (getattr(item, function) for function in item.__all__)
            continue
        yield item
        if inspect.isclass(item):
            for method_name, method in inspect.getmembers(item, inspect.isroutine):
                ours = (getattr(method, "__module__", None) or "").startswith("sklearn_qfd")
                if ours and not method_name.startswith("_"):
                    yield method


@pytest.mark.parametrize("function", list(public_callables()), ids=lambda f: f.__qualname__)
def test_docstrings_match_signatures(function):
    section = inspect.getdoc(function).partition("Parameters\n----------\n")[2].split("\n\n")[0]
    documented = re.findall(r"\w+", " ".join(re.findall(r"^\**\w[\w, ]*", section, re.M)))
    assert documented == [
        name for name in inspect.signature(function).parameters if name != "self"
    ]
