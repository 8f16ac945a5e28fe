"""Look through scikit-learn's searches, thresholds and pipelines to the classifier inside."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import check_is_fitted

from .._fisher.estimators.classifier import BaseFisher
from .._fisher.estimators.transformer import ChipTransformer


@dataclass
class ModelParts:
    """The `steps` that transform chips, the `final` classifier, and the outermost threshold."""

    final: BaseEstimator
    steps: list[BaseEstimator] = field(default_factory=list)
    thresholder: BaseEstimator | None = None

    @property
    def pos_label(self) -> object:
        if isinstance(self.thresholder, TunedThresholdClassifierCV):
            check_is_fitted(self.thresholder, "estimator_")
            # Its label is its scorer's, which scikit-learn shows in no public way.
            return self.thresholder._curve_scorer._get_pos_label()
        return getattr(self.thresholder, "pos_label", None)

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


def unwrap(model: BaseEstimator) -> ModelParts:
    """Peel off known wrappers, and return the steps, the classifier and any threshold."""
    found = ModelParts(model)
    while True:
        model = found.final
        has_threshold = isinstance(model, FixedThresholdClassifier | TunedThresholdClassifierCV)
        if has_threshold and found.thresholder is None:
            found.thresholder = model
        if not _is_plain(model):
            return found
        if has_threshold:
            found.final = getattr(model, "estimator_", model.estimator)
        elif isinstance(model, FrozenEstimator):
            found.final = model.estimator
        elif isinstance(model, Pipeline):
            found.steps += _transformers(model.steps[:-1])
            found.final = model.steps[-1][1]
        elif hasattr(model, "best_estimator_"):
            found.final = model.best_estimator_
        else:
            return found


def _is_plain(model: object) -> bool:
    """Tell whether a wrapper is scikit-learn's or imbalanced-learn's, whose ways are known."""
    return type(model).__module__.startswith(("sklearn.", "imblearn."))


def _transformers(steps: list[tuple[str, BaseEstimator]]) -> list[BaseEstimator]:
    found = []
    for _, step in steps:
        if isinstance(step, Pipeline) and _is_plain(step):
            found += _transformers(step.steps)
        # Samplers act only in training.
        elif not (step is None or isinstance(step, str) or hasattr(step, "fit_resample")):
            found.append(step)
    return found


def chip_estimators(model: object) -> list[BaseEstimator]:
    """Return the first fitted estimator of ours in `model`; of an ensemble, each member's."""
    return [member.final for member in chip_members(model)]


def chip_members(model: object) -> list[ModelParts]:
    """Return the same, each with the steps that chips take on their way to it."""
    if isinstance(model, BaseFisher | ChipTransformer):
        return [ModelParts(model)] if hasattr(model, "lattice_") else []
    if isinstance(model, Pipeline):
        for place, (_, step) in enumerate(model.steps):
            if members := chip_members(step):
                before = _transformers(model.steps[:place])
                return [ModelParts(member.final, before + member.steps) for member in members]
        return []
    if isinstance(model, list | tuple):
        return [member for item in model for member in chip_members(item)]
    if isinstance(model, type) or not any(hasattr(model, m) for m in ("fit", "predict_proba")):
        return []
    # What was fitted comes before the parameters, which may only be its templates.
    names = sorted(getattr(model, "__dict__", ()), key=lambda name: not name.endswith("_"))
    return next(filter(None, (chip_members(vars(model)[name]) for name in names)), [])
