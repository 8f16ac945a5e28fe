"""The public `SymmetricQFD` and `SymmetricQFDCV`."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike

from .._fisher.estimators.search import Scoring, Search
from .._fisher.estimators.single import SingleFit
from .._fisher.search.results import Refit
from .._geometry.lattice import Lattice
from .._utils.checks import DEFAULT_MEMORY_LIMIT
from .._utils.public import public_class
from .base import BaseQuadratic


@public_class
class SymmetricQFD(BaseQuadratic, SingleFit):
    """Quadratic Fisher discriminant with coefficients tied across a lattice's symmetries.

    It classifies small image patches (chips) by a quadratic function of their pixels. The
    coefficients are tied across the rotations and reflections of the lattice, so there are
    up to 8 times fewer on a square and 12 on a hexagon. The result equals the detector that
    is trained on every turned and mirrored copy of the chips, and gives all copies one score.

    It maximises Fisher's ratio (fᵀg)²/(fᵀCf), whose solution is f = C⁺g [1]_. Here g is the
    difference between the two classes' means of the invariant terms, and C is the sum of
    their covariances.

    Parameters
    ----------
    lattice : {"auto", "square", "hexagonal", "cubic"} or Lattice, default="auto"
        How the chips were sampled. "auto" takes images and rows of k² values as
        square, and warns that other rows get no symmetry. "hexagonal" takes
        hexagons in spiral order, and resamples images onto one. "cubic" takes voxels.
    subgroup : str, default="full"
        The symmetries to impose: a name or an alias from `Lattice`.
    degree : int, default=2
        The highest degree of the terms, from 1 to 10.
    chip_shape : tuple of int, default=None
        The shape of one chip, channels included, when X has flat rows.
    channel_axis : int, None or "auto", default="auto"
        The axis of X that holds channels, or None if there is none. "auto" takes a
        further last axis, and refuses shapes that look channels-first.
    shrinkage : "auto", float in [0, 1] or None, default="auto"
        A float γ replaces C by (1 − γ)C + γ·tr(C)/d·I, in coordinates free of the
        pixels' units and offset. None or 0 is the solution of Caprari's paper if C has
        full rank. A singular C, as with fewer chips than terms, gets its pseudoinverse in
        those coordinates, which differs from the paper's in raw ones. Both get their
        probabilities from the Gaussian rule. "auto" chooses γ by exact
        leave-one-out, and calibrates the probabilities on the held-out responses.
    shrinkage_target : {"identity", "local"}, default="identity"
        What shrinkage pulls towards. "local" favours filters that couple near pixels
        and vary smoothly, which helps with few chips of imagery. It needs degree 2
        and a lattice with positions.
    priors : array-like of shape (n_classes,), default=None
        The classes' relative frequencies in use; by default, those in training.
        They move only the intercepts.
    solver : {"auto", "primal", "dual"}, default="auto"
        Solve in the d coefficients or in the n chips; "auto" takes the cheaper.
    memory_limit : float, default=8.0
        A fit that would need more GB than this is refused before it starts.
    verbose : bool, default=False
        Print progress and the time left.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    transformer_ : SymmetryTransformer
        The scores are ``transformer_.transform(X) @ coef_.T + intercept_``.
    coef_ : ndarray of shape (1, d) or (n_classes, d)
        Computed on each access, as are `intercept_` and the filters.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The score of a chip of zeros.
    linear_filter_ : ndarray shaped as a chip
        b in the score ``intercept_ + b·x + xᵀWx`` of the raw, flattened chip x. With
        more than two classes, both filters have a leading axis of classes.
    quadratic_filter_ : ndarray of shape (`n_features_in_`, `n_features_in_`)
        The symmetric W. Terms of a higher degree are only in `coef_`.
    fisher_ratio_ : float
        (fᵀg)²/(fᵀCf) on the training set. With more classes, twice the ratio of
        between- to within-class variance along the first direction.
    shrinkage_ : float
        The shrinkage γ that was used.
    priors_ : ndarray of shape (n_classes,)
        The priors that were used.
    solver_ : {"primal", "dual"}
        The solver that was used.
    lattice_ : Lattice
        The lattice on which the terms are formed.
    subgroup_ : str
        The subgroup's name, with any alias resolved.
    n_features_in_ : int
        The number of values in one chip.
    feature_names_in_ : ndarray of shape (`n_features_in_`,)
        The column names of X, if it had them and all were strings.

    See Also
    --------
    SymmetricQFDCV : The same classifier, with a search for its subgroup.
    SymmetryTransformer : The invariant terms alone.
    FilterBankFisher : A more accurate classifier, which also takes larger chips.

    References
    ----------
    .. [1] R. S. Caprari, "Geometric symmetry in the quadratic Fisher discriminant operating
       on image pixels", arXiv cs/0601102.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qfd import SymmetricQFD
    >>> from sklearn_qfd.datasets import make_sar_chips
    >>> X, y = make_sar_chips(600, random_state=0)
    >>> model = SymmetricQFD().fit(X, y)
    >>> model.coef_.shape
    (1, 476)
    >>> turned = np.rot90(X, axes=(1, 2))
    >>> np.allclose(model.decision_function(turned), model.decision_function(X))
    True
    """

    def __init__(
        self,
        lattice: str | Lattice = "auto",
        subgroup: str = "full",
        *,
        degree: int = 2,
        chip_shape: Sequence[int] | None = None,
        channel_axis: int | str | None = "auto",
        shrinkage: float | str | None = "auto",
        shrinkage_target: str = "identity",
        priors: ArrayLike | None = None,
        solver: str = "auto",
        memory_limit: float = DEFAULT_MEMORY_LIMIT,
        verbose: bool = False,
    ) -> None:
        self.lattice = lattice
        self.subgroup = subgroup
        self.degree = degree
        self.chip_shape = chip_shape
        self.channel_axis = channel_axis
        self.shrinkage = shrinkage
        self.shrinkage_target = shrinkage_target
        self.priors = priors
        self.solver = solver
        self.memory_limit = memory_limit
        self.verbose = verbose


@public_class
class SymmetricQFDCV(BaseQuadratic, Search):
    """`SymmetricQFD` that chooses its subgroup and its shrinkage together.

    Each subgroup costs one eigendecomposition for all shrinkages (on each split, if
    there are splits). Ties go to fewer coefficients, then to more shrinkage. The
    winner's probabilities are calibrated on its held-out responses: those of the
    splits, if there are splits.

    Parameters
    ----------
    lattice : {"auto", "square", "hexagonal", "cubic"} or Lattice, default="auto"
        How the chips were sampled, as in `SymmetricQFD`.
    subgroups : "all" or list of str, default="all"
        The names or aliases to try.
    cv : int, splitter, iterable of splits or None, default=None
        None is exact leave-one-out, without refitting. An integer is a number of
        stratified folds. On a split, a candidate is calibrated as the winner will be, on the
        responses that the other splits hold out. A split on which none can be scored is
        left out of the means, with a warning.
    scoring : str, callable, list, dict or None, default=None
        None is minus the class-balanced squared error with ``cv=None``, and accuracy
        otherwise. With ``cv=None``, a scorer is given the held-out scores in place
        of X, and an estimator that returns them. Several metrics are given as in
        `GridSearchCV`: a list of names, a dict of scorers, or a function that returns a dict.
    refit : bool, str or callable, default=True
        With several metrics, the name of the one that chooses the winner. A function is
        given `cv_results_`, and returns the winner's index. False fits no winner, so the
        search cannot predict.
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
    shrinkage_target : {"identity", "local"}, default="identity"
        What shrinkage pulls towards. "local" favours filters that couple near pixels
        and vary smoothly, which helps with few chips of imagery. It needs degree 2
        and a lattice with positions.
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
        The winning shrinkage γ.
    cv_results_ : dict
        An entry for each candidate under "params", "param_subgroup",
        "param_shrinkage", "n_coefficients", "mean_test_score" and "rank_test_score";
        with splits also "std_test_score", "split0_test_score" and so on. With several
        metrics, each one's name stands in place of "score".
    best_estimator_ : SymmetricQFD
        The winner, with the search's own predictions. Fitting it again would lose its
        calibration, since a fixed shrinkage has no held-out responses.
    best_index_ : int
        The winner's place in `cv_results_`.
    best_params_ : dict
        The winner's "subgroup" and "shrinkage".
    best_score_ : float
        The winner's mean score, unless `refit` is a function.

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

    _single_kind = SymmetricQFD

    def __init__(
        self,
        lattice: str | Lattice = "auto",
        subgroups: str | Sequence[str] = "all",
        *,
        cv: object = None,
        scoring: Scoring = None,
        refit: Refit = True,
        n_jobs: int | None = None,
        shrinkages: str | Sequence[float] = "auto",
        degree: int = 2,
        chip_shape: Sequence[int] | None = None,
        channel_axis: int | str | None = "auto",
        shrinkage_target: str = "identity",
        priors: ArrayLike | None = None,
        solver: str = "auto",
        memory_limit: float = DEFAULT_MEMORY_LIMIT,
        verbose: bool = False,
    ) -> None:
        self.lattice = lattice
        self.subgroups = subgroups
        self.cv = cv
        self.scoring = scoring
        self.refit = refit
        self.n_jobs = n_jobs
        self.shrinkages = shrinkages
        self.degree = degree
        self.chip_shape = chip_shape
        self.channel_axis = channel_axis
        self.shrinkage_target = shrinkage_target
        self.priors = priors
        self.solver = solver
        self.memory_limit = memory_limit
        self.verbose = verbose
