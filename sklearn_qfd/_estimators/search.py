"""The public `SymmetricQFDCV`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed

from .._common import DEFAULT_MEMORY_LIMIT, Array, check_real, is_dask
from .._fisher.shrinkage import best_candidate, default_candidates
from .._format import saved_by_public_name
from .._geometry.lattice import Lattice
from .._progress import progress
from .base import BaseQFD, problem_of
from .candidates import Candidates
from .chips import as_chips
from .labels import Labelled, as_labels, as_priors, as_weights, label_chips
from .transformer import unfitted_transformer


@saved_by_public_name
class SymmetricQFDCV(BaseQFD):
    """`SymmetricQFD` that chooses its subgroup and its shrinkage together.

    Each subgroup costs one eigendecomposition for all shrinkages (on each split, if
    there are splits). Ties go to fewer coefficients, then to more shrinkage. The
    winner's probabilities are calibrated on its leave-one-out responses.

    Parameters
    ----------
    lattice : {"auto", "square", "hexagonal"} or Lattice, default="auto"
        How the chips were sampled, as in `SymmetricQFD`.
    subgroups : "all" or list of str, default="all"
        The names or aliases to try.
    cv : int, splitter, iterable of splits or None, default=None
        None is exact leave-one-out, without refitting. An integer is a number of
        stratified folds. On a split, a candidate scores as `SymmetricQFD` with that
        subgroup and fixed shrinkage would.
    scoring : str, callable or None, default=None
        None is minus the class-balanced squared error with ``cv=None``, and accuracy
        otherwise. With ``cv=None``, a scorer is given the held-out scores in place
        of X, and an estimator that returns them.
    n_jobs : int, default=None
        The number of joblib workers among which subgroups and splits are shared.
    shrinkages : "auto" or list of float in [0, 1], default="auto"
        The values of γ to try; "auto" is the 31 that `SymmetricQFD` tries. With
        ``cv=None``, 0 stands for the least shrinkage that rounding allows.
    degree : int, default=2
        The highest degree of the terms, from 1 to 10.
    chip_shape : tuple of int, default=None
        The shape of one chip, channels included, when X has flat rows.
    channel_axis : int, None or "auto", default="auto"
        The axis of X that holds channels, as in `SymmetricQFD`.
    priors : array-like of shape (n_classes,), default=None
        The classes' relative frequencies in use; by default, those in training.
    solver : {"auto", "primal", "dual"}, default="auto"
        Solve in the d coefficients or in the n chips; "auto" takes the cheaper.
    memory_limit : float, default=8.0
        The search is refused before it starts if one subgroup would need more GB.
    verbose : bool, default=False
        Print progress and the time left.

    Attributes
    ----------
    subgroup_ : str
        The winning subgroup.
    shrinkage_ : float
        The winning γ.
    cv_results_ : dict
        An entry for each candidate under "params", "param_subgroup",
        "param_shrinkage", "n_coefficients", "mean_test_score" and "rank_test_score";
        with splits also "std_test_score", "split0_test_score" and so on.
    best_index_ : int
        The winner's place in `cv_results_`.
    best_params_ : dict
        The winner's "subgroup" and "shrinkage".
    best_score_ : float
        The winner's mean score.

    The attributes of `SymmetricQFD` are present too.

    Examples
    --------
    >>> from sklearn_qfd import SymmetricQFDCV
    >>> from sklearn_qfd.datasets import make_sar_chips
    >>> X, y = make_sar_chips(600, size=5, random_state=0)
    >>> search = SymmetricQFDCV(subgroups=["none", "full"]).fit(X, y)
    >>> search.subgroup_
    'D4'
    """

    def __init__(
        self,
        lattice: str | Lattice = "auto",
        subgroups: str | Sequence[str] = "all",
        *,
        cv: Any = None,
        scoring: str | Callable[..., float] | None = None,
        n_jobs: int | None = None,
        shrinkages: str | Sequence[float] = "auto",
        degree: int = 2,
        chip_shape: Sequence[int] | None = None,
        channel_axis: int | str | None = "auto",
        priors: ArrayLike | None = None,
        solver: str = "auto",
        memory_limit: float = DEFAULT_MEMORY_LIMIT,
        verbose: bool = False,
    ) -> None:
        self.lattice = lattice
        self.subgroups = subgroups
        self.cv = cv
        self.scoring = scoring
        self.n_jobs = n_jobs
        self.shrinkages = shrinkages
        self.degree = degree
        self.chip_shape = chip_shape
        self.channel_axis = channel_axis
        self.priors = priors
        self.solver = solver
        self.memory_limit = memory_limit
        self.verbose = verbose

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> SymmetricQFDCV:
        """Score every candidate, and keep the best one, fitted to all the chips.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            The chips, shaped or flat. A Dask array needs `cv` and `scoring` None.
        y : array-like of shape (n_chips,)
            Labels of at least two classes.
        sample_weight : array-like of shape (n_chips,), default=None
            How many times each chip counts, in fitting and in scoring.
        groups : array-like of shape (n_chips,), default=None
            Passed to the splitter in `cv`.

        Returns
        -------
        self : SymmetricQFDCV
        """
        self._check_shared_parameters()
        chips = as_chips(X)
        self._check_plan(is_dask(chips), groups)
        data = label_chips(chips, y, sample_weight, False)
        as_priors(self.priors, data.classes)
        families = self._candidates(X, chips, data)
        scorer = check_scoring(self, self.scoring or "accuracy")

        tasks: list[tuple[Candidates, Callable[[], Any]]]
        if self.cv is None:
            held_out_scorer = None if self.scoring is None else scorer
            tasks = [(c, partial(c.leave_one_out, data, held_out_scorer)) for c in families]
            scores, models = zip(*self._run(tasks, data), strict=True)
            split_scores = [score[None] for score in scores]
        else:
            labels, weights = as_labels(y), as_weights(sample_weight, len(chips))
            weights = np.ones(len(chips)) if weights is None else weights
            splits = list(
                check_cv(self.cv, labels, classifier=True).split(chips, labels, groups)
            )
            if not splits:
                raise ValueError("cv gave no splits. Pass a splitter, or a list of splits.")
            tasks = [
                (c, partial(c.on_split, chips, labels, weights, split, scorer))
                for c in families
                for split in splits
            ]
            split_scores = np.split(np.array(self._run(tasks, data)), len(families))

        means = [table.mean(axis=0) for table in split_scores]
        bests = [c.best(mean) for c, mean in zip(families, means, strict=True)]
        sizes = np.array([c.transformer.n_output_features_ for c in families], dtype=float)
        errors = np.array([-mean[best] for mean, best in zip(means, bests, strict=True)])
        which = best_candidate(errors, 1 / sizes)
        winner, shrinkage = (families[which], float(families[which].shrinkages[bests[which]]))
        model = models[which] if self.cv is None else winner.refit(data, shrinkage)

        index = which * len(winner.shrinkages) + bests[which]
        results = _report(families, np.hstack(split_scores), index, self.cv is not None)
        self._store(
            winner.transformer,
            data.classes,
            model,
            cv_results_=results,
            best_index_=index,
            best_params_=dict(results["params"][index]),
            best_score_=float(results["mean_test_score"][index]),
        )
        return self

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

    def _candidates(self, X: ArrayLike, chips: Any, data: Labelled) -> list[Candidates]:
        everything = isinstance(self.subgroups, str) and self.subgroups == "all"
        wanted = ["full"] if everything else _as_list(self.subgroups, "subgroups", "all")
        # Chips are read once, for the subgroup that asks the most of their shape.
        strictest = max(wanted, key=lambda name: (name not in ("none", "C1"), name != "full"))
        reader = unfitted_transformer(self, strictest)._read(X, chips)
        names = reader.lattice_.subgroups() if everything else wanted
        given = None
        if not (isinstance(self.shrinkages, str) and self.shrinkages == "auto"):
            values = _as_list(self.shrinkages, "shrinkages", "auto")
            given = np.array([check_real(g, "Each of shrinkages", 0, 1) for g in values])

        families = []
        for name in dict.fromkeys(map(reader.lattice_._names.resolve, names)):
            transformer = reader._with_subgroup(name)
            solver = self._choose_solver(problem_of(transformer, data.classes), data)
            default = default_candidates(transformer.n_output_features_)
            shrinkages = default if given is None else given
            families.append(Candidates(transformer, shrinkages, solver, self.priors))
        return families

    def _run(
        self, tasks: list[tuple[Candidates, Callable[[], Any]]], data: Labelled
    ) -> list[Any]:
        """Run the tasks through joblib; progress goes by their candidates' sizes."""
        costs = [min(c.transformer.n_output_features_, data.n_chips) ** 2 for c, _ in tasks]
        tick = progress("search", sum(costs), self.verbose)
        parallel = Parallel(
            n_jobs=self.n_jobs,
            # Dask graphs are submitted from this process; their workers do the work.
            require=None if data.is_local else "sharedmem",
            return_as="generator" if self.verbose else "list",
        )
        results = []
        calls = (delayed(task)() for _, task in tasks)
        for result, cost in zip(parallel(calls), costs, strict=True):
            results.append(result)
            tick(cost)
        return results


