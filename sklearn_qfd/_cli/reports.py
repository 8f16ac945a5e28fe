"""The text in which `qfd` reports what it has read and found."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from .._detector.estimator import SceneDetector
from .._detector.evaluation import MarkedScan
from .._metrics.results import MatchResults
from .._scenes.scene import Scene
from .._scenes.targets import Targets, counted_mask, outline_mask, point_mask, sizes_of
from .._survey.survey import Survey
from .._utils.aliases import Array


def _span(low: object, high: object) -> str:
    return f"{low}" if low == high else f"{low} to {high}"


class ImageSummary:
    """Describes images' sizes, bands and no-data in one line, without holding the images."""

    def __init__(self) -> None:
        self._n_images, self._details = 0, ""
        self._shapes: set[tuple[int, int]] = set()
        self._bands: set[int] = set()

    def add(self, scene: Scene) -> None:
        if not self._n_images:
            names = f" ({', '.join(scene.band_names)})" if scene.band_names else ""
            nodata = "".join(f", no-data {value:g}" for value in scene.decoding.nodata)
            self._details = f"{names} of {scene.dtype}{nodata}"
        self._n_images += 1
        self._shapes.add(scene.shape)
        self._bands.add(scene.n_channels)

    def __str__(self) -> str:
        shapes = sorted(self._shapes, key=lambda shape: (shape[0] * shape[1], shape))
        sizes = _span(*(f"{width}×{height}" for height, width in (shapes[0], shapes[-1])))
        bands = _span(min(self._bands), max(self._bands))
        return (
            f"Read {self._n_images} image(s) of {sizes} pixels, with {bands} "
            f"band(s){self._details}."
        )


def _labels(targets: Targets) -> list[object]:
    return ["target"] * len(targets) if targets.labels is None else targets.labels.tolist()


def marks(targets: Sequence[Targets]) -> str:
    """Describe the marks, with a line for each class."""
    ignored = sum(marked.ignored.sum() for marked in targets)
    outlined = sum(outline_mask(marked).sum() for marked in targets)
    empty = sum(not len(marked) for marked in targets)
    lines = [
        f"Read {sum(map(len, targets))} marks"
        + (f", of which {ignored} are ignored" if ignored else "")
        + (f"; {empty} image(s) are background" if empty else "")
        + (f"; {outlined} have outlines" if outlined else "")
        + ":"
    ]
    labels = np.array([str(label) for marked in targets for label in _labels(marked)])
    is_point = np.concatenate([point_mask(marked) for marked in targets])
    lengths = np.concatenate([sizes_of(marked).max(axis=1) for marked in targets])
    for label in np.unique(labels):
        boxes = lengths[(labels == label) & ~is_point]
        points = is_point[labels == label].sum()
        words = [f"{points} points"] if points else []
        if len(boxes):
            sizes = _span(round(boxes.min()), round(boxes.max()))
            words.append(
                f"{len(boxes)} boxes, {sizes} pixels long (median {np.median(boxes):.0f})"
            )
        lines.append(f"  {label}: {', '.join(words)}")
    return "\n".join(lines)


def tally(targets: Targets) -> Counter[object]:
    """Count the targets of each class. Those that have none count under None."""
    return Counter([None] * len(targets) if targets.labels is None else targets.labels.tolist())


def found(each: Counter[object]) -> str:
    """Say how many targets were found, in all and of each class."""
    labels = sorted(set(each) - {None}, key=str)
    classes = ", ".join(f"{label}: {each[label]}" for label in labels)
    return f"{each.total()} target(s)" + (f" ({classes})" if labels else "")


def expected(survey: Survey, n_listed: int) -> str:
    """Say how many targets there are likely to be, and how little that is to be trusted."""
    (total, low, high), each = survey.total(), survey.counts([])
    if np.isnan(total):
        return "No image has any data there, so there is no count."
    line = f"Corrected for misses and false alarms, there are about {total:.0f}"
    if "class" in each:
        pairs = zip(each["class"], each["count"], strict=True)
        line += f" ({', '.join(f'{label}: {count:.0f}' for label, count in pairs)})"
    if not np.isnan(low):
        line += f"; likely {np.floor(low):.0f} to {np.ceil(high):.0f}"
    return (
        f"{line}.\nThat is not the {n_listed} that are listed, since doubtful detections count "
        "for a part and missed targets are allowed for; --weights puts that on each row.\n"
        "The count is unchecked, and may be far off if these images are unlike those of "
        "training. To check it, use qfd mark."
    )


def errors_by(kind: str, names: Sequence[str], scans: Sequence[MarkedScan]) -> str:
    """Return a table of the corrected counts against the marks, for each image or group."""
    rows: dict[str, Array] = defaultdict(lambda: np.zeros(2))
    for name, scan in zip(names, scans, strict=True):
        rows[name] += counted_mask(scan.marks).sum(), scan.counts.sum()
    width = max(map(len, [kind, *rows]))
    lines = [f"{kind:{width}}  marks  counted   error"]
    for name, (marked, counted) in rows.items():
        error = f"{counted / marked - 1:+.1%}" if marked else "-"
        lines.append(f"{name:{width}} {marked:6.0f} {counted:8.1f} {error:>7}")
    return "\n".join([*lines, ""])


def held_out(detector: SceneDetector) -> str:
    def span(ends: tuple[float, float]) -> str:
        return f"{ends[0]:.2f} to {ends[1]:.2f}"

    low, high = detector.count_error_range_
    return (
        f"On held-out {detector.held_out_}: precision {detector.precision_:.2f}, recall "
        f"{detector.recall_:.2f} at a threshold of {detector.threshold_:.2f} (log-odds); "
        f"average precision {detector.average_precision_:.2f}.\n"
        "On new images like these, nine times in ten: precision "
        f"{span(detector.precision_range_)}, "
        f"recall {span(detector.recall_range_)}, and a total count off by {low:+.0%} to "
        f"{high:+.0%}.\nOf the surest detections, {detector.marked_share_:.0%} had a mark."
        + _held_out_outlines(detector)
    )


def _held_out_outlines(detector: SceneDetector) -> str:
    if np.isnan(detector.outline_overlap_):
        return ""
    return (
        f"\nHeld-out outlines overlap the marked ones by {detector.outline_overlap_:.2f} "
        f"(IoU). The median error in area is {detector.area_error_:.0%}, with a bias of "
        f"{detector.area_bias_:+.0%}."
    )


def count_errors(detector: SceneDetector, scans: Sequence[MarkedScan]) -> str:
    """Return a table of the corrected counts against the marks, with a row for each class."""
    counts = np.array([scan.counts for scan in scans])
    true = [tally(scan.marks[counted_mask(scan.marks)]) for scan in scans]
    rows = [("all", counts.sum(axis=1), np.array([each.total() for each in true]))]
    if (
        detector.classes_ is not None
        and len(detector.classes_) > 1
        and not any(each[None] for each in true)
    ):
        for label, column in zip(detector.classes_.tolist(), counts.T, strict=True):
            rows.insert(-1, (str(label), column, np.array([each[label] for each in true])))
    width = max(len(name) for name, *_ in [*rows, ("count",)])
    lines = [f"{'count':{width}}  marks  counted  error of total  mean error in an image"]
    for name, counted, marked in rows:
        error = f"{counted.sum() / marked.sum() - 1:+.1%}" if marked.any() else "-"
        typical = np.abs(counted - marked).mean()
        lines.append(
            f"{name:{width}} {marked.sum():6} {counted.sum():8.1f} {error:>15} {typical:23.1f}"
        )
    return "\n".join([*lines, ""])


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
