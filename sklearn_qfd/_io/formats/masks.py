"""Instance masks: an image in which each target has its own number or colour, on zero."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from scipy import ndimage

from ..._arrays.stores import Store
from ..._scenes.opening import open_source
from ..._utils.aliases import Array
from ..._utils.warning import warn_about
from ..annotations import ImageAnnotations, Mark
from ..document import Document
from ..outlines import box

SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".gif", ".npy")  # those that keep every number
MAX_PIXELS = 2**28
_WORD = r"(cp_)?(masks?|labels?|seg|gt|instances?|segmentation_?object)"
_ENDING = re.compile(rf"[-_ .]{_WORD}$", re.IGNORECASE)
_TOUCHING = np.ones((3, 3))
_VOID = 255  # Pascal VOC draws it around each object, in masks that have a colour table
_MOST_EDGES = 0.5  # the share of pixels that differ from the next, beyond which it is a picture
_PIECES_OF_A_CLASS = 2  # a number with more pieces than this, on average, is no single target


def is_named_as_mask(path: Path) -> bool:
    """Tell whether a file is like masks/a.png or a_mask.png."""
    in_folder = re.fullmatch(_WORD, path.parent.name, re.IGNORECASE)
    return path.suffix.lower() in SUFFIXES and bool(in_folder or _ENDING.search(path.stem))


def recognises(document: Document) -> bool:
    return True  # no other format is an image


def read(document: Document) -> list[ImageAnnotations]:
    """Return a box around each target. In a mask of classes, each piece is a target."""
    path, numbers = document.path, _numbers(document.path)
    values = np.unique(numbers[numbers != 0])
    ranks = np.where(numbers != 0, np.searchsorted(values, numbers) + 1, 0)
    extents = ndimage.find_objects(ranks)
    pieces = [
        ndimage.find_objects(ndimage.label(ranks[extent] == rank, _TOUCHING)[0])
        for rank, extent in enumerate(extents, 1)
    ]
    is_binary = len(values) == 1
    has_classes = not is_binary and sum(map(len, pieces)) > _PIECES_OF_A_CLASS * len(values)
    if has_classes:
        message = (
            f"{path}: each number covers many separate pieces, so each piece is taken for a "
            "target. Targets that touch are then one, and have no class. Give each target its "
            "own number, or mark boxes."
        )
        warn_about(path.name, "masks of classes", message)
    image_marks = ImageAnnotations(path, str(path), _image_name(document), shape=numbers.shape)
    for value, (rows, columns), parts in zip(values.tolist(), extents, pieces, strict=True):
        location = f"{path}, number {value}"
        whole = [(slice(0, rows.stop - rows.start), slice(0, columns.stop - columns.start))]
        for down, across in parts if is_binary or has_classes else whole:
            left, top = columns.start, rows.start
            edges = left + across.start, top + down.start, left + across.stop, top + down.stop
            image_marks.marks.append(Mark(location, box(location, *edges)))
    return [image_marks]


def _image_name(document: Document) -> str:
    """Return the image of a.png, of a_mask.png, or of a/masks/1.png, which holds one target."""
    path = document.path.absolute()
    names = [path.name, _ENDING.sub("", path.stem) + path.suffix, path.parent.parent.name]
    return next(filter(document.options.is_image, names), path.name)


def _numbers(path: Path) -> Array:
    """Return each pixel's number, as it is stored. A colour becomes one number."""
    scene = open_source(path, None, [], "auto")
    if scene.shape[0] * scene.shape[1] > MAX_PIXELS:
        raise ValueError(
            f"{path} has more than {MAX_PIXELS:,} pixels, the limit for a mask. Cut it up."
        )
    stored = np.atleast_3d(
        np.asarray(scene.pixels[()] if isinstance(scene.pixels, Store) else scene.pixels)
    )
    if scene.decoding.alpha is not None:
        stored = np.delete(stored, scene.decoding.alpha, axis=2)
    stored = np.nan_to_num(stored)
    numbers = stored[..., 0].astype(np.int64)
    for band in range(1, stored.shape[2]):
        numbers = 65536 * numbers + stored[..., band].astype(np.int64)
    is_picture = (numbers[:, 1:] != numbers[:, :-1]).sum() > _MOST_EDGES * numbers.size
    if is_picture or stored.shape[2] > 3 or (stored.dtype.kind == "f" and (stored % 1).any()):
        raise ValueError(
            f"{path} is a picture, and no mask, which has a whole number or a flat colour for "
            "each target. Check the order of marks and images."
        )
    if scene.decoding.palette is not None and ((numbers > 0) & (numbers < _VOID)).any():
        numbers[numbers == _VOID] = 0
    return np.maximum(numbers, 0)
