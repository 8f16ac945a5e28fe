"""Counts, partial marks and the ranges of the held-out figures."""

import copy
import pickle
from dataclasses import replace
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from scipy.special import expit, logit
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import cross_val_predict

from sklearn_qfd import SceneDetector, Targets
from sklearn_qfd._detector import training
from sklearn_qfd._detector.calibration import Calibration
from sklearn_qfd._detector.counting import CountingRule
from sklearn_qfd._detector.estimator import scanner_of
from sklearn_qfd._detector.learning.data import TrainingSet
from sklearn_qfd._detector.learning.tiles import TrainingTile, sample_within_budget
from sklearn_qfd._detector.marked_share import MarkedShare
from sklearn_qfd._detector.reliability import Reliability
from sklearn_qfd._metrics.matching import GroundTruth, MatchCriterion
from sklearn_qfd._metrics.results import MatchResults
from sklearn_qfd.datasets import make_marked_scenes
from sklearn_qfd.plotting import plot_review

from saved_models import FOLDER

SCENES, MARKS = make_marked_scenes(9, shape=170, n_targets=18, size=14, random_state=0)
TEST = SCENES[6:], MARKS[6:]
QUARTER = [marks[number % 4 :: 4] for number, marks in enumerate(MARKS[:6])]
EFFORT = 1.9  # the default's capacity; a tenth of its own steps is too few for steady counts
pytestmark = pytest.mark.usefixtures("few_examples")


@pytest.fixture(scope="module")
def detector(few_examples):
    return SceneDetector(effort=EFFORT).fit(SCENES[:5], MARKS[:5])


def simulated(rng, n_scenes, share=1.0, found=0.8):
    """Matches in which a share `found` of the targets have a peak, and `share` have a mark."""
    scenes = np.repeat(np.arange(n_scenes), 100)
    # The scenes differ in how hard they are.
    scores = rng.beta(0.6, 0.9, len(scenes))
    is_real = rng.random(len(scenes)) < expit(
        12 * (scores - 0.5) + rng.normal(0, 0.5, n_scenes)[scenes]
    )
    unseen = np.repeat(
        np.arange(n_scenes), rng.poisson(np.bincount(scenes, is_real) * (1 / found - 1))
    )
    is_hit = is_real & (rng.random(len(scenes)) < share)
    true = np.r_[scenes[is_hit], unseen[rng.random(len(unseen)) < share]]
    n, n_true = len(scenes), len(true)
    results = MatchResults(
        scores,
        is_hit,
        np.zeros(n, int),
        np.ones(n),
        np.zeros(n_true, int),
        np.ones(n_true),
        n_scenes,
        scenes,
        true,
    )
    return results, is_real


def counting_rule(results, share=1.0):
    calibration = Calibration.fit(results, 1, share)
    return calibration, CountingRule.fit(results, calibration, share)


@pytest.mark.parametrize("share", [1, 0.5, 0.2])
def test_the_share_the_odds_and_the_count_are_recovered_from_simulated_matches(rng, share):
    results, is_real = simulated(rng, 300, share)
    assert MarkedShare.of(results).value == pytest.approx(share, rel=0.1)
    calibration, counting = counting_rule(results, share)
    log_odds = calibration(results.scores, results.labels)
    middling = np.abs(log_odds) < 2
    assert expit(log_odds[middling]).mean() == pytest.approx(is_real[middling].mean(), abs=0.04)
    count = counting.weights(log_odds, results.labels).sum()
    assert count == pytest.approx(is_real.sum() / 0.8, rel=0.05)
    full = replace(results, is_hit=is_real, true_weights=results.true_weights / share)
    assert results.for_marked_share(share).best_f1() == pytest.approx(full.best_f1(), abs=0.04)


def test_a_low_share_warns_only_when_the_evidence_is_enough():
    MarkedShare(3, 9).warn_if_low(is_partial=False)
    MarkedShare(30, 120).warn_if_low(is_partial=True)
    with pytest.warns(UserWarning, match="25%.*marking='partial'"):
        MarkedShare(30, 120).warn_if_low(is_partial=False)
    with pytest.warns(UserWarning, match="5%.*mean nothing"):
        MarkedShare(6, 120).warn_if_low(is_partial=True)


