"""Targets, and the metrics and pictures that take them."""

import inspect
import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

from sklearn_qfd import Targets
from sklearn_qfd._plots.chips import plot_chips
from sklearn_qfd._plots.curves import plot_froc
from sklearn_qfd._plots.scenes import plot_detections
from sklearn_qfd._scenes.target_operations import (
    concatenate_targets,
    targets_from_plain,
    targets_to_plain,
)
from sklearn_qfd.io import write_targets
from sklearn_qfd.metrics import detection_average_precision, froc_curve, match_detections

MARKS = Targets.from_corners(
    [0, 20, 40],
    [0, 0, 0],
    [10, 30, 60],
    [20, 20, 20],
    labels=["a", "b", "a"],
    ignored=[0, 0, 1],
)


def test_corners_indexing_tables_and_saving():
    assert np.asarray(MARKS[-1]).tolist() == [[9.5, 49.5, 20, 20]]
    assert MARKS[MARKS.labels == "a"].ignored.tolist() == [False, True]
    assert list(MARKS.to_frame()) == ["row", "column", "height", "width", "label", "ignored"]
    np.testing.assert_equal(vars(pickle.loads(pickle.dumps(MARKS))), vars(MARKS))


@pytest.mark.parametrize(
    "settings",
    [
        {"sizes": [[1, -1]]},
        {"labels": [1, 2]},
        {"scores": [np.nan]},
        {"ignored": [2]},
        {"regions": [[0, 0, 0, 5]]},
    ],
)
def test_refusals_name_the_argument(settings):
    with pytest.raises(ValueError, match=next(iter(settings))[:-1]):
        Targets([[1, 2]], **settings)


def test_classes_overlaps_ignored_targets_and_regions():
    found = Targets.from_corners(
        [0, 0, 24, 42, 90],
        [0] * 5,
        [10, 10, 34, 48, 99],
        [20] * 5,
        labels=list("babaa"),
        scores=[5, 4, 3, 2, 9],
    )
    assert match_detections(found, MARKS, iou=0.5).tolist() == [-1, 0, -1, 2, -1]
    assert match_detections(found, MARKS, iou=0.4).tolist() == [-1, 0, 1, 2, -1]
    assert detection_average_precision(found, MARKS, iou=0.4) == 0.5
    marked = Targets(**vars(MARKS) | {"regions": [[10, 30, 30, 70]]})
    assert detection_average_precision(found, marked, iou=0.4) == 0.75
    alarms, recall, _ = froc_curve([found], [marked], iou=0.5)
    assert (alarms[-1], recall[-1]) == (2, 0.5)
    assert plot_froc([found], [marked], iou=0.5).lines[0].get_ydata().max() == 0.5
    plt.close("all")


@pytest.mark.parametrize("iou", [0.3, 0.5, 0.75])
def test_average_precision_agrees_with_pycocotools(iou, rng, tmp_path):
    marks, found = [], []
    for _ in range(4):
        boxes = np.hstack([rng.uniform(0, 80, (12, 2)), rng.uniform(8, 25, (12, 2))])
        labels = np.arange(12) % 2
        marks.append(Targets(*np.hsplit(boxes, 2), labels=labels, ignored=np.arange(12) >= 10))
        copied = rng.integers(12, size=30)
        guesses = boxes[copied] + rng.uniform(-3, 3, (30, 4))
        found.append(
            Targets(*np.hsplit(guesses, 2), labels=labels[copied], scores=rng.random(30))
        )
    for name, targets in {"marks": marks, "found": found}.items():
        write_targets(tmp_path / f"{name}.json", targets, [np.zeros((80, 80))] * 4)
    truth = COCO(tmp_path / "marks.json")
    results = truth.loadRes(COCO(tmp_path / "found.json").dataset["annotations"])
    judge = COCOeval(truth, results, "bbox")
    # With 20 targets of a class, these recalls sample each step of the curve once.
    judge.params.iouThrs, judge.params.recThrs = [iou], (np.arange(40) + 0.5) / 40
    judge.evaluate()
    judge.accumulate()
    ours = detection_average_precision(found, marks, iou=iou, interpolate=True)
    assert ours == pytest.approx(judge.eval["precision"][0, :, :, 0, -1].mean())


def test_pictures_are_in_colour_with_boxes_by_class():
    image = np.zeros((30, 70, 3), np.uint8)
    image[..., 0] = 200
    ax = plot_detections(image, MARKS[:2], targets=MARKS)
    assert ax.images[0].get_array()[0, 0].tolist() == [1, 0, 0, 1]
    assert ax.patches[1].get_bbox().bounds == (19.5, -0.5, 10, 20)
    assert len({patch.get_edgecolor() for patch in ax.patches}) == 3
    assert [entry.get_text() for entry in ax.get_legend().texts] == [
        "a",
        "b",
        "target",
        "ignored",
    ]
    panel = plot_chips(image[None, :5, :5])[0]
    assert panel.collections[0].get_facecolor()[0].tolist() == [1, 0, 0, 1]
    plt.close("all")


def test_joining_slicing_and_serialising_keep_every_field():
    fields = {
        "positions": [[1, 2], [3, 4], [5, 6]],
        "sizes": [[1, 1], [2, 2], [0, 0]],
        "labels": ["a", "bb", "a"],
        "scores": [0.5, -np.inf, 2],
        "ignored": [True, False, False],
        "regions": [[5, 5, 9, 9]],
        "outlines": [None, [[2, 3], [4, 3], [4, 5]], None],
        "region_outlines": [[[1, 1], [1, 9], [9, 9]]],
    }
    assert set(fields) == set(inspect.signature(Targets).parameters)
    whole = Targets(**fields)
    joined = concatenate_targets([whole[:1], Targets([]), whole[1:]])
    restored = targets_from_plain(json.loads(json.dumps(targets_to_plain(whole))))
    for copy in joined, restored, pickle.loads(pickle.dumps(whole)):
        np.testing.assert_equal(vars(copy), vars(whole))
    assert concatenate_targets([whole[:1], Targets([[7, 7]])]).sizes.tolist() == [
        [1, 1],
        [0, 0],
    ]
