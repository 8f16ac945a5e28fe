"""The public `FilterBankTransformer`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.utils import check_random_state

from .._arrays.chips import Chips
from .._arrays.labelled import unlabelled_chips
from .._arrays.statistics_pass import statistics_pass
from .._backbones.mixin import HasBackbone
from .._backbones.network import Backbone, Network
from .._fisher.estimators.transformer import (
    ChipTransformer,
    chips_for_fit,
    column_names,
    cost_within_limit,
    store_fit,
)
from .._fisher.features import FeatureSpec, LinearResponse
from .._geometry.lattice import Lattice
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array, Seed, State
from .._utils.checks import DEFAULT_MEMORY_LIMIT, check_int
from .._utils.public import public_class
from .._utils.saving import stamp, unstamp
from .backbone_features import BackboneMap
from .backbone_transformer import N_COPIES, backbone_spec
from .bank import Bank
from .features import BankMap, BankSpec
from .joined_features import FeatureScales, JoinedMap, JoinedSpec
from .layer_plan import plan_layers

N_FILTERS, N_HIDDEN = 80, 1024
_LARGE_CHIP_PIXELS = 32 * 32
BankFeatures: TypeAlias = BankMap | JoinedMap
_MOST_PIXELS, _MOST_FILTERS, _MOST_HIDDEN, _MOST_ANGLES = 2**16, 2**12, 2**17, 360


@public_class
class FilterBankTransformer(ClassNamePrefixFeaturesOutMixin, HasBackbone, ChipTransformer):
    """Rectified local filters of chips, averaged over rotations and reflections.

    Seeded random filters on the smallest neighbourhoods, at several scales, are
    rectified and pooled under a few windows. A second layer of random filters mixes
    those maps. Both layers are averaged over the chip's turned and mirrored copies.
    The filters are fitted to the chips' second moments, and never see a label.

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
        A pretrained network, as in `BackboneTransformer`, whose features follow the bank's.
        With no labels to choose by, both kinds get the same variance.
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
    memory_limit : float, default=8.0
        A fit or an output of more GB than this is refused.
    verbose : bool, default=False
        Print progress and the time left.

    Attributes
    ----------
    lattice_ : Lattice
        The lattice on which the filters lie.
    subgroup_ : str
        The subgroup's name, with any alias resolved.
    n_output_features_ : int
        The number of features.
    n_features_in_ : int
        The number of values in one chip.
    feature_names_in_ : ndarray of shape (`n_features_in_`,)
        The column names of X, if it had them and all were strings.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qfd import FilterBankTransformer
    >>> from sklearn_qfd.datasets import make_sar_chips
    >>> X, _ = make_sar_chips(100, random_state=0)
    >>> bank = FilterBankTransformer().fit(X)
    >>> bank.transform(X).shape
    (100, 2104)
    >>> np.allclose(bank.transform(np.rot90(X, axes=(1, 2))), bank.transform(X))
    True
    """

    _features: BankFeatures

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
        self.memory_limit = memory_limit
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> FilterBankTransformer:
        """Fit the filters to the chips' second moments.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            The chips, shaped or flat.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_chips,), default=None
            How many times each chip counts.

        Returns
        -------
        self : FilterBankTransformer
        """
        chips, subgroup = chips_for_fit(self, X, self.subgroup)
        spec = self._spec_for(chips, subgroup)
        cost_within_limit(spec, subgroup, self.memory_limit)
        data = unlabelled_chips(chips.array, sample_weight, self.verbose)
        statistics = statistics_pass(data, chips.layout, chips.shape_is_guessed)
        self._store_features(spec.fit(data.parts, statistics, [subgroup])[0], column_names(X))
        return self

    def transform(self, X: ArrayLike) -> Array:
        """Compute the features.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            Chips of the fitted shape, or the same flattened.

        Returns
        -------
        Z : ndarray of shape (n_chips, `n_output_features_`)
            In float64, though worked out in float32; lazy if `X` is a Dask array.
        """
        return self._compute_features(X)

    def _spec(self, layout: ChipLayout) -> BankSpec:
        n_filters = check_int(self.n_filters, "n_filters", high=_MOST_FILTERS)
        n_hidden = check_int(self.n_hidden, "n_hidden", 0, _MOST_HIDDEN)
        if layout.lattice.n_pixels > _MOST_PIXELS:
            raise ValueError(
                f"A chip of {layout.lattice.n_pixels:,} pixels is over the filter bank's limit "
                f"of {_MOST_PIXELS:,}. Crop or downsample the chips."
            )
        n_angles = self.n_angles
        if n_angles is not None:
            n_angles = check_int(n_angles, "n_angles, if not None,", high=_MOST_ANGLES)
        seed = int(check_random_state(self.random_state).randint(2**31))
        return BankSpec(layout, plan_layers(layout, n_filters), n_hidden, n_angles, seed)

    def _spec_for(self, chips: Chips, subgroup: str) -> FeatureSpec[BankFeatures]:
        bank = self._spec(chips.layout)
        if self.backbone is None:
            return bank
        # On large chips, scaling the bank by all copies would take a fifth of a network's time.
        bank = replace(bank, one_copy=chips.layout.lattice.n_pixels > _LARGE_CHIP_PIXELS)
        return JoinedSpec(bank, backbone_spec(self, chips, subgroup))

    def _store_features(self, features: BankFeatures, names: Array | None) -> None:
        fitted = {"_layout": features.layout, "_features": features}
        if isinstance(features, BankMap):
            d = len(features.bank.scales)
        else:
            d = len(features.weights[features.subgroup].scales)
            features.cache.clear()
        store_fit(
            self, features.layout, features.subgroup, names, n_output_features_=d, **fitted
        )

    def _network(self) -> Network | None:
        features = getattr(self, "_features", None)
        return features.backbone.network if isinstance(features, JoinedMap) else None

    def _share(self) -> float:
        features = self._features
        return 0.0 if isinstance(features, BankMap) else features.weights[self.subgroup_].share

    def _saved_features(self, state: State | None) -> BankFeatures:
        return self._features

    def _saved_response(self, state: State) -> LinearResponse:
        return LinearResponse(self._features, state["coefficients"], state["offset"])

    def __getstate__(self) -> State:
        state = dict(vars(self))
        features = state.pop("_features", None)
        if isinstance(features, JoinedMap):
            state["_backbone"] = features.backbone.to_state()
            weights = features.weights[self.subgroup_]
            state["_weights"] = {"share": weights.share, "scales": weights.scales}
            features = features.bank
        if features is not None:
            state |= {"_layout": self._layout.to_state(), "_bank": features.bank.to_state()}
            state["_n_angles"] = features.n_angles
        return stamp(self, state)

    def __setstate__(self, state: State) -> None:
        state = unstamp(self, state)
        if "_bank" in state:
            state["_layout"] = layout = ChipLayout.from_state(state["_layout"])
            bank = Bank.from_state(state.pop("_bank"))
            n_angles = state.pop("_n_angles")
            state["_features"] = bank_map = BankMap(layout, state["subgroup_"], n_angles, bank)
        if "_backbone" in state:
            backbone_map = BackboneMap.from_state(
                state.pop("_backbone"), layout, bank_map.subgroup
            )
            saved = state.pop("_weights")
            weights = {bank_map.subgroup: FeatureScales(saved["share"], saved["scales"])}
            state["_features"] = JoinedMap(bank_map, backbone_map, weights)
        self.__dict__.update(state)