def test_a_final_model_that_finds_more_than_the_folds_lowers_the_correction(rng):
    calibration, counting = counting_rule(simulated(rng, 100, found=0.5)[0])
    adjusted = counting.with_seen_counts(calibration.apply(simulated(rng, 100, found=1)[0]), 1)
    assert adjusted.factors / counting.factors == pytest.approx(0.5**0.35, rel=0.05)


def test_a_final_model_that_finds_less_than_the_folds_is_made_up_in_full(rng):
    calibration, counting = counting_rule(simulated(rng, 100, found=1)[0])
    seen = calibration.apply(simulated(rng, 100, found=0.5)[0])
    assert counting.with_seen_counts(seen, 1).factors / counting.factors == pytest.approx(
        2, rel=0.05
    )


@pytest.mark.parametrize(("fall", "expected"), [(0.05, 0.05), (0.15, 0.15), (-0.1, 0)])
@pytest.mark.parametrize("share", [1, 0.3])
def test_a_fall_in_the_final_models_scores_is_measured(rng, fall, expected, share):
    held_out = simulated(rng, 100, share)[0]
    calibration, counting = counting_rule(held_out, share)
    seen = replace(held_out, scores=held_out.scores - fall)
    shortfall = counting.score_shortfall(seen, calibration, share)
    assert 0.75 * expected <= shortfall <= expected + 1e-9  # it is drawn towards 0
    np.testing.assert_allclose(
        calibration.for_lower_scores(shortfall)(held_out.scores - shortfall, held_out.labels),
        calibration(held_out.scores, held_out.labels),
        atol=1e-9,
    )


def test_one_missed_target_among_clear_ones_shifts_no_score(rng):
    results = simulated(rng, 10, found=1)[0]
    clear = replace(results, scores=np.where(results.is_hit, 0.9, 0.1))
    calibration, counting = counting_rule(clear)
    clear.scores[np.argmax(clear.is_hit)] = -1
    assert counting.score_shortfall(clear, calibration, 1) == 0


def test_a_fit_makes_up_for_final_scores_that_have_fallen(detector, monkeypatch):
    class Fallen(training.Refiner):
        def refine(self, *arguments):
            found = super().refine(*arguments)
            return replace(found, scores=found.scores - 0.25)

    monkeypatch.setattr(training, "Refiner", Fallen)
    fallen = SceneDetector(effort=EFFORT).fit(SCENES[:5], MARKS[:5])
    ours, usual = fallen._model.calibration, detector._model.calibration
    assert ((ours.offsets - usual.offsets) / usual.slopes > 0.05).all()
    assert fallen.count(SCENES[:5]).sum() == pytest.approx(5 * 18, rel=0.1)


def test_ranges_cover_the_truth_and_narrow_with_more_scenes(rng):
    population, covered, widths = simulated(rng, 2000)[0], [], {}
    for n_scenes in [4] * 60 + [40] * 10:
        results = simulated(rng, n_scenes)[0]
        reliability = Reliability(results, MarkedShare.of(results), False)
        calibration, counting = counting_rule(results)
        log_odds = calibration(population.scores, population.labels)
        total = counting.weights(log_odds, population.labels).sum()
        truths = *population.precision_and_recall(0.5), total / len(population.true_labels) - 1
        calibrated = replace(reliability, results=calibration.apply(results))
        ranges = (
            reliability.precision(0.5),
            reliability.recall(0.5),
            calibrated.count_error(counting, 4000),
        )
        covered.append(
            [
                low <= truth <= high
                for truth, (_, (low, high)) in zip(truths, ranges, strict=True)
            ]
        )
        widths.setdefault(n_scenes, []).append([high - low for _, (low, high) in ranges])
    assert (np.mean(covered, axis=0) >= 0.85).all()
    assert (np.mean(widths[40], axis=0) < 0.7 * np.mean(widths[4], axis=0)).all()


