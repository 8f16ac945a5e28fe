"""Detection and false-alarm rates at a chosen operating point.

A chip is declared a target when its score is at least the threshold. Only rates that
some threshold really gives are reported: tied scores go together, and nothing is
interpolated.
"""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._common import check_real
from ._curves import OperatingPoints, operating_points

__all__ = ["detection_at_false_alarm", "false_alarm_at_detection", "threshold_for_false_alarm"]

# Rates are ratios of sums of weights, so they carry rounding.
_SLACK = 1e-12


def false_alarm_at_detection(
    y_true: ArrayLike,
    y_score: ArrayLike,
    detection_rate: float = 0.9,
    *,
    pos_label: Any = None,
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
    pos_label: Any = None,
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
    pos_label: Any = None,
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
    middle = passed / 2 + stopped / 2 if last else stopped + 1e-9 * abs(stopped)
    return float(max(middle, np.nextafter(stopped, np.inf)))


def _last_within(points: OperatingPoints, false_alarm_rate: float) -> int:
    rate = check_real(false_alarm_rate, "false_alarm_rate", 0, 1)
    # The rule of three: with less, even no alarm at all would not show the rate.
    if rate < 1 and points.n_clutter * rate < 3 * (1 - _SLACK):
        enough = f"at least {np.ceil(3 / rate):,.0f}" if rate else "a rate above 0"
        warnings.warn(
            f"{points.n_clutter:,.0f} clutter chips are too few to measure a false-alarm "
            f"rate of {rate:g}. Use {enough}, or ask for a higher rate.",
            stacklevel=3,
        )
    return int(np.searchsorted(points.false_alarm, rate * (1 + _SLACK), side="right")) - 1
