"""The arguments of `qfd`, and its errors and warnings, each on one line."""

from __future__ import annotations

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from .. import __version__
from . import commands

# The library's messages name its arguments, and here they are flags.
_FLAGS = {
    r"open_scene\([^)]*bands=[^)]*\)": "--bands",
    r"nodata=\[\]": "--nodata none",
    r"\b(size|crs|encoding|decimal|unmarked|label)=(?:'([^']*)')?": r"--\1 \2",
    r" ([,.])(?= |$)": r"\1",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"qfd: error: {message}. See {self.prog} --help.\n")


def _bands(text: str) -> list[int | str]:
    return [
        int(word) if word.isdecimal() else word for word in re.split(r"\s*,\s*", text.strip())
    ]


def _nodata(text: str) -> list[float]:
    return [] if text.casefold() == "none" else [float(word) for word in text.split(",")]


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="qfd", description="Learn from marked images to find targets in others."
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(required=True, metavar="{train,detect,evaluate}")
    train = subparsers.add_parser("train", help="fit a detector to images and their marks")
    detect = subparsers.add_parser("detect", help="find targets, and write them to a file")
    evaluate = subparsers.add_parser("evaluate", help="compare detections with marks")
    for command, run in (
        (train, commands.train),
        (detect, commands.detect),
        (evaluate, commands.evaluate),
    ):
        command.set_defaults(run=run)
        add = command.add_argument
        if command is not train:
            add(
                "model", type=Path, help="a file from qfd train; open only those that you trust"
            )
        add(
            "images",
            type=Path,
            nargs="+" if command is detect else None,
            help="an image, or a folder of them",
        )
        if command is not detect:
            add(
                "marks",
                type=Path,
                help="COCO, VOC, YOLO, a table or a layer; or a folder of them",
            )
            add("--size", type=float, help="the width in pixels of targets marked as points")
            add("--label", help="the column that holds the classes")
            add(
                "--regions",
                metavar="LABEL",
                help="the label of boxes that outline where marking is complete",
            )
            add(
                "--unmarked",
                choices=["warn", "skip", "background"],
                default="warn",
                help="what to do with images that have no marks",
            )
            add("--crs", help="the marks' coordinate system, as EPSG:32633, or 'pixels'")
            add("--encoding", help="the encoding of the marks' text, as cp1252")
            add("--decimal", choices=[".", ","], help="the decimal mark of a table")
        if command is not train:
            add("--threshold", type=float, help="the least log-odds; higher finds fewer")
            add("--pictures", type=Path, metavar="FOLDER", help="save a picture of each image")
        add("--bands", type=_bands, help="numbers from 1, or names, as 1,2,3")
        add("--nodata", type=_nodata, help="the value for no data, or 'none'")
        add("--jobs", type=int, help="the number of threads")
        add("-q", "--quiet", action="store_true", help="show no progress")
    train.add_argument("-o", "--output", type=Path, required=True, metavar="MODEL")
    train.add_argument("--subgroup", default="full", help="'flip_lr' if targets have a way up")
    train.add_argument(
        "--effort", type=float, help="the time spent on tuning; 1 by default, 0 for none"
    )
    train.add_argument("--backbone", help="a pretrained model, as timm/resnet18.a1_in1k")
    train.add_argument(
        "--seed", type=int, default=0, help="the seed for sampling filters and examples"
    )
    detect.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help=".gpkg, .geojson, .csv, or .json for COCO",
    )
    return parser


def _say(kind: str, message: object) -> None:
    """Print a message on one line, with the names of arguments turned into flags."""
    line = " ".join(str(message).split())
    for pattern, flag in _FLAGS.items():
        line = re.sub(pattern, flag, line)
    sys.stdout.flush()
    print(f"qfd: {kind}: {' '.join(line.split())}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(arguments)
    with warnings.catch_warnings():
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
    return 0
