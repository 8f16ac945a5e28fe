"""A project's survey: its tables, its downloads, and the checking of its count."""

from __future__ import annotations

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._io.project import CHECK, Shape
from .._io.writing import Output
from .._plots.scenes import plot_detections
from .._scenes.targets import Targets, in_regions
from .._survey.survey import Survey, census_of, with_threshold
from .._survey.tables import Entries, write_counts
from .._survey.windows import Window
from .._utils.aliases import Array, State
from .._utils.optional import import_extra
from .._utils.plain_json import from_json, to_json
from .workspace import Workspace, drawings_of, new_shape, targets_of

_CLASSES = {"Survey": Survey, "Targets": Targets}
_MOST_DRAWN = 2500  # detections in a view; beyond that, only their centres are sent
_PAGE, _N_BINS = 50, 24
_WANTED_PRECISION = 0.1
DOWNLOADS = ("counts.csv", "targets.csv", "targets.gpkg", "figure.pdf", "model.skops")


@dataclass(frozen=True)
class Run:
    """One scan of all the images, as `survey.state` keeps it. Its keys may not change."""

    number: int  # by which its checks are told from those of other runs
    survey: Survey
    threshold: float
    are_points: bool
    made_of: State  # the project's settings that it depends on, as they were
    notes: list[str]

    def to_json(self) -> str:
        return to_json(vars(self), _CLASSES)

    @classmethod
    def read(cls, path: Path) -> Run:
        try:
            return cls(**from_json(path.read_text("ascii"), _CLASSES))
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"{path} cannot be read ({error}). Run on all images again."
            ) from None


