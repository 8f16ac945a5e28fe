"""The text in which `qfd` reports what it has read and found."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._detector.estimator import SceneDetector
from .._metrics.results import MatchResults
from .._scenes.scene import Scene
from .._scenes.targets import Targets, point_mask, sizes_of


def _span(low: object, high: object) -> str:
    return f"{low}" if low == high else f"{low} to {high}"


def images(scenes: Sequence[Scene]) -> str:
    """Describe the images' sizes, bands and no-data in one line."""
    shapes = sorted((scene.shape for scene in scenes), key=lambda shape: shape[0] * shape[1])
    sizes = _span(*(f"{width}×{height}" for height, width in (shapes[0], shapes[-1])))
    bands, first = [scene.n_channels for scene in scenes], scenes[0]
    names = f" ({', '.join(first.band_names)})" if first.band_names else ""
    nodata = "".join(f", no-data {value:g}" for value in first.decoding.nodata)
    return (
        f"Read {len(scenes)} image(s) of {sizes} pixels, with {_span(min(bands), max(bands))} "
        f"band(s){names} of {first.dtype}{nodata}."
    )


def _labels(targets: Targets) -> list[object]:
    return ["target"] * len(targets) if targets.labels is None else targets.labels.tolist()


def marks(targets: Sequence[Targets]) -> str:
    """Describe the marks, with a line for each class."""
    ignored = sum(marked.ignored.sum() for marked in targets)
    empty = sum(not len(marked) for marked in targets)
    lines = [
        f"Read {sum(map(len, targets))} marks"
        + (f", of which {ignored} are ignored" if ignored else "")
        + (f"; {empty} image(s) are background" if empty else "")
        + ":"
    ]
    labels = np.array([str(label) for marked in targets for label in _labels(marked)])
    is_point = np.concatenate([point_mask(marked) for marked in targets])
    lengths = np.concatenate([sizes_of(marked).max(axis=1) for marked in targets])
    for label in np.unique(labels):
        boxes, points = lengths[(labels == label) & ~is_point], is_point[labels == label].sum()
        words = [f"{points} points"] if points else []
        if len(boxes):
            sizes = _span(round(boxes.min()), round(boxes.max()))
            words.append(
                f"{len(boxes)} boxes, {sizes} pixels long (median {np.median(boxes):.0f})"
            )
        lines.append(f"  {label}: {', '.join(words)}")
    return "\n".join(lines)


def counts(found: Sequence[Targets]) -> str:
    """Say how many targets were found, in all and of each class."""
    each = Counter(
        label
        for detections in found
        if detections.labels is not None
        for label in _labels(detections)
    )
    classes = ", ".join(f"{label}: {each[label]}" for label in sorted(each, key=str))
    return f"{sum(map(len, found))} target(s)" + (f" ({classes})" if each else "")


def held_out(detector: SceneDetector) -> str:
    return (
        f"On held-out {detector.held_out_}: precision {detector.precision_:.2f}, recall "
        f"{detector.recall_:.2f} at a threshold of {detector.threshold_:.2f} (log-odds); "
        f"average precision {detector.average_precision_:.2f}."
    )


def evaluation(results: MatchResults, threshold: float) -> str:
    """Return a table of precision, recall and F1, with a row for each class."""
    classes = results.by_class()
    rows = [*classes.items(), ("all", results)] if len(classes) > 1 else [("all", results)]
    width = max(len(str(name)) for name, _ in [*rows, ("class", None)])
    lines = [f"{'class':{width}}  marks  found  precision  recall     F1  average precision"]
    for name, row in rows:
        precision, recall = row.precision_and_recall(threshold)
        f1 = 2 * precision * recall / (precision + recall or 1)
        lines.append(
            f"{name!s:{width}} {len(row.true_labels):6} {np.sum(row.scores >= threshold):6} "
            f"{precision:10.3f} {recall:7.3f} {f1:6.3f} {row.average_precision():18.3f}"
        )
    return "\n".join(lines)
