"""Score subgroups and their shrinkages: the tasks that a search hands to joblib."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from ..._arrays.labelled import label_chips
from ..._arrays.partitions import ChipSubset, LocalPartition
from ..._arrays.statistics_pass import statistics_pass
from ..._arrays.values import as_float_rows
from ..._geometry.layout import ChipLayout
from ..._utils.aliases import Array
from ..._utils.blocks import slices
from ..discriminant import Discriminant
from ..duplicates import find_orbits
from ..features import FeatureMap, LinearResponse
from ..leave_one_out import HeldOut
from ..plan import Plan
from ..shrinkage import best_index
from ..training import Problem, ShrinkageTrial, SubgroupFit, build_systems, leave_one_out_trials
from .scoring import BoundScorer, KnownScores

Split = tuple[Array, Array]
Model = tuple[FeatureMap, Discriminant]


@dataclass
class Results:
    """Each subgroup's scores, NaN where one failed, and the best model if there is one."""

    scores: dict[str, Array]
    models: dict[str, Model] = field(default_factory=dict)
    failures: list[Exception] = field(default_factory=list)

    def record(self, subgroup: str, index: int, scorer: BoundScorer, *arguments: Any) -> None:
        try:
            self.scores[subgroup][index] = scorer(*arguments)
        except Exception as error:  # a scorer may raise anything on an odd fold
            self.failures.append(error)


def best_candidate(plans: Sequence[Plan], scores: dict[str, Array]) -> tuple[Plan, int] | None:
    """Return the best; ties go to fewer coefficients, then to more shrinkage."""
    best = []
    for plan in plans:
        subgroup_scores = scores[plan.subgroup]
        if np.isfinite(subgroup_scores).any():
            best.append(
                (
                    plan,
                    best_index(
                        np.where(np.isfinite(subgroup_scores), -subgroup_scores, np.inf),
                        plan.shrinkages,
                    ),
                )
            )
    if not best:
        return None
    errors = np.array([-scores[plan.subgroup][index] for plan, index in best])
    return best[best_index(errors, np.array([1 / plan.cost.n_terms for plan, _ in best]))]


