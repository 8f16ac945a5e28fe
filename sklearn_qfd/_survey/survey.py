"""The public `Survey`, which scans, counts, and keeps what a person has checked."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from .._detector.estimator import SceneDetector, scanner_of
from .._detector.imagery import as_scale
from .._io.images import list_images, path_of, short_names
from .._io.results import SceneHeader
from .._scenes.arguments import as_scene_list, is_one_scene
from .._scenes.scene import SceneLike
from .._scenes.targets import Targets, TargetsList, as_targets, in_regions
from .._utils.aliases import Array, Seed, State
from .._utils.checks import check_int, check_real
from .._utils.optional import active_client
from .._utils.progress import progress
from .._utils.saving import stamp, unstamp
from .._utils.warning import first_few, give_warnings, one_warning_per_topic, warn
from . import estimates, saving
from .census import Cell, Census, Counter, describe_merging
from .checks import ENOUGH_WINDOWS, NO_CLASS, Checks, Truth
from .estimates import Estimate
from .groups import as_groups
from .scanning import SurveyedScene, Surveyor, jobs_for, scan_all
from .windows import ANY_ZONE, Window, Windows, cut_windows
from .zones import as_zones


class Survey:
    """Count the targets in many scenes, by zone and group, and let a person check the count.

    The scenes are scanned once, on the workers of a Dask client if one is active. The survey
    then holds no pixels, and can be pickled and go on later.

    A detector's own count may be far off on scenes that differ from those of training. So draw
    some windows with `next_windows`, find the true targets in each, and `record` them. The
    counts are then corrected by those, and their intervals hold however poor the detector is.

    Parameters
    ----------
    detector : SceneDetector
        A fitted detector.
    scenes : list of scenes, or path
        In any of the forms that the detector takes, or a folder of images.
    zones : path, layer, dict, Targets or list, default=None
        Polygons, outside of which nothing is counted. A file may be a layer in any coordinate
        system or marks in pixels, and names its zones in a column such as zone or name. A layer
        may also be a GeoDataFrame. In pixels, give a dict from names to (row, column) vertices,
        or `Targets` with labels. Those apply to every scene, unless you give a list with one
        for each. Polygons of one name are one zone, and a target counts in each that holds it.
    groups : array-like, dict, path or str, default=None
        Each scene's well, condition, site or date: a list, a dict from the files' names, a
        table with the columns image and group, or a regular expression such as
        ``"^([A-H][0-9]+)_"``, which is sought in the names and then in the paths.
    merge_overlaps : bool, default=True
        Count each target, and the ground, once where scenes of one group overlap on the map.
        Scenes of the very same ground but with other pixels are taken for other dates.
    measure : bool, default=False
        Measure the targets, as `measure` does, and sum that up in `counts`.
    scale : float or "auto", default="auto"
        The scenes' pixel size over that of training, as in `SceneDetector.detect`.
    zones_crs : str, default=None
        The zones' coordinate system, such as "EPSG:32633" or "pixels", in place of their own.

    Attributes
    ----------
    targets : list of Targets
        Each scene's detections, without repeats and those outside the zones.

    Examples
    --------
    >>> from sklearn_qfd import SceneDetector, datasets, detection
    >>> scenes, marks = datasets.make_marked_scenes(5, shape=100, n_targets=6, random_state=0)
    >>> detector = SceneDetector(effort=0).fit(scenes[:3], marks[:3])
    >>> survey = detection.Survey(detector, scenes[3:])
    >>> for window in survey.next_windows(40):  # the marks stand in for a person
    ...     survey.record(window, marks[3 + window.scene])
    >>> survey.total()
    (12.0, 12.0, 12.0)
    """

    __module__ = "sklearn_qfd.detection"

    def __init__(
        self,
        detector: SceneDetector,
        scenes: Iterable[SceneLike] | SceneLike,
        *,
        zones: Any = None,
        groups: Any = None,
        merge_overlaps: bool = True,
        measure: bool = False,
        scale: float | str = "auto",
        zones_crs: str | None = None,
    ) -> None:
        if not isinstance(detector, SceneDetector):
            raise TypeError(f"detector must be a SceneDetector; got {type(detector).__name__}.")
        scanner = scanner_of(detector)
        as_scale(scale)
        sources = list_images(
            scenes if is_one_scene(scenes) else as_scene_list(scenes, scanner.bands.count)
        )
        paths = [path_of(source, number) for number, source in enumerate(sources)]
        names = as_groups(groups, paths)
        with one_warning_per_topic():
            opened = [
                scanner.open(source, n).without_pixels() for n, source in enumerate(sources)
            ]
            placed = None if zones is None else as_zones(zones, opened, paths, zones_crs)
            headers = [
                SceneHeader.of(name, scene)
                for name, scene in zip(short_names(paths), opened, strict=True)
            ]
            if scanner.count_caveat is not None:
                warn(scanner.count_caveat)
            surveyor = Surveyor(scanner, detector.threshold_, scale, bool(measure))
            jobs = jobs_for(sources, headers, placed)
            scans: list[SurveyedScene | None] = [None] * len(sources)
            tick = progress("scenes", len(jobs), detector.verbose and len(jobs) > 1)
            for number, result in scan_all(surveyor, jobs, active_client(), detector.verbose):
                if isinstance(result, Exception):
                    raise result
                scans[number] = result
                tick(1)
            give_warnings(notice for scan in scans if scan for notice in scan.warnings)
        census, _, merging = Census.of(
            headers, scans, placed, names, Counter.of(detector), bool(merge_overlaps)
        )
        if detector.verbose and (story := describe_merging(merging, headers)):
            print(story)
        self._begin(census)

    def _begin(self, census: Census) -> None:
        self._census = census
        self._windows: Windows | None = None
        self._truths: dict[int, Truth] = {}
        self._seed = int(np.random.default_rng().integers(2**31))
        self._checks: Checks | None = None

    @property
    def targets(self) -> list[Targets]:
        """Each scene's detections, without repeats and those outside the zones."""
        return TargetsList(
            scan.listed if scan else Targets([], [], scores=[]) for scan in self._census.scans
        )

    def columns(self, scene: int) -> dict[str, Array]:
        """Return what is known of each of a scene's `targets`, besides its box.

        Parameters
        ----------
        scene : int
            The scene's place in the list.

        Returns
        -------
        columns : dict of ndarray
            Any ``group``, ``zone`` and measurements, and a ``weight``. That is the number of
            targets which the detection stands for: all weights add up to the unchecked count.
        """
        return self._census.columns(range(len(self._census.scans))[scene], has_weights=True)

    def total(self) -> tuple[float, float, float]:
        """Return the count of all targets, and the range in which the truth is likely to lie.

        From 8 recorded windows on, this is the checked count with its 95% interval. With every
        window recorded, it is exact. Until then it is the detector's own count, with a range
        that holds about nine times in ten on scenes like those of training.

        Returns
        -------
        count, low, high : float
        """
        count, low, high = self._estimate(self._census.rows([])[0].cells, None)[0]
        return count, low, high

    def counts(
        self, by: str | Sequence[str] | None = None, *, classes: bool = True
    ) -> dict[str, Array]:
        """Return a table of counts, with a row for each zone or group, and class.

        Parameters
        ----------
        by : str or list of str, default=None
            Any of "group", "zone" and "image", or ``[]`` for the whole survey. None is the
            groups and the zones, or the images if there are neither.
        classes : bool, default=True
            Give each class a row of its own, if the detector has any.

        Returns
        -------
        columns : dict of ndarray
            As `pandas.DataFrame` takes it.

            - ``group``, ``image_path``, ``zone``, ``class``: as text.
            - ``count``, ``low``, ``high``: as in `total`. They are NaN if nothing was seen.
            - ``checked``: whether those come from recorded windows, and ``n_windows`` of them.
            - ``listed``: the detections in `targets`.
            - ``area``: what was seen, without no-data, in the square of ``unit``.
            - ``density``: the count over that area.
            - With `measure`: ``mean_area``, ``median_area``, ``std_area`` and so on, of the
              listed targets that touch no edge.
        """
        census = self._census
        names = census.counter.classes if classes else None
        labels: dict[int | None, State] = (
            {None: {}}
            if names is None
            else {n: {"class": str(name)} for n, name in enumerate(names)}
        )
        table = []
        for row in census.rows(census.splits(by)):
            area, unit = census.area(row.cells)
            n_windows = self._checked.n_checked(row.cells) if self._checked else 0
            for label, name in labels.items():
                estimate, is_checked = self._estimate(row.cells, label)
                figures = {
                    "checked": is_checked,
                    "n_windows": n_windows,
                    "listed": census.n_listed(row.cells, label),
                    "area": area,
                    "unit": unit,
                    "density": estimate.value / area if area else np.nan,
                }
                table.append(
                    row.names
                    | name
                    | dict(zip(("count", "low", "high"), estimate, strict=True))
                    | figures
                    | census.summaries(row.cells, label)
                )
        return {
            name: np.array([row[name] for row in table]) for name in (table[0] if table else ())
        }

    def ratio(
        self, first: object, second: object, *, label: object = None, per_area: bool = False
    ) -> tuple[float, float, float]:
        """Return the count of one group over that of another, with its interval.

        It is checked as far as each group is. It speaks of these very scenes, and does not
        allow for how much another well or site would differ.

        Parameters
        ----------
        first, second : str
            The names of two groups.
        label : str or int, default=None
            The class to count. None is all.
        per_area : bool, default=False
            Compare densities, as suits groups of which different areas were seen.

        Returns
        -------
        ratio, low, high : float
        """
        census = self._census
        cells = {row.names["group"]: row.cells for row in census.rows(census.splits("group"))}
        if unknown := [name for name in (first, second) if str(name) not in cells]:
            raise ValueError(
                f"There is no group {unknown[0]!r}, but {first_few(list(cells), 8)}."
            )
        index = None if label is None else int(self._class_indices([label])[0])
        above, below = (self._estimate(cells[str(name)], index)[0] for name in (first, second))
        (top, unit), (bottom, other_unit) = (
            census.area(cells[str(name)]) for name in (first, second)
        )
        if per_area and (unit != other_unit or not unit):
            raise ValueError(
                "The groups' areas are not in one unit, so they have no densities to compare."
            )
        factor = bottom / top if per_area else 1
        ratio, low, high = (factor * value for value in estimates.ratio(above, below))
        return ratio, low, high

    def next_windows(self, n: int, random_state: Seed = None) -> list[Window]:
        """Draw windows that have not been recorded. Check them all, in this order.

        A window is drawn by its area and by what the detector expects or doubts there, and
        holds about six targets at most. To skip the hard ones would bias the count.

        Parameters
        ----------
        n : int
            How many. Fewer are returned if fewer are left.
        random_state : int, RandomState or None, default=None
            None goes on in the survey's own random order, which is saved with it.

        Returns
        -------
        windows : list of Window
            Each has a `scene`, which is an index, and a `region`, as in `Targets`.
        """
        windows = self._all_windows
        order = windows.order(
            check_random_state(self._seed if random_state is None else random_state)
        )
        waiting = order[~np.isin(order, list(self._truths))]
        return [windows[number] for number in waiting[: check_int(n, "n", 0)]]

    def record(self, window: Window, targets: Targets | ArrayLike) -> None:
        """Take the true targets of a window, in place of any that were recorded for it before.

        Parameters
        ----------
        window : Window
            One from `next_windows`.
        targets : Targets or array-like of shape (n_targets, 2)
            In the whole scene's pixels, with labels if classes are to be counted. Only those
            count whose centres lie in the window, in a zone, and on ground that no other scene
            has taken over. So you may give more. Ignored ones never count.
        """
        if not isinstance(window, Window):
            raise TypeError(
                f"window must be one from next_windows; got {type(window).__name__}."
            )
        number, ground = self._all_windows.number_of(window), self._census.ground
        marks = as_targets(targets, "targets")
        classes = np.full(len(marks), NO_CLASS if self._census.n_classes > 1 else 0)
        if marks.labels is not None and self._census.counter.classes is not None:
            classes[~marks.ignored] = self._class_indices(marks.labels[~marks.ignored].tolist())
        shape = ground.headers[window.scene].shape
        if ((marks.positions < -1) | (marks.positions > shape)).any():
            raise ValueError(
                f"Some targets lie outside the {shape} pixels of scene {window.scene}. A "
                "position is a centre's (row, column)."
            )
        positions = np.clip(marks.positions, -0.499, np.subtract(shape, 0.501))
        counts = ~marks.ignored & in_regions(positions, window.region[None])
        counts[counts] = ground.owns(window.scene, positions[counts])
        self._truths[number] = positions[counts], classes[counts]
        self._checks = None

    def windows_needed(self, precision: float) -> int:
        """Estimate how many more windows must be recorded, for the total to be so precise.

        Parameters
        ----------
        precision : float
            Half the width of the interval, as a share of the count: 0.1 for ±10%.

        Returns
        -------
        n_windows : int
            It is rough until a few dozen have been recorded.
        """
        windows = self._all_windows
        (count, low, high), is_checked = self._estimate(self._census.rows([])[0].cells, None)
        wanted = check_real(precision, "precision", 0.0) * count
        expected = windows.part_expected[windows.part_zones == ANY_ZONE].sum(axis=1)
        reach = (high - low) / 2 if is_checked else None
        n_more = estimates.windows_needed(
            windows.chances, expected, len(self._truths), reach, wanted
        )
        return max(n_more, min(ENOUGH_WINDOWS, len(windows)) - len(self._truths))

    @property
    def _all_windows(self) -> Windows:
        if self._windows is None:
            census = self._census
            self._windows = cut_windows(
                census.ground, census.scans, census.n_classes, census.diagonal
            )
        return self._windows

    @property
    def _checked(self) -> Checks | None:
        if self._checks is None and self._truths:
            self._checks = Checks(self._census, self._all_windows, self._truths)
        return self._checks

    def _estimate(self, cells: Sequence[Cell], label: int | None) -> tuple[Estimate, bool]:
        """Return the best count that there is, and whether it is a checked one."""
        checked = self._checked and self._checked.estimate(cells, label)
        return (checked, True) if checked else (self._census.unchecked(cells, label), False)

    def _class_indices(self, labels: Sequence[object]) -> Array:
        indices = {str(name): n for n, name in enumerate(self._census.counter.classes or [])}
        if unknown := [label for label in labels if str(label) not in indices]:
            raise ValueError(
                f"The detector has no class {unknown[0]!r}, but "
                f"{first_few(list(indices), 8) or 'none'}. "
                "Rename that target, or leave it out."
            )
        return np.array([indices[str(label)] for label in labels], int)

    def __repr__(self) -> str:
        (count, low, high), is_checked = self._estimate(self._census.rows([])[0].cells, None)
        state = f"checked in {len(self._truths)} windows" if is_checked else "unchecked"
        figures = f"{count:.0f} ({low:.0f} to {high:.0f})"
        return f"<Survey of {len(self._census.scans)} scenes: {figures}, {state}>"

    def __getstate__(self) -> State:
        return stamp(
            self, saving.to_state(self._census, self._windows, self._truths, self._seed)
        )

    def __setstate__(self, state: State) -> None:
        self._census, self._windows, self._truths, self._seed = saving.from_state(
            unstamp(self, state)
        )
        self._checks = None


def census_of(survey: Survey) -> Census:
    return survey._census


def with_threshold(survey: Survey, threshold: float) -> Survey:
    """Return a view of a survey that lists fewer detections. Its counts stay as they are."""
    view, census = Survey.__new__(Survey), survey._census
    scans = [scan and scan.with_threshold(threshold) for scan in census.scans]
    vars(view).update(vars(survey), _census=replace(census, scans=scans), _checks=None)
    return view


def survey_of(census: Census) -> Survey:
    """Return the survey of scans that have been made elsewhere."""
    survey = Survey.__new__(Survey)
    survey._begin(census)
    return survey
