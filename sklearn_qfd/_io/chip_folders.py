"""Chips in a folder for each class, perhaps within folders for training and testing."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._scenes.files import SUFFIXES
from .._scenes.opening import open_source
from .._utils.aliases import Array
from .._utils.warning import warn
from .images import files_in
from .labels import normalise_labels

# Whether each is for testing. Validation counts as training, unless there is no other test.
SPLITS = {"train": False, "training": False, "test": True, "testing": True}
SPLITS |= dict.fromkeys(("val", "valid", "validation"), False)


def test_flags(splits: list[str]) -> Array:
    has_test = any(SPLITS[name] for name in splits)
    return np.array([SPLITS[name] if has_test else name.startswith("val") for name in splits])


def read_folder(folder: Path, side: int | None, channel_axis: object) -> dict[str, Array]:
    """Return the images, labels and any test mask of a folder with one subfolder a class."""
    files = [file for file in files_in(folder, SUFFIXES) if file.parent != folder]
    if not files:
        raise ValueError(f"{folder} has no subfolders with images. Give each class one.")
    ways = [file.relative_to(folder).parts[:-1] for file in files]
    is_split = any(way[0].casefold() in SPLITS for way in ways)
    for file, way in zip(files, ways, strict=True):
        if len(way) != 1 + is_split or (is_split and way[0].casefold() not in SPLITS):
            form = "train/CLASS/ or test/CLASS/" if is_split else "a folder named for its class"
            raise ValueError(f"{file} has no clear class. Put each image directly in {form}.")
    arrays: dict[str, Array] = {
        "images": _stack_chips(files, _read_all(files, channel_axis), side),
        "labels": np.array(normalise_labels([way[-1] for way in ways])),
    }
    if is_split and (flags := test_flags([way[0].casefold() for way in ways])).any():
        arrays["test"] = flags
    return arrays


def _read_all(files: list[Path], channel_axis: object) -> list[Array]:
    """Read each file's pixels. An alpha band is dropped unless other chips measure in it."""
    chips, alphas, with_gaps = [], [], []
    for file in files:
        scene = open_source(file, None, None, channel_axis)
        alpha = scene.decoding.alpha if scene.decoding.palette is None else None
        decoding = replace(scene.decoding, alpha=None, bands=None)
        values = replace(scene, decoding=decoding).read(scene.whole)
        if np.ma.is_masked(values) and decoding.palette is None:
            with_gaps.append(file)
        chips.append(np.asarray(values))
        alphas.append(alpha)
    if with_gaps:
        warn(
            f"{len(with_gaps)} chips hold no-data, as does {with_gaps[0]}. Their scores mean "
            "nothing, and they would spoil a model. Drop them, or fill their gaps."
        )
    # In one chip infrared may pass for transparency, but not in all.
    measured = {
        chip.shape[2] for chip, alpha in zip(chips, alphas, strict=True) if alpha is None
    }
    return [
        chip if alpha is None or chip.shape[2] in measured else np.delete(chip, alpha, 2)
        for chip, alpha in zip(chips, alphas, strict=True)
    ]


def centre(chips: Array, shape: tuple[int, int]) -> Array:
    """Crop (n, h, w, ...) chips. The centre pixel of an even side is just after its middle."""
    top, left = (n // 2 - side // 2 for n, side in zip(chips.shape[1:], shape, strict=False))
    return chips[:, top : top + shape[0], left : left + shape[1]]


def _stack_chips(files: list[Path], chips: list[Array], side: int | None) -> Array:
    """Stack the chips, cropped about their centres to the size of the smallest."""
    shapes = np.array([chip.shape for chip in chips])
    (height, width, _), depth = shapes.min(axis=0), shapes[:, 2].max()
    if len(
        odd := np.flatnonzero((shapes[:, 2] != depth) & ((shapes[:, 2] > 1) | (depth != 3)))
    ):
        raise ValueError(
            f"{files[odd[0]]} has {shapes[odd[0], 2]} band(s), and "
            f"{files[shapes[:, 2].argmax()]} {depth}. Give images of one kind."
        )
    smallest = files[shapes[:, :2].min(axis=1).argmin()]
    if side is not None and side > min(height, width):
        raise ValueError(
            f"Choose a side of at most {min(height, width)}, which {smallest} has."
        )
    if side is None and np.ptp(shapes[:, :2], axis=0).any():
        warn(
            "The chips differ in size, and are cropped about their centres to "
            f"{height}×{width}; {smallest} is the smallest. Pass side= to choose, or resize "
            "them first."
        )
    kinds = {str(chip.dtype): file for chip, file in zip(chips, files, strict=True)}
    if len(kinds) > 1:
        examples = " and ".join(f"{file} of {kind}" for kind, file in kinds.items())
        warn(f"The chips may differ in scale, since there are {examples}. Give them one type.")
    cropped = [centre(chip[None], (height, width)) for chip in chips]
    X = np.concatenate([np.broadcast_to(chip, (1, height, width, depth)) for chip in cropped])
    return X if depth > 1 else X[..., 0]
