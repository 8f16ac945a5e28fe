"""What `bank.py` states, for a batch of copies at once and within a core's cache.

Copies are the columns of float32 arrays. Those always have one width, so that a chip's
features do not depend on which others come with it.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._utils.aliases import Array
from .._utils.blocks import RESPONSE_VALUES, even_slices
from .._utils.float32 import empty_aligned, rectify
from .augmentation import Augmenter
from .bank import ENERGY_FLOOR, Bank, Layer


def average_terms(bank: Bank, augmenter: Augmenter, flat: Array, out: Array) -> None:
    """Write the features of `flat` chips to `out`, as (chips, subgroups, terms)."""
    chips = augmenter.standardise(bank.channels, flat)
    n_maps = bank.projection.shape[1]
    if out.shape[1] == 1:
        chips = augmenter.canonical(chips)
    terms = empty_aligned(len(bank.scales), augmenter.batch * augmenter.n_copies)
    for rows, copies in augmenter.batches(chips):
        maps_of(bank.layers, copies, terms[:n_maps])
        hidden_terms(bank, bank.projection @ terms[:n_maps], terms[n_maps:])
        means = terms.reshape(-1, augmenter.n_copies) @ augmenter.shares
        by_chip = means.reshape(len(terms), augmenter.batch, -1).transpose(1, 2, 0)
        np.multiply(by_chip[: rows.stop - rows.start], bank.scales, out=out[rows])


def maps_of(layers: Sequence[Layer], copies: Array, out: Array) -> Array:
    """Fill (maps, copies) `out`, from (channels, pixels, copies)."""
    start = 0
    for layer in layers:
        layer_maps = out[start : start + layer.n_maps].reshape(
            len(layer.filters), -1, out.shape[1]
        )
        _pool_energies(layer, level_of(layer, copies), layer_maps)
        start += layer.n_maps
    return compress(out)


def hidden_terms(bank: Bank, projected: Array, out: Array) -> Array:
    with_ones = empty_aligned(len(projected) + 1, projected.shape[1])
    with_ones[:-1], with_ones[-1] = projected, 1
    return rectify(np.matmul(bank.hidden, with_ones, out=out))


def compress(energies: Array) -> Array:
    energies += ENERGY_FLOOR
    return np.sqrt(np.sqrt(energies, out=energies), out=energies)


def level_of(layer: Layer, copies: Array) -> Array:
    """Take (channels, lattice's pixels, copies) to the layer's channels and pixels."""
    level = copies[slice(*layer.channels)]
    n_channels, before = len(level), len(level)
    for blur in layer.blurs:
        level = level.reshape(before, blur.shape[1], -1)
        level = (
            np.stack([blur @ band for band in level]) if sparse.issparse(blur) else blur @ level
        )
        before *= blur.shape[0]
    return level.reshape(n_channels, -1, copies.shape[2])


def _pool_energies(layer: Layer, level: Array, out: Array) -> None:
    """Fill (filters, windows, copies) `out`, a few positions and filters at a time."""
    (n_filters, n_taps), n_copies = layer.filters.shape, level.shape[2]
    most_positions = max(RESPONSE_VALUES // 2 // (n_taps * n_copies), 16)
    for positions in even_slices(len(layer.neighbours), most_positions):
        taps, windows = layer.neighbours[positions].T, layer.windows[:, positions]
        patches = empty_aligned(n_taps, taps.shape[1], n_copies)
        level.take(taps, 1, patches[:-1].reshape(len(level), *taps.shape, n_copies), "clip")
        patches[-1] = 1  # for the bias
        for filters in even_slices(n_filters, max(RESPONSE_VALUES // patches[0].size, 8)):
            responses = empty_aligned(filters.stop - filters.start, *patches.shape[1:])
            np.matmul(
                layer.filters[filters], patches.swapaxes(0, 1), out=responses.swapaxes(0, 1)
            )
            np.square(rectify(responses), out=responses)
            if positions.start:
                out[filters] += windows @ responses
            else:
                np.matmul(windows, responses, out=out[filters])
            del responses  # so that the next ones take the same place in the cache
