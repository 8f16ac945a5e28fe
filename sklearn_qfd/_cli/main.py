"""Run `qfd`, with its errors and warnings each on one line."""

from __future__ import annotations

import io
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from .._utils.warning import first_few, one_warning_per_topic
from .parser import make_parser

# The library's messages name its arguments, and here they are flags.
_FLAGS = {
    r"open_scene\([^)]*bands=[^)]*\)": "--bands",
    r"stack=('max', 'mean', 'each'[^,]*), in io.list_scenes": r"--stack \1",
    r" If they are channels of one place, pass [^.]*\.": "",
    r"nodata=\[\]": "--nodata none",
    r"marking='partial'": "--partial",
    r"outlines=False": "--no-outlines",
    r"outlines=True": "--outlines",
    r"zones_crs=(?:'([^']*)')?": r"--zones-crs \1",
    r"overwrite=True": "--overwrite",
    r"(?<=\d), (?=[\d, ]*\d\]\.$)": ",",
    r"\bbands=\[([\d,]+)\]": r"--bands \1",
    r"\b(size|crs|encoding|decimal|unmarked|label|scale|format|units|orientation|regions|shape|zones|groups)="
    r"(?:'([^']*)')?": r"--\1 \2",
    r" ([,.])(?= |$)": r"\1",
}


def _say(kind: str, message: object) -> None:
    """Print a message on one line, with the names of arguments turned into flags."""
    line = " ".join(str(message).split())
    for pattern, flag in _FLAGS.items():
        line = re.sub(pattern, flag, line)
    with suppress(OSError):  # its reader may have gone, which is no reason to hide this
        sys.stdout.flush()
    print(f"qfd: {kind}: {' '.join(line.split())}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = make_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # so that no name can stop a run
    with warnings.catch_warnings(), one_warning_per_topic(is_prompt=True) as log:
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            options.run(options)
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return 130
        except (OSError, ValueError, TypeError, ImportError, MemoryError) as error:
            _say("error", str(error) or type(error).__name__)
            return 1
        finally:
            for topic, subjects in log.subjects.items():
                if len(names := list(dict.fromkeys(subjects))) > 1:
                    with suppress(OSError):
                        print(f"In all, {len(names)} had {topic}: {first_few(names, 5)}")
    return 0
