"""The quick model, which follows every correction: its suggestions, and where to work next."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import replace

import numpy as np
from scipy.special import expit

from .._detector.estimator import SceneDetector, scanner_of
from .._detector.learning.adapting import adapted_model
from .._detector.learning.marks import MIN_TARGETS
from .._detector.scanner import Scanner
from .._io.project import AREA, MARK, REJECTION
from .._outlines.overlap import contains
from .._scenes.boxes import overlaps
from .._scenes.target_operations import concatenate_targets
from .._scenes.targets import Targets, in_regions, polygons_of, replace_fields
from .._utils.aliases import Array, State
from .._utils.threads import without_blas_threads
from .fitting import fit_to_lessons
from .workspace import Lessons, Place, Workspace, drawings_of

_CELL = 512  # the side of the squares in which suggestions are made and kept
_MOST_CELLS = 6  # of one view, from its middle outwards
_REFIT_GROWTH = 1.5  # with so many times the marks that a model knows, a quick fit is better
_TAKEN = 0.3  # a suggestion that overlaps a mark or a rejection by this IoU is not made again
_CAUTION = (15, 45), (0.5, -0.5)  # from these numbers of marks, to log-odds over the threshold
_N_CANDIDATE_CELLS, _MOST_TRIED = 4, 60  # the second counts the boxes in one of them
_MOST_DONE = 0.9  # the share of an offered area that may be finished already
_WHOLE = 1.6  # an area spans an image that is at most so many times as long, to leave no strip
# An area is sized to hold about so many targets, within these sides in a target's diagonals.
_AREA_TARGETS, _AREA_SIDES = 10, (5.0, 16.0)


class Tutor:
    """Keeps a model up to date with a project, and answers the page's questions with it.

    It starts from the project's saved model, or else from a fit in closed form, and corrects
    that for the latest marks.
    """

    def __init__(self, place: Place) -> None:
        self._workspace = Workspace(place)
        self._base: SceneDetector | None = None
        self._saved_at: int | None = None  # when the model's file last changed
        self._known: Lessons | None = None  # by the base, if it is a closed form of our own
        self._lessons = Lessons(-1, {}, 0, 0)  # that the scanner is corrected for
        self._scanner: Scanner | None = None
        self._peaks: dict[tuple[int, int, int], Targets] = {}

    def _update(self, image: int) -> Scanner | None:
        """Return the model for the present marks, of which those of this image count most."""
        workspace, file = self._workspace, self._workspace.place.model
        if (saved_at := file.stat().st_mtime_ns if file.exists() else None) != self._saved_at:
            self._base, self._known, self._saved_at = workspace.saved_model(), None, saved_at
            self._lessons = replace(self._lessons, revision=-1)
        if self._lessons.revision == workspace.project.setting("lessons", 0):
            return self._scanner
        lessons = workspace.lessons()
        if lessons.n_marks >= MIN_TARGETS and self._needs_a_fit(lessons):
            self._base, self._known = fit_to_lessons(workspace, lessons, 0, None), lessons
        self._lessons, self._peaks = lessons, {}
        self._scanner = None if self._base is None else scanner_of(self._base)
        if self._scanner is not None and self._known is not lessons:
            order = sorted(lessons.marks, key=lambda number: number != image)
            scanner = self._scanner
            scenes = (scanner.open(workspace.sources[number]) for number in order)
            marks = [_by_index(lessons.marks[number], scanner) for number in order]
            with without_blas_threads():
                self._scanner = replace(scanner, model=adapted_model(scanner, scenes, marks))
        return self._scanner

    def _needs_a_fit(self, lessons: Lessons) -> bool:
        if self._base is None:
            return True
        if (known := self._known) is None:
            return False
        has_grown = lessons.n_marks >= _REFIT_GROWTH * known.n_marks
        return has_grown or lessons.has_background > known.has_background

    def _peaks_in(self, scanner: Scanner, image: int, row: int, column: int) -> Targets:
        """Return every peak in one cell, with outlines for those that may be suggested."""
        if (image, row, column) not in self._peaks:
            box = np.array(
                [[(row + 0.5) * _CELL - 0.5, (column + 0.5) * _CELL - 0.5, _CELL, _CELL]]
            )
            scene = scanner.open(self._workspace.sources[image])
            found = scanner.scan(scene, "auto", False, self._least_score, box).found
            self._peaks[image, row, column] = found[in_regions(found.positions, box)]
        return self._peaks[image, row, column]

    @property
    def _least_score(self) -> float:
        assert self._base is not None
        # A wrong suggestion and a missing one each cost a click. With few marks, the model
        # takes much new ground for targets. With many, it is better than its folds were.
        return self._base.threshold_ + float(np.interp(self._lessons.n_marks, *_CAUTION))

    def _drawings(self, found: Targets, scanner: Scanner) -> list[State]:
        return drawings_of(found, as_points=scanner.model.scales.size is not None)

    def suggestions(self, image: int, view: list[float]) -> list[State]:
        """Return what the model finds in a plain box, but for what a person has settled."""
        if (scanner := self._update(image)) is None:
            return []
        centre, size = np.reshape(view, (2, 2))
        last = np.subtract(self._workspace.scene(image).shape, 1)
        ends = np.clip([centre - size / 2, centre + size / 2], 0, last) // _CELL
        cells = itertools.product(*(range(int(low), int(high) + 1) for low, high in ends.T))
        nearest = sorted(
            cells, key=lambda cell: np.hypot(*((np.add(cell, 0.5)) * _CELL - centre))
        )
        found = concatenate_targets(
            [self._peaks_in(scanner, image, *cell) for cell in nearest[:_MOST_CELLS]]
        )
        if not len(found):
            return []
        return self._drawings(
            self._unsettled(image, found[np.asarray(found.scores) >= self._least_score]),
            scanner,
        )

    def _unsettled(self, image: int, found: Targets) -> Targets:
        workspace = self._workspace
        shapes = workspace.project.shapes(workspace.names[image], (MARK, REJECTION, AREA))
        areas = np.reshape([shape.box for shape in shapes if shape.layer == AREA], (-1, 4))
        taken = np.reshape([shape.box for shape in shapes if shape.layer != AREA], (-1, 4))
        taken[~taken[:, 2:].any(axis=1), 2:] = workspace.point_size
        rows, _, _, iou = overlaps(np.asarray(found).reshape(-1, 4), taken)
        is_settled = in_regions(found.positions, areas)
        is_settled[rows[iou > _TAKEN]] = True
        return found[~is_settled]

    def target_at(self, image: int, position: list[float]) -> State | None:
        """Return the likeliest target under a click, however low its score."""
        if (scanner := self._update(image)) is None:
            return None
        scene, click = scanner.open(self._workspace.sources[image]), np.array([position])
        eager = replace(scanner.model.proposer, min_score=-np.inf)
        scanner = replace(scanner, model=replace(scanner.model, proposer=eager))
        found = scanner.scan(scene, "auto", False, -np.inf, np.hstack([click, [[1, 1]]])).found
        for target, polygon in zip(found, polygons_of(found), strict=True):
            if contains(polygon, click)[0]:
                return self._drawings(target, scanner)[0]
        return None

    def next_area(self, image: int, seed: int, by_chance: bool = False) -> State | None:
        """Return the image and the box in which the model doubts most, of a few that it tries.

        Images with the fewest finished areas are tried first, since they differ most from what
        it knows. But until it knows any background, it sees targets all over a new image, so
        the first areas lie around the marks. With `by_chance`, any unfinished box will do.
        """
        if (scanner := self._update(image)) is None:
            return None
        workspace, rng = self._workspace, np.random.default_rng(seed)
        tally, lessons = workspace.project.tally(), self._lessons
        n_areas = [tally.get((name, AREA), 0) for name in workspace.names]
        images = np.lexsort((rng.random(len(n_areas)), np.array(n_areas)))
        side = self._area_side(scanner, lessons)
        if not (lessons.has_background or by_chance) and (
            first := self._around_marks(lessons, side)
        ):
            return first
        offers = []
        for number in itertools.islice(
            itertools.cycle(images.tolist()), len(images) + 3 * _N_CANDIDATE_CELLS
        ):
            try:
                offers += self._best_box(scanner, number, side, rng, by_chance)
            except (OSError, ValueError):
                continue  # the page says what is wrong with an image when it is opened
            if len(offers) == _N_CANDIDATE_CELLS:
                break
        return max(offers, key=lambda offer: offer["worth"], default=None)

    def _area_side(self, scanner: Scanner, lessons: Lessons) -> int:
        """Return a side that holds a handful of targets, to judge by the finished areas."""
        diagonal, (least, most) = scanner.model.scales.middle_diagonal, _AREA_SIDES
        done = sum(np.prod(s.box[2:]) for s in self._workspace.project.shapes(layers=(AREA,)))
        side = np.sqrt(_AREA_TARGETS * done / max(lessons.n_in_areas, 1))
        return int(np.clip(min(side, _CELL), least * diagonal, most * diagonal))

    def _unfinished_boxes(self, image: int, centres: Array, side: int) -> Array:
        """Return the least finished of the boxes around `centres`, moved into the image."""
        shape = np.array(self._workspace.scene(image).shape)
        sides = np.where(shape <= _WHOLE * side, shape, side)
        corners = np.clip(np.rint(centres) - sides // 2, 0, shape - sides)
        boxes = np.hstack([corners + sides / 2 - 0.5, np.tile(sides, (len(corners), 1))])
        done = self._workspace.project.shapes(self._workspace.names[image], (AREA,))
        rows, _, common, _ = overlaps(boxes, np.reshape([shape.box for shape in done], (-1, 4)))
        shares = np.bincount(rows, common, len(boxes)) / sides.prod()
        return boxes[shares < min(shares.min(initial=1) + 0.1, _MOST_DONE)]

    def _around_marks(self, lessons: Lessons, side: int) -> State | None:
        """Return the unfinished box that holds the most marks, if any holds one."""
        offers = []
        for image, marks in list(lessons.marks.items())[:_MOST_TRIED]:
            for box in self._unfinished_boxes(image, marks.positions[:_MOST_TRIED], side):
                worth = in_regions(marks.positions, box[None]).sum()
                offers.append({"image": image, "box": box.tolist(), "worth": int(worth)})
        return max(offers, key=lambda offer: offer["worth"], default=None)

    def _best_box(
        self, scanner: Scanner, image: int, side: int, rng: np.random.Generator, by_chance: bool
    ) -> list[State]:
        shape = np.array(self._workspace.scene(image).shape)
        cell = rng.integers(shape) // _CELL
        centres = cell * _CELL + rng.integers(np.minimum(shape, _CELL), size=(_MOST_TRIED, 2))
        if not len(boxes := self._unfinished_boxes(image, centres, side)):
            return []
        found = self._unsettled(image, self._peaks_in(scanner, image, *cell.tolist()))
        # The doubt about a detection is greatest at an even chance.
        chances = expit(np.asarray(found.scores)) if len(found) else np.empty(0)
        doubts: Array = np.sqrt(chances) * (1 - 0.7 * chances)
        worths = [
            rng.random() if by_chance else doubts[in_regions(found.positions, box[None])].sum()
            for box in boxes
        ]
        return [
            {"image": image, "box": boxes[np.argmax(worths)].tolist(), "worth": max(worths)}
        ]


def _by_index(marks: Targets, scanner: Scanner) -> Targets:
    """Label marks by their classes' indices, and ignore those of unknown classes."""
    names = [] if scanner.classes is None else list(map(str, scanner.classes))
    indices = np.array(
        [
            names.index(n) if n in names else -bool(names)
            for n in np.asarray(marks.labels).tolist()
        ],
        int,
    )
    return replace_fields(
        marks, labels=indices.clip(0), ignored=marks.ignored | (indices < 0), outlines=None
    )


_TUTORS: dict[Place, Tutor] = {}


def ask_tutor(place: Place, question: str, *arguments: object) -> object:
    """Call a method of this process's `Tutor`."""
    if place not in _TUTORS:
        _TUTORS[place] = Tutor(place)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return getattr(_TUTORS[place], question)(*arguments)
