"""TIFFs of several pages, of which GDAL would show only the first.

`tifffile` says what each page is, by the conventions of OME, ImageJ, Micro-Manager and others.
GDAL then decodes the pages, since it knows more kinds of compression and reads part of a page.
"""

from __future__ import annotations

import logging
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._arrays.rasters import RasterFile
from ..._arrays.stores import MappedFile
from ..._geometry.reading import looks_channels_first
from ..._utils.optional import import_extra
from ..._utils.warning import warn_about
from ..microscopy import (
    DESCRIPTION,
    PixelScale,
    declared_pixel_scale,
    imagej_fields,
    ome_images,
)
from .series import CHANNEL, PAGE, PLANE, POSITION, TIME, Series, Slab

_AXES = {"R": POSITION, "M": POSITION, "T": TIME, "Z": PLANE, "C": CHANNEL, "E": CHANNEL}
_NO_SPECIMEN = ("label", "macro", "thumbnail", "overview")  # a slide scanner's side pictures
_ORIENTATION = 274  # the number of its tag


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Open a TIFF with any companion file, and keep tifffile's remarks on odd tags quiet."""
    tifffile = import_extra("tifffile", "io")
    logger = logging.getLogger("tifffile")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with tifffile.TiffFile(path) as file:
            if (description := _companion(path, file.ome_metadata or "")) is None:
                yield file
                return
        with tifffile.TiffFile(path, omexml=description) as file:
            yield file
    except (tifffile.TiffFileError, struct.error, ElementTree.ParseError, LookupError) as error:
        raise ValueError(f"its pages or their description are damaged ({error}).") from error
    finally:
        logger.disabled = was_disabled


def _companion(path: Path, description: str) -> str | None:
    """Return the OME-XML of a file that holds only pixels, from the file that it points to."""
    if "BinaryOnly" not in description:
        return None
    link = ElementTree.fromstring(description).find("{*}BinaryOnly")
    other = path.with_name(Path("?" if link is None else link.get("MetadataFile", "?")).name)
    if not other.is_file():
        message = f"{path} is described in {other.name}, which is missing, so it is read alone."
        warn_about(path.name, "files whose description is missing", message)
        return None
    if other.suffix.lower() in (".ome", ".xml"):
        return other.read_text("utf-8")
    return str(import_extra("tifffile", "io").tiffcomment(other))


def has_pages(raster: RasterFile) -> bool:
    """Tell quickly whether there may be more to a TIFF than GDAL shows."""
    # In a very large file, ImageJ lists only the first page. OME may link to other files.
    tags = raster.dataset.tags()
    is_described = "images" in imagej_fields(tags) or "OME>" in tags.get(DESCRIPTION, "")
    return is_described or len(raster.dataset.subdatasets) > 1


def warn_if_turned(path: Path) -> None:
    """ImageJ, QuPath and GDAL pay no heed to a TIFF's orientation, but Pillow does."""
    orientation = 1
    with suppress(ValueError, OSError, ImportError), _opened(path) as file:
        orientation = file.pages[0].tags.valueof(_ORIENTATION, 1)
    if orientation in range(2, 9):
        message = (
            f"{path} has an orientation tag, and is read as it is stored, as ImageJ shows it. "
            "If it was marked in a tool that turns it, save it turned, with no tag."
        )
        warn_about(path.name, "TIFFs that ask to be turned", message)


def read(path: Path) -> list[Series]:
    """Return the file's series, or none if it is one plain page and perhaps its previews."""
    with _opened(path) as file:
        first = file.series[0]
        if first.kind in ("generic", "uniform") and _is_cut_short(file):
            raise ValueError("it ends before its last page. Copy or save it again.")
        every = [s for s in file.series if s is first or not _is_preview(s, first)]
        if len(every) == 1 and first.shape == first.keyframe.shape:
            return []
        if first.kind != "ome":
            microns = declared_pixel_scale(_tags_of(first.keyframe))
            # A program that saves a grey page at a time makes a series of each.
            if (
                first.axes == "YX"
                and len(alike := [s for s in every if s.shape == first.shape]) > 1
            ):
                sizes, pages = {PAGE: len(alike)}, [_address(s.pages[0]) for s in alike]
                others = [
                    _describe(path, s, (), microns) for s in every if s.shape != first.shape
                ]
                return [Series(sizes, partial(_page_at, pages, sizes), (), microns), *others]
            names = _channel_names(file)
            return [_describe(path, series, names, microns) for series in every]
        described = dict(zip(map(id, file.series), _ome_descriptions(file), strict=True))
        return [_describe(path, series, *described[id(series)]) for series in every]