def test_counts_by_class_whatever_the_threshold(detector):
    counts = detector.count(TEST[0])
    np.testing.assert_allclose(counts, [[12, 6]] * 3, atol=1.5)
    strict = copy.copy(detector).set_params(threshold=99)
    np.testing.assert_array_equal(strict.count(TEST[0]), counts)
    water = make_marked_scenes(1, shape=170, n_targets=0, size=14, random_state=1)[0]
    assert detector.count(water).sum() < 1
    assert detector.count([]).shape == (0, 2)


def test_the_figures_follow_the_threshold_and_survive_saving(detector):
    loose, strict = (
        pickle.loads(pickle.dumps(detector)).set_params(threshold=t) for t in (-20, 99)
    )
    assert loose.precision_ < detector.precision_
    assert loose.precision_range_[0] < detector.precision_range_[0] < detector.precision_
    assert strict.recall_ == strict.recall_range_[0] == 0
    assert strict.recall_range_[1] < detector.recall_range_[0] < detector.recall_
    assert detector.count_error_range_[0] < 0 < detector.count_error_range_[1]
    assert detector.count_error_ < 0.15
    assert detector.marked_share_ > 0.9
    assert not hasattr(SceneDetector(), "precision_")


def test_a_quarter_of_the_marks_is_noticed_and_is_enough_when_declared():
    with pytest.warns(UserWarning, match="marking='partial'"):
        unaware = SceneDetector().fit(SCENES[:6], QUARTER)
    assert unaware.count(TEST[0]).sum() < 0.5 * 54
    partial = SceneDetector(marking="partial", effort=EFFORT).fit(SCENES[:6], QUARTER)
    assert partial.marked_share_ == pytest.approx(0.25, abs=0.08)
    assert partial.count(TEST[0]).sum() == pytest.approx(54, rel=0.3)
    assert partial.score(*TEST) > 0.9
    assert sum(map(len, partial.predict(TEST[0]))) == pytest.approx(54, rel=0.15)
    with pytest.raises(ValueError, match="marking must be one of"):
        SceneDetector(marking="some").fit(SCENES[:6], QUARTER)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_cross_val_predict_gives_each_scenes_targets(detector, n_jobs):
    scenes = [scene[: 60 + 30 * number] for number, scene in enumerate(SCENES[:4])]
    with joblib.parallel_config("threading"):
        found = cross_val_predict(
            FrozenEstimator(detector), scenes, MARKS[:4], cv=2, n_jobs=n_jobs
        )
    expected = pickle.loads(pickle.dumps(detector.predict(scenes)))
    assert isinstance(expected, list)
    for detections, alone in zip(found, np.asarray(expected), strict=True):
        np.testing.assert_equal(vars(detections), vars(alone))
    assert not any(map(len, detector.predict(scenes, threshold=99)))


def test_an_old_detector_keeps_its_figures_and_says_that_its_counts_are_uncorrected():
    old = pickle.loads(pickle.dumps(joblib.load(FOLDER / "format3/detector.joblib")))
    scene = np.load(FOLDER / "format3/detector.npz")["chips"]
    with pytest.warns(UserWarning, match="not corrected"):
        assert old.count([scene]).sum() == pytest.approx(6, abs=1)
    assert (old.marking, old.precision_ > 0.8) == ("complete", True)
    assert np.isnan([old.marked_share_, *old.recall_range_, *old.count_error_range_]).all()


