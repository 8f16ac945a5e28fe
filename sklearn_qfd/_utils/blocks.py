"""How much is worked on at once. Sizes count numbers, unless their names say bytes."""

from collections.abc import Iterator

import numpy as np

# Elementwise work, which should stay in a core's own cache.
CACHED_VALUES = 2**17
# Work that ends in a matrix product, or in a call with an overhead to repay.
WORK_VALUES = 2**19
# Filter responses in float32: within that cache, yet enough to repay a thread's turn.
RESPONSE_VALUES = 340_000
# Features that are computed for one block of predictions.
FORMED_VALUES = 2**22
# Chips that are read from the user's array in one go, at most.
READ_VALUES = 2**23
# Rows of one block of inner products.
KERNEL_ROWS = 256
# Classes are gathered within spans of so many rows, so that a file is read in order.
SPAN_ROWS = 2**16
# A store's rows are read in slabs: whole chunks if they fit in the larger size.
SLAB_BYTES, LARGEST_SLAB_BYTES = 2**21, 2**24
# Costly features are remembered between the passes of a fit, up to this size.
CACHE_BYTES = 2**27
# Held-out responses are kept for every shrinkage while they fit in so many numbers (and
# always for a few), so that calibration seldom needs another pass over the chips.
KEPT_RESPONSES, LEAST_KEPT = 2**22, 5
# A scene is scanned in tiles of about this width and size.
TILE_WIDTH, TILE_VALUES = 512, 2**17
# The size of the block that `keep_freed_memory` frees: more than the arrays of one batch.
_KEPT_BYTES = 2**24


def slices(total: int, size: int) -> Iterator[slice]:
    """Cut ``range(total)`` into consecutive slices of at most `size`."""
    size = max(size, 1)
    for start in range(0, total, size):
        yield slice(start, min(start + size, total))


def even_slices(total: int, most: int) -> Iterator[slice]:
    """Cut ``range(total)`` into the fewest slices of at most `most`, of nearly equal length."""
    return slices(total, -(-total // max(-(-total // most), 1)))


def feature_block(n_terms: int, n_inputs: int) -> int:
    """Return the chips in one block of features: enough for BLAS, few enough for the cache."""
    length = min(max(2**21 // max(n_terms, 1), 2056), 4104)
    return max(min(length, READ_VALUES // n_inputs), 1)


def keep_freed_memory() -> None:
    """Free one large block, after which glibc keeps smaller ones for reuse.

    Otherwise it hands each batch's arrays back, and a third of a scan goes to page faults.
    """
    np.empty(_KEPT_BYTES, np.uint8)
