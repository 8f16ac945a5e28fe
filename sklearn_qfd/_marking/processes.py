"""Work in other processes, which never block the page and never outlive its server."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

# A fork would copy the server's threads' locks, in whatever state they were.
_CONTEXT = multiprocessing.get_context("spawn")
_progress_to: Any = None


class Stopped(OSError):
    """Raised for work whose process has been stopped, or has died."""


def report(*progress: object) -> None:
    """From within a worker, tell its caller how far the work has come."""
    if _progress_to is not None:
        _progress_to.send(("progress", progress))


def _serve(pipe: Any) -> None:
    global _progress_to
    _progress_to = pipe
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server stops us in good order
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, BrokenPipeError):
        while True:
            function, arguments = pipe.recv()
            try:
                answer = "result", function(*arguments)
            except Exception as error:  # whatever it is, the page must hear of it
                answer = "error", str(error) or type(error).__name__
            pipe.send(answer)


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


class Worker:
    """A process that calls functions one at a time. It starts again when it is next needed."""

    def __init__(self, niceness: int = 0) -> None:
        self._niceness, self._is_closed = niceness, False
        self._calling, self._starting = threading.Lock(), threading.Lock()
        self._process: Any = None
        self._pipe: Any = None

    def start(self) -> None:
        with self._starting:
            if self._is_closed:
                raise Stopped("The server is closing.")
            if self._process is None or not self._process.is_alive():
                if self._pipe is not None:
                    self._pipe.close()
                self._pipe, theirs = _CONTEXT.Pipe()
                self._process = _CONTEXT.Process(target=_serve, args=(theirs,), daemon=True)
                self._process.start()
                theirs.close()
                # From here, since its imports come before any code of ours, and take a second.
                with suppress(AttributeError, OSError):  # Windows has no such call
                    if self._niceness:
                        os.setpriority(os.PRIO_PROCESS, self._process.pid, self._niceness)

    def call(
        self,
        function: Callable[..., Any],
        *arguments: object,
        on_progress: Callable[..., None] | None = None,
    ) -> Any:
        with self._calling:
            self.start()
            try:
                self._pipe.send((function, arguments))
                while (answer := self._pipe.recv())[0] == "progress":
                    if on_progress is not None:
                        on_progress(*answer[1])
            except (EOFError, OSError):
                self.stop()
                raise Stopped(
                    "The work was stopped, perhaps for lack of memory. Try again."
                ) from None
        if answer[0] == "error":
            raise ValueError(answer[1])
        return answer[1]

    def stop(self, for_good: bool = False) -> None:
        with self._starting:
            self._is_closed |= for_good
            if self._process is not None:
                self._process.kill()
                self._process.join()
