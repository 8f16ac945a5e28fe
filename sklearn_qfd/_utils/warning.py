"""Warnings that point at the user's own line of code, and are given once in a run."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple


class Notice(NamedTuple):
    """A warning as plain data. One with a `topic` may be true of many a `subject`."""

    message: str
    subject: str = ""
    topic: str = ""


_HELD_BACK: ContextVar[list[Notice] | None] = ContextVar("held-back warnings", default=None)


@contextmanager
def hold_back_warnings() -> Iterator[list[Notice]]:
    """Gather our warnings within this block, to be given later or in another process."""
    notices: list[Notice] = []
    token = _HELD_BACK.set(notices)
    try:
        yield notices
    finally:
        _HELD_BACK.reset(token)


def give_warnings(notices: Iterable[Notice]) -> None:
    for message, subject, topic in notices:
        if topic:
            warn_about(subject, topic, message)
        else:
            warn(message)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, naming the first caller outside this package."""
    if (held_back := _HELD_BACK.get()) is not None:
        return held_back.append(Notice(message))
    package, frame, level = str(Path(__file__).parents[1]), sys._getframe(), 1
    while frame.f_back and (
        Path(frame.f_code.co_filename).is_relative_to(package)
        or frame.f_globals.get("__name__") == "contextlib"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@dataclass
class WarningLog:
    """The first message on each topic in a run, and the names of all that it applies to."""

    is_prompt: bool  # whether a first message is given at once, and not when the run ends
    messages: dict[str, str] = field(default_factory=dict)
    subjects: dict[str, list[str]] = field(default_factory=dict)


_LOG: ContextVar[WarningLog | None] = ContextVar("warning log", default=None)


def warn_about(subject: str, topic: str, message: str) -> None:
    """Warn of something that may be true of many scenes or files, of which this is one."""
    if (held_back := _HELD_BACK.get()) is not None:
        return held_back.append(Notice(message, subject, topic))
    log = _LOG.get()
    if log is None or (log.is_prompt and topic not in log.messages):
        warn(message)
    if log is not None:
        log.messages.setdefault(topic, message)
        log.subjects.setdefault(topic, []).append(subject)


@contextmanager
def one_warning_per_topic(is_prompt: bool = False) -> Iterator[WarningLog]:
    """Merge the calls of `warn_about` within this block. An enclosing block takes them over."""
    if (enclosing := _LOG.get()) is not None:
        yield enclosing
        return
    token = _LOG.set(log := WarningLog(is_prompt))
    try:
        yield log
    finally:
        _LOG.reset(token)
    for topic, message in () if is_prompt else log.messages.items():
        others = log.subjects[topic][1:]
        more = f" The same goes for {len(others)} more: {first_few(others)}." if others else ""
        warn(message + more)


def first_few(names: Sequence[object], count: int = 3) -> str:
    """Return the start of a list of names, for a message."""
    return ", ".join([*map(str, names[:count]), *(["…"] if len(names) > count else [])])
