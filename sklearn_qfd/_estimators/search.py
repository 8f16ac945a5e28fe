"""Choosing the subgroup and the shrinkage together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn import get_config
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping
from sklearn.utils.parallel import Parallel, delayed

from .._blocks import slices
from .._common import Array, check_memory, check_real, is_dask, warn
from .._fisher.shrinkage import default_shrinkages
from .._geometry.lattice import subgroup_name
from .._inputs.labelled import Labelled, label_chips
from .._inputs.labels import as_labels, as_priors
from .._inputs.survey import survey
from .._progress import progress
from .base import BaseFisher, dressed
from .contest import Contest, Entrant, Outcome, Split, choose
from .fitted import column_names
from .scoring import Judge, route

if TYPE_CHECKING:
    from typing_extensions import Self

Task = tuple[list[Entrant], Callable[[], Outcome]]


class Search(BaseFisher):
    """A classifier that tries `subgroups` and `shrinkages`, and keeps the best."""

    # The splitter asks for groups if it wants them.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": False}
    _single_kind: ClassVar[type[BaseFisher]]

    subgroups: str | Sequence[str]
    shrinkages: str | Sequence[float]
    cv: Any
    scoring: str | Callable[..., float] | None
    n_jobs: int | None

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Score every candidate, and keep the best one, fitted to all the chips.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            The chips, shaped or flat. A Dask array needs `cv` and `scoring` None.
        y : array-like of shape (n_chips,)
            Labels of at least two classes.
        sample_weight : array-like of shape (n_chips,), default=None
            How many times each chip counts, in fitting, and in scoring unless the
            scorer cannot take weights or has declined them.
        groups : array-like of shape (n_chips,), default=None
            Passed to the splitter in `cv`.
        **params
            With metadata routing enabled, what the splitter or the scorer has requested.

        Returns
        -------
        self : object
        """
        self._check_shared_parameters()
        everything = isinstance(self.subgroups, str) and self.subgroups == "all"
        wanted = ["full"] if everything else _as_list(self.subgroups, "subgroups", "all")
        # Chips are read once, for the subgroup that asks the most of their shape.
        strictest = max(wanted, key=lambda name: (name not in ("none", "C1"), name != "full"))
        chips, features = self._read(X, strictest)
        names, array = column_names(X), chips.array
        self._check_plan(is_dask(array), groups)
        weights = None if self._declines_weights() else sample_weight
        data = label_chips(array, y, weights, self.verbose and self.cv is None)
        priors = as_priors(self.priors, data.classes)
        entrants = self._entrants(features, None if everything else wanted, data)

        scorer = self._scorer()
        given = {"sample_weight": sample_weight, "groups": groups, **params}
        for_splitter, for_scorer = route(self.cv, scorer, given, len(array))
        judge = None if scorer is None else Judge(scorer, as_labels(y), for_scorer)
        frame = X if hasattr(X, "columns") and hasattr(X, "iloc") else None
        splits = self._splits(array if frame is None else frame, judge, for_splitter)
        statistics = survey(data, chips.layout, chips.shape_is_guessed)
        contest = Contest(data, statistics, priors, judge)

        tasks: list[Task]
        if splits:
            dress = partial(dressed, self._single(), None if frame is None else names)
            n_tested = max(len(test) for _, test in splits)
            tasks = [
                (team, partial(contest.on_split, team, split, frame, dress))
                for team in self._teams(entrants, len(splits), n_tested)
                for split in splits
            ]
        else:
            tasks = [
                (t, partial(contest.leave_one_out, t)) for t in self._teams(entrants, 1, 0)
            ]
        outcomes = self._run(tasks, data.n_chips, in_place=not isinstance(array, np.ndarray))

        tables = {
            e.subgroup: np.array(
                [o.scores[e.subgroup] for o in outcomes if e.subgroup in o.scores]
            )
            for e in entrants
        }
        usable = _usable_splits(tables, [error for o in outcomes for error in o.failures])
        means = {name: table[usable].mean(axis=0) for name, table in tables.items()}
        if (best := choose(entrants, means)) is None:
            raise _no_score()
        winner, place = best
        ready = {name: model for o in outcomes for name, model in o.models.items()}
        features, model = ready.get(winner.subgroup) or contest.refit(
            winner, float(winner.shrinkages[place]), splits
        )

        index = list(tables).index(winner.subgroup) * len(winner.shrinkages) + place
        results = _report(
            entrants, np.hstack(list(tables.values())), usable, index, bool(splits)
        )
        self._store(
            features,
            names,
            data.classes,
            model,
            cv_results_=results,
            best_index_=index,
            best_params_=dict(results["params"][index]),
            best_score_=float(results["mean_test_score"][index]),
        )
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Say which metadata `fit` uses itself, and which its splitter and scorer ask for.

        Returns
        -------
        routing : sklearn.utils.metadata_routing.MetadataRouter
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        router.add(
            splitter=self.cv, method_mapping=MethodMapping().add(caller="fit", callee="split")
        )
        to_score = MethodMapping().add(caller="fit", callee="score")
        return router.add(scorer=self._scorer(), method_mapping=to_score)

    def _declines_weights(self) -> bool:
        """Tell whether weights that were routed here are meant for the scorer alone."""
        routing = get_config()["enable_metadata_routing"]
        return routing and super().get_metadata_routing().fit.requests["sample_weight"] is False

    def _scorer(self) -> Callable[..., float] | None:
        if self.cv is None and self.scoring is None:
            return None
        return check_scoring(self, self.scoring or "accuracy")

    def _single(self) -> BaseFisher:
        """Return the plain classifier with this search's settings."""
        names = set(self._single_kind().get_params()) - {"subgroup", "shrinkage"}
        return self._single_kind(**{name: getattr(self, name) for name in names})

    def _check_plan(self, on_dask: bool, groups: ArrayLike | None) -> None:
        if groups is not None and self.cv is None:
            raise ValueError(
                "groups needs a splitter, since cv=None holds out single chips. Pass "
                "cv=GroupKFold() or the like."
            )
        if on_dask and (self.cv is not None or self.scoring is not None):
            raise ValueError(
                "A search on a Dask array uses the leave-one-out error. Leave cv and "
                "scoring None, or pass X.compute()."
            )
        if not (
            self.scoring is None or isinstance(self.scoring, str) or callable(self.scoring)
        ):
            raise TypeError(f"scoring must be one name or scorer; got {self.scoring!r}.")

    def _entrants(
        self, features: Any, wanted: list[Any] | None, data: Labelled
    ) -> list[Entrant]:
        lattice, given = features.layout.lattice, None
        if not (isinstance(self.shrinkages, str) and self.shrinkages == "auto"):
            values = _as_list(self.shrinkages, "shrinkages", "auto")
            given = np.array([check_real(g, "Each of shrinkages", 0, 1) for g in values])
        names = dict.fromkeys(
            subgroup_name(lattice, name) for name in wanted or lattice.subgroups()
        )
        entrants = []
        for name in names:
            problem = self._problem(self._checked(features.together([name])[0]), data.classes)
            shrinkages = default_shrinkages(problem.n_terms) if given is None else given
            plan = self._plan(problem, data, len(shrinkages), self._scorer() is not None)
            entrants.append(Entrant(problem, plan, shrinkages))
        return entrants

    def _splits(self, X: Any, judge: Judge | None, metadata: dict[str, Any]) -> list[Split]:
        if self.cv is None or judge is None:
            return []
        splitter, rows = check_cv(self.cv, judge.labels, classifier=True), np.arange(len(X))
        found = splitter.split(X, judge.labels, metadata.pop("groups", None), **metadata)
        if not (splits := [(rows[a], rows[b]) for a, b in found]):
            raise ValueError("cv gave no splits. Pass a splitter, or a list of splits.")
        return splits

    def _teams(
        self, entrants: list[Entrant], n_splits: int, n_tested: int
    ) -> list[list[Entrant]]:
        """Group the subgroups that share their passes: as few as fill memory and workers."""
        features = entrants[0].problem.features
        fold = 8.0 * n_tested * features.layout.n_inputs

        def size(team: list[Entrant]) -> float:
            each = 2 * n_tested * features.prepared_bytes
            return fold + sum(entrant.plan.n_bytes + each for entrant in team)

        what = f"Holding a test fold of {n_tested:,} chips"
        check_memory(
            fold + n_tested * features.prepared_bytes, self.memory_limit, what, "Use more folds"
        )
        n_teams = -(-effective_n_jobs(self.n_jobs) // n_splits)
        teams: list[list[Entrant]] = [[] for _ in range(min(n_teams, len(entrants)))]
        for entrant in sorted(entrants, key=lambda entrant: -entrant.plan.n_bytes):
            team = min(teams, key=size)
            if team and size([*team, entrant]) > self.memory_limit * 1e9:
                teams.append(team := [])
            team.append(entrant)
        order = [entrant.subgroup for entrant in entrants]
        return [sorted(team, key=lambda e: order.index(e.subgroup)) for team in teams]

    def _run(self, tasks: list[Task], n_chips: int, in_place: bool) -> list[Outcome]:
        """Run the tasks through joblib; progress goes by their subgroups' sizes."""
        costs = [sum(min(e.problem.n_terms, n_chips) ** 2 for e in team) for team, _ in tasks]
        tick, outcomes = progress("search", sum(costs), self.verbose), []
        # Open files cannot be sent to another process, and Dask has workers of its own.
        with Parallel(self.n_jobs, require="sharedmem" if in_place else None) as parallel:
            # In rounds, since not every backend can hand results back as they come.
            length = effective_n_jobs(self.n_jobs) if self.verbose else len(tasks)
            for span in slices(len(tasks), length):
                outcomes += parallel(delayed(task)() for _, task in tasks[span])
                tick(sum(costs[span]))
        return outcomes


def _as_list(values: Any, name: str, keyword: str) -> list[Any]:
    listed = [values] if np.ndim(values) == 0 else list(values)
    if not listed:
        raise ValueError(f"{name} is empty. List at least one, or pass {keyword!r}.")
    return listed


def _no_score(cause: str = "") -> ValueError:
    return ValueError(
        "No candidate has a finite score. Check that the splits hold every class, or choose "
        f"another scoring.{cause}"
    )


def _usable_splits(tables: dict[str, Array], failures: list[Exception]) -> Array:
    """Mark the splits on which any candidate has a score, and report the others."""
    usable = np.isfinite(np.hstack(list(tables.values()))).any(axis=1)
    cause = f" The first failure was {failures[0]!r}." if failures else ""
    if not usable.any():
        raise _no_score(cause) from (failures[0] if failures else None)
    if not usable.all():
        odd = np.flatnonzero(~usable).tolist()
        warn(
            f"No candidate could be scored on the splits {odd}, which are left out of the "
            f"means. Use splits that hold every class.{cause}",
            FitFailedWarning,
        )
    elif failures:
        warn(
            f"Scoring failed {len(failures)} times; those scores are NaN.{cause}",
            FitFailedWarning,
        )
    return usable


def _report(
    entrants: list[Entrant], scores: Array, usable: Array, winner: int, has_splits: bool
) -> dict[str, Any]:
    """Lay out the (splits, candidates) `scores` as GridSearchCV does."""
    rows = [(e, g) for e in entrants for g in e.shrinkages.tolist()]
    mean = scores[usable].mean(axis=0)
    # Scores that the choice took for ties with the winner's share its rank.
    ranked = np.minimum(np.where(np.isnan(mean), -np.inf, mean), mean[winner])
    results = {
        "params": [{"subgroup": e.subgroup, "shrinkage": g} for e, g in rows],
        "param_subgroup": np.array([e.subgroup for e, _ in rows]),
        "param_shrinkage": np.array([g for _, g in rows]),
        "n_coefficients": np.array([e.problem.n_terms for e, _ in rows]),
        "mean_test_score": mean,
        "rank_test_score": rankdata(-ranked, method="min").astype(np.int32),
    }
    if has_splits:
        results["std_test_score"] = scores[usable].std(axis=0)
        results |= {f"split{i}_test_score": row for i, row in enumerate(scores)}
    return results
