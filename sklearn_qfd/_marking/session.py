"""An open project: everything that the page can ask or do, in plain data."""

from __future__ import annotations

import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

from .._detector.estimator import SceneDetector
from .._detector.learning.marks import MAX_CLASSES
from .._detector.model_files import save_model
from .._io.destination import check_folder
from .._io.images import list_images
from .._io.locks import lock_file
from .._io.project import AREA, CHECK, FILE_NAME, MARK, REJECTION, ZONE, Change, Shape
from .._utils.aliases import State
from .._utils.checks import check_choice, check_real
from .._utils.warning import hold_back_warnings
from . import importing
from .pictures import Pictures, describe
from .processes import Worker
from .results import DOWNLOADS, Results, Run
from .training import Background
from .tutor import ask_tutor
from .workspace import DEFAULT_CLASS, Place, Workspace

_LONGEST_PATTERN = 200


class Session:
    """Images are named by their numbers. Every method may be called from any thread."""

    def __init__(
        self, place: Place, model: SceneDetector | None = None, **reading: Any
    ) -> None:
        _check_folder(place)
        with ExitStack() as stack:
            lock = stack.enter_context((place.folder / ".lock").open("ab"))
            lock_file(
                lock, f"Another qfd mark has {place.folder} open. Use its page, or stop it."
            )
            self.workspace = Workspace(place, may_write=True, **reading)
            self._project = self.workspace.project
            stack.callback(self._project.close)
            if model is not None:
                self._adopt(model)
            self._pictures, self._tutor, self._lock = Pictures(), Worker(), threading.RLock()
            self._results: Results | None = None
            stack.callback(self._tutor.stop, for_good=True)
            self._background = Background(self.workspace, self._forget_results)
            stack.callback(self._background.close)
            self.close = stack.pop_all().close

    def _adopt(self, model: SceneDetector) -> None:
        """Start from a given model, and keep it until the user asks for one of their own."""
        save_model(model, self.workspace.place.model)
        names = [DEFAULT_CLASS] if model.classes_ is None else list(map(str, model.classes_))
        used = {shape.label for shape in self._project.shapes(layers=(MARK,))}
        settings = {
            "classes": [
                *names,
                *(name for name in self.workspace.classes if name in used - set(names)),
            ],
            "keeps model": True,
            "model": self._project.setting("model", 0) + 1,
            "history": [],
        }
        self._project.edit(settings=settings)

    def _image(self, number: object) -> int:
        if not isinstance(number, int) or not 0 <= number < len(self.workspace.names):
            raise ValueError("There is no such image. Reload the page.")
        return number

    def status(self) -> State:
        """Return all that may change without this page's doing."""
        tally, survey = self._project.tally(), self.workspace.place.survey
        return self._background.status() | {
            "revision": self._project.setting("revision", 0),
            "classes": self.workspace.classes,
            "size": self.workspace.point_size,
            "progress": {
                number: [tally.get((name, layer), 0) for layer in (MARK, AREA, ZONE)]
                for name in {name for name, _ in tally}
                if (number := self.workspace.numbers.get(name)) is not None
            },
            "groups": len(set((self._project.setting("groups") or {}).values())),
            "survey": str(survey.stat().st_mtime_ns) if survey.exists() else None,
        }

    def project(self) -> State:
        place, marked = self.workspace.place, {name for name, _ in self._project.tally()}
        absent = sorted(marked - set(self.workspace.names))
        return {
            "title": place.images.name,
            "folder": str(place.folder),
            "images": self.workspace.names,
            "absent": absent,
        }

    def image(self, image: int) -> State:
        return describe(self.workspace.scene(self._image(image)))

    def tile(
        self,
        image: int,
        place: tuple[int, int, int],
        bands: Sequence[int],
        ranges: Sequence[float],
    ) -> bytes:
        return self._pictures.tile(
            self.workspace.scene(self._image(image)), place, bands, ranges
        )

    def shapes(self, image: int) -> State:
        revision = self._project.setting("revision", 0)
        shapes = self._project.shapes(self.workspace.names[self._image(image)])
        return {"revision": revision, "shapes": [shape.to_plain() for shape in shapes]}

    def edit(self, changes: Sequence[Sequence[State | None]]) -> State:
        """Save changes, each of a shape as it was and as it is to be."""
        checked: list[Change] = []
        for before, after in changes:
            old, new = (
                None if side is None else Shape.from_plain(side) for side in (before, after)
            )
            checked.append((old, new))
        classes = self.workspace.classes
        for shape in filter(None, (after for _, after in checked)):
            self._check_place(shape, classes)
        revision = self._project.edit(checked)
        with suppress(OSError):  # the edit is saved, whatever becomes of this
            self._tutor.start()  # so that it is ready by the tenth mark
        self._background.note_edit()
        if images := {
            side.image for change in checked for side in change if side and side.layer == CHECK
        }:
            with self._open_results() as results:
                results.follow_edits(images)
        return {"revision": revision}

    def _check_place(self, shape: Shape, classes: Sequence[str]) -> None:
        if shape.image not in self.workspace.numbers:
            raise ValueError("There is no such image. Reload the page.")
        if shape.layer in (MARK, CHECK) and shape.label not in classes:
            raise ValueError(f"There is no class {shape.label!r} any more. Choose another.")
        if shape.layer == AREA and shape.kind != "box":
            raise ValueError("A finished area must be a box.")
        sides = self.workspace.scene(self.workspace.numbers[shape.image]).shape
        if not all(
            -0.5 <= middle <= side - 0.5
            for middle, side in zip(shape.box[:2], sides, strict=True)
        ):
            raise ValueError("The middle of a shape must lie on the image. Draw it again.")

    def set_class(self, old: str | None, new: str | None) -> None:
        """Add a class, rename one, or remove one that no mark has."""
        classes, new = (
            self.workspace.classes,
            None if new is None else " ".join(str(new).split()),
        )
        if old is not None and old not in classes:
            raise ValueError(f"There is no class {old!r} any more. Reload the page.")
        if new is not None and not 0 < len(new) <= 100:
            raise ValueError("Give the class a name of up to 100 characters.")
        if new is not None and new.casefold() in {
            name.casefold() for name in classes if name != old
        }:
            raise ValueError(f"There is a class {new!r} already. Choose another name.")
        members = [
            shape for shape in self._project.shapes(layers=(MARK,)) if shape.label == old
        ]
        if new is None and (members or len(classes) == 1):
            raise ValueError("That class is in use. Give its marks another class first.")
        if old is None and len(classes) >= MAX_CLASSES:
            raise ValueError(f"There may be {MAX_CLASSES} classes at the most. Merge some.")
        renamed = (
            [*classes, new]
            if old is None
            else [new if name == old else name for name in classes]
        )
        changes = [(shape, replace(shape, label=str(new))) for shape in members]
        self._project.edit(changes, {"classes": [name for name in renamed if name is not None]})

    def set_size(self, size: float) -> None:
        """Say how wide the targets are that are marked as points."""
        lessons = self._project.setting("lessons", 0) + 1
        self._project.edit(
            settings={"size": check_real(size, "The size", 2, 2000), "lessons": lessons}
        )

    def train_own_model(self) -> None:
        self._project.edit(settings={"keeps model": False})

    def suggestions(self, image: int, view: list[float]) -> list[State]:
        found: list[State] = self._ask("suggestions", self._image(image), _numbers(view, 4))
        return found

    def target_at(self, image: int, position: list[float]) -> State | None:
        found: State | None = self._ask("target_at", self._image(image), _numbers(position, 2))
        return found

    def next_area(self, image: int) -> State | None:
        found: State | None = self._ask(
            "next_area", self._image(image), self._project.setting("revision", 0)
        )
        return found

    def _ask(self, question: str, *arguments: object) -> Any:
        with self._background.waiting():
            return self._tutor.call(ask_tutor, self.workspace.place, question, *arguments)

    def bring_in(
        self, kind: str, uploads: Mapping[str, bytes], are_complete: bool = True
    ) -> State:
        """Add the marks, the zones or the groups that some files hold."""
        check_choice(kind, "What is brought in", ("marks", "zones", "groups"))
        shapes: list[Shape] = []
        settings: State = {}
        with hold_back_warnings() as notices, importing.as_files(uploads) as files:
            if kind == "groups":
                settings["groups"] = importing.groups_by_name(
                    self.workspace, files[0] if files else None
                )
            elif kind == "zones":
                shapes = importing.imported_zones(self.workspace, files)
            else:
                shapes = importing.imported_marks(self.workspace, files, are_complete)
                used = {shape.label for shape in self._project.shapes(layers=(MARK,))}
                kept = [
                    name
                    for name in self.workspace.classes
                    if name in used or name != DEFAULT_CLASS
                ]
                names = dict.fromkeys(
                    [*kept, *(shape.label for shape in shapes if shape.layer == MARK)]
                )
                if len(names) > MAX_CLASSES:
                    raise ValueError(
                        f"Those marks have over {MAX_CLASSES} classes. Merge some, or drop "
                        "the labels."
                    )
                settings["classes"] = list(names) or [DEFAULT_CLASS]
        self._project.edit([(None, shape) for shape in shapes], settings)
        n_added = sum(shape.layer not in (AREA, REJECTION) for shape in shapes)
        return {"added": n_added, "notes": list(dict.fromkeys(n.message for n in notices))[:5]}

    def set_groups(self, pattern: str) -> None:
        """Group the images by a regular expression, or with an empty one, not at all."""
        try:
            compiled = re.compile(str(pattern)[:_LONGEST_PATTERN]) if pattern else None
        except re.error as error:
            raise ValueError(
                f"That is no regular expression ({error}). Try ^([^_]+)_"
            ) from None
        self._project.edit(
            settings={"groups": importing.groups_by_name(self.workspace, compiled)}
        )

    def start_survey(self) -> None:
        self._background.start_survey()

    def cancel_survey(self) -> None:
        self._background.cancel_survey()

    def _forget_results(self) -> None:
        with self._lock:
            self._results = None

    @contextmanager
    def _open_results(self) -> Iterator[Results]:
        with self._lock:
            if self._results is None:
                if not self.workspace.place.survey.exists():
                    raise ValueError("There are no results yet. Run on all images first.")
                self._results = Results(self.workspace, Run.read(self.workspace.place.survey))
            yield self._results

    def results(self, by: str | None = None, threshold: float | None = None) -> State:
        with self._open_results() as results:
            if threshold is not None:
                key = f"threshold {results.run.number}"
                self._project.edit(
                    settings={key: check_real(threshold, "The threshold", -50, 50)}
                )
            return results.summary(by)

    def targets(self, measure: str, falling: bool, page: int) -> State:
        with self._open_results() as results:
            return results.targets(measure, bool(falling), max(int(page), 0))

    def detections(self, image: int, view: list[float]) -> State:
        with self._open_results() as results:
            return results.detections(
                self.workspace.names[self._image(image)], _numbers(view, 4)
            )

    def download(self, name: str, image: int, by: str | None) -> bytes:
        if check_choice(name, "The download", DOWNLOADS) == "model.skops":
            if not self.workspace.place.model.exists():
                raise ValueError("There is no model yet. Mark ten targets, and let it train.")
            return self.workspace.place.model.read_bytes()
        with self._open_results() as results, hold_back_warnings():
            return results.download(name, self.workspace.names[self._image(image)], by)

    def open_window(self, place: int | None = None) -> State:
        with self._open_results() as results:
            return results.open_window(place) | {"run": results.run.number}

    def confirm_window(self, place: int) -> State:
        with self._open_results() as results:
            results.confirm_window(place)
        return self.open_window()


def _numbers(values: Sequence[float], count: int) -> list[float]:
    if len(values) != count:
        raise ValueError(f"{count} numbers were expected. Reload the page.")
    return [check_real(value, "A place", -1e8, 1e8) for value in values]


def _check_folder(place: Place) -> None:
    """Make the project's folder, unless it would mix with the images or with other files."""
    folder = place.folder
    if not place.images.exists():
        raise FileNotFoundError(f"{place.images} does not exist. Name a folder of images.")
    if place.images.is_dir() and folder.resolve() == place.images.resolve():
        raise ValueError(
            "The project needs a folder of its own, apart from the images. Pass --project."
        )
    check_folder(folder, may_make=True)
    if not (folder / FILE_NAME).exists():
        list_images(place.images)  # so that no folder is made for nothing
        with suppress(FileNotFoundError):
            if any(not entry.name.startswith(".") for entry in folder.iterdir()):
                raise ValueError(
                    f"{folder} holds other files, and no project. Pass --project with a new "
                    "folder."
                )
    folder.mkdir(parents=True, exist_ok=True)