def _is_cut_short(file: Any) -> bool:
    """Tell whether the last page points to one more. Its description is then not followed."""
    file.filehandle.seek(file.pages.next_page_offset)
    return any(file.filehandle.read(file.tiff.offsetsize))


def _channel_names(file: Any) -> Sequence[str]:
    """Return the names that Micro-Manager or ImageJ has given the channels."""
    if names := (file.micromanager_metadata or {}).get("Summary", {}).get("ChNames"):
        return list(names)
    labels = (file.imagej_metadata or {}).get("Labels", ())
    # ImageJ's own labels hold the name of a file or a slice's number, and so differ by image.
    is_by_hand = not any(sign in label for label in labels for sign in ".:")
    return labels if file.series[0].axes == "CYX" and is_by_hand else ()


def _ome_descriptions(file: Any) -> list[tuple[Sequence[str], PixelScale | None]]:
    """Return each series' channels and pixel size. An image with no pages makes no series."""
    images = ome_images(file.ome_metadata)
    if len(images) != len(file.series):
        by_name = {image.name: image for image in images}
        images = [by_name.get(series.name, images[0]) for series in file.series]
    return [(image.channel_names, image.microns) for image in images]


def _tags_of(page: Any) -> dict[str, str]:
    """Return a page's description and resolution, as GDAL names them."""
    across, down = page.resolution
    return {
        DESCRIPTION: page.description,
        "TIFFTAG_XRESOLUTION": str(across),
        "TIFFTAG_YRESOLUTION": str(down),
    }


def _is_preview(series: Any, first: Any) -> bool:
    if str(series.name).casefold().removesuffix(" image") in _NO_SPECIMEN:
        return True
    page, full = series.keyframe, first.keyframe
    is_small = (
        2 * page.imagewidth <= full.imagewidth + 1 and page.imagelength < full.imagelength
    )
    return bool(series.kind != "ome" and (page.is_reduced or page.is_mask or is_small))


def _address(page: Any) -> str | None:
    return (
        None if page is None else f"GTIFF_DIR:off:{page.offset}:{page.parent.filehandle.path}"
    )


def _describe(
    path: Path, series: Any, names: Sequence[str], microns: PixelScale | None
) -> Series:
    axes, shape, page = series.axes, series.shape, series.keyframe
    others = [axis for axis in axes if axis not in "YX"]
    # An array may have been saved as it lay in memory, with a row to a page.
    if (
        len(axes) == 3
        and len(others) == 1
        and len(page.shape) == 2
        and (axes[:2] == "YX" or (others == ["Q"] and not looks_channels_first(shape)))
    ):
        return Series({}, partial(_whole, path), names, microns)
    n_outer = len(shape) - len(page.shape)
    unknown = PLANE if page.samplesperpixel > 1 else PAGE  # colour pages are no channels
    roles = [_AXES.get(axis, unknown) for axis in axes[:n_outer]]
    if len(set(roles)) < len(roles) or "YX" not in axes[n_outer:]:
        raise ValueError(
            f"it is a stack of shape {shape}, and its axes {axes} are not known. Save it as "
            "OME-TIFF or as ImageJ's hyperstack."
        )
    sizes = dict(zip(roles, shape, strict=False))
    n_pages, file = int(np.prod(shape[:n_outer])), series.parent
    pages = list(series.pages)
    at: Callable[[Mapping[str, int]], Any]
    if len(pages) < n_pages and series.dataoffset is not None:  # the pages lie end to end
        # In a very large file, ImageJ lists only the first.
        dtype = series.dtype.newbyteorder(file.byteorder)
        mapped = MappedFile(np.memmap(path, dtype, "r", series.dataoffset, shape))
        at = partial(Slab, mapped, roles)
    else:
        at = partial(_page_at, list(map(_address, pages)), sizes)
    files = dict.fromkeys(page.parent.filehandle.path for page in pages if page is not None)
    return Series(sizes, at, names, microns, series.name or "", tuple(files))


def _whole(path: Path, indices: Mapping[str, int]) -> Any:
    return np.moveaxis(import_extra("tifffile", "io").imread(path), 2, 0)


def _page_at(
    pages: Sequence[str | None], sizes: Mapping[str, int], indices: Mapping[str, int]
) -> RasterFile:
    number = 0
    for axis, size in sizes.items():
        number = number * size + indices[axis]
    if number >= len(pages) or (address := pages[number]) is None:
        raise ValueError(
            "some of its pages are missing. If they are in other files, put those beside it, "
            "under the names that they were saved with."
        )
    return RasterFile(address)
