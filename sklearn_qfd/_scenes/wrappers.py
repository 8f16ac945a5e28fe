"""Look through searches, thresholds and pipelines to the classifier that scores."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import logit
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import check_is_fitted

from .._estimators.fitted import ChipEstimator


@dataclass
class Unwrapped:
    """The `steps` that transform chips, the `final` classifier, and any chosen threshold."""

    final: Any
    steps: list[Any] = field(default_factory=list)
    threshold: float | None = None  # in log-odds, or in the decision function's units
    pos_label: Any = None
    by_probability: bool = False  # the threshold was set on probabilities

    @property
    def pixelwise_functions(self) -> list[np.ufunc] | None:
        """The steps as functions of single values, if they provably are that."""
        functions = []
        for step in self.steps:
            if type(step) is not FunctionTransformer or step.kw_args or step.validate:
                return None
            if isinstance(step.func, np.ufunc) and step.func.nin == step.func.nout == 1:
                functions.append(step.func)
            elif step.func is not None:
                return None
        return functions


def unwrap(model: Any) -> Unwrapped:
    found = Unwrapped(model)
    while True:
        model = found.final
        if isinstance(model, FrozenEstimator):
            found.final = model.estimator
        elif isinstance(model, FixedThresholdClassifier | TunedThresholdClassifierCV):
            if found.threshold is None:
                _read_threshold(model, found)
            found.final = getattr(model, "estimator_", model.estimator)
        elif _is_plain_pipeline(model):
            found.steps += _transformers(model.steps[:-1])
            found.final = model.steps[-1][1]
        elif hasattr(model, "best_estimator_"):
            found.final = model.best_estimator_
        else:
            return found


def _is_plain_pipeline(model: Any) -> bool:
    """A subclass from anywhere else may predict in a way of its own."""
    return isinstance(model, Pipeline) and type(model).__module__.startswith(
        ("sklearn.", "imblearn.")
    )


def _transformers(steps: list[tuple[str, Any]]) -> list[Any]:
    found = []
    for _, step in steps:
        if _is_plain_pipeline(step):
            found += _transformers(step.steps)
        # Samplers act only in training.
        elif not (step is None or isinstance(step, str) or hasattr(step, "fit_resample")):
            found.append(step)
    return found


def _read_threshold(wrapper: Any, found: Unwrapped) -> None:
    if isinstance(wrapper, TunedThresholdClassifierCV):
        check_is_fitted(wrapper, "estimator_")
        # Its label is its scorer's, which scikit-learn shows in no public way.
        threshold, found.pos_label = (
            wrapper.best_threshold_,
            wrapper._curve_scorer._get_pos_label(),
        )
    else:
        threshold, found.pos_label = wrapper.threshold, wrapper.pos_label
    inner, method = getattr(wrapper, "estimator_", wrapper.estimator), wrapper.response_method
    found.by_probability = method != "decision_function" and hasattr(inner, "predict_proba")
    if isinstance(threshold, str):  # "auto"
        found.threshold = 0.0
    elif found.by_probability:
        # In float64, a probability is 1 from log-odds of about 36.7 on.
        found.threshold = (
            np.inf if threshold > 1 else float(logit(np.clip(threshold, 0, 1 - 2**-53)))
        )
    else:
        found.threshold = float(threshold)


def chip_estimators(model: Any) -> list[Any]:
    """Return the first estimator on chips in `model`; for an ensemble, that of each member."""
    found = unwrap(model)
    for estimator in (*found.steps, found.final):
        if isinstance(estimator, ChipEstimator):
            return [estimator]
    final = found.final
    members = [member.estimator for member in getattr(final, "calibrated_classifiers_", ())]
    members += list(getattr(final, "estimators_", ()))
    members += [final.estimator_] if hasattr(final, "estimator_") and not members else []
    members += [step for _, step in final.steps] if isinstance(final, Pipeline) else []
    return [estimator for member in members for estimator in chip_estimators(member)]
