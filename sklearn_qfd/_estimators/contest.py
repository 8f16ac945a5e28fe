"""Score subgroups and their shrinkages: the tasks that a search hands to joblib."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._blocks import slices
from .._common import Array
from .._fisher.copies import find_copies
from .._fisher.discriminant import Discriminant
from .._fisher.feature_map import FeatureMap
from .._fisher.leave_one_out import HeldOut
from .._fisher.plan import Plan
from .._fisher.problem import Problem
from .._fisher.shrinkage import best_index
from .._fisher.training import Training, Trial, start_training, try_out
from .._inputs.labelled import Labelled, label_chips
from .._inputs.sample import OnePart, Sample
from .._inputs.standard import PixelStatistics
from .._inputs.survey import survey
from .._inputs.values import as_float_rows
from .scoring import Judge, KnownScores

Split = tuple[Array, Array]


@dataclass(frozen=True)
class Entrant:
    """One subgroup, with the shrinkages to try on it."""

    problem: Problem
    plan: Plan
    shrinkages: Array

    @property
    def subgroup(self) -> str:
        return self.problem.features.subgroup


@dataclass
class Outcome:
    """Each subgroup's scores, NaN where one failed, and the best model if there is one."""

    scores: dict[str, Array]
    models: dict[str, tuple[FeatureMap, Discriminant]] = field(default_factory=dict)
    failures: list[Exception] = field(default_factory=list)

    def record(self, subgroup: str, index: int, judge: Judge, *arguments: Any) -> None:
        try:
            score = judge(*arguments)
        except Exception as error:  # a scorer may raise anything on an odd fold
            self.failures.append(error)
        else:
            self.scores[subgroup][index] = score


def choose(entrants: Sequence[Entrant], scores: dict[str, Array]) -> tuple[Entrant, int] | None:
    """Return the best; ties go to fewer coefficients, then to more shrinkage."""
    finalists = []
    for entrant in entrants:
        own = scores[entrant.subgroup]
        if np.isfinite(own).any():
            index = best_index(np.where(np.isfinite(own), -own, np.inf), entrant.shrinkages)
            finalists.append((entrant, index))
    if not finalists:
        return None
    errors = np.array([-scores[entrant.subgroup][index] for entrant, index in finalists])
    return finalists[
        best_index(errors, np.array([1 / e.problem.n_terms for e, _ in finalists]))
    ]


