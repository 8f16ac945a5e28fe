"""Hand a file of pixels to the library that decodes it."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays.rasters import RasterFile
from .._arrays.stores import MappedFile
from .._utils.optional import import_extra
from .stacks.names import Place, split_part
from .stacks.ome_zarr import zarr_store
from .stacks.scenes import open_part, series_in
from .stacks.tiff import has_pages, warn_if_turned

PICTURES = (
    *(".tif", ".tiff", ".png", ".jpg", ".jpeg", ".jp2", ".bmp", ".gif", ".webp"),
    *(".pgm", ".ppm", ".vrt", ".img", ".ntf", ".jfif", ".jpe", ".svs", ".btf", ".tf8"),
)
VARIABLES = (".nc", ".nc4", ".cdf", ".zarr")
SUFFIXES = (*PICTURES, *VARIABLES, ".npy", ".czi")
# Files of microscopes and cameras that hold images, and that we cannot decode.
UNREAD_SUFFIXES = (
    *(".nd2", ".lif", ".lsm", ".oib", ".oif", ".oir", ".vsi", ".ims", ".dv", ".zvi"),
    *(".ndpi", ".mrxs", ".scn", ".qptiff", ".dm3", ".dm4", ".mrc", ".dcm"),
    *(".heic", ".avif", ".dng", ".cr2", ".cr3", ".nef", ".arw", ".ecw", ".sid"),
)


def can_decode(file: Path) -> bool:
    """Tell whether a file in a folder is an image for us, as a CZI is only with its extra."""
    suffix = file.suffix.lower()
    return suffix in SUFFIXES and (suffix != ".czi" or find_spec("pylibCZIrw") is not None)


def open_file(path: Path, pages_are_bands: bool) -> tuple[Any, int | None]:
    """Return an array, an xarray Dataset or a `Raster`, and its axis of bands if known."""
    file, place = split_part(path)
    if not file.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    suffix = file.suffix.lower()
    if file.is_dir() and suffix != ".zarr":
        raise ValueError(f"{path} is a folder, and a scene is one image. Name a file in it.")
    try:
        return _open(file, place, pages_are_bands)
    except (OSError, ValueError, EOFError) as error:
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        if suffix in UNREAD_SUFFIXES:
            cause = "its format is not known here. Export it as OME-TIFF, as Fiji can."
        raise ValueError(f"{path} cannot be read as an image: {cause}") from error


def _open(file: Path, place: Place, pages_are_bands: bool) -> tuple[Any, int | None]:
    suffix, raster = file.suffix.lower(), None
    if suffix not in (*VARIABLES, ".npy", ".czi"):
        raster = RasterFile(str(file.absolute()))
    is_tiff = raster is not None and raster.dataset.driver == "GTiff"
    may_be_stack = raster is None or (is_tiff and (bool(place) or has_pages(raster)))
    if may_be_stack and (every := series_in(file, is_tiff)):
        return open_part(every, place, pages_are_bands), 0
    if place:
        raise ValueError(f"{file.name} is a single scene. Name that.")
    if raster is not None:
        # A GIS pays no heed to the tag, so it says nothing of a picture on a map.
        if is_tiff and raster.dataset.transform.is_identity:
            warn_if_turned(file)
        return raster, 0
    if suffix == ".npy":
        return MappedFile(np.lib.format.open_memmap(file, mode="r")), None
    return _variables(file.absolute()), None  # or xarray would expand a "~"


def _variables(path: Path) -> Any:
    xarray = import_extra("xarray", "netcdf")
    source: Any = path
    settings = {}
    if path.suffix.lower() != ".zarr":
        engines = set(xarray.backends.list_engines())
        with path.open("rb") as file:  # SciPy reads only the classic format
            if file.read(3) != b"CDF" and not engines & {"netcdf4", "h5netcdf"}:
                import_extra("h5netcdf", "netcdf")
    else:
        source = zarr_store(path)
        stored = import_extra("zarr", "netcdf").open(source, mode="r")
        if hasattr(stored, "shape"):
            return stored
        settings = {"engine": "zarr", "consolidated": False}
    # As stored, so that the caller's word on no-data can win.
    raw = {"mask_and_scale": False, "decode_times": False, "cache": False}
    try:
        return xarray.open_dataset(source, decode_coords="all", **raw, **settings)
    except KeyError as error:
        raise ValueError("it is a group that neither xarray nor OME describes.") from error


def variables_as_array(dataset: Any, bands: Any) -> tuple[Any, Any]:
    """Return the chosen variables of an xarray Dataset, and the `bands` left to choose."""
    images = [str(name) for name, variable in dataset.data_vars.items() if variable.ndim >= 2]
    wanted = [] if bands is None else [bands] if np.ndim(bands) == 0 else list(bands)
    spelt = {name.casefold(): name for name in images} | {name: name for name in images}
    chosen = [spelt.get(name) or spelt.get(str(name).casefold()) for name in wanted]
    if len(images) == 1 and not (chosen and all(chosen)):
        chosen, left = [images[0]], bands
    elif chosen and all(chosen):
        left = None
    else:
        raise ValueError(
            f"There are the variables {', '.join(images) or '(no image among them)'}. Choose "
            "among them with open_scene(..., bands=[...])."
        )
    arrays = [one_plane(dataset[name]) for name in chosen]
    if len({(array.dims, array.shape) for array in arrays}) > 1 or (
        len(arrays) > 1 and arrays[0].ndim > 2
    ):
        raise ValueError(
            f"The variables {', '.join(map(str, chosen))} are not single planes on one grid. "
            "Choose such, or select and join them with xarray."
        )
    return arrays, left


def one_plane(array: Any) -> Any:
    """Drop dimensions of length 1, as a single time."""
    return array.isel({name: 0 for name, n in list(array.sizes.items())[:-2] if n == 1})
