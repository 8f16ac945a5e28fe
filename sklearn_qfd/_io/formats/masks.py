"""Instance masks: an image in which each target has its own number or colour, on zero."""

from __future__ import annotations

import re
import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage

from ..._arrays.stores import Store
from ..._scenes.opening import open_source
from ..._scenes.targets import paint_labels
from ..._utils.aliases import Array, State
from ..._utils.blocks import READ_VALUES, slices
from ..._utils.optional import import_extra
from ..._utils.warning import warn_about
from ..annotations import ImageAnnotations, Mark
from ..document import Document
from ..outlines import MAX_MASK_PIXELS, of_mask
from ..results import Results, SceneTargets

SUFFIXES = (".tif", ".png", ".tiff", ".bmp", ".gif", ".npy")  # those that keep every number
_WORD = (
    r"(cp_)?(masks?|labels?|seg|gt|instances?|segmentation_?object"
    r"|simple segmentation|object identities)"  # as ilastik names them
)
_ENDING = re.compile(rf"[-_ .]{_WORD}$", re.IGNORECASE)
_TOUCHING = np.ones((3, 3))
_VOID = 255  # Pascal VOC draws it around each object, in masks that have a colour table
_MOST_EDGES = 0.5  # the share of pixels that differ from the next, beyond which it is a picture
_MOST_OF_BORDER = 0.8  # a value that covers this share of the edge is the background
_PIECES_OF_A_CLASS = 2  # a number with more pieces than this, on average, is no single target


def is_named_as_mask(path: Path) -> bool:
    """Tell whether a file is like masks/a.png or a_mask.png."""
    in_folder = re.fullmatch(_WORD, path.parent.name, re.IGNORECASE)
    return path.suffix.lower() in SUFFIXES and bool(in_folder or _ENDING.search(path.stem))


def recognises(document: Document) -> bool:
    return True  # no other format is an image


def read(document: Document) -> list[ImageAnnotations]:
    """Return the shape of each target. In a mask of classes, each piece is a target."""
    path, numbers = document.path, _numbers(document.path)
    numbers = _on_zero(numbers, path)
    values = np.unique(numbers[numbers != 0])
    ranks = np.where(numbers != 0, np.searchsorted(values, numbers) + 1, 0)
    extents = ndimage.find_objects(ranks)
    pieces = [
        ndimage.label(ranks[extent] == rank, _TOUCHING)[1]
        for rank, extent in enumerate(extents, 1)
    ]
    is_binary = len(values) == 1
    has_classes = not is_binary and sum(pieces) > _PIECES_OF_A_CLASS * len(values)
    if has_classes:
        message = (
            f"{path}: each number covers many separate pieces, so each piece is taken for a "
            "target. Targets that touch are then one, and have no class. Give each target its "
            "own number, or mark boxes."
        )
        warn_about(path.name, "masks of classes", message)
    image_marks = ImageAnnotations(path, str(path), _image_name(document), shape=numbers.shape)
    for rank, (value, extent) in enumerate(zip(values.tolist(), extents, strict=True), 1):
        parts = (ranks[extent] == rank).astype(np.int32)
        if is_binary or has_classes:
            parts = ndimage.label(parts, _TOUCHING)[0]
        for part, (rows, columns) in enumerate(ndimage.find_objects(parts), 1):
            corner = extent[1].start + columns.start, extent[0].start + rows.start
            outline = of_mask(parts[rows, columns] == part, *corner)
            image_marks.marks.append(Mark(f"{path}, number {value}", outline))
    return [image_marks]


def _on_zero(numbers: Array, path: Path) -> Array:
    """Return a mask whose background is 0. Some tools draw black on white, or number from 1."""
    border = np.concatenate([numbers[0], numbers[-1], numbers[:, 0], numbers[:, -1]])
    values, counts = np.unique(border, return_counts=True)
    background = values[counts.argmax()]
    is_background = numbers == background
    if not background or counts.max() < _MOST_OF_BORDER * len(border) or is_background.all():
        return numbers
    message = (
        f"{path}: the value around the edge is not 0, and is taken for the background. If it "
        "is a target, give the mask a margin of 0."
    )
    warn_about(path.name, "masks whose background is not 0", message)
    return np.where(is_background, 0, numbers + 1)


def _image_name(document: Document) -> str:
    """Return the image of a.png, of a_mask.png, or of a/masks/1.png, which holds one target."""
    path = document.path.absolute()
    stem = _ENDING.sub("", path.stem)
    # Cellpose pairs a_masks.tif with a_img.tif.
    names = [path.name, stem + path.suffix, path.parent.parent.name, f"{stem}_img{path.suffix}"]
    return next(filter(document.options.is_image, names), path.name)


def _numbers(path: Path) -> Array:
    """Return each pixel's number, as it is stored. A colour becomes one number."""
    scene = open_source(path, None, [], "auto")
    if scene.shape[0] * scene.shape[1] > MAX_MASK_PIXELS:
        raise ValueError(
            f"{path} has more than {MAX_MASK_PIXELS:,} pixels, the limit for a mask. Cut it up."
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
    are_pages = path.suffix.lower() in (".tif", ".tiff") and scene.colours is None
    if are_pages and stored.shape[2] > 1 and (stored != stored[..., :1]).any():
        raise ValueError(
            f"{path} has {stored.shape[2]} slices, and a mask is one plane. Save the slice "
            "that belongs to the image."
        )
    others = numbers[(numbers > 0) & (numbers < _VOID)]
    # If the numbering runs right up to the void's value, that is one more target.
    if scene.decoding.palette is not None and 0 < others.max(initial=0) < _VOID - 1:
        numbers[numbers == _VOID] = 0
    return np.maximum(numbers, 0)


def render(entry: SceneTargets, results: Results, path: Path) -> bytes:
    """Return a label image, as `Targets.to_mask` paints it. A TIFF lies on its scene's map."""
    (height, width), place = entry.scene.shape, entry.scene.georeference
    dtype = "uint16" if len(entry.targets) < 2**16 else "uint32"
    rasterio = import_extra("rasterio", "io")
    profile: State = {"driver": "GTiff", "compress": "deflate", "bigtiff": "if_safer"}
    if path.suffix.lower() == ".png":
        if dtype != "uint16":
            raise ValueError(
                f"{path} cannot number {len(entry.targets):,} targets. Name a .tif."
            )
        profile = {"driver": "PNG"}
    elif path.suffix.lower() not in (".tif", ".tiff"):
        raise ValueError(f"{path} must end in .tif or .png, to hold a number for each target.")
    elif place is not None and place.transform is not None:
        profile |= {"crs": place.crs, "transform": rasterio.Affine(*place.transform.flat)}
    with rasterio.MemoryFile() as memory, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with memory.open(height=height, width=width, count=1, dtype=dtype, **profile) as file:
            for rows in slices(height, READ_VALUES // width):
                labels = paint_labels(entry.targets, (rows, slice(0, width)))
                file.write(
                    labels.astype(dtype), 1, window=((rows.start, rows.stop), (0, width))
                )
        return bytes(memory.read())
