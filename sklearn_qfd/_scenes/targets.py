"""The marks or detections of one scene."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._arrays.containers import as_numbers
from .._outlines.checking import CheckedOutlines, as_outlines
from .._outlines.overlap import contains
from .._outlines.polygons import (
    box_corners,
    convex_hull,
    smallest_box,
    turned_corners,
)
from .._outlines.raster import Window, fill
from .._utils.aliases import Array, State
from .._utils.checks import check_int
from .._utils.optional import import_extra
from .._utils.public import public_class
from .._utils.saving import stamp, unstamp
from .positions import as_rows
from .tables import named_columns
from .target_fields import (
    as_flags,
    as_labels,
    as_region_outlines,
    as_scores,
    as_sizes,
    boxes_around,
)

if TYPE_CHECKING:
    from pandas import DataFrame

# The arrays that have a row for each target. Slicing and joining go by this list.
COLUMNS = ("positions", "sizes", "labels", "scores", "ignored")
_POLYGONS = ("outlines", "region_outlines")


@public_class
class Targets:
    """The targets of one scene, marked or detected: points, boxes or outlines.

    Pixel (i, j) has its centre at (i, j), so a box that covers pixels 0 to 9 has its
    centre at 4.5 and a size of 10.

    Parameters
    ----------
    positions : array-like of shape (n_targets, 2)
        The centres, as (row, column). An empty list is a scene with no target.
    sizes : array-like of shape (n_targets, 2), default=None
        (height, width) in pixels. None makes all targets points, and a size of (0, 0)
        makes a single target a point.
    labels : array-like of shape (n_targets,), default=None
        The classes, as numbers or as names.
    scores : array-like of shape (n_targets,), default=None
        The scores of detections. Higher is better.
    ignored : array-like of bool of shape (n_targets,), default=None
        True for a doubtful mark, which counts as neither target nor background.
    regions : array-like of shape (n_regions, 4) or Targets, default=None
        The boxes in which marking is complete, each as the (row, column) of its
        **centre**, then (height, width). Nothing outside them is learnt from or counted.
        None is the whole scene. `Targets` that have outlines keep their shape as regions.
    outlines : list of array-like of shape (n_vertices, 2), default=None
        Each target's vertices as (row, column), or None for a target that has only a box.
        An outline is one piece with no holes, of up to 100,000 vertices. One that crosses
        itself is repaired. A target with an outline and no size gets its outline's box.
    region_outlines : list of array-like of shape (n_vertices, 2), default=None
        If given, marking is complete only in those parts of the `regions` that lie within one
        of these polygons.

    Attributes
    ----------
    positions, sizes, labels, scores, regions : ndarray or None
        As given.
    ignored : ndarray of bool of shape (n_targets,)
        As given, or all False.
    outlines, region_outlines : list of ndarray, or None
        As given, without any repeated vertex. `positions` and `sizes` stay the upright boxes.

    Examples
    --------
    >>> from sklearn_qfd import Targets
    >>> cars = Targets.from_corners([0, 40], [0, 10], [10, 48], [20, 30], labels=["van", "car"])
    >>> cars.positions.tolist(), cars.sizes.tolist()
    ([[9.5, 4.5], [19.5, 43.5]], [[20.0, 10.0], [20.0, 8.0]])
    >>> len(cars[cars.labels == "van"])
    1
    """

    def __init__(
        self,
        positions: ArrayLike,
        sizes: ArrayLike | None = None,
        *,
        labels: ArrayLike | None = None,
        scores: ArrayLike | None = None,
        ignored: ArrayLike | None = None,
        regions: ArrayLike | Targets | None = None,
        outlines: Iterable[ArrayLike | None] | None = None,
        region_outlines: Iterable[ArrayLike] | None = None,
    ) -> None:
        self.positions = as_rows(positions, "positions")
        n = len(self.positions)
        self.sizes = None if sizes is None else as_sizes(sizes, n)
        self.labels = None if labels is None else as_labels(labels, n)
        self.scores = None if scores is None else as_scores(scores, n)
        self.ignored = np.zeros(n, bool) if ignored is None else as_flags(ignored, n)
        self.regions = None if regions is None else as_rows(regions, "regions", (4,))
        if self.regions is not None and not self.regions[:, 2:].all():
            raise ValueError(
                "A region has no height or no width. Give each as its centre's (row, column) "
                "and its (height, width), or make them with Targets.from_corners."
            )
        if isinstance(regions, Targets) and regions.outlines is not None:
            region_outlines = polygons_of(regions)
        self.region_outlines = as_region_outlines(region_outlines)
        if self.regions is None and self.region_outlines is not None:
            self.regions = boxes_around(self.region_outlines)
        self.outlines: list[Array | None] | None = None
        if outlines is not None:
            self.outlines = as_outlines(outlines, n)
            lacks_box = outline_mask(self) & point_mask(self)
            if lacks_box.any():
                boxes = np.hstack([self.positions, sizes_of(self)])
                boxes[lacks_box] = boxes_around(list(compress(self.outlines, lacks_box)))
                self.positions, self.sizes = boxes[:, :2], boxes[:, 2:]

    @classmethod
    def from_corners(
        cls,
        xmin: ArrayLike,
        ymin: ArrayLike,
        xmax: ArrayLike,
        ymax: ArrayLike,
        *,
        labels: ArrayLike | None = None,
        scores: ArrayLike | None = None,
        ignored: ArrayLike | None = None,
        regions: ArrayLike | Targets | None = None,
    ) -> Targets:
        """Make boxes from their edges, where pixel i covers [i, i + 1), as in COCO.

        Parameters
        ----------
        xmin, ymin, xmax, ymax : array-like of shape (n_targets,)
            The left, top, right and bottom edges; x counts columns.
        labels, scores, ignored, regions : array-like, default=None
            As in `Targets`.

        Returns
        -------
        targets : Targets
        """
        edges = [np.atleast_1d(as_numbers(e, "A corner")) for e in (ymin, xmin, ymax, xmax)]
        if any(edge.shape != (len(edges[0]),) for edge in edges):
            raise ValueError("xmin, ymin, xmax and ymax must each hold one number for a box.")
        low, high = np.hsplit(np.column_stack(edges).astype(np.float64), 2)
        if (backwards := (high < low).any(axis=1)).any():
            raise ValueError(
                f"Box {np.argmax(backwards)} ends before it starts. The order is xmin, ymin, "
                "xmax, ymax; add xmin and ymin to a width and a height."
            )
        return cls(
            (low + high) / 2 - 0.5,
            high - low,
            labels=labels,
            scores=scores,
            ignored=ignored,
            regions=regions,
        )

    @classmethod
    def from_outlines(
        cls,
        outlines: Iterable[ArrayLike],
        *,
        labels: ArrayLike | None = None,
        scores: ArrayLike | None = None,
        ignored: ArrayLike | None = None,
        regions: ArrayLike | Targets | None = None,
    ) -> Targets:
        """Make targets from their outlines, or from the corners of turned boxes.

        Parameters
        ----------
        outlines : list of array-like of shape (n_vertices, 2)
            Each target's vertices as (row, column), where pixel i has its centre at i.
        labels, scores, ignored, regions : array-like, default=None
            As in `Targets`.

        Returns
        -------
        targets : Targets

        Examples
        --------
        >>> from sklearn_qfd import Targets
        >>> Targets.from_outlines([[(0, 0), (0, 8), (6, 0)]]).sizes.tolist()
        [[6.0, 8.0]]
        """
        checked = as_outlines(outlines)
        if lacking := [number for number, outline in enumerate(checked) if outline is None]:
            raise ValueError(
                f"Outline {lacking[0]} is None. To mix boxes and outlines, pass outlines= to "
                "Targets."
            )
        return cls(
            *np.hsplit(boxes_around(checked), 2),
            labels=labels,
            scores=scores,
            ignored=ignored,
            regions=regions,
            outlines=checked,
        )

    def turned_boxes(self) -> Array:
        """Find the box of least area around each outline, at whatever angle.

        Returns
        -------
        corners : ndarray of shape (n_targets, 4, 2)
            As (row, column), clockwise on the screen. A target with no outline has those of
            its upright box.
        """
        corners = box_corners(np.hstack([self.positions, sizes_of(self)]))
        for number, outline in enumerate(outlines_of(self)):
            if outline is not None:
                corners[number] = turned_corners(*smallest_box(convex_hull(outline)))
        return corners

    def to_mask(self, shape: tuple[int, ...]) -> Array:
        """Make a label image, in which target i is i + 1 and background is 0.

        A target has the pixels whose centres lie within its outline, or else within its box.
        One that holds no centre has the pixel at its position. Where targets overlap, the one
        with the higher score wins, or else the earlier.

        Parameters
        ----------
        shape : (int, int)
            The scene's rows and columns. Any further axis is passed over.

        Returns
        -------
        labels : ndarray of int32 of shape (n_rows, n_columns)
        """
        height, width = (check_int(side, "Each side of shape") for side in shape[:2])
        return paint_labels(self, (slice(0, height), slice(0, width)))

    def to_frame(self) -> DataFrame:
        """Make a pandas table with a row for each target.

        Returns
        -------
        table : DataFrame
            With the columns row and column, and those of height, width, label, score and
            ignored that say anything.
        """
        names = ("row", "column", "height", "width")
        columns = dict(zip(names, np.asarray(self).T, strict=False))
        flags = self.ignored if self.ignored.any() else None
        others = {"label": self.labels, "score": self.scores, "ignored": flags}
        columns |= {name: values for name, values in others.items() if values is not None}
        return import_extra("pandas", "io").DataFrame(columns)

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, key: int | slice | ArrayLike) -> Targets:
        """Choose targets by number, slice or mask. The regions stay."""
        index: Any = key
        rows = np.atleast_1d(np.arange(len(self))[index])
        columns = {name: getattr(self, name) for name in COLUMNS}
        chosen: State = {k: None if v is None else v[rows] for k, v in columns.items()}
        if self.outlines is not None:
            chosen["outlines"] = CheckedOutlines(self.outlines[row] for row in rows.tolist())
        part = object.__new__(Targets)  # with no checks, which all these rows have passed
        vars(part).update(vars(self), **chosen)
        return part

    def __iter__(self) -> Iterator[Targets]:
        return (self[number] for number in range(len(self)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        """Return rows of (row, column), or of (row, column, height, width)."""
        parts = [self.positions] if self.sizes is None else [self.positions, self.sizes]
        return np.asarray(np.hstack(parts), dtype)

    def __repr__(self) -> str:
        words = [f"{len(self)} {'points' if self.sizes is None else 'boxes'}"]
        if n_outlines := outline_mask(self).sum():
            words.append(f"{n_outlines} outlines")
        if self.labels is not None:
            names, counts = np.unique(self.labels, return_counts=True)
            words += [f"{name}: {count}" for name, count in zip(names, counts, strict=True)]
        if self.ignored.any():
            words.append(f"{self.ignored.sum()} ignored")
        if self.regions is not None:
            words.append(f"in {len(self.regions)} regions")
        return f"<Targets: {', '.join(words)}>"

    def __getstate__(self) -> State:
        lists = {name: getattr(self, name) for name in _POLYGONS}
        return stamp(
            self, vars(self) | {k: v if v is None else list(v) for k, v in lists.items()}
        )

    def __setstate__(self, state: State) -> None:
        vars(self).update(unstamp(self, state))
        for name in _POLYGONS:
            if (polygons := getattr(self, name)) is not None:
                setattr(self, name, CheckedOutlines(polygons))


class TargetsList(list[Targets]):
    """A list with the `Targets` of each scene, as `SceneDetector.predict` returns it.

    NumPy sees it as an array of objects, so that `sklearn.model_selection.cross_val_predict`
    can join the lists of its folds.

    Parameters
    ----------
    iterable : iterable of Targets, default=()
        The targets of each scene.
    """

    __module__ = "sklearn_qfd.detection"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if dtype is not None and np.dtype(dtype) != object:
            return np.array(list(self), dtype)
        return np.fromiter(self, object, len(self))


def replace_fields(targets: Targets, **changes: Any) -> Targets:
    """Return a copy with some of the constructor's arguments replaced."""
    return Targets(**(vars(targets) | changes))


