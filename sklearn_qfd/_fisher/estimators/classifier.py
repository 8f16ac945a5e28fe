"""What all the classifiers share: prediction, inspection and saving."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.exceptions import NotFittedError
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._arrays.chips import Chips, map_chips, read_fitted_chips
from ..._arrays.containers import to_memory
from ..._arrays.labelled import LabelledChips
from ..._arrays.labels import as_weights, class_index
from ..._geometry.layout import ChipLayout
from ..._utils.aliases import Array, State
from ..._utils.blocks import WORK_VALUES, slices
from ..._utils.checks import check_choice
from ..._utils.saving import stamp, unstamp
from ..discriminant import Discriminant
from ..evidence import evidence_of
from ..features import FeatureMap, FeatureSpec, LinearResponse
from ..plan import FitRequest
from ..scores import labels_from, log_probabilities_from, probabilities_from
from ..stream import Stream
from .transformer import ChipTransformer, store_fit


class BaseFisher(
    ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator
):
    """A fitted Fisher discriminant. Subclasses choose the features and the way of fitting."""

    _transformer_kind: ClassVar[type[ChipTransformer]]
    _multinomial_calibration: ClassVar[bool] = False
    # Attributes that are worked out on each access, at some cost.
    _computed: ClassVar[tuple[str, ...]] = ("coef_", "intercept_")

    priors: ArrayLike | None
    solver: str
    memory_limit: float
    verbose: bool

    classes_: Array
    transformer_: ChipTransformer
    _fitted: Discriminant | Stream

    def _check_shared_parameters(self) -> None:
        check_choice(self.solver, "solver", ("auto", "primal", "dual"))
        if not isinstance(self.verbose, int | np.integer | np.bool_):
            raise TypeError(f"verbose must be True or False; got {self.verbose!r}.")

    def _transformer(self) -> ChipTransformer:
        """Return an unfitted transformer with this classifier's parameters."""
        transformer = self._transformer_kind()
        for name, default in transformer.get_params(deep=False).items():
            setattr(transformer, name, getattr(self, name, default))
        return transformer

    def _spec_for(self, chips: Chips, subgroup: str) -> FeatureSpec[FeatureMap]:
        return self._transformer()._spec_for(chips, subgroup)

    def _next_batch_features(self, features: FeatureMap) -> FeatureMap:
        """Return a stream's `features`, with any settings that may change between batches."""
        return features

    def _request(
        self, data: LabelledChips, layout: ChipLayout, scored: bool = False
    ) -> FitRequest:
        sizes = (data.n_chips, layout.n_inputs, len(data.classes))
        return FitRequest(*sizes, data.is_local, self.solver, self.memory_limit, scored)

    def _store(
        self,
        features: FeatureMap,
        names: Array | None,
        classes: Array,
        fitted: Discriminant | Stream,
        **more: object,
    ) -> None:
        transformer = self._transformer()
        transformer.subgroup = getattr(self, "subgroup", features.subgroup)
        transformer._store_features(features, names)
        more |= {"transformer_": transformer, "classes_": classes, "_fitted": fitted}
        store_fit(self, features.layout, features.subgroup, names, **more)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        fitted = getattr(self, "_fitted", None)
        return fitted is not None and not (
            isinstance(fitted, Stream) and fitted.unsolvable_reason
        )

    def _check_fitted(self) -> None:
        fitted = getattr(self, "_fitted", None)
        if isinstance(fitted, Stream) and fitted.unsolvable_reason:
            raise NotFittedError(fitted.unsolvable_reason)
        check_is_fitted(self)

    @property
    def _model(self) -> Discriminant:
        if isinstance(fitted := getattr(self, "_fitted", None), Discriminant):
            return fitted
        self._check_fitted()
        assert isinstance(fitted, Stream)
        return fitted.discriminant

    @property
    def _n_features_out(self) -> int:
        return len(self.classes_) - 1

    def _from_scores(
        self, X: ArrayLike, convert: Callable[[Array], Array], only_decides: bool = False
    ) -> Array:
        model = self._model
        # A plain array lacks these names, and is told so.
        has_names = "feature_names_in_" in vars(self)
        if not has_names and (scores := model.quick_scores(X)) is not None:
            return convert(scores)
        chips = read_fitted_chips(self, X, model.response.layout)
        like = convert(model.scores_of(np.zeros((1, len(model.score_map)))))
        score = partial(_convert_scores, model, only_decides, convert, like)
        return map_chips(score, chips, like.shape[1:], like.dtype)

    def decision_function(self, X: ArrayLike) -> Array:
        """Score each chip; all its turned and mirrored copies score the same.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            Chips of the fitted shape, or the same flattened. For a Dask array, this
            and the other predictions are lazy.

        Returns
        -------
        scores : ndarray of shape (n_chips,) or (n_chips, n_classes)
            The log-odds of ``classes_[1]``; with more than two classes, the
            log-probability of each, up to a constant for each chip.
        """
        return self._from_scores(X, np.asarray)

    def predict(self, X: ArrayLike) -> Array:
        """Give each chip its most probable class.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            Chips of the fitted shape, or the same flattened.

        Returns
        -------
        y : ndarray of shape (n_chips,)
        """
        classes: Any = vars(self).get("classes_")  # if there are none, the next call says so
        return self._from_scores(X, partial(labels_from, classes=classes), only_decides=True)

    def predict_proba(self, X: ArrayLike) -> Array:
        """Estimate the probability of each class.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            Chips of the fitted shape, or the same flattened.

        Returns
        -------
        probabilities : ndarray of shape (n_chips, n_classes)
        """
        return self._from_scores(X, probabilities_from)

    def predict_log_proba(self, X: ArrayLike) -> Array:
        """Estimate the logarithm of each class's probability, without underflow.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            Chips of the fitted shape, or the same flattened.

        Returns
        -------
        log_probabilities : ndarray of shape (n_chips, n_classes)
        """
        return self._from_scores(X, log_probabilities_from)

    def transform(self, X: ArrayLike) -> Array:
        """Project on the discriminant directions, the most separating first.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            Chips of the fitted shape, or the same flattened.

        Returns
        -------
        projection : ndarray of shape (n_chips, n_classes - 1)
            Centred on the mean of the class means, and of unit variance under the
            shrunk covariance.
        """
        model = self._model
        chips = read_fitted_chips(self, X, model.response.layout)
        return map_chips(model.project, chips, (len(self.classes_) - 1,))

    def evidence(self, X: ArrayLike, class_label: object = None) -> Array:
        """Say how much each pixel matters to its chip's log-odds.

        That is how far the log-odds fall when the pixel is set to the chip's median,
        with its nearest neighbours in chips of over 27 pixels. These falls overlap,
        so they do not add up to the score. It costs one prediction for each pixel.
        `plotting.plot_evidence` draws it.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            Chips of the fitted shape, or the same flattened.
        class_label : label, default=None
            Whose log-odds, against all other classes. None is ``classes_[1]`` of two
            classes, and otherwise each chip's predicted class.

        Returns
        -------
        evidence : ndarray shaped as the chips, without their channels
        """
        model = self._model
        target = None if class_label is None else class_index(self.classes_, class_label)
        layout = model.response.layout
        chips = read_fitted_chips(self, X, layout)
        return map_chips(partial(evidence_of, model, target), chips, layout.spatial_shape)

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the share of chips that get their true class.

        Parameters
        ----------
        X : array-like of shape (n_chips, ...)
            Chips of the fitted shape, or the same flattened.
        y : array-like of shape (n_chips,)
            Their labels.
        sample_weight : array-like of shape (n_chips,), default=None
            How many times each chip counts.

        Returns
        -------
        accuracy : float
        """
        predicted = to_memory(self.predict(X), "X")
        weights = as_weights(sample_weight, len(predicted))
        return accuracy_score(to_memory(y, "y"), predicted, sample_weight=weights)

    @property
    def coef_(self) -> Array:
        """The weights of ``transformer_``'s output, one row for each score."""
        model = self._model
        assert isinstance(model.response, LinearResponse)
        return (model.response.coefficients @ model.score_map).T

    @property
    def intercept_(self) -> Array:
        """The constant of each score."""
        model = self._model
        return model.score_offset - model.response.offset @ model.score_map

    @property
    def shrinkage_(self) -> float:
        """The shrinkage γ that was used."""
        return self._model.shrinkage

    @property
    def solver_(self) -> str:
        """The solver that was used, "primal" or "dual"."""
        return self._model.solver

    @property
    def priors_(self) -> Array:
        """The classes' prior probabilities."""
        return self._model.priors.copy()

    @property
    def fisher_ratio_(self) -> float:
        """Fisher's objective on the training set, along the first direction."""
        return self._model.fisher_ratio

    def __dir__(self) -> list[str]:
        # Notebooks evaluate all that is listed, and so does scikit-learn's own version.
        hidden = set(self._computed)
        if not isinstance(getattr(self, "_fitted", None), Discriminant):
            hidden |= {"_model", "shrinkage_", "solver_", "priors_", "fisher_ratio_"}
        return sorted(set(object.__dir__(self)) - hidden)

    def __getstate__(self) -> State:
        state = dict(vars(self))
        if (fitted := state.pop("_fitted", None)) is not None:
            state["_stream" if isinstance(fitted, Stream) else "_discriminant"] = (
                fitted.to_state()
            )
        return stamp(self, state)

    def __setstate__(self, state: State) -> None:
        self.__dict__.update(unstamp(self, state))
        if saved := self.__dict__.pop("_stream", None):
            features = self.transformer_._saved_features(saved["frame"])
            sizes = (self.transformer_.n_output_features_, len(self.classes_))
            self._fitted = Stream.from_state(saved, features, *sizes)
        elif saved := self.__dict__.pop("_discriminant", None):
            self._fitted = Discriminant.from_state(
                saved, self.transformer_._saved_response(saved)
            )


def discriminant_of(estimator: BaseFisher) -> Discriminant:
    """Return the model inside a fitted classifier."""
    return estimator._model


def _convert_scores(
    model: Discriminant,
    only_decides: bool,
    convert: Callable[[Array], Array],
    like: Array,
    chips: Array,
) -> Array:
    """Score and `convert` chips in blocks, so that only the result is as long as the input."""
    out = np.empty((len(chips), *like.shape[1:]), like.dtype)
    width = len(model.score_offset)
    if not isinstance(chips, np.ndarray):  # a slice of a store is a copy, and not a view
        width = max(width, 2 * model.response.layout.n_inputs)
    for rows in slices(len(chips), WORK_VALUES // width):
        block = chips[rows]
        out[rows] = convert(
            model.deciding_scores(block) if only_decides else model.scores(block)
        )
        if not rows.start and model.drift_check is not None:
            model.drift_check.warn_if_far(block)
    return out
