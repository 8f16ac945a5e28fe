"""The arguments of `qfd`."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import NoReturn

from .. import __version__
from .._io.formats.registry import FORMATS, WRITABLE
from .._io.results import SHAPES
from .._scenes.lengths import metres_in
from .detect import detect
from .mark import mark
from .marked import evaluate, train
from .pictures import KINDS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"qfd: error: {message}. See {self.prog} --help.\n")


def _bands(text: str) -> list[int | str]:
    return [
        int(word) if word.isdecimal() else word for word in re.split(r"\s*,\s*", text.strip())
    ]


def _nodata(text: str) -> list[float]:
    return [] if text.casefold() == "none" else [float(word) for word in text.split(",")]


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _length(text: str) -> tuple[float, float | None]:
    """Return a number, and the metres in its unit. Pixels have none."""
    unit = re.sub(r"^\s*[-+\d._]*([eE][-+]?\d+)?", "", text)
    metres = metres_in(unit)
    if metres is None and unit.strip().lower() not in ("", "px", "pixel", "pixels"):
        raise argparse.ArgumentTypeError(f"{text!r} is no length. Write it as 14, 3m or 12um")
    return float(text.removesuffix(unit)), metres


def _add_groups(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--groups",
        metavar="FILE_OR_PATTERN",
        help="wells, sites or dates: a table of image and group, or a regular expression",
    )


def _add_model(command: argparse.ArgumentParser) -> None:
    """Add the arguments of the commands that scan with a saved model."""
    add = command.add_argument
    add(
        "model", type=Path, help="a file from qfd train; from strangers, open only .skops files"
    )
    add("--threshold", type=float, help="the least log-odds; higher finds fewer")
    add(
        "--scale",
        type=_number_or_word,
        default="auto",
        help="the images' pixel size over that of training; by default, as their files declare",
    )
    add("--pictures", type=Path, metavar="FOLDER", help="save a picture of each image")
    add("--picture-format", choices=KINDS, default="png", help="pdf and svg suit a paper")
    add("--backbone", metavar="FOLDER", help="where the model's backbone is, if it has moved")


def _add_marks(command: argparse.ArgumentParser) -> None:
    """Add the arguments of the commands that read marks."""
    add = command.add_argument
    add("images", type=Path, help="an image, or a folder of them")
    add("marks", type=Path, help="a file of marks (annotations), or a folder of them")
    add(
        "--size",
        type=_length,
        help="the width of targets marked as points: pixels, or as 3m or 12um",
    )
    _add_groups(command)
    add("--format", metavar="NAME", help=f"read only this format: {', '.join(FORMATS)}")
    add("--label", help="the column that holds the classes")
    add(
        "--regions",
        metavar="LABEL",
        help="the label of shapes that outline where marking is complete",
    )
    add(
        "--unmarked",
        choices=["warn", "skip", "background"],
        default="warn",
        help="what to do with images that have no marks",
    )
    add("--crs", help="the marks' coordinate system, as EPSG:32633, or 'pixels'")
    add(
        "--units",
        type=_number_or_word,
        default="auto",
        help=(
            "pixels, fractions, percent or microns; or the size of a pixel in the marks' units"
        ),
    )
    add(
        "--orientation",
        choices=["auto", "shown", "stored"],
        default="auto",
        help="how photographs with an EXIF turn were marked",
    )
    add("--encoding", help="the encoding of the marks' text, as cp1252")
    add("--decimal", choices=[".", ","], help="the decimal mark of a table")
    add(
        "--review",
        type=Path,
        metavar="FOLDER",
        help=(
            "save sheets of the detections that have no mark, and of the marks that were missed"
        ),
    )


def _add_training(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="MODEL",
        help="the file to save; one that ends in .skops is safe to share",
    )
    add(
        "--partial",
        dest="marking",
        action="store_const",
        const="partial",
        help="only some of the targets are marked",
    )
    add(
        "--outlines",
        action=argparse.BooleanOptionalAction,
        help="learn outlines even from boxes, or never; by default, if the marks have them",
    )
    add("--subgroup", default="full", help="'flip_lr' if targets have a way up")
    add(
        "--effort",
        type=float,
        help="1 by default; up to about 5, more is slower and better; 0 tunes nothing",
    )
    add("--backbone", help="a pretrained model or its folder, as timm/resnet18.a1_in1k")
    add("--seed", type=int, default=0, help="the seed for sampling filters and examples")
    add("--overwrite", action="store_true", help="replace a file even if it is no model")
    command.set_defaults(scale="auto")


def _add_detection(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("images", type=Path, nargs="+", help="images, or folders of them")
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help=".gpkg, .geojson, .csv, or .json for COCO; or a folder, with --format",
    )
    add("--format", metavar="NAME", help=f"the output's format: {', '.join(WRITABLE)}")
    add("--crs", help="the output's coordinate system, as EPSG:4326, or 'pixels'")
    add(
        "--counts",
        type=Path,
        metavar="FILE",
        help="save the corrected counts of each image, zone or group, as CSV",
    )
    add("--shape", choices=SHAPES, help="what to write of each target; most formats take boxes")
    add("--measure", action="store_true", help="add each target's size, shape and brightness")
    add(
        "--weights",
        action="store_true",
        help="add a weight to each row; they add up to the count",
    )
    add(
        "--zones",
        type=Path,
        metavar="FILE",
        help="count only within these polygons, each by itself",
    )
    add("--zones-crs", metavar="CRS", help="the zones' coordinate system, or 'pixels'")
    _add_groups(command)
    add(
        "--by-image",
        action="store_true",
        help="split the counts by image too, with ranges and areas",
    )
    add(
        "--no-merge",
        dest="merge",
        action="store_false",
        help="count images apart even if they overlap on the map",
    )
    add("--scheduler", metavar="ADDRESS", help="scan on the workers of this Dask scheduler")
    add("--resume", action="store_true", help="go on from the images that a run has finished")
    add("--overwrite", action="store_true", help="replace files even if they hold other data")


def _add_marking(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("images", type=Path, help="an image, or a folder of them")
    add(
        "--project",
        type=Path,
        metavar="FOLDER",
        help="where the work is kept; by default, IMAGES-marks",
    )
    add("--model", type=Path, metavar="FILE", help="start from this model's suggestions")
    add("--port", type=int, metavar="N", help="the server's port; 0 takes a free one")
    add("--no-browser", action="store_true", help="only print the page's address")


def _add_stacks(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--stack",
        type=lambda text: int(text) if text.isdecimal() else text,
        metavar="CHOICE",
        help="what to take of focal planes: max, mean, each, or a plane's number from 1",
    )
    add(
        "--channels",
        type=lambda text: [word.strip() for word in text.split(",")],
        metavar="WORDS",
        help="join files whose names differ only in these words as channels, as DAPI,GFP",
    )


def _add_common(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--bands", type=_bands, help="the bands to use: numbers from 1, or names, as 1,2,3")
    add("--nodata", type=_nodata, help="the value for no data, or 'none'")
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="the number of threads")
    add("-q", "--quiet", action="store_true", help="show no progress")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="qfd", description="Learn from marked images to find targets in others."
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(required=True, metavar="{mark,train,detect,evaluate}")
    for run, purpose, additions in (
        (
            mark,
            "mark images in a browser while the model learns, and check the count",
            [_add_marking],
        ),
        (
            train,
            "fit a detector to images and their marks",
            [_add_marks, _add_training, _add_common],
        ),
        (
            detect,
            "find targets, and write them to a file",
            [_add_model, _add_detection, _add_common],
        ),
        (
            evaluate,
            "compare detections and counts with marks",
            [_add_model, _add_marks, _add_common],
        ),
    ):
        command = subparsers.add_parser(
            run.__name__, help=purpose, description=f"{purpose.capitalize()}."
        )
        command.set_defaults(run=run)
        for add_arguments in (*additions, _add_stacks):
            add_arguments(command)
    return parser
