"""The public `FilterBankFisher` and `FilterBankFisherCV`."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike

from .._backbones.mixin import HasBackbone
from .._backbones.network import Backbone, Network
from .._fisher.estimators.classifier import BaseFisher
from .._fisher.estimators.search import Scoring, Search
from .._fisher.estimators.single import SingleFit
from .._fisher.folds import N_FOLDS
from .._fisher.search.results import Refit
from .._geometry.lattice import Lattice
from .._utils.aliases import Seed
from .._utils.checks import DEFAULT_MEMORY_LIMIT
from .._utils.public import public_class
from .backbone_transformer import N_COPIES
from .transformer import N_FILTERS, N_HIDDEN, FilterBankTransformer


class BaseFilterBank(HasBackbone, BaseFisher):
    """What both classifiers on a filter bank share."""

    _transformer_kind, _multinomial_calibration = FilterBankTransformer, True
    transformer_: FilterBankTransformer

    @property
    def backbone_share_(self) -> float:
        """The backbone's share of the features' variance."""
        return self.transformer_._share()

    def _network(self) -> Network | None:
        return self.transformer_._network() if hasattr(self, "transformer_") else None


@public_class
class FilterBankFisher(BaseFilterBank, SingleFit):
    """Fisher discriminant on rectified local filters, averaged over a lattice's symmetries.

    This is `SymmetricQFD` with the features of `FilterBankTransformer` in place of
    products of pixels. It is more accurate, and takes larger chips, but predicts more
    slowly. Nothing is trained by descent: the filters are random, and the discriminant
    is solved in closed form. All turned and mirrored copies of a chip get one score.

    Parameters
    ----------
    lattice : {"auto", "square", "hexagonal", "cubic"} or Lattice, default="auto"
        How the chips were sampled, as in `SymmetricQFD`. Pixels with no positions
        are taken as one neighbourhood.
    subgroup : str, default="full"
        The symmetries to impose: a name or an alias from `Lattice`.
    n_filters : int, default=80
        The number of filters at the finest scale of an image. Coarser scales and voxels
        get fewer, and layers with few pooling windows get more.
    n_hidden : int, default=1024
        The number of units in the hidden layer. With 0 there is no hidden layer.
    n_angles : int, default=None
        Average over this many headings in all, a multiple of the subgroup's
        rotations. The subgroup's invariance stays exact; that under the other turns
        holds up to interpolation. Time grows in proportion.
    backbone : str, path, torch.nn.Module or callable, default=None
        A pretrained network, as in `BackboneTransformer`, whose features join the bank's.
        Leave-one-out on up to 1,000 chips chooses their shares.
    n_copies : int or None, default=4
        The most turned and mirrored copies of a chip that go through the backbone. None is
        all of them. Time grows in proportion, and invariance is exact with any number.
    backbone_size : int, default=None
        The side to which chips are resized for the backbone. None keeps their own side,
        within 112 to 224 pixels.
    device : str, default=None
        The PyTorch device on which the backbone runs, such as "cuda". Only the CPU has been
        tested.
    chip_shape : tuple of int, default=None
        The shape of one chip, channels included, when X has flat rows.
    channel_axis : int, None or "auto", default="auto"
        The axis of X that holds channels, as in `SymmetricQFD`.
    random_state : int, RandomState or None, default=0
        Seed for drawing the filters. Pass an int for repeatable fits.
    shrinkage : "auto", float in [0, 1] or None, default="auto"
        How far the covariance is shrunk towards a multiple of the identity, from 0 to 1.
        "auto" chooses it by exact leave-one-out, and calibrates the probabilities on the
        held-out responses. With more than two classes, that is a multinomial logistic fit.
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
    transformer_ : FilterBankTransformer
        The scores are ``transformer_.transform(X) @ coef_.T + intercept_``.
    coef_ : ndarray of shape (1, d) or (n_classes, d)
        Computed on each access, as is `intercept_`.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The constant of each score.
    backbone_share_ : float
        The backbone's share of the features' variance, from 0 to 1.
    fisher_ratio_ : float
        (fᵀg)²/(fᵀCf) on the training set. With more classes, twice the ratio of
        between- to within-class variance along the first direction.
    shrinkage_ : float
        The shrinkage that was used.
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
    SymmetricQFD : A faster classifier, whose filter can be read.
    FilterBankFisherCV : The same classifier, with a search for its subgroup.

    Examples
    --------
    >>> from sklearn_qfd import FilterBankFisher
    >>> from sklearn_qfd.datasets import make_sar_chips
    >>> X, y = make_sar_chips(900, random_state=0)
    >>> model = FilterBankFisher().fit(X[:300], y[:300])
    >>> model.score(X[300:], y[300:]) > 0.85
    True
    """

    def __init__(
        self,
        lattice: str | Lattice = "auto",
        subgroup: str = "full",
        *,
        n_filters: int = N_FILTERS,
        n_hidden: int = N_HIDDEN,
        n_angles: int | None = None,
        backbone: Backbone | None = None,
        n_copies: int | None = N_COPIES,
        backbone_size: int | None = None,
        device: str | None = None,
        chip_shape: Sequence[int] | None = None,
        channel_axis: int | str | None = "auto",
        random_state: Seed = 0,
        shrinkage: float | str | None = "auto",
        priors: ArrayLike | None = None,
        solver: str = "auto",
        memory_limit: float = DEFAULT_MEMORY_LIMIT,
        verbose: bool = False,
    ) -> None:
        self.lattice = lattice
        self.subgroup = subgroup
        self.n_filters = n_filters
        self.n_hidden = n_hidden
        self.n_angles = n_angles
        self.backbone = backbone
        self.n_copies = n_copies
        self.backbone_size = backbone_size
        self.device = device
        self.chip_shape = chip_shape
        self.channel_axis = channel_axis
        self.random_state = random_state
        self.shrinkage = shrinkage
        self.priors = priors
        self.solver = solver
        self.memory_limit = memory_limit
        self.verbose = verbose

    def _n_folds(self, n_classes: int) -> int:
        # Each fold of each class holds a matrix of some tens of MB.
        return N_FOLDS if n_classes <= 4 else 2


@public_class
class FilterBankFisherCV(BaseFilterBank, Search):
    """`FilterBankFisher` that chooses its subgroup and its shrinkage together.

    It works as `SymmetricQFDCV` does. One bank serves all subgroups, and its responses
    to each copy of a chip are computed once for them all.

    Parameters
    ----------
    lattice : {"auto", "square", "hexagonal", "cubic"} or Lattice, default="auto"
        How the chips were sampled, as in `SymmetricQFD`. Pixels with no positions
        are taken as one neighbourhood.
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
    n_filters : int, default=80
        The number of filters at the finest scale of an image. Coarser scales and voxels
        get fewer, and layers with few pooling windows get more.
    n_hidden : int, default=1024
        The number of units in the hidden layer. With 0 there is no hidden layer.
    n_angles : int, default=None
        Average over this many headings in all, a multiple of the subgroup's
        rotations. The subgroup's invariance stays exact; that under the other turns
        holds up to interpolation. Time grows in proportion.
    backbone : str, path, torch.nn.Module or callable, default=None
        A pretrained network, as in `BackboneTransformer`, whose features join the bank's.
        Leave-one-out on up to 1,000 chips chooses their shares.
    n_copies : int or None, default=4
        The most turned and mirrored copies of a chip that go through the backbone. None is
        all of them. Time grows in proportion, and invariance is exact with any number.
    backbone_size : int, default=None
        The side to which chips are resized for the backbone. None keeps their own side,
        within 112 to 224 pixels.
    device : str, default=None
        The PyTorch device on which the backbone runs, such as "cuda". Only the CPU has been
        tested.
    chip_shape : tuple of int, default=None
        The shape of one chip, channels included, when X has flat rows.
    channel_axis : int, None or "auto", default="auto"
        The axis of X that holds channels, as in `SymmetricQFD`.
    random_state : int, RandomState or None, default=0
        Seed for drawing the filters. Pass an int for repeatable fits.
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
        The winning shrinkage.
    cv_results_ : dict
        An entry for each candidate under "params", "param_subgroup",
        "param_shrinkage", "n_coefficients", "mean_test_score" and "rank_test_score";
        with splits also "std_test_score", "split0_test_score" and so on. With several
        metrics, each one's name stands in place of "score".
    best_estimator_ : FilterBankFisher
        The winner, with the search's own predictions. Fitting it again would lose its
        calibration, since a fixed shrinkage has no held-out responses.
    best_index_ : int
        The winner's place in `cv_results_`.
    best_params_ : dict
        The winner's "subgroup" and "shrinkage".
    best_score_ : float
        The winner's mean score, unless `refit` is a function.

    The attributes of `FilterBankFisher` are present too.

    Examples
    --------
    >>> from sklearn_qfd import FilterBankFisherCV
    >>> from sklearn_qfd.datasets import make_sar_chips
    >>> X, y = make_sar_chips(300, random_state=0)
    >>> FilterBankFisherCV(subgroups=["none", "full"]).fit(X, y).subgroup_
    'D4'
    """

    _single_kind = FilterBankFisher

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
        n_filters: int = N_FILTERS,
        n_hidden: int = N_HIDDEN,
        n_angles: int | None = None,
        backbone: Backbone | None = None,
        n_copies: int | None = N_COPIES,
        backbone_size: int | None = None,
        device: str | None = None,
        chip_shape: Sequence[int] | None = None,
        channel_axis: int | str | None = "auto",
        random_state: Seed = 0,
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
        self.n_filters = n_filters
        self.n_hidden = n_hidden
        self.n_angles = n_angles
        self.backbone = backbone
        self.n_copies = n_copies
        self.backbone_size = backbone_size
        self.device = device
        self.chip_shape = chip_shape
        self.channel_axis = channel_axis
        self.random_state = random_state
        self.priors = priors
        self.solver = solver
        self.memory_limit = memory_limit
        self.verbose = verbose
