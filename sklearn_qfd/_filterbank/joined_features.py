"""A bank's and a backbone's features side by side, in shares chosen by leave-one-out.

The backbone's features have unknown units, so their variances are evened out. Each kind is
then scaled to a total variance of 1, and by the root of its share. The Gram matrix of the
joined features is a blend of the two kinds' own, so every share and ridge can be tried
without computing any feature again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._arrays.partitions import ChipSubset, LocalPartition, Partitions
from .._arrays.standardisation import PixelStatistics, TrainingStatistics
from .._fisher.dual import DualSystem
from .._fisher.duplicates import ChipOrbits, find_orbits
from .._fisher.features import FeatureCost, FeatureMap, FeatureSpec
from .._fisher.shrinkage import default_shrinkages
from .._fisher.solution import class_contrasts
from .._geometry.layout import ChipLayout
from .._utils.aliases import Array
from .._utils.cache import FeatureCache, content_keys
from .._utils.progress import Tick
from .backbone_features import BackboneMap, BackboneSpec
from .features import BankMap, BankSpec

SHARES = (0.0, 0.03, 0.1, 0.3, 0.5, 0.8, 0.95, 1.0)  # of the backbone
_N_CHIPS = 1000  # on which they are tried
_STANDARD_ERRORS = 1.5  # by which a share must do better than none


@dataclass(frozen=True)
class FeatureScales:
    share: float
    scales: Array  # of all features


@dataclass(frozen=True)
class JoinedMap(FeatureMap):
    """The features of a bank and then those of a backbone, each scaled by its share."""

    bank: BankMap
    backbone: BackboneMap
    weights: dict[str, FeatureScales]  # for each subgroup
    # The features of the chips that chose the shares. It is emptied after the fit.
    cache: FeatureCache = field(default_factory=FeatureCache, repr=False)

    @property
    def layout(self) -> ChipLayout:  # type: ignore[override]
        return self.bank.layout

    @property
    def subgroup(self) -> str:  # type: ignore[override]
        return self.bank.subgroup

    def preparer(self, subgroups: Sequence[str]) -> Callable[[Array], Array]:
        scales = np.array([self.weights[name].scales for name in subgroups])
        form = partial(
            _concatenate,
            (self.bank.preparer(subgroups), self.backbone.preparer(subgroups)),
            scales,
        )
        if len(self.cache) and list(subgroups) == list(self.weights):
            return partial(_look_up_or_compute, self.cache, form)
        return form

    def band_statistics(self) -> TrainingStatistics:
        return self.bank.band_statistics()


def _look_up_or_compute(
    cache: FeatureCache, compute: Callable[[Array], Array], chips: Array
) -> Array:
    return cache.get(content_keys(chips), lambda missing: compute(chips[missing]), keep=False)


def _concatenate(
    kinds: Sequence[Callable[[Array], Array]], scales: Array, chips: Array
) -> Array:
    return np.concatenate([form(chips) for form in kinds], axis=2) * scales


@dataclass(frozen=True)
class JoinedSpec(FeatureSpec[JoinedMap]):
    """Fits a bank and a backbone to the same chips, and chooses their shares."""

    bank: BankSpec
    backbone: BackboneSpec

    def cost(self, subgroup: str) -> FeatureCost:
        bank = self.bank.cost(subgroup)
        backbone = self.backbone.cost(subgroup)
        n_terms = bank.n_terms + backbone.n_terms
        n_bytes = bank.work_bytes + backbone.work_bytes
        return replace(bank, n_terms=n_terms, work_bytes=n_bytes + 16.0 * _N_CHIPS * n_terms)

    def caching(self, subgroups: Sequence[str]) -> AbstractContextManager[None]:
        return self.backbone.caching(subgroups)

    def fit(
        self, parts: Partitions, statistics: PixelStatistics, subgroups: Sequence[str]
    ) -> list[JoinedMap]:
        banks = self.bank.fit(parts, statistics, subgroups)
        backbones = self.backbone.fit(parts, statistics, subgroups)
        sample = parts.reduce(None, _sample_chips, _merge_subsets)
        blocks = [kind[0].preparer(subgroups)(sample.source) for kind in (banks, backbones)]
        weights = {
            name: _fit_scales(
                [block[:, place] for block in blocks], sample, banks[0].layout, name
            )
            for place, name in enumerate(subgroups)
        }
        cache = FeatureCache()
        if isinstance(parts, LocalPartition):  # otherwise they would be sent to every worker
            joined = np.concatenate(blocks, axis=2)
            joined *= [entry.scales for entry in weights.values()]
            cache.add(content_keys(sample.source), joined)
        return [JoinedMap(*pair, weights, cache) for pair in zip(banks, backbones, strict=True)]


def _stratified_sample(labels: Array) -> Array:
    """Choose at most `_N_CHIPS`, spread over each class, with all those of rare classes."""
    shuffled = np.random.default_rng(0).permutation(len(labels))
    order = shuffled[np.argsort(labels[shuffled], kind="stable")]
    rank = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    return np.sort(order[np.argsort(rank, kind="stable")[:_N_CHIPS]])


def _sample_chips(part: ChipSubset, tick: Tick | None = None) -> ChipSubset:
    chosen = _stratified_sample(part.labels)
    return ChipSubset(
        part.read(chosen), np.arange(len(chosen)), part.labels[chosen], part.weights[chosen]
    )


def _merge_subsets(left: ChipSubset, right: ChipSubset) -> ChipSubset:
    chips = np.concatenate([left.source, right.source])
    labels = np.concatenate([left.labels, right.labels])
    weights = np.concatenate([left.weights, right.weights])
    return _sample_chips(ChipSubset(chips, np.arange(len(labels)), labels, weights))


def _fit_scales(
    blocks: list[Array], sample: ChipSubset, layout: ChipLayout, subgroup: str
) -> FeatureScales:
    """Return the scales of both kinds of feature, from their `blocks` for some chips."""
    classes, labels = np.unique(sample.labels, return_inverse=True)
    copies = find_orbits(replace(sample, labels=labels), layout, subgroup)
    rows = copies.sample.rows
    weights = copies.sample.weights / copies.sample.weights.sum()
    grams, scales = [], []
    for block, is_evened in zip(blocks, (False, True), strict=True):
        mean = weights @ block[rows]
        centred = block[rows] - mean
        variances = weights @ np.square(centred)
        alive = variances > 1e-12 * mean**2  # the others have only rounding to offer
        gains = 1.0 * alive
        if alive.any():
            gains /= variances + 0.1 * np.median(variances[alive]) if is_evened else 1
            gains /= gains @ variances
        scales.append(np.sqrt(gains))
        grams.append(centred * gains @ centred.T)
    share = 0.5
    totals = np.bincount(copies.sample.labels, copies.sample.weights)
    if not all(scale.any() for scale in scales):
        share = float(scales[1].any())
    elif len(classes) > 1 and copies.counts(len(classes)).max() > 1:
        share = _best_share(grams, copies, totals, sum(map(len, scales)))
    joined = np.concatenate([(1 - share) ** 0.5 * scales[0], share**0.5 * scales[1]])
    return FeatureScales(share, joined.astype(np.float32))


def _best_share(grams: list[Array], copies: ChipOrbits, totals: Array, n_terms: int) -> float:
    """Return the share that gains most over the bank alone, after a discount for chance.

    With a few dozen targets, the least error of all often belongs to a far worse model.
    """
    labels, shrinkages = copies.sample.labels, default_shrinkages(n_terms)
    weights = copies.sample.weights / totals[labels]

    def errors(share: float) -> Array:
        gram = (1 - share) * grams[0] + share * grams[1]
        system = DualSystem(gram, copies, totals, n_terms, _N_CHIPS)
        held_out = system.held_out(shrinkages, np.arange(len(shrinkages)))
        responses = held_out.responses[held_out.errors.argmin()].T
        return np.square(class_contrasts(len(totals))[labels] - responses).sum(axis=1)

    def discounted_gain(gains: Array) -> float:
        means = np.bincount(labels, weights * gains)
        gain = means.sum()
        chance = np.linalg.norm(weights * (gains - means[labels]))
        chance *= _STANDARD_ERRORS
        return gain - chance**2 / gain if gain > chance else 0.0

    alone, *joined = map(errors, SHARES)
    return SHARES[
        np.argmax([0.0, *(discounted_gain(alone - joined_errors) for joined_errors in joined)])
    ]