def as_targets(values: Any, name: str, widths: tuple[int, ...] = (2, 3, 4)) -> Targets:
    """Take Targets, a table, or rows of points, discs or boxes. A disc becomes its box."""
    if isinstance(values, Targets):
        return values
    rows = as_rows(values, name, widths)
    (columns, _) = named_columns(values) or ({}, None)
    sizes = {2: None, 3: 2 * rows[:, [-1, -1]], 4: rows[:, 2:]}[rows.shape[1]]
    labels, scores, ignored = map(columns.get, ("label", "score", "ignored"))
    return Targets(rows[:, :2], sizes, labels=labels, scores=scores, ignored=ignored)


def sizes_of(targets: Targets) -> Array:
    """Return each target's (height, width), which for a point is (0, 0)."""
    return np.zeros((len(targets), 2)) if targets.sizes is None else targets.sizes


def point_mask(targets: Targets) -> Array:
    """Tell which targets have no size."""
    return sizes_of(targets).sum(axis=1) == 0


def outlines_of(targets: Targets) -> list[Array | None]:
    return [None] * len(targets) if targets.outlines is None else targets.outlines


def outline_mask(targets: Targets) -> Array:
    """Tell which targets have an outline."""
    return np.array([outline is not None for outline in outlines_of(targets)], bool)


