"""Score the shrinkages of one subgroup: the tasks that a search hands to joblib."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from .._common import Array
from .._fisher.discriminant import Discriminant
from .._fisher.problem import Problem, Solver
from .._fisher.sample import OnePart
from .._fisher.shrinkage import best_candidate
from .._fisher.training import Training
from .base import problem_of
from .classifier import SymmetricQFD
from .labels import Labelled, as_priors, label_chips
from .scores import labels_from, log_probabilities_from, probabilities_from
from .transformer import SymmetryTransformer

Scorer = Callable[..., float]


class _HeldOutScores(ClassifierMixin, BaseEstimator):
    """Shows scores that are already known to a scorer, which passes them as X."""

    def __init__(self, classes: Array) -> None:
        self.classes = self.classes_ = classes

    def decision_function(self, X: Array) -> Array:
        return X

    def predict(self, X: Array) -> Array:
        return labels_from(X, self.classes_)

    def predict_proba(self, X: Array) -> Array:
        return probabilities_from(X)

    def predict_log_proba(self, X: Array) -> Array:
        return log_probabilities_from(X)


@dataclass(frozen=True)
class Candidates:
    """One subgroup, with the shrinkages to try on it."""

    transformer: SymmetryTransformer
    shrinkages: Array
    solver: Solver
    priors: Any

    def _training(self, data: Labelled) -> Training:
        problem: Problem = problem_of(self.transformer, data.classes)
        priors = as_priors(self.priors, data.classes)
        return Training(problem, data.parts, data.n_chips, self.solver, priors)

    def leave_one_out(
        self, data: Labelled, scorer: Scorer | None
    ) -> tuple[Array, Discriminant]:
        """Return each shrinkage's held-out score, and the model with the best."""
        training = self._training(data)
        trial = training.try_out(self.shrinkages, keep_all=scorer is not None)
        if scorer is None:
            return -trial.errors, training.calibrated(trial, trial.best)
        assert isinstance(trial.held_out, OnePart)
        held_out, scores = trial.held_out.part, np.empty(len(self.shrinkages))
        y, stand_in = data.classes[held_out.labels], _HeldOutScores(data.classes)
        training.system.shifted.decompose()
        for index, responses in enumerate(held_out.responses):
            model, to_fisher = training.calibrated_with_map(trial, index)
            known = model.scores_of((to_fisher @ responses).T)
            scores[index] = _score(scorer, stand_in, known, y, held_out.weights)
        return scores, training.calibrated(trial, self.best(scores))

    def on_split(
        self, chips: Array, y: Array, weights: Array, split: tuple[Array, Array], scorer: Scorer
    ) -> Array:
        """Return each shrinkage's test score, from one decomposition."""
        train, test = (np.arange(len(y))[indices] for indices in split)
        data = label_chips(chips, y, weights * np.bincount(train, minlength=len(y)), False)
        training = self._training(data)
        training.system.shifted.decompose()
        test = test[weights[test] > 0]
        test_chips, scores = chips[test], np.empty(len(self.shrinkages))
        estimator = SymmetricQFD(**self.transformer.get_params(), priors=self.priors)
        for index, shrinkage in enumerate(self.shrinkages.tolist()):
            estimator.shrinkage = shrinkage
            estimator._store(self.transformer, data.classes, training.fixed(shrinkage))
            estimator.__dict__.pop("feature_names_in_", None)  # the folds are plain arrays
            scores[index] = _score(scorer, estimator, test_chips, y[test], weights[test])
        return scores

    def refit(self, data: Labelled, shrinkage: float) -> Discriminant:
        """Fit all the data with one shrinkage."""
        training = self._training(data)
        if shrinkage == 0:  # the pseudoinverse has no held-out responses of its own
            return training.fixed(0.0)
        return training.calibrated(training.try_out(np.array([shrinkage])), 0)

    def best(self, scores: Array) -> int:
        if not np.isfinite(scores).any():
            raise ValueError(
                "No candidate has a finite score. Check that every split holds every "
                "class, or choose another scoring."
            )
        return best_candidate(np.where(np.isfinite(scores), -scores, np.inf), self.shrinkages)


def _score(scorer: Scorer, estimator: Any, X: Array, y: Array, weights: Array) -> float:
    if weights.min() == weights.max():
        return scorer(estimator, X, y)
    return scorer(estimator, X, y, sample_weight=weights)
