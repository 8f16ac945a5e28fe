import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import make_scorer
from sklearn.model_selection import FixedThresholdClassifier

from sklearn_qfd import SymmetricQFD
from sklearn_qfd.metrics import (
    detection_at_false_alarm,
    false_alarm_at_detection,
    threshold_for_false_alarm,
)


@pytest.mark.filterwarnings("ignore:.*too few")
@given(seed=st.integers(0, 999), rate=st.sampled_from([0, 0.05, 0.1, 0.25, 0.5, 0.9, 1]))
def test_against_every_threshold_with_ties_and_weights(seed, rate):
    rng = np.random.default_rng(seed)
    y = np.arange(60) % 2
    scores, counts = rng.integers(0, 8, 60) + 2 * y, rng.integers(0, 4, 60)
    clutter, targets = (scores[y == k].repeat(counts[y == k]) for k in (0, 1))
    points = [(np.mean(clutter >= t), np.mean(targets >= t)) for t in range(12)]
    best = max((p for p in points if p[0] <= rate), key=lambda p: p[::-1])
    extra = {"sample_weight": 0.1 * counts}
    assert detection_at_false_alarm(y, scores, rate, **extra) == pytest.approx(best[1])
    least = min(fa for fa, found in points if found >= rate)
    assert false_alarm_at_detection(y, scores, rate, **extra) == pytest.approx(least)
    threshold = threshold_for_false_alarm(y, scores, rate, **extra)
    assert (np.mean(clutter >= threshold), np.mean(targets >= threshold)) == best


def test_scorers_and_fixed_thresholds_with_named_classes(sar):
    X, y = sar
    names = np.array(["clutter", "ship"])[y]
    model = SymmetricQFD().fit(X, names)
    scores = model.decision_function(X)
    scorer = make_scorer(
        false_alarm_at_detection, response_method="decision_function", greater_is_better=False
    )
    assert scorer(model, X, names) == -false_alarm_at_detection(y, scores)
    assert false_alarm_at_detection(
        names, -scores, pos_label="clutter"
    ) == false_alarm_at_detection(1 - y, -scores)
    threshold = threshold_for_false_alarm(names, scores, 0.05)
    fixed = FixedThresholdClassifier(
        model, threshold=threshold, response_method="decision_function"
    )
    assert np.sum(fixed.fit(X, names).predict(X[y == 0]) == "ship") == 15


@pytest.mark.parametrize("metric", [detection_at_false_alarm, threshold_for_false_alarm])
def test_too_little_clutter_warns(metric):
    with pytest.warns(UserWarning, match="50 clutter chips are too few.*3,000"):
        metric(np.arange(100) % 2, np.arange(100), 0.001)


@pytest.mark.parametrize(
    ("arguments", "extra", "message"),
    [
        (([0, 1], [0, np.nan]), {}, "finite"),
        (([0, 1], [[0, 1], [1, 0]]), {}, "columns"),
        (([0, 1, 2], [0, 1, 2]), {}, "3 classes"),
        (([0, 0], [0, 1]), {}, "no targets"),
        (([1, 1], [0, 1]), {}, "no clutter"),
        (([0, 1], [0, 1], 90), {}, "0 to 1"),
        (([0, 1], [0, 1]), {"pos_label": "ship"}, "pos_label"),
    ],
)
def test_refusals(arguments, extra, message):
    with pytest.raises(ValueError, match=message):
        false_alarm_at_detection(*arguments, **extra)


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_a_threshold_holds_in_the_scores_own_precision(dtype):
    tied = np.r_[np.linspace(0, 2, 950), np.full(50, 3.3)].astype(dtype)
    adjacent = np.where(np.arange(1000) < 5, np.nextafter(dtype(1), dtype(2)), dtype(1))
    for scores, passed in [(tied, 0), (adjacent, 5)]:
        assert np.sum(scores >= threshold_for_false_alarm([0] * 1000, scores, 0.01)) == passed