class Results:
    """Checked targets are shapes of a layer of their own, so no model ever learns from them."""

    def __init__(self, workspace: Workspace, run: Run) -> None:
        self._workspace, self.run, self._project = workspace, run, workspace.project
        self._names = [header.name for header in census_of(run.survey).ground.headers]
        self._scenes = {name: number for number, name in enumerate(self._names)}
        self._shown: tuple[float, Survey] | None = None
        for window in self._recorded:
            self._record(window)

    @property
    def threshold(self) -> float:
        return float(self._project.setting(f"threshold {self.run.number}", self.run.threshold))

    @property
    def survey(self) -> Survey:
        """The survey, with only those detections listed that reach the threshold."""
        if self._shown is None or self._shown[0] != self.threshold:
            self._shown = self.threshold, with_threshold(self.run.survey, self.threshold)
        return self._shown[1]

    def summary(self, by: str | None) -> State:
        survey, census = self.survey, census_of(self.survey)
        table = survey.counts(by)
        splits = ["image", *(census.splits(None) if census.splits(None) != ["image"] else [])]
        is_stale = any(self._project.setting(k, 0) != v for k, v in self.run.made_of.items())
        return self._estimate() | {
            "table": {
                name: table[name].tolist()
                for name in table
                if not name.startswith(("mean_", "std_", "median_")) or name == "median_area"
            },
            "splits": splits,
            "by": by or census.splits(None)[-1],
            "listed": sum(map(len, survey.targets)),
            "threshold": self.threshold,
            "modelThreshold": self.run.threshold,
            "measures": [
                name
                for name, values in self._columns().items()
                if values.dtype.kind == "f" and np.isfinite(values).any()
            ],
            "notes": self.run.notes[:20],
            "isStale": is_stale,
        }

    def _estimate(self) -> State:
        survey = self.survey
        count, low, high = survey.total()
        return {
            "count": count,
            "low": low,
            "high": high,
            "isChecked": bool(survey.counts([], classes=False)["checked"][0]),
            "windows": len(self._recorded),
            "windowsNeeded": survey.windows_needed(_WANTED_PRECISION),
        }

    def _columns(self) -> dict[str, Array]:
        """Return a table of all listed targets. A measurement that an image lacks is NaN."""
        census, parts = census_of(self.survey), []
        for number, scan in enumerate(census.scans):
            if scan is not None and scan.n_listed:
                found, n = scan.found, scan.n_listed
                parts.append(
                    {
                        "scene": np.full(n, number),
                        "row": np.arange(n),
                        "score": np.asarray(found.scores)[:n],
                    }
                    | scan.columns
                )
        names = dict.fromkeys(name for part in parts for name in part)
        return {
            name: np.concatenate(
                [part.get(name, np.full(len(part["row"]), np.nan)) for part in parts]
            )
            for name in names
        }

    def targets(self, measure: str, is_falling: bool, page: int) -> State:
        """Return a histogram of one measurement, and a page of the targets in its order."""
        columns = self._columns()
        if measure not in columns or columns[measure].dtype.kind != "f":
            return {"rows": [], "total": 0, "edges": [], "heights": [], "unit": ""}
        values = columns[measure]
        order = np.argsort(-values if is_falling else values, kind="stable")
        heights, edges = np.histogram(values[np.isfinite(values)], _N_BINS)
        rows = []
        for place in order[page * _PAGE :][:_PAGE]:
            scene = int(columns["scene"][place])
            target = census_of(self.survey).scan(scene).found[columns["row"][place]]
            label = drawings_of(target)[0]["label"]
            rows.append(
                {
                    "image": self._names[scene],
                    "box": np.asarray(target)[0].tolist(),
                    "label": label,
                    "value": values[place],
                }
            )
        units = np.unique(columns["unit"]).tolist()
        return {
            "rows": rows,
            "total": len(order),
            "edges": edges.tolist(),
            "heights": heights.tolist(),
            "unit": " or ".join(units),
        }

    def detections(self, image: str, view: list[float]) -> State:
        """Return the listed targets in a plain box, or all centres if those are many."""
        scan = (
            census_of(self.survey).scans[self._scenes[image]] if image in self._scenes else None
        )
        if scan is None:
            return {"shapes": [], "centres": []}
        centres = scan.found.positions[: scan.n_listed]
        rows = np.flatnonzero(in_regions(centres, np.array([view])))
        if len(rows) > _MOST_DRAWN:
            return {"shapes": [], "centres": centres.round().astype(int).ravel().tolist()}
        return {"shapes": drawings_of(scan.found[rows], self.run.are_points), "centres": []}

    def download(self, name: str, image: str, by: str | None) -> bytes:
        """Return one of the `DOWNLOADS`, but for the model. The figure is of one image."""
        census = census_of(self.survey)
        with tempfile.TemporaryDirectory(prefix="qfd-") as folder:
            path = Path(folder, name)
            if name == "counts.csv":
                write_counts(path, self.survey, None if by is None else [by], is_brief=False)
            elif name == "figure.pdf":
                figure = import_extra("matplotlib.figure", "plot").Figure(
                    (8, 7), layout="compressed"
                )
                found = (
                    self.survey.targets[self._scenes[image]]
                    if image in self._scenes
                    else Targets([])
                )
                scene = self._workspace.scene(self._workspace.numbers[image])
                plot_detections(scene, found, ax=figure.add_subplot()).set_axis_off()
                figure.savefig(path, dpi=300)
            else:
                has_outlines = any(scan and scan.found.outlines for scan in census.scans)
                shape = "point" if self.run.are_points else "outline" if has_outlines else "box"
                entries = Entries(
                    census, lambda number: census.scan(number).listed, has_weights=True
                )
                Output.of(path, None, None, True, shape).write(
                    entries, census.counter.classes or []
                )
            return path.read_bytes()

    @property
    def _recorded(self) -> list[Window]:
        rows = self._project.setting(f"checked {self.run.number}", [])
        return [
            Window(scene, (top, left, bottom, right))
            for scene, top, left, bottom, right in rows
        ]

    def _shapes_in(self, window: Window) -> list[Shape]:
        shapes = self._project.shapes(self._names[window.scene], (CHECK,))
        shapes = [shape for shape in shapes if shape.run == self.run.number]
        centres = np.reshape([shape.box[:2] for shape in shapes], (-1, 2))
        return [
            shape
            for shape, is_in in zip(
                shapes, in_regions(centres, window.region[None]), strict=True
            )
            if is_in
        ]

    def _record(self, window: Window) -> None:
        self.run.survey.record(window, targets_of(self._shapes_in(window)))
        self._shown = None

    def _window_at(self, place: int) -> Window | None:
        every = self._recorded + self.run.survey.next_windows(1)
        return every[place] if 0 <= place < len(every) else None

    def open_window(self, place: int | None) -> State:
        """Return a checked window by its place, or the next with its detections filled in."""
        place, key = (
            len(self._recorded) if place is None else place,
            f"opened {self.run.number}",
        )
        if (window := self._window_at(place)) is None:
            return self._estimate() | {"window": None}
        name = self._names[window.scene]
        if place >= self._project.setting(key, 0):
            found = self.survey.targets[window.scene]
            drawings = drawings_of(
                found[in_regions(found.positions, window.region[None])], self.run.are_points
            )
            changes = [
                (None, new_shape(name, CHECK, drawing, self.run.number)) for drawing in drawings
            ]
            self._project.edit(changes, {key: place + 1})
        return self._estimate() | {
            "window": {"place": place, "image": name, "box": window.region.tolist()}
        }

    def confirm_window(self, place: int) -> None:
        """Take the shapes that are now in a window for its true targets."""
        window, recorded = self._window_at(place), self._recorded
        if window is None or place >= self._project.setting(f"opened {self.run.number}", 0):
            raise ValueError("That window has not been opened. Reload the page.")
        self._record(window)
        rows = [[other.scene, *other.bounds] for other in dict.fromkeys([*recorded, window])]
        self._project.edit(settings={f"checked {self.run.number}": rows})

    def follow_edits(self, images: set[str]) -> None:
        """Record again the checked windows of these images, whose shapes have changed."""
        for window in self._recorded:
            if self._names[window.scene] in images:
                self._record(window)
