"""The marks or detections of one scene."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._arrays.containers import as_numbers, to_memory
from .._utils.aliases import Array, State
from .._utils.optional import import_extra
from .._utils.public import public_class
from .._utils.saving import stamp, unstamp
from .positions import as_rows
from .tables import named_columns

if TYPE_CHECKING:
    from pandas import DataFrame

# The fields that have a row for each target. Slicing, joining and saving all go by this list.
_COLUMNS = ("positions", "sizes", "labels", "scores", "ignored")


@public_class
class Targets:
    """The targets of one scene, marked or detected: points or boxes.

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
        None is the whole scene.

    Attributes
    ----------
    positions, sizes, labels, scores, regions : ndarray or None
        As given.
    ignored : ndarray of bool of shape (n_targets,)
        As given, or all False.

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
    ) -> None:
        self.positions = as_rows(positions, "positions")
        n = len(self.positions)
        self.sizes = None if sizes is None else _as_sizes(sizes, n)
        self.labels = None if labels is None else _as_labels(labels, n)
        self.scores = None if scores is None else as_scores(scores, n)
        self.ignored = np.zeros(n, bool) if ignored is None else _as_flags(ignored, n)
        self.regions = None if regions is None else as_rows(regions, "regions", (4,))
        if self.regions is not None and not self.regions[:, 2:].all():
            raise ValueError(
                "A region has no height or no width. Give each as its centre's (row, column) "
                "and its (height, width), or make them with Targets.from_corners."
            )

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
        columns = {name: getattr(self, name) for name in _COLUMNS}
        chosen: State = {k: None if v is None else v[rows] for k, v in columns.items()}
        return Targets(**chosen, regions=self.regions)

    def __iter__(self) -> Iterator[Targets]:
        return (self[number] for number in range(len(self)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        """Return rows of (row, column), or of (row, column, height, width)."""
        parts = [self.positions] if self.sizes is None else [self.positions, self.sizes]
        return np.asarray(np.hstack(parts), dtype)

    def __repr__(self) -> str:
        words = [f"{len(self)} {'points' if self.sizes is None else 'boxes'}"]
        if self.labels is not None:
            names, counts = np.unique(self.labels, return_counts=True)
            words += [f"{name}: {count}" for name, count in zip(names, counts, strict=True)]
        if self.ignored.any():
            words.append(f"{self.ignored.sum()} ignored")
        if self.regions is not None:
            words.append(f"in {len(self.regions)} regions")
        return f"<Targets: {', '.join(words)}>"

    def __getstate__(self) -> State:
        return stamp(self, vars(self))

    def __setstate__(self, state: State) -> None:
        vars(self).update(unstamp(self, state))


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


def concatenate_targets(parts: Sequence[Targets]) -> Targets:
    """Join targets of one scene. The regions are those of the first part.

    Points among boxes get a size of 0. Labels or scores that some parts lack are dropped.
    """
    filled = [part for part in parts if len(part)] or parts[:1]
    joined: State = {}
    for name in _COLUMNS:
        columns = [getattr(part, name) for part in filled]
        if name == "sizes" and any(column is not None for column in columns):
            columns = list(map(sizes_of, filled))
        is_known = all(column is not None for column in columns)
        joined[name] = np.concatenate(columns) if is_known else None
    return Targets(**joined, regions=parts[0].regions)


def stretch_targets(targets: Targets, factors: Array) -> Targets:
    """Return the same targets in a scene that has `factors` times the rows and the columns."""

    def stretch(rows: Array) -> Array:
        return np.hstack([(rows[:, :2] + 0.5) * factors - 0.5, rows[:, 2:] * factors])

    boxes = stretch(np.hstack([targets.positions, sizes_of(targets)]))
    return replace_fields(
        targets,
        positions=boxes[:, :2],
        sizes=None if targets.sizes is None else boxes[:, 2:],
        regions=None if targets.regions is None else stretch(targets.regions),
    )


def targets_to_plain(targets: Targets) -> State:
    """Return every field as lists, for JSON."""
    return {
        name: None if value is None else value.tolist() for name, value in vars(targets).items()
    }


def targets_from_plain(plain: State) -> Targets:
    return Targets(**plain)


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


def counted_mask(targets: Targets) -> Array:
    """Tell which targets count: those that are not ignored, and lie in a marked region."""
    return ~targets.ignored & in_regions(targets.positions, targets.regions)


def in_regions(positions: Array, regions: Array | None) -> Array:
    """Tell which positions lie in any region. Regions that abut share no position."""
    inside = np.full(len(positions), regions is None)
    for region in () if regions is None else regions:
        low, high = region[:2] - region[2:] / 2, region[:2] + region[2:] / 2
        inside |= ((positions >= low) & (positions < high)).all(axis=1)
    return inside


def as_scores(scores: object, n_positions: int) -> Array:
    values = as_numbers(scores, "scores").astype(np.float64)
    if values.shape != (n_positions,) or np.isnan(values).any():
        raise ValueError(
            f"scores must be {n_positions} numbers, one for each of the positions, and no NaN; "
            f"got shape {values.shape}."
        )
    return values


def _as_sizes(sizes: ArrayLike, n: int) -> Array:
    values = as_numbers(sizes, "sizes").astype(np.float64)
    values = values if values.size else np.empty((0, 2))
    if values.shape != (n, 2):
        raise ValueError(
            f"sizes must have shape ({n}, 2), a (height, width) for each position; got "
            f"{values.shape}."
        )
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("sizes holds NaN, infinity or a negative size. Drop those targets.")
    return values


def _as_labels(labels: ArrayLike, n: int) -> Array:
    labels = to_memory(labels, "labels")
    # As objects, or NumPy would make names of the numbers in a list that has both.
    values = np.array(labels, dtype=None if isinstance(labels, np.ndarray) else object)
    if values.shape != (n,):
        raise ValueError(f"labels must have shape ({n},), one for each of the positions.")
    if values.dtype.kind in "biuU":
        return values
    plain = np.array(values.tolist())
    n_names = sum(isinstance(v, str) for v in values)
    if n_names != n and (n_names or plain.dtype.kind not in "biuf" or np.isnan(plain).any()):
        raise ValueError("labels must be all names or all numbers, with none missing.")
    return plain


def _as_flags(ignored: ArrayLike, n: int) -> Array:
    values = as_numbers(ignored, "ignored")
    if values.shape != (n,) or not np.isin(values, (0, 1)).all():
        raise ValueError(f"ignored must be {n} flags, True or False for each of the positions.")
    return values.astype(bool)
