"""Score subgroups and their shrinkages: the tasks that a search hands to joblib.

A candidate is scored by the rule that it would have if it won. That rule is calibrated on
held-out responses, so with splits every fold is fitted before any is scored.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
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
from ..calibration import held_out_rule
from ..discriminant import Discriminant
from ..duplicates import find_orbits
from ..features import FeatureMap, LinearResponse
from ..leave_one_out import HeldOut
from ..plan import Plan
from ..response import Response
from ..solution import Solution
from ..training import Problem, ShrinkageTrial, SubgroupFit, build_systems, leave_one_out_trials
from .results import Model, SplitResults, best_candidate, candidates
from .scoring import ONLY_METRIC, BoundScorers, KnownScores

Split = tuple[Array, Array]


@dataclass(frozen=True)
class FoldFit:
    """One subgroup, fitted to the training chips of one split with each shrinkage."""

    features: FeatureMap
    classes: Array
    priors: Array
    rows: Array  # the test chips that have any weight, sorted
    solutions: list[tuple[Response, Solution]]
    # Unlike Fisher's, the regression's responses have one scale in every fold.
    regressions: Array  # (shrinkages, K − 1, rows)
    to_fisher: Array  # (shrinkages, K − 1, K − 1)


@dataclass(frozen=True)
class HeldOutPool:
    """What all the test folds have shown of one subgroup, for each shrinkage."""

    rows: Array
    held_out: HeldOut | None  # None unless they show every class

    def without(self, rows: Array) -> HeldOut | None:
        """Return the responses of the other chips, or all if those lack a class."""
        if (every := self.held_out) is None:
            return None
        kept = ~np.isin(self.rows, rows)
        if len(np.unique(every.labels[kept])) < len(every.counts):
            return every
        return replace(
            every,
            responses=every.responses[:, :, kept],
            labels=every.labels[kept],
            weights=every.weights[kept],
        )


@dataclass(frozen=True)
class CrossValidation:
    """The chips of a search, and how its candidates are scored."""

    problem: Problem
    layout: ChipLayout
    scorers: BoundScorers | None
    splits: Sequence[Split]  # none for leave-one-out
    frame: Any  # X, if that was a DataFrame
    as_estimator: Callable[[FeatureMap, Array, Discriminant], BaseEstimator]

    @property
    def _sample(self) -> ChipSubset:
        assert isinstance(self.problem.data.parts, LocalPartition)
        return self.problem.data.parts.part

    def leave_one_out(self, plans: Sequence[Plan], metric: str) -> SplitResults:
        """Score every shrinkage on held-out chips, and calibrate the best by `metric`."""
        trainings = build_systems(self.problem, plans)
        trials = leave_one_out_trials(trainings, [plan.shrinkages for plan in plans])
        runs = {t.plan.subgroup: (t, trial) for t, trial in zip(trainings, trials, strict=True)}
        results = SplitResults()
        stand_in = KnownScores(self.problem.data.classes)
        for name, (training, trial) in runs.items():
            if self.scorers is None:
                for index, error in enumerate(trial.errors.tolist()):
                    results.scores[name, index] = {ONLY_METRIC: -error}
                continue
            for index, scores in _held_out_scores(training, trial):
                results.scores[name, index] = self.scorers(
                    stand_in, scores, self._sample.rows, results.failures
                )
        if (best := best_candidate(plans, results.row(plans, metric))) is not None:
            name, index = candidates(plans)[best]
            training, trial = runs[name]
            model = training.solve_and_calibrate(trial, index)[0]
            results.models[name, index] = (training.features, model)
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

    def fit_fold(self, plans: Sequence[Plan], split: Split) -> list[FoldFit] | ValueError:
        """Solve every shrinkage on one split, from one decomposition for each subgroup."""
        assert self.scorers is not None
        train, test = split
        try:
            fold = self._restrict(train)
        except ValueError as error:
            return error
        trainings, fits = build_systems(fold, plans), []
        rows = np.union1d(
            self.scorers.weighted_rows(test), np.intersect1d(test, self._sample.rows)
        )
        chips, formed = self._sample.source[rows], None
        if plans[0].cost.is_costly and len(rows):  # then it is done once for all candidates
            prepare = trainings[0].loader.prepare
            spans = slices(len(rows), plans[0].block)
            formed = np.concatenate([prepare(as_float_rows(chips[span])) for span in spans])
        for place, plan in enumerate(plans):
            training = trainings.pop(0)  # so that its matrices go once it is solved
            training.system.shifted.decompose()
            solutions, regressions, to_fisher = [], [], []
            for shrinkage in plan.shrinkages.tolist():
                solution = training.system.solve(shrinkage)
                response = training.response(solution)
                if formed is not None and isinstance(response, LinearResponse):
                    responses = response.from_features(formed[:, place])
                else:
                    responses = copy(response)(chips)  # so that its tables are not kept
                solutions.append((response, solution))
                to_fisher.append(training.to_fisher(solution))
                regressions.append(np.linalg.solve(to_fisher[-1], responses.T))
            fits.append(
                FoldFit(
                    training.features,
                    fold.data.classes,
                    fold.class_priors,
                    rows,
                    solutions,
                    np.array(regressions),
                    np.array(to_fisher),
                )
            )
        return fits

    def pool(self, subgroup: str, fits: Sequence[FoldFit]) -> HeldOutPool:
        """Gather one subgroup's test responses, from the fits that had every class."""
        sample, k = self._sample, len(self.problem.data.classes)
        fits = [fit for fit in fits if len(fit.classes) == k]
        rows = np.concatenate([np.empty(0, np.intp), *(fit.rows for fit in fits)])
        has_weight = np.isin(rows, sample.rows)
        tested = sample.take(np.searchsorted(sample.rows, rows[has_weight]))
        if len(np.unique(tested.labels)) < k:
            return HeldOutPool(tested.rows, None)
        responses = np.concatenate([fit.regressions for fit in fits], axis=2)[:, :, has_weight]
        counts = find_orbits(sample, self.layout, subgroup).counts(k)
        return HeldOutPool(
            tested.rows,
            HeldOut(np.zeros(1), responses, tested.labels, tested.weights, counts, slice(None)),
        )

    def score_fold(
        self, fits: Sequence[FoldFit], pools: dict[str, HeldOutPool], test: Array
    ) -> SplitResults:
        """Score every candidate on a test fold, calibrated on the other folds' responses."""
        assert self.scorers is not None
        results, rows = SplitResults(), self.scorers.weighted_rows(test)
        chips = self._sample.source[rows]
        shown = chips if self.frame is None else self.frame.iloc[rows]
        for fit in fits:
            subgroup = fit.features.subgroup
            places = np.searchsorted(fit.rows, rows)
            has_every_class = len(fit.classes) == len(self.problem.data.classes)
            held_out = pools[subgroup].without(test) if has_every_class else None
            for index, (response, solution) in enumerate(fit.solutions):
                to_fisher = fit.to_fisher[index]
                calibration = held_out_rule(
                    solution, held_out, index, to_fisher, self.problem.multinomial
                )
                model = Discriminant.assemble(response, solution, calibration, fit.priors)
                responses = (to_fisher @ fit.regressions[index][:, places]).T
                model = replace(model, known=(chips, responses))
                estimator = self.as_estimator(fit.features, fit.classes, model)
                results.scores[subgroup, index] = self.scorers(
                    estimator, shown, rows, results.failures
                )
        return results

    def refit(self, plan: Plan, index: int, pool: HeldOutPool | None) -> Model:
        """Fit a candidate to all the chips. With no `pool`, calibrate by leave-one-out."""
        (training,) = build_systems(self.problem, [plan])
        if pool is None:
            (trial,) = leave_one_out_trials([training], [plan.shrinkages[[index]]])
            return training.features, training.solve_and_calibrate(trial, 0)[0]
        solution = training.system.solve(float(plan.shrinkages[index]))
        calibration = held_out_rule(
            solution,
            pool.held_out,
            index,
            training.to_fisher(solution),
            self.problem.multinomial,
        )
        return training.features, training.assemble(solution, calibration)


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