def test_the_review_shows_what_was_left_unmarked_and_what_was_marked_wrongly(detector):
    import matplotlib.pyplot as plt

    true = MARKS[6][np.argsort(MARKS[6].labels)[::-1]]  # buoys first, which are always found
    wrong = Targets(
        [*true.positions[2:], [166, 166]],
        [*true.sizes[2:], [6, 6]],
        labels=[*true.labels[2:], "boat"],
    )
    scenes, marks = [SCENES[7], SCENES[6]], [MARKS[7], wrong]
    unmarked, missed = (
        [panel.get_title().split("\n") for panel in row if panel.images]
        for row in plot_review(detector, scenes, marks)
    )
    assert missed[0][:2] == ["scene_1", "x=166, y=166"]
    shown = [[int(word[2:]) for word in title[1].split(", ")][::-1] for title in unmarked]
    np.testing.assert_allclose(sorted(shown), sorted(true.positions[:2].tolist()), atol=2)
    row = plot_review(detector, scenes, marks, show="unmarked", n_chips=1)
    assert [panel.get_title().split("\n") for panel in row if panel.images] == unmarked[:1]
    plt.close("all")


def test_the_automatic_threshold_is_where_f1_peaks(rng):
    results = simulated(rng, 300, found=0.5)[0]
    calibration = Calibration.fit(results, 1)
    calibrated = calibration.apply(results)

    def f1(threshold):
        precision, recall = calibrated.precision_and_recall(threshold)
        return 2 * precision * recall / (precision + recall)

    assert calibration.threshold < -0.5
    assert f1(calibration.threshold) > max(calibrated.best_f1() - 0.002, f1(0) + 0.002)


def test_ranges_allow_for_the_final_model_however_many_scenes_agree(rng):
    results = simulated(rng, 4000)[0]
    calibration, counting = counting_rule(results)
    reliability = Reliability(calibration.apply(results), MarkedShare.of(results), False)
    recall, (low, high) = reliability.recall(0)
    below, above = np.abs(logit([low, high]) - logit(recall))
    assert below > 0.25  # it differs by chance
    assert above > below + 0.3  # and has seen more marks
    assert np.abs(reliability.count_error(counting, 4000)[1]).min() > 0.1
    few, many = (reliability.count_error(counting, n)[1][1] for n in (2, 4000))
    assert few > 2 * many  # two scenes may agree, and both be unlike the rest


def test_counts_are_adjusted_by_a_scan_with_the_final_model(monkeypatch):
    """Were the final model to find only half of the training marks, its counts would rise."""
    plain, detect = SceneDetector(effort=0).fit(SCENES[:3], MARKS[:3]), training._detect_in_tile
    monkeypatch.setattr(training, "_detect_in_tile", lambda *given: detect(*given)[::2])
    halved = SceneDetector(effort=0).fit(SCENES[:3], MARKS[:3])
    assert halved.count(TEST[0]).sum() > 1.15 * plain.count(TEST[0]).sum()


def test_a_tile_that_was_sampled_stands_for_those_that_were_not():
    def loaded(weight, unit):
        return SimpleNamespace(tile=SimpleNamespace(weight=weight, unit=unit))

    target, alarm = (Targets([[9, 9]], [[4, 4]], scores=[score]) for score in (1, 2))
    truths = [GroundTruth(target), GroundTruth(Targets([]))]
    tiles = TrainingSet([loaded(1, 0), loaded(9, 1)], truths, *[None] * 4)
    results = tiles.match([target, alarm], MatchCriterion(iou=0.5))
    assert results.precision_and_recall(0) == (0.1, 1)

    empty, crowded = (
        TrainingTile(0, (slice(0, 9),) * 2, np.zeros((n, 2)), np.zeros(n, int)) for n in (0, 3)
    )
    every, rng = [crowded] * 5 + [empty] * 200, np.random.RandomState(0)
    kept = sample_within_budget(every, np.ones(205), 30, rng)
    assert len(kept) == 30
    assert [sum(t.weight for t in kept if len(t.labels) == n) for n in (3, 0)] == pytest.approx(
        [5, 200]
    )


def test_a_scans_result_is_plain_and_carries_its_warnings(detector):
    scanner = pickle.loads(pickle.dumps(scanner_of(detector)))
    result = scanner.scan(
        scanner.open(SCENES[6] / 255), "auto"
    )  # which itself warns of nothing
    copied = pickle.loads(pickle.dumps(result))
    assert [notice.topic for notice in copied.warnings] == ["values far from those of training"]
    assert len(pickle.dumps(result)) < SCENES[6].size