def _as_list(values: Any, name: str, keyword: str) -> list[Any]:
    listed = [values] if np.ndim(values) == 0 else list(values)
    if not listed:
        raise ValueError(f"{name} is empty. List at least one, or pass {keyword!r}.")
    return listed


def _report(
    families: list[Candidates], scores: Array, winner: int, has_splits: bool
) -> dict[str, Any]:
    """Lay out the (splits, candidates) `scores` as GridSearchCV does."""
    rows = [(c.transformer, g) for c in families for g in c.shrinkages.tolist()]
    mean = scores.mean(axis=0)
    # Scores that the choice took for ties with the winner's share its rank.
    ranked = np.minimum(np.where(np.isnan(mean), -np.inf, mean), mean[winner])
    results = {
        "params": [{"subgroup": t.subgroup_, "shrinkage": g} for t, g in rows],
        "param_subgroup": np.array([t.subgroup_ for t, _ in rows]),
        "param_shrinkage": np.array([g for _, g in rows]),
        "n_coefficients": np.array([t.n_output_features_ for t, _ in rows]),
        "mean_test_score": mean,
        "rank_test_score": rankdata(-ranked, method="min").astype(np.int32),
    }
    if has_splits:
        results["std_test_score"] = scores.std(axis=0)
        results |= {f"split{i}_test_score": row for i, row in enumerate(scores)}
    return results
