"""Detection and false-alarm rates, of chips and in whole scenes.

A chip is declared a target when its score is at least the threshold. Only rates that
some threshold really gives are reported: tied scores go together, and nothing is
interpolated unless that is asked for.
"""

import numpy as np
from numpy.typing import ArrayLike

from ._metrics.matching import GroundTruth, MatchCriterion, as_detections
from ._metrics.operating_points import OperatingPoints, operating_points
from ._metrics.results import match_arguments
from ._scenes.targets import Targets
from ._utils.aliases import Array
from ._utils.checks import check_real
from ._utils.warning import warn

__all__ = [
    "detection_at_false_alarm",
    "detection_average_precision",
    "false_alarm_at_detection",
    "froc_curve",
    "match_detections",
    "threshold_for_false_alarm",
]

# Rates are ratios of sums of weights, so they carry rounding.
_SLACK = 1e-12


def false_alarm_at_detection(
    y_true: ArrayLike,
    y_score: ArrayLike,
    detection_rate: float = 0.9,
    *,
    pos_label: object = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Find the least false-alarm rate at which enough targets are detected.

    Parameters
    ----------
    y_true : array-like of shape (n_chips,)
        Labels of two classes.
    y_score : array-like of shape (n_chips,)
        Scores that are higher for targets.
    detection_rate : float in [0, 1], default=0.9
        The least share of targets to detect.
    pos_label : label, default=None
        The targets' label; by default the greater one, as in ``classes_[1]``.
    sample_weight : array-like of shape (n_chips,), default=None
        How many times each chip counts.

    Returns
    -------
    false_alarm_rate : float
        Lower is better, so give `make_scorer` ``greater_is_better=False``.

    Examples
    --------
    >>> from sklearn_qfd.metrics import false_alarm_at_detection
    >>> false_alarm_at_detection([0, 0, 0, 1, 0, 1], [1, 2, 3, 4, 5, 6], 0.9)
    0.25
    """
    rate = check_real(detection_rate, "detection_rate", 0, 1)
    points = operating_points(y_true, y_score, pos_label, sample_weight)
    return float(points.false_alarm[np.argmax(points.detection >= rate * (1 - _SLACK))])


def detection_at_false_alarm(
    y_true: ArrayLike,
    y_score: ArrayLike,
    false_alarm_rate: float = 0.01,
    *,
    pos_label: object = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Find the greatest detection rate within a false-alarm rate.

    Warns if there are fewer than ``3 / false_alarm_rate`` clutter chips.

    Parameters
    ----------
    y_true : array-like of shape (n_chips,)
        Labels of two classes.
    y_score : array-like of shape (n_chips,)
        Scores that are higher for targets.
    false_alarm_rate : float in [0, 1], default=0.01
        The greatest share of clutter to let through.
    pos_label : label, default=None
        The targets' label; by default the greater one, as in ``classes_[1]``.
    sample_weight : array-like of shape (n_chips,), default=None
        How many times each chip counts.

    Returns
    -------
    detection_rate : float
    """
    points = operating_points(y_true, y_score, pos_label, sample_weight)
    return float(points.detection[_last_within(points, false_alarm_rate)])


def threshold_for_false_alarm(
    y_true: ArrayLike,
    y_score: ArrayLike,
    false_alarm_rate: float = 0.01,
    *,
    pos_label: object = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Find the threshold that detects the most within a false-alarm rate.

    Give it held-out scores. It warns if there are fewer than ``3 / false_alarm_rate``
    clutter chips.

    Parameters
    ----------
    y_true : array-like of shape (n_chips,)
        Labels of two classes, or of clutter alone.
    y_score : array-like of shape (n_chips,)
        Scores that are higher for targets.
    false_alarm_rate : float in [0, 1], default=0.01
        The greatest share of clutter to let through.
    pos_label : label, default=None
        The targets' label; by default the greater one, or 1 if there is one class.
    sample_weight : array-like of shape (n_chips,), default=None
        How many times each chip counts.

    Returns
    -------
    threshold : float
        Midway between the lowest score let through and the highest one stopped. It
        suits `detection.detect` and ``FixedThresholdClassifier``.

    Examples
    --------
    >>> from sklearn_qfd.metrics import threshold_for_false_alarm
    >>> threshold_for_false_alarm([0] * 100, range(100), 0.05)
    94.5
    """
    points = operating_points(y_true, y_score, pos_label, sample_weight, need_targets=False)
    last = _last_within(points, false_alarm_rate)
    if last == len(points.thresholds) - 1:
        return float(points.thresholds[last])
    passed, stopped = points.thresholds[last : last + 2]
    # Where nothing may pass, clear the top score by more than a recomputation rounds.
    clearance = max(1e-9, 4 * float(np.finfo(points.dtype).eps)) * abs(stopped)
    middle = passed / 2 + stopped / 2 if last else stopped + clearance
    # NumPy rounds a threshold to the scores' own precision before it compares them.
    score_type = points.dtype.type
    return max(float(middle), float(np.nextafter(score_type(stopped), score_type(np.inf))))


def match_detections(
    positions: ArrayLike | Targets,
    targets: ArrayLike | Targets,
    *,
    scores: ArrayLike | None = None,
    radius: float | None = None,
    one_to_one: bool = True,
    iou: float | None = None,
    outlines: bool = False,
) -> Array:
    """Say which true target each detection in one scene has found.

    Detections take turns, the best first. Each takes the nearest of the targets that
    it hits and that are still free, so a second one on a target is a false alarm.
    Those of equal score take as many targets as they can between them. Where both
    have labels, only a target of the detection's own class can be hit.

    Parameters
    ----------
    positions : Targets, or array-like of shape (n_detections, 2) or (n_detections, 4)
        The detections: (row, column), then any (height, width). The best comes first
        unless there are scores.
    targets : Targets, or array-like of shape (n_targets, 2), (n_targets, 3) or (n_targets, 4)
        Points (row, column), discs (row, column, radius), or boxes (row, column,
        height, width). The row and column of a box are those of its **centre**. A target
        that is ignored, or outside the regions, takes every detection on it that finds
        no other.
    scores : array-like of shape (n_detections,), default=None
        Higher is better. None takes those of the Targets.
    radius : float, default=None
        How many pixels from a point, or beyond the edge of a disc or box, still
        count as a hit. None is 3 for points, and otherwise 0.
    one_to_one : bool, default=True
        False lets many detections share a target. Then -1 marks true clutter, as is
        wanted for labelling candidates and for mining hard negatives.
    iou : float in [0, 1], default=None
        Match boxes by overlap instead: the least intersection over union, usually 0.5.
        Of an ignored box, it is the least share of the detection that lies within it.
    outlines : bool, default=False
        Take `iou` from the outlines, wherever a detection and a target both have one.

    Returns
    -------
    matches : ndarray of int of shape (n_detections,)
        The index of each detection's target, or -1.

    Examples
    --------
    >>> from sklearn_qfd.metrics import match_detections
    >>> match_detections([(5, 5), (6, 5), (40, 9)], [(40, 8), (5, 6)]).tolist()
    [1, -1, 0]
    """
    found, truth = as_detections(positions, scores), GroundTruth.of(targets)
    return MatchCriterion.of(radius, iou, outlines).match(found, truth, bool(one_to_one))


def froc_curve(
    positions: object,
    scores: object = None,
    targets: object = None,
    *,
    radius: float | None = None,
    iou: float | None = None,
    outlines: bool = False,
) -> tuple[Array, Array, Array]:
    """Trace the share of targets found against the false alarms in each scene.

    All classes are pooled. Ignored targets, the detections on them, and all that lies
    outside the targets' regions count for nothing.

    Parameters
    ----------
    positions : Targets or array-like, or a list with one for each scene
        The detections, as in `match_detections`. Detect with ``threshold=-numpy.inf``
        for the whole curve.
    scores : array-like of shape (n_detections,), or a list of them, default=None
        Their scores. Targets have their own, so ``froc_curve(found, targets)`` will do.
    targets : Targets or array-like, or a list of them
        As in `match_detections`. A scene may have none.
    radius : float, default=None
        How many pixels from a point, or beyond the edge of a disc or box, still
        count as a hit. None is 3 for points, and otherwise 0.
    iou : float in [0, 1], default=None
        Match boxes by overlap instead: the least intersection over union, usually 0.5.
        Of an ignored box, it is the least share of the detection that lies within it.
    outlines : bool, default=False
        Take `iou` from the outlines, wherever a detection and a target both have one.

    Returns
    -------
    false_alarms_per_scene, detection_rate, thresholds : ndarray of shape (n_points,)
        One point for each distinct score, falling, after one at infinity.

    Examples
    --------
    >>> from sklearn_qfd.metrics import froc_curve
    >>> alarms, rate, _ = froc_curve([(5, 5), (20, 20)], [2.0, 1.0], [(5, 6), (40, 8)])
    >>> alarms.tolist(), rate.tolist()
    ([0.0, 0.0, 1.0], [0.0, 0.5, 0.5])
    """
    results = match_arguments(
        positions, scores, targets, MatchCriterion.of(radius, iou, outlines)
    )
    thresholds, hits, false_alarms = results.curve()
    return (
        np.r_[0, false_alarms] / results.n_scenes,
        np.r_[0, hits] / len(results.true_labels),
        np.r_[np.inf, thresholds],
    )


def detection_average_precision(
    positions: object,
    scores: object = None,
    targets: object = None,
    *,
    radius: float | None = None,
    iou: float | None = None,
    outlines: bool = False,
    interpolate: bool = False,
) -> float:
    """Average, over all true targets, the precision at the score that finds each.

    A target that is never found counts as 0. Where detections and targets have labels,
    the result is the mean over the true targets' classes.

    Parameters
    ----------
    positions : Targets or array-like, or a list with one for each scene
        The detections, as in `froc_curve`.
    scores : array-like of shape (n_detections,), or a list of them, default=None
        The detections' scores, unless they are Targets, which hold their own.
    targets : Targets or array-like, or a list of them
        The true targets, as points, discs or boxes.
    radius : float, default=None
        How many pixels from a point, or beyond the edge of a disc or box, still
        count as a hit. None is 3 for points, and otherwise 0.
    iou : float in [0, 1], default=None
        Match boxes by overlap instead: the least intersection over union, usually 0.5.
        Of an ignored box, it is the least share of the detection that lies within it.
    outlines : bool, default=False
        Take `iou` from the outlines, wherever a detection and a target both have one.
    interpolate : bool, default=False
        Take the best precision at that score or any lower one, as Pascal VOC does. COCO
        does so too, but reads the curve at 101 recalls only, keeps 100 detections of a
        class in a scene, and breaks ties by their order. Its crowds are our ignored boxes.

    Returns
    -------
    average_precision : float
    """
    results = match_arguments(
        positions, scores, targets, MatchCriterion.of(radius, iou, outlines)
    )
    return results.average_precision(bool(interpolate))


def _last_within(points: OperatingPoints, false_alarm_rate: float) -> int:
    rate = check_real(false_alarm_rate, "false_alarm_rate", 0, 1)
    # The rule of three: with less, even no alarm at all would not show the rate.
    if rate < 1 and points.n_clutter * rate < 3 * (1 - _SLACK):
        enough = f"at least {np.ceil(3 / rate):,.0f}" if rate else "a rate above 0"
        warn(
            f"{points.n_clutter:,.0f} clutter chips are too few to measure a false-alarm "
            f"rate of {rate:g}. Use {enough}, or ask for a higher rate.",
        )
    return int(np.searchsorted(points.false_alarm, rate * (1 + _SLACK), side="right")) - 1
