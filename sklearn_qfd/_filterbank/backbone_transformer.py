"""The public `BackboneTransformer`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin

from .._arrays.chips import Chips
from .._backbones.mixin import HasBackbone
from .._backbones.network import Backbone, Network
from .._fisher.estimators.transformer import (
    ChipTransformer,
    chips_for_fit,
    column_names,
    store_fit,
)
from .._fisher.features import FeatureMap, compute_features
from .._geometry.lattice import Lattice
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array, State
from .._utils.blocks import slices
from .._utils.checks import DEFAULT_MEMORY_LIMIT, check_int
from .._utils.progress import progress
from .._utils.public import public_class
from .._utils.saving import stamp, unstamp
from .backbone_features import BackboneMap, BackboneSpec

if TYPE_CHECKING:
    pass

N_COPIES = 4


def backbone_spec(owner: Any, chips: Chips, subgroup: str) -> BackboneSpec:
    """Check the `owner`'s parameters for a backbone."""
    n_copies, side = (
        None if value is None else check_int(value, f"{name}, if not None,", high=4096)
        for name, value in {
            "n_copies": owner.n_copies,
            "backbone_size": owner.backbone_size,
        }.items()
    )
    network = Network(owner.backbone, owner.device)
    limits = (owner.memory_limit, owner.verbose)
    return BackboneSpec.of(
        chips.layout, chips.array, subgroup, network, n_copies, side, *limits
    )


@public_class
class BackboneTransformer(ClassNamePrefixFeaturesOutMixin, HasBackbone, ChipTransformer):
    """A frozen network's features of chips, averaged over rotations and reflections.

    A network sees three bands, by a rule that `fit` fixes. Each band is stretched so that all
    but a thousandth of its values at each end lie from 0 to 1. Red, green and blue are then
    the means of the first, middle and last third of the bands, so grey is repeated.

    Parameters
    ----------
    backbone : str, path, torch.nn.Module or callable
        The name or folder of a Hugging Face model, as "facebook/dinov2-small", which needs
        the extra ``backbones``. Or a module, which gets (n, 3, height, width) with ImageNet's
        normalisation. Or a function from a batch of chips, as they are, to rows of features.
    lattice : {"auto", "square", "hexagonal", "cubic"} or Lattice, default="auto"
        How the chips were sampled, as in `SymmetricQFD`. Only a function takes chips that
        are no images.
    subgroup : str, default="full"
        The symmetries to impose: a name or an alias from `Lattice`.
    n_copies : int or None, default=4
        The most copies of a chip that go through the backbone; None is all. Time grows in
        proportion. With any number, all copies of a chip get the same features.
    backbone_size : int, default=None
        The side to which chips are resized for a network. None keeps it, within 112 to 224.
    device : str, default=None
        The PyTorch device on which the backbone runs, such as "cuda". Only the CPU has been
        tested.
    chip_shape : tuple of int, default=None
        The shape of one chip, channels included, when X has flat rows.
    channel_axis : int, None or "auto", default="auto"
        The axis of X that holds channels, as in `SymmetricQFD`.
    memory_limit : float, default=8.0
        An output of more GB than this is refused.
    verbose : bool, default=False
        Print progress and the time left.

    Attributes
    ----------
    lattice_ : Lattice
        The chips' lattice.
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
    >>> from sklearn_qfd import BackboneTransformer
    >>> X = np.random.default_rng(0).random((20, 9, 9))
    >>> top_row = BackboneTransformer(lambda chips: chips[:, 0], n_copies=1).fit(X)
    >>> np.array_equal(top_row.transform(X), top_row.transform(X[:, ::-1]))
    True
    """

    _features: BackboneMap

    def __init__(
        self,
        backbone: Backbone,
        lattice: str | Lattice = "auto",
        subgroup: str = "full",
        *,
        n_copies: int | None = N_COPIES,
        backbone_size: int | None = None,
        device: str | None = None,
        chip_shape: Sequence[int] | None = None,
        channel_axis: int | str | None = "auto",
        memory_limit: float = DEFAULT_MEMORY_LIMIT,
        verbose: bool = False,
    ) -> None:
        self.backbone = backbone
        self.lattice = lattice
        self.subgroup = subgroup
        self.n_copies = n_copies
        self.backbone_size = backbone_size
        self.device = device
        self.chip_shape = chip_shape
        self.channel_axis = channel_axis
        self.memory_limit = memory_limit
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: object = None) -> BackboneTransformer:
        """Load the backbone, and fix how the bands reach it.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            The chips, shaped or flat.
        y : None
            Ignored.

        Returns
        -------
        self : BackboneTransformer
        """
        chips, subgroup = chips_for_fit(self, X, self.subgroup)
        features = backbone_spec(self, chips, subgroup).features
        fitted = {
            "_layout": chips.layout,
            "_features": features,
            "n_output_features_": features.n_terms,
        }
        store_fit(self, chips.layout, subgroup, column_names(X), **fitted)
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
        return self._compute_features(X, partial(_in_batches, self.verbose))

    def _network(self) -> Network | None:
        return self._features.network if hasattr(self, "_features") else None

    def __getstate__(self) -> State:
        state = dict(vars(self))
        if "_features" in state:
            state |= {
                "_layout": self._layout.to_state(),
                "_features": self._features.to_state(),
            }
        return stamp(self, state)

    def __setstate__(self, state: State) -> None:
        state = unstamp(self, state)
        if "_features" in state:
            state["_layout"] = layout = ChipLayout.from_state(state["_layout"])
            state["_features"] = BackboneMap.from_state(
                state["_features"], layout, state["subgroup_"]
            )
        self.__dict__.update(state)


def _in_batches(verbose: bool, features: FeatureMap, n_terms: int, chips: Array) -> Array:
    out = np.empty((len(chips), n_terms))
    tick = progress("backbone", len(chips), verbose)
    for span in slices(len(chips), 32):
        out[span] = compute_features(features, n_terms, chips[span])
        tick(span.stop - span.start)
    return out
