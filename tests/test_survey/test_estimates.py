"""The statistics of checked counts, by simulation."""

import numpy as np
import pytest

from sklearn_qfd._survey import estimates
from sklearn_qfd._survey.census import spread_shares
from sklearn_qfd._survey.estimates import Estimate, Sample, odds_against
from sklearn_qfd._survey.windows import Windows


def trials(true, expected, n_drawn, n_trials=300):
    chances = 0.5 / len(true) + 0.5 * np.sqrt(expected) / np.sqrt(expected).sum()
    windows, rng = (
        Windows(np.arange(len(true)) // 5, true, chances, true, true, true),
        np.random.RandomState(0),
    )
    odds = odds_against(chances, n_drawn)
    for _ in range(n_trials):
        drawn, rest = np.split(windows.order(rng), [n_drawn])
        yield Sample(true[drawn], expected[drawn], odds[drawn], expected[rest].sum()).estimate()


@pytest.mark.parametrize("n_drawn", [12, 40, 250])
@pytest.mark.parametrize("detector", ["fair", "a third", "blind"])
def test_checked_counts_are_unbiased_and_their_intervals_hold(rng, detector, n_drawn):
    density = rng.gamma(1.5, 2, 300)
    true = rng.poisson(density)
    expected = {"fair": (true + density) / 2, "a third": density / 3, "blind": rng.random(300)}
    count, low, high = (
        np.transpose(list(trials(true, expected[detector] + 0.2, n_drawn))) / true.sum()
    )
    assert count.mean() == pytest.approx(1, abs=0.01 + 1 / n_drawn)
    assert np.mean((low <= 1) & (high >= 1)) > 0.91
    assert np.median(high - low) < 9 * count.std()


def test_the_odds_are_those_of_drawing_one_by_one(rng):
    chances = rng.dirichlet(np.ones(60))
    drawn = [rng.choice(60, 25, replace=False, p=chances) for _ in range(3000)]
    np.testing.assert_allclose(
        1 / (1 + odds_against(chances, 25)),
        np.bincount(np.ravel(drawn), minlength=60) / 3000,
        atol=0.04,
    )


def test_the_interval_of_a_ratio_holds_and_allows_for_nothing_found(rng):
    first, second = rng.poisson(4, 200), rng.poisson(2, 230)
    pairs = zip(
        trials(first, np.ones(200), 20),
        list(trials(second, np.ones(230), 20))[::-1],
        strict=True,
    )
    _, low, high = (
        np.transpose([estimates.ratio(*pair) for pair in pairs]) * second.sum() / first.sum()
    )
    assert np.mean((low <= 1) & (high >= 1)) > 0.92
    assert np.median(high / low) < 3
    assert estimates.ratio(Estimate(0, 0, 6), Estimate(10, 5, 20)) == pytest.approx((0, 0, 1.2))


def test_the_windows_that_are_said_to_be_needed_give_that_precision(rng):
    true, expected = rng.poisson(3, 2000), np.ones(2000)
    reach = np.median([(high - low) / 2 for _, low, high in trials(true, expected, 40, 30)])
    more = estimates.windows_needed(expected / 2000, expected, 40, reach, reach / 2)
    then = np.median(
        [(high - low) / 2 for _, low, high in trials(true, expected, 40 + more, 30)]
    )
    assert then == pytest.approx(reach / 2, rel=0.15)


def test_unlisted_shares_go_to_the_nearest_listed_peaks():
    keys = np.array([[0, 0, 0, 0, 1], [0, 0, 1, 2, 2]])
    is_listed = np.array([True, False, True, False, False])
    weights = spread_shares(keys, np.array([1, 0.5, 1.5, 0.6, 0.2]), is_listed)
    np.testing.assert_allclose(weights, [1.9, 1.9])