@dataclass(frozen=True)
class Contest:
    """The chips of a search, and how its candidates are judged."""

    data: Labelled
    statistics: PixelStatistics
    priors: Array | None
    judge: Judge | None

    def _start(self, entrants: Sequence[Entrant]) -> list[Training]:
        k = len(self.data.classes)
        problems = [replace(entrant.problem, n_classes=k) for entrant in entrants]
        plans = [entrant.plan for entrant in entrants]
        return start_training(self.data, self.statistics, problems, plans, self.priors)

    @property
    def _sample(self) -> Sample:
        assert isinstance(self.data.parts, OnePart)
        return self.data.parts.part

    def leave_one_out(self, entrants: Sequence[Entrant]) -> Outcome:
        """Score every shrinkage on held-out chips, and calibrate the best of them all."""
        trainings = self._start(entrants)
        trials = try_out(trainings, [entrant.shrinkages for entrant in entrants])
        runs = {
            t.problem.features.subgroup: (t, trial)
            for t, trial in zip(trainings, trials, strict=True)
        }
        outcome = Outcome({name: -trial.errors for name, (_, trial) in runs.items()})
        if self.judge is not None:
            for name, (training, trial) in runs.items():
                outcome.scores[name][:] = np.nan
                stand_in, rows = KnownScores(self.data.classes), self._sample.rows
                for index, scores in _held_out_scores(training, trial):
                    outcome.record(name, index, self.judge, stand_in, scores, rows)
        if best := choose(entrants, outcome.scores):
            training, trial = runs[best[0].subgroup]
            model = training.calibrated(trial, best[1])[0]
            outcome.models[best[0].subgroup] = (training.problem.features, model)
        return outcome

    def _restricted(self, train: Array, layout: Any) -> Contest:
        """Return the contest on some rows, of which any may repeat or lack a class."""
        sample, classes = self._sample, self.data.classes
        labels, weights = np.zeros(len(sample.source), np.intp), np.zeros(len(sample.source))
        labels[sample.rows], weights[sample.rows] = sample.labels, sample.weights
        weights *= np.bincount(train, minlength=len(weights))
        data = label_chips(sample.source, classes[labels], weights, False)
        priors = self.priors
        if priors is not None:
            priors = priors[np.searchsorted(classes, data.classes)]
            if not priors.any():
                raise ValueError("Every class of a training fold has a prior of 0.")
            priors = priors / priors.sum()
        return Contest(data, survey(data, layout, warn=False), priors, self.judge)

    def on_split(
        self, entrants: Sequence[Entrant], split: Split, frame: Any, dress: Callable[..., Any]
    ) -> Outcome:
        """Score every shrinkage on a test fold, from one decomposition for each subgroup.

        `dress` makes an estimator of a model; `frame` is X, if that was a DataFrame.
        """
        assert self.judge is not None
        outcome = Outcome({e.subgroup: np.full(len(e.shrinkages), np.nan) for e in entrants})
        try:
            fold = self._restricted(split[0], entrants[0].problem.features.layout)
        except ValueError as error:
            outcome.failures.append(error)
            return outcome
        trainings, rows = fold._start(entrants), self.judge.counted(split[1])
        chips = self._sample.source[rows]
        shown = chips if frame is None else frame.iloc[rows]
        prepared = _prepared(trainings[0], chips)
        for entrant in entrants:
            training = trainings.pop(0)  # so that its matrices go once it is scored
            training.system.shifted.decompose()
            for index, shrinkage in enumerate(entrant.shrinkages.tolist()):
                model = training.fixed(shrinkage, warn=False)
                if prepared is not None:
                    responses = training.problem.features.respond(model.response, prepared)
                    model = replace(model, known=(chips, responses))
                estimator = dress(training.problem.features, fold.data.classes, model)
                outcome.record(entrant.subgroup, index, self.judge, estimator, shown, rows)
        return outcome

    def refit(
        self, entrant: Entrant, shrinkage: float, splits: Sequence[Split]
    ) -> tuple[FeatureMap, Discriminant]:
        """Fit all the chips, and calibrate on the responses that `splits` hold out."""
        held_out = self._pooled_folds(entrant, shrinkage, splits)
        (training,) = self._start([entrant])
        if held_out is not None:
            totals = np.bincount(held_out.labels, held_out.weights)
            solution = training.system.solve(shrinkage)
            calibration = (OnePart(held_out), 0, totals, held_out.counts)
            model = training.calibrated_on(solution, *calibration)[0]
        elif splits and shrinkage == 0:  # the pseudoinverse has no leave-one-out of its own
            model = training.fixed(0.0)
        else:
            (trial,) = try_out([training], [np.array([shrinkage])])
            model = training.calibrated(trial, 0)[0]
        return training.problem.features, model

    def _pooled_folds(
        self, entrant: Entrant, shrinkage: float, splits: Sequence[Split]
    ) -> HeldOut | None:
        """Gather the test folds' responses; None unless they show every class."""
        pieces, k, features = [], len(self.data.classes), entrant.problem.features
        for train, test in splits:
            sample = self._sample
            if len(np.unique(sample.labels[np.isin(sample.rows, train)])) < k:
                continue
            (training,) = self._restricted(train, features.layout)._start([entrant])
            solution = training.system.solve(shrinkage)
            tested = sample.take(np.flatnonzero(np.isin(sample.rows, test)))
            # Unlike Fisher's, the regression's responses have one scale in every fold.
            to_fisher = training.system.spread.ridge_to_fisher(shrinkage, solution.between)
            for span in slices(len(tested), entrant.plan.block):
                responses = np.linalg.solve(to_fisher, solution.response(tested.read(span)).T)
                pieces.append((responses, tested.labels[span], tested.weights[span]))
            del training
        if not pieces:
            return None
        responses, labels, weights = map(np.hstack, zip(*pieces, strict=True))
        if len(np.unique(labels)) < k:
            return None
        counts = find_copies(self._sample, features.layout, features.subgroup).counts(k)
        return HeldOut(np.zeros(1), responses[None], labels, weights, counts, slice(None))


def _held_out_scores(training: Training, trial: Trial) -> Iterator[tuple[int, Array]]:
    """Yield each shrinkage's calibrated held-out scores, in as many passes as memory asks."""
    training.system.shifted.decompose()
    waiting, places = np.arange(len(trial.shrinkages)), np.arange(len(trial.shrinkages))
    everything = trial.shrinkages
    while True:
        assert isinstance(trial.held_out, OnePart)
        held_out = trial.held_out.part
        for column, index in enumerate(trial.kept.tolist()):
            model, to_fisher = training.calibrated(trial, index)
            scores = model.scores_of((to_fisher @ held_out.responses[column]).T)
            yield int(places[index]), scores[held_out.owner]
        waiting = np.setdiff1d(waiting, places[trial.kept])
        if not len(waiting):
            return
        # The caller still holds the first trial, so later ones take half the room.
        places = waiting[: max(training.plan.n_kept // 2, 1)]
        del held_out, trial
        (trial,) = try_out([training], [everything[places]])


def _prepared(training: Training, chips: Array) -> Array | None:
    """Do a test fold's costly work once for all candidates, if there is any."""
    features = training.problem.features
    if not features.prepared_bytes or not len(chips):
        return None
    spans = slices(len(chips), training.plan.block)
    return np.concatenate([features.prepare(as_float_rows(chips[span])) for span in spans])
