"""Fit a detector to a project's marks."""

from __future__ import annotations

import warnings

import numpy as np

from .._detector.estimator import SceneDetector
from .._scenes.targets import Targets, point_mask, replace_fields, sizes_of
from .workspace import Lessons, Workspace

_SURROUNDINGS = 2.5  # how far the ground around a mark reaches, in the marks' usual size


def fit_to_lessons(
    workspace: Workspace, lessons: Lessons, effort: float, n_jobs: int | None
) -> SceneDetector:
    """Fit on what is known: the finished areas, and the middles of other marks and rejections.

    Until areas are finished, nothing says what background is. The marks are then taken for a
    sample of the targets around them, and the detector works out which others there are.
    """
    marks = list(lessons.marks.values())
    has_points = any(point_mask(scene_marks).any() for scene_marks in marks)
    detector = SceneDetector(
        size=workspace.point_size if has_points else None,
        effort=effort,
        marking="complete" if lessons.has_background else "partial",
        n_jobs=n_jobs,
    )
    if not lessons.has_background:
        lengths = np.concatenate([sizes_of(scene_marks).max(axis=1) for scene_marks in marks])
        reach = _SURROUNDINGS * np.median(np.where(lengths > 0, lengths, workspace.point_size))
        marks = [_with_surroundings(scene_marks, reach) for scene_marks in marks]
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore"
        )  # of too few marks, which the page says in its own words
        return detector.fit([workspace.sources[number] for number in lessons.marks], marks)


def _with_surroundings(marks: Targets, reach: float) -> Targets:
    """Widen the regions to whole cells of a grid, so that they make few tiles."""
    regions, side = np.asarray(marks.regions), 4 * reach
    corners = [
        regions[:, :2] + reach * np.array(signs)
        for signs in ((-1, -1), (-1, 1), (1, -1), (1, 1))
    ]
    cells = np.unique(np.maximum(np.vstack(corners), 0) // side, axis=0)
    around = np.hstack([(cells + 0.5) * side - 0.5, np.full(cells.shape, side)])
    return replace_fields(marks, regions=np.vstack([around, regions]))
