"""Keep the better model trained in the background, and run it over all the images."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from joblib import cpu_count

from .._detector.learning.marks import MIN_TARGETS
from .._io.project import MARK
from .._utils.aliases import State
from . import jobs
from .processes import Stopped, Worker
from .workspace import Workspace

EFFORT = 1.0
_QUIET_SECONDS = 3.0  # without an edit, before training starts
_NICENESS = 5  # so that the page comes first, though a busy machine does not starve a run
# More marks still help if the quality rose by this much since there were at most this share.
_GAIN, _EARLIER = 0.03, 0.7


class Background:
    """A thread that gives a worker its next long job."""

    def __init__(self, workspace: Workspace, on_survey: Callable[[], None]) -> None:
        self._workspace, self._project, self._on_survey = (
            workspace,
            workspace.project,
            on_survey,
        )
        self._worker, self._wakes = Worker(_NICENESS), threading.Event()
        self._is_closed, self._wants_survey = False, False
        self._edited_at = time.monotonic()  # so that the first view comes before any training
        self._failed_at = -1  # a revision of the marks
        self._effort = EFFORT
        self._trains_on: int | None = None  # the revision of the marks
        self._questions: set[object] = set()
        self._state: State = {"doing": None, "problem": None}
        self._thread = threading.Thread(target=self._loop, daemon=True)
        self._thread.start()

    def note_edit(self) -> None:
        self._edited_at = time.monotonic()

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Start no training while a person waits for the quick model, which it would slow."""
        self._questions.add(question := object())
        try:
            yield
        finally:
            self._questions.discard(question)

    def start_survey(self) -> None:
        is_new = not self._wants_survey
        self._wants_survey, self._state = True, self._state | {"problem": None}
        # A run needs a model of the latest marks, and should not first wait for an older one.
        if is_new and self._trains_on not in (None, self._project.setting("lessons", 0)):
            self._trains_on = None
            self._worker.stop()
        self._wakes.set()

    def cancel_survey(self) -> None:
        if self._wants_survey:
            self._wants_survey = False
            self._worker.stop()

    def close(self) -> None:
        self._is_closed, self._wants_survey = True, False
        self._wakes.set()
        self._worker.stop(for_good=True)
        self._thread.join()

    def status(self) -> State:
        history = self._project.setting("history", [])
        return self._state | {
            "isSurveying": self._wants_survey,
            "model": self._project.setting("model", 0),
            "keepsModel": self._project.setting("keeps model", False),
            "figures": history[-1] if history and "quality" in history[-1] else None,
            "moreMarksHelp": do_more_marks_help(history),
        }

    def _is_model_stale(self) -> bool:
        project = self._project
        lessons, history = project.setting("lessons", 0), project.setting("history", [])
        is_known = (
            bool(history)
            and history[-1]["lessons"] == lessons
            and self._workspace.place.model.exists()
        )
        if is_known or project.setting("keeps model", False):
            return False
        return (
            sum(n for (_, layer), n in project.tally().items() if layer == MARK) >= MIN_TARGETS
        )

    def _loop(self) -> None:
        while not self._is_closed:
            self._wakes.wait(0.5)
            self._wakes.clear()
            is_survey, lessons = self._wants_survey, self._failed_at
            try:
                lessons = self._project.setting("lessons", 0)
                is_quiet = time.monotonic() > self._edited_at + _QUIET_SECONDS
                is_quiet &= not self._questions
                if (
                    is_survey or (is_quiet and lessons != self._failed_at)
                ) and self._is_model_stale():
                    self._train()
                if is_survey and self._wants_survey:
                    self._survey()
            except (OSError, ValueError) as error:
                self._failed_at = lessons
                if not isinstance(error, Stopped) or self._wants_survey or not is_survey:
                    self._state = self._state | {"problem": str(error)}
            self._wants_survey &= not is_survey
            self._state = self._state | {"doing": None}

    def _train(self) -> None:
        self._state = {"doing": "training", "problem": None}
        self._trains_on = self._project.setting("lessons", 0)
        try:
            entry = self._worker.call(
                jobs.train, self._workspace.place, self._effort, max(cpu_count() - 1, 1)
            )
        except Stopped:
            if self._trains_on is None:  # for newer marks, which the next round takes up
                return
            raise
        finally:
            self._trains_on = None
        history = [*self._project.setting("history", []), entry]
        self._project.edit(
            settings={"history": history, "model": self._project.setting("model", 0) + 1}
        )

    def _survey(self) -> None:
        def show(done: int, total: int) -> None:
            self._state = {"doing": "scanning", "problem": None, "done": done, "total": total}

        show(0, len(self._workspace.names))
        self._worker.call(jobs.survey, self._workspace.place, on_progress=show)
        self._on_survey()


def do_more_marks_help(history: list[State]) -> bool | None:
    """Compare the latest held-out quality with that from fewer marks, if both are known."""
    measured = [entry for entry in history if "quality" in entry]
    earlier = [
        entry for entry in measured if entry["marks"] <= _EARLIER * measured[-1]["marks"]
    ]
    return bool(measured[-1]["quality"] > earlier[-1]["quality"] + _GAIN) if earlier else None
