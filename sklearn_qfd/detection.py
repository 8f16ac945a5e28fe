"""From a scene to a list of positions.

Positions are (row, column). The centre of a chip of shape (h, w) is its pixel
``(h // 2, w // 2)``: for an even side, the one just after the middle.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from ._blocks import slices
from ._common import Array, check_int, check_real, check_size, is_dask
from ._estimators.base import discriminant_of
from ._progress import progress
from ._scenes.inputs import as_image, as_image_model, as_positions, channels_last
from ._scenes.peaks import peaks_above, suppress
from ._scenes.scan import Scanner, read_pixels

__all__ = ["detect", "extract_chips", "response_map"]


def extract_chips(
    image: ArrayLike, centers: ArrayLike, size: int | Sequence[int], *, border: str = "reflect"
) -> Array:
    """Cut the chips centred on some positions.

    Parameters
    ----------
    image : array-like of shape (H, W) or (H, W, n_channels)
        The scene. Of a memory map or a Dask array, only what is needed is read.
    centers : array-like of shape (n_chips, 2)
        (row, column) inside the image, rounded to the nearest pixel.
    size : int or (int, int)
        The chips' side, or (height, width).
    border : {"reflect", "raise"}, default="reflect"
        Where a chip leaves the image, "reflect" mirrors the image about its edge
        pixel, as `numpy.pad` does; "raise" refuses.

    Returns
    -------
    chips : ndarray of shape (n_chips, height, width[, n_channels])
        In the image's dtype, and masked where it is.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qfd.detection import extract_chips
    >>> extract_chips(np.arange(12).reshape(3, 4), [(0, 1)], 3).tolist()
    [[[4, 5, 6], [0, 1, 2], [4, 5, 6]]]
    """
    if border not in ("reflect", "raise"):
        raise ValueError(f"border must be 'reflect' or 'raise'; got {border!r}.")
    scene, sides = as_image(image), check_size(size, "size")
    positions = as_positions(centers, scene.shape, "centers")
    if border == "raise" and not (inside := _fits(positions, sides, scene.shape)).all():
        raise ValueError(
            f"The chip at {positions[np.argmin(inside)].tolist()} leaves the image. Drop "
            "that centre, or pass border='reflect'."
        )
    indices = []
    for axis, side in enumerate(sides):
        period = max(2 * scene.shape[axis] - 2, 1)
        index = (positions[:, axis, None] + np.arange(side) - side // 2) % period
        indices.append(np.minimum(index, period - index))
    rows, columns = indices[0][:, :, None], indices[1][:, None, :]
    if not is_dask(scene):
        return scene[rows, columns]
    if not len(positions):
        return np.empty((0, *sides, *scene.shape[2:]), dtype=scene.dtype)
    import dask

    boxes = [
        scene[r.min() : r.max() + 1, c.min() : c.max() + 1]
        for r, c in zip(rows, columns, strict=True)
    ]
    chips = [
        box[r - r.min(), c - c.min()]
        for box, r, c in zip(dask.compute(*boxes), rows, columns, strict=True)
    ]
    return np.ma.stack(chips) if any(map(np.ma.is_masked, chips)) else np.array(chips)


def response_map(
    model: Any, image: ArrayLike, *, n_jobs: int | None = None, verbose: bool = False
) -> Array:
    """Compute `decision_function` of the chip centred on every pixel.

    The scene is read in tiles, so only the output grows with it.

    Parameters
    ----------
    model : SymmetricQFD or SymmetricQFDCV
        Fitted on image chips. A fitted search or threshold wrapper around one works too.
    image : array-like of shape (H, W) or (H, W, n_channels)
        The scene, with channels on the same axis as in one training chip. NaN,
        infinite and masked values are no-data. A Dask array gives a lazy result.
    n_jobs : int, default=None
        Threads. None uses up to 8, as ``OMP_NUM_THREADS`` and its like allow, unless
        BLAS is using its own or the call does not come from the main thread.
    verbose : bool, default=False
        Print progress and the time left.

    Returns
    -------
    scores : ndarray of shape (H, W) or (H, W, n_classes)
        NaN where the chip leaves the image or touches no-data.

    Examples
    --------
    >>> from sklearn_qfd import SymmetricQFD
    >>> from sklearn_qfd.datasets import make_sar_chips, make_sar_scene
    >>> from sklearn_qfd.detection import response_map
    >>> model = SymmetricQFD().fit(*make_sar_chips(500, random_state=0))
    >>> image, targets = make_sar_scene((64, 80), n_targets=2, random_state=0)
    >>> response_map(model, image).shape
    (64, 80)
    """
    if n_jobs is not None:
        n_jobs = check_int(n_jobs, "n_jobs", low=-1)
    scanner = Scanner(discriminant_of(as_image_model(model)))
    scene = channels_last(as_image(image), scanner.layout)
    scores = (
        scanner.scan_lazily(scene) if is_dask(scene) else scanner.scan(scene, n_jobs, verbose)
    )
    return scores[:, :, 0] if scanner.n_scores == 1 else scores


def detect(
    model: Any,
    image: ArrayLike,
    *,
    threshold: float = 0.0,
    min_distance: float | None = None,
    candidates: ArrayLike | None = None,
    pos_label: Any = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> tuple[Array, Array]:
    """Find the targets in a scene.

    A model that was trained on a prescreener's candidates has seen nothing else, and
    its scores elsewhere mean little: pass that prescreener's `candidates`.

    Parameters
    ----------
    model : SymmetricQFD or SymmetricQFDCV
        As in `response_map`. A wrapper's own threshold is not used.
    image : array-like of shape (H, W) or (H, W, n_channels)
        As in `response_map`. Nothing is detected where that gives NaN.
    threshold : float, default=0.0
        The least score, in log-odds; see `metrics.threshold_for_false_alarm`.
    min_distance : float, default=None
        A detection that is nearer than this many pixels (in a straight line) to a
        better one is dropped. None is half the chip's longer side.
    candidates : array-like of shape (n_candidates, 2), default=None
        The only (row, column) to consider. None is every local maximum of the scores.
    pos_label : label, default=None
        The class to detect, against all others. With two classes, None is
        ``classes_[1]``; with more it is required.
    n_jobs : int, default=None
        As in `response_map`.
    verbose : bool, default=False
        Print progress and the time left.

    Returns
    -------
    positions : ndarray of int of shape (n_detections, 2)
        (row, column), the highest score first.
    scores : ndarray of shape (n_detections,)
        Their log-odds.
    """
    estimator = as_image_model(model)
    threshold = check_real(threshold, "threshold")
    target = _target_index(estimator.classes_, pos_label)
    if min_distance is None:
        min_distance = max(discriminant_of(estimator).response.layout.spatial_shape) / 2
    min_distance = check_real(min_distance, "min_distance", 0.0)

    if candidates is None:
        dense = np.asarray(response_map(estimator, image, n_jobs=n_jobs, verbose=verbose))
        dense = _log_odds(dense.reshape(*dense.shape[:2], -1), target)
        positions = peaks_above(dense, threshold, min_distance)
        scores = dense[positions[:, 0], positions[:, 1]]
    else:
        positions, scores = _score_candidates(
            Scanner(discriminant_of(estimator)), image, candidates, verbose
        )
        scores = _log_odds(scores, target)
        positions, scores = positions[scores >= threshold], scores[scores >= threshold]
    kept = suppress(positions, scores, min_distance)
    return positions[kept], scores[kept]


def _fits(positions: Array, sides: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    corner = positions - np.array(sides) // 2
    return ((corner >= 0) & (corner + sides <= shape[:2])).all(axis=1)


def _score_candidates(
    scanner: Scanner, image: ArrayLike, candidates: ArrayLike, verbose: bool
) -> tuple[Array, Array]:
    """Return the candidates whose chips fit, with the scores that a scan gives them."""
    scene = channels_last(as_image(image), scanner.layout)
    positions = as_positions(candidates, scene.shape, "candidates")
    positions = positions[_fits(positions, scanner.size, scene.shape)]
    scores = np.empty((len(positions), scanner.n_scores))
    tick = progress("candidates", len(positions), verbose)
    for span in slices(len(positions), 2**20 // scanner.layout.n_inputs):
        pixels = extract_chips(scene, positions[span], scanner.size)
        chips, missing = read_pixels(pixels, scanner.response.levels)
        scores[span] = scanner.model.scores_of(scanner.responses(chips)).reshape(len(chips), -1)
        scores[span][missing.any(axis=(1, 2))] = np.nan
        tick(len(chips))
    return positions, scores


def _target_index(classes: Array, pos_label: Any) -> int:
    labels = classes.tolist()
    if pos_label is None and len(labels) == 2:
        return 1
    if pos_label not in labels:
        raise ValueError(
            f"pos_label must name the class to detect, one of {labels}; got {pos_label!r}."
        )
    return labels.index(pos_label)


def _log_odds(scores: Array, target: int) -> Array:
    """Reduce the last axis of `scores` to the log-odds of one class."""
    if scores.shape[-1] == 1:
        return scores[..., 0] if target == 1 else -scores[..., 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        return scores[..., target] - logsumexp(np.delete(scores, target, axis=-1), axis=-1)