@dataclass(frozen=True)
class CrossValidation:
    """The chips of a search, and how its candidates are scored."""

    problem: Problem
    layout: ChipLayout
    scorer: BoundScorer | None
    splits: Sequence[Split]  # none for leave-one-out
    frame: Any  # X, if that was a DataFrame
    as_estimator: Callable[[FeatureMap, Array, Discriminant], BaseEstimator]

    @property
    def _sample(self) -> ChipSubset:
        assert isinstance(self.problem.data.parts, LocalPartition)
        return self.problem.data.parts.part

    def leave_one_out(self, plans: Sequence[Plan]) -> Results:
        """Score every shrinkage on held-out chips, and calibrate the best of them all."""
        trainings = build_systems(self.problem, plans)
        trials = leave_one_out_trials(trainings, [plan.shrinkages for plan in plans])
        runs = {t.plan.subgroup: (t, trial) for t, trial in zip(trainings, trials, strict=True)}
        results = Results({name: -trial.errors for name, (_, trial) in runs.items()})
        if self.scorer is not None:
            for name, (training, trial) in runs.items():
                results.scores[name][:] = np.nan
                stand_in, rows = KnownScores(self.problem.data.classes), self._sample.rows
                for index, scores in _held_out_scores(training, trial):
                    results.record(name, index, self.scorer, stand_in, scores, rows)
        if best := best_candidate(plans, results.scores):
            training, trial = runs[best[0].subgroup]
            model = training.solve_and_calibrate(trial, best[1])[0]
            results.models[best[0].subgroup] = (training.features, model)
        return results

    def _restrict(self, train: Array) -> Problem:
        """Return the problem on some rows, of which any may repeat or lack a class."""
        sample, classes = self._sample, self.problem.data.classes
        labels, weights = np.zeros(len(sample.source), np.intp), np.zeros(len(sample.source))
        labels[sample.rows], weights[sample.rows] = sample.labels, sample.weights
        weights *= np.bincount(train, minlength=len(weights))
        data = label_chips(sample.source, classes[labels], weights, False)
        priors = self.problem.priors
        if priors is not None:
            priors = priors[np.searchsorted(classes, data.classes)]
            if not priors.any():
                raise ValueError("Every class of a training fold has a prior of 0.")
            priors = priors / priors.sum()
        statistics = statistics_pass(data, self.layout, warn=False)
        return replace(self.problem, data=data, statistics=statistics, priors=priors)

    def fit_and_score(self, plans: Sequence[Plan], train: Array, test: Array) -> Results:
        """Score every shrinkage on a test fold, from one decomposition for each subgroup."""
        assert self.scorer is not None
        results = Results({p.subgroup: np.full(len(p.shrinkages), np.nan) for p in plans})
        try:
            fold = self._restrict(train)
        except ValueError as error:
            results.failures.append(error)
            return results
        trainings, rows = build_systems(fold, plans), self.scorer.weighted_rows(test)
        chips, formed = self._sample.source[rows], None
        shown = chips if self.frame is None else self.frame.iloc[rows]
        if plans[0].cost.is_costly and len(rows):  # then it is done once for all candidates
            prepare, spans = trainings[0].loader.prepare, slices(len(rows), plans[0].block)
            formed = np.concatenate([prepare(as_float_rows(chips[span])) for span in spans])
        for place, plan in enumerate(plans):
            training = trainings.pop(0)  # so that its matrices go once it is scored
            training.system.shifted.decompose()
            for index, shrinkage in enumerate(plan.shrinkages.tolist()):
                model = training.solve_fixed(shrinkage, warn=False)
                if formed is not None and isinstance(model.response, LinearResponse):
                    responses = model.response.from_features(formed[:, place])
                    model = replace(model, known=(chips, responses))
                estimator = self.as_estimator(training.features, fold.data.classes, model)
                results.record(plan.subgroup, index, self.scorer, estimator, shown, rows)
        return results

    def refit(self, plan: Plan, shrinkage: float) -> Model:
        """Fit all the chips, and calibrate on the responses that the splits hold out."""
        held_out = self._pool_folds(plan, shrinkage)
        (training,) = build_systems(self.problem, [plan])
        if held_out is not None:
            totals = np.bincount(held_out.labels, held_out.weights)
            solution = training.system.solve(shrinkage)
            calibration = (LocalPartition(held_out), 0, totals, held_out.counts)
            model = training.calibrate(solution, *calibration)[0]
        elif self.splits and shrinkage == 0:
            # The pseudoinverse has no leave-one-out of its own.
            model = training.solve_fixed(0.0)
        else:
            (trial,) = leave_one_out_trials([training], [np.array([shrinkage])])
            model = training.solve_and_calibrate(trial, 0)[0]
        return training.features, model

    def _pool_folds(self, plan: Plan, shrinkage: float) -> HeldOut | None:
        """Gather the test folds' responses; None unless they show every class."""
        pieces, k, sample = [], len(self.problem.data.classes), self._sample
        for train, test in self.splits:
            if len(np.unique(sample.labels[np.isin(sample.rows, train)])) < k:
                continue
            (training,) = build_systems(self._restrict(train), [plan])
            solution = training.system.solve(shrinkage)
            response = training.response(solution)
            tested = sample.take(np.flatnonzero(np.isin(sample.rows, test)))
            # Unlike Fisher's, the regression's responses have one scale in every fold.
            to_fisher = training.system.spread.ridge_to_fisher(shrinkage, solution.between)
            for span in slices(len(tested), plan.block):
                responses = np.linalg.solve(to_fisher, response(tested.read(span)).T)
                pieces.append((responses, tested.labels[span], tested.weights[span]))
            del training
        if not pieces:
            return None
        responses, labels, weights = map(np.hstack, zip(*pieces, strict=True))
        if len(np.unique(labels)) < k:
            return None
        counts = find_orbits(sample, self.layout, plan.subgroup).counts(k)
        return HeldOut(np.zeros(1), responses[None], labels, weights, counts, slice(None))


def _held_out_scores(
    training: SubgroupFit, trial: ShrinkageTrial
) -> Iterator[tuple[int, Array]]:
    """Yield each shrinkage's calibrated held-out scores, in as many passes as memory asks."""
    training.system.shifted.decompose()
    waiting, places = np.arange(len(trial.shrinkages)), np.arange(len(trial.shrinkages))
    everything = trial.shrinkages
    while True:
        assert isinstance(trial.held_out, LocalPartition)
        held_out = trial.held_out.part
        for column, index in enumerate(trial.kept.tolist()):
            model, to_fisher = training.solve_and_calibrate(trial, index)
            scores = model.scores_of((to_fisher @ held_out.responses[column]).T)
            yield int(places[index]), scores[held_out.owner]
        waiting = np.setdiff1d(waiting, places[trial.kept])
        if not len(waiting):
            return
        # The caller still holds the first trial, so later ones take half the room.
        places = waiting[: max(training.plan.n_kept // 2, 1)]
        del held_out, trial
        (trial,) = leave_one_out_trials([training], [everything[places]])