def polygons_of(targets: Targets) -> list[Array]:
    """Return each target's outline, or else the corners of its box."""
    corners = box_corners(np.hstack([targets.positions, sizes_of(targets)]))
    pairs = zip(outlines_of(targets), corners, strict=True)
    return [box if outline is None else outline for outline, box in pairs]


def paint_labels(targets: Targets, window: Window) -> Array:
    """Return a part of the label image that `Targets.to_mask` describes."""
    first, last = np.array([[span.start, span.stop] for span in window]).T
    labels = np.zeros(last - first, np.int32)
    ranks = np.arange(len(targets)) if targets.scores is None else -targets.scores
    reach = sizes_of(targets) + 1  # which allows for outlines that overhang their boxes
    is_near = ((targets.positions + reach >= first) & (targets.positions - reach < last)).all(1)
    order = np.argsort(ranks, kind="stable")[::-1]
    order = order[is_near[order]]
    for number, polygon in zip(order, polygons_of(targets[order]), strict=True):
        place, is_inside = fill(
            polygon - first, np.s_[0 : labels.shape[0], 0 : labels.shape[1]]
        )
        labels[place][is_inside] = number + 1
        pixel = np.floor(targets.positions[number] + 0.5).astype(int) - first
        if not is_inside.any() and ((pixel >= 0) & (pixel < labels.shape)).all():
            labels[tuple(pixel)] = number + 1
    return labels


def counted_mask(targets: Targets) -> Array:
    """Tell which targets count: those that are not ignored, and lie in a marked region."""
    return ~targets.ignored & in_marked_area(targets.positions, targets)


def in_marked_area(positions: Array, marks: Targets) -> Array:
    """Tell which positions lie where the marking of a scene is complete."""
    inside = in_regions(positions, marks.regions)
    if marks.region_outlines is not None:
        each = [contains(outline, positions) for outline in marks.region_outlines]
        inside &= np.any(each, axis=0)
    return inside


def in_regions(positions: Array, regions: Array | None) -> Array:
    """Tell which positions lie in any region. Regions that abut share no position."""
    inside = np.full(len(positions), regions is None)
    for region in () if regions is None else regions:
        low, high = region[:2] - region[2:] / 2, region[:2] + region[2:] / 2
        inside |= ((positions >= low) & (positions < high)).all(axis=1)
    return inside
