"""Turn a path, an array or an open dataset into a `Scene`, with all that it declares."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import band_names, named_axes
from .._arrays.containers import open_array
from .._arrays.decoding import (
    Names,
    RasterDecoding,
    declared_nodata,
    declared_scales,
    looks_like_alpha,
    nodata_markers,
)
from .._arrays.rasters import Raster, is_raster, sample_windows
from .._arrays.stores import LOCK, Store
from .._arrays.values import check_real_dtype
from .._geometry.reading import looks_channels_first
from .._utils.checks import check_int
from .._utils.optional import is_dask
from .._utils.warning import warn
from . import cf
from .files import one_plane, open_file, variables_as_array
from .joining import join_bands
from .scene import Scene
from .stacks.names import files_behind, split_channels
from .stacks.series import Channels
from .tags import with_tags


@dataclass(frozen=True)
class ExpectedBands:
    """The channels that a model was fitted on."""

    axis: int
    count: int
    names: Sequence[str] | None = None
    colours: Sequence[str] | None = None  # as the training scenes' files tagged the bands


def as_scene(
    image: Any, channel_axis: object, nodata: object, expected: ExpectedBands | None = None
) -> Scene:
    """Return the scene that a public function is given.

    A path is decoded as its file declares. What the caller has opened is read as it is
    stored.
    """
    decode = isinstance(image, str | os.PathLike | Scene) or hasattr(image, "data_vars")
    scene = open_source(image, None, nodata, channel_axis, expected, raw=not decode)
    if expected is None:
        return scene
    if (order := band_names.fitted_order(scene.band_names, expected.names)) is not None:
        scene = scene.select_bands(order)
    elif scene.band_names is None or expected.names is None:
        order = band_names.same_colours(scene.tagged_colours, expected.colours)
        scene = scene if order is None else scene.select_bands(order)
    if scene.n_channels == expected.count + 1 and expected.count in (1, 3):
        scene = _without_alpha(scene)
    return scene


def open_source(
    source: Any,
    bands: object,
    nodata: object,
    channel_axis: object,
    expected: ExpectedBands | None = None,
    raw: bool = False,
) -> Scene:
    """Open `source`, and apply any scale, offset or colour table unless it is to be `raw`."""
    if isinstance(source, Scene):
        return _reopen(source, bands, nodata)
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    if (members := _channel_files(source, path)) is not None:
        return _reopen(replace(_of_channel_files(members, nodata), path=path), bands, None)
    with LOCK:
        if path is not None:
            automatic = isinstance(channel_axis, str)
            source, axis = open_file(path, not automatic)
            known = axis is not None and (automatic or isinstance(source, Raster | Channels))
            channel_axis = axis if known else channel_axis
        if hasattr(source, "data_vars"):
            arrays, bands = variables_as_array(source, bands)
            scene = _of_variables(arrays, nodata, channel_axis, expected)
        else:
            scene = _of_array(source, nodata, channel_axis, expected)
    if path is not None:
        scene = replace(scene, path=path, files=scene.files or (str(files_behind(path)[0]),))
    if raw:
        return _as_stored(scene)
    if scene.decoding.alpha is not None and scene.decoding.palette is not None:
        scene = replace(scene, band_names=None)
    if bands is not None:
        return _reopen(scene, bands, None)
    if scene.decoding.alpha is None or scene.decoding.palette is not None:
        return scene
    return scene.select_bands([i for i in range(scene.n_channels) if i != scene.decoding.alpha])


def absolute_source(source: Any) -> Any:
    """Return a scene in a form that does not depend on the working folder."""
    return Path(source).absolute() if isinstance(source, str | os.PathLike) else source


def _reopen(scene: Scene, bands: object, nodata: object) -> Scene:
    decoding = scene.decoding
    if nodata is not None:
        decoding = replace(decoding, nodata=nodata_markers(nodata, scene.pixels.dtype))
    scene = replace(scene, decoding=decoding)
    if bands is None:
        return scene
    places = band_names.places_of(bands, scene.n_channels, scene.band_names, scene.colours)
    scene = scene.select_bands(places)
    # An alpha band that the user has asked for is data, and no longer a mask.
    if decoding.palette is None and decoding.alpha in (scene.decoding.bands or ()):
        scene = replace(scene, decoding=replace(scene.decoding, alpha=None))
    return scene


def _as_stored(scene: Scene) -> Scene:
    decoding = scene.decoding
    declared = {
        "a scale or an offset": decoding.scales,
        "a colour table": decoding.palette,
    }
    if ignored := [what for what, value in declared.items() if value is not None]:
        warn(
            f"{scene.name.capitalize()} declares {' and '.join(ignored)}, but is read as it is "
            "stored. To apply that, pass its path, or detection.open_scene(image)."
        )
    raw = replace(decoding, scales=None, palette=None)
    return replace(scene, decoding=raw, colours=None, keeps_axis=scene.pixels.ndim == 3)


def _without_alpha(scene: Scene) -> Scene:
    """Drop a last band that a model has no place for, if it is only a mask."""
    last, decoding = scene.n_channels - 1, scene.decoding
    if decoding.bands is not None or decoding.palette is not None:
        return scene
    if decoding.alpha != last:
        if is_dask(scene.pixels):
            return scene  # looking would compute it
        samples = [
            np.ravel(scene.pixels[window][..., last]) for window in sample_windows(scene.shape)
        ]
        band = np.concatenate(samples)
        if not (band.any() and looks_like_alpha(band)):
            return scene
    return replace(scene, decoding=replace(decoding, alpha=last)).select_bands(range(last))


def _of_array(
    image: Any, nodata: object, channel_axis: object, expected: ExpectedBands | None
) -> Scene:
    """Return the scene of an array or an open raster, with its channels last."""
    if len(named_axes.names_of(image) or ()) > 3:
        image = one_plane(image)
    raster = image if isinstance(image, Raster) else Raster(image) if is_raster(image) else None
    pixels = open_array(image) if raster is None else Store(raster)
    if not (is_dask(pixels) or isinstance(pixels, Store | np.ma.MaskedArray)):
        pixels = np.asarray(pixels)
    check_real_dtype(pixels.dtype, "image")
    if pixels.ndim not in (2, 3) or not pixels.size:
        raise ValueError(
            "image must have shape (height, width), with any channels on a further axis, and "
            f"not be empty; got {pixels.shape}. Pass one scene at a time."
        )
    dimensions = ("band", "y", "x") if raster else named_axes.names_of(image)
    axis = _channel_axis(dimensions, pixels.shape, channel_axis, expected)
    if axis is not None:
        pixels = pixels.transpose(named_axes.axis_order(3, axis, 2))
    scene = Scene(pixels, (int(pixels.shape[0]), int(pixels.shape[1])))
    if raster is not None:
        return with_tags(scene, raster, nodata, expected is not None and expected.count == 3)
    missing = nodata_markers(declared_nodata(image) if nodata is None else nodata, pixels.dtype)
    decoding = RasterDecoding(missing, scales=declared_scales(image, scene.n_channels))
    if isinstance(image, Channels):
        channels = band_names.distinct(image.names) if image.names else None
        return replace(
            scene,
            decoding=decoding,
            microns=image.microns,
            band_names=channels,
            files=image.files,
        )
    if dimensions is None:
        return replace(scene, decoding=decoding)
    place = cf.georeference_of(image, [n for i, n in enumerate(dimensions) if i != axis])
    names = None if axis is None else band_names.names_along(image, dimensions[axis])
    return replace(scene, decoding=decoding, band_names=names, georeference=place)


def _channel_files(source: Any, path: Path | None) -> Mapping[Any, Any] | None:
    """Return the file of each channel, by its name or else its number, if they lie apart."""
    files = dict(enumerate(source)) if isinstance(source, list | tuple) else source
    files = files if path is None else split_channels(path)
    is_files = isinstance(files, dict) and all(
        isinstance(file, str | os.PathLike) for file in files.values()
    )
    return files if is_files and files else None


def _of_channel_files(files: Mapping[Any, Any], nodata: object) -> Scene:
    """Join files of one band. They are named by the caller, or else by their own channels."""
    planes = [open_source(file, None, nodata, "auto") for file in files.values()]
    for plane in planes:
        if plane.n_channels != 1 or plane.shape != planes[0].shape:
            raise ValueError(
                f"Files that are joined as channels need one band each, and the same size. "
                f"{plane.name} has {plane.n_channels} of {plane.shape}, and "
                f"{planes[0].name} is of {planes[0].shape}. Pass one scene at a time."
            )
    names = [
        key if isinstance(key, str) else (plane.band_names or ("",))[0]
        for key, plane in zip(files, planes, strict=True)
    ]
    every = tuple(file for plane in planes for file in plane.files)
    return replace(join_bands(planes, names), colours=None, files=every)


def _of_variables(
    arrays: list[Any], nodata: object, channel_axis: object, expected: ExpectedBands | None
) -> Scene:
    """Join the variables of a Dataset as bands. Each has its own no-data and scale."""
    arrays = [_as_unsigned(array) for array in arrays]
    if len(arrays) == 1:
        return _of_array(arrays[0], nodata, channel_axis, expected)
    planes = [_of_array(array, nodata, "auto", None) for array in arrays]
    return join_bands(planes, [array.name for array in arrays])


def _as_unsigned(array: Any) -> Any:
    """Reinterpret signed integers that classic NetCDF flags as unsigned."""
    if str(array.attrs.get("_Unsigned")).lower() != "true" or array.dtype.kind != "i":
        return array
    dtype = f"u{array.dtype.itemsize}"
    fill = np.array(declared_nodata(array), array.dtype).astype(dtype)
    return array.astype(dtype).assign_attrs(_FillValue=fill)


def _channel_axis(
    names: Names | None, shape: tuple[int, ...], given: object, expected: ExpectedBands | None
) -> int | None:
    """Return the axis of the bands: by the user's word, the names, the model, or the shape."""
    automatic = isinstance(given, str) and given == "auto"
    if len(shape) == 2 and (automatic or given is None):
        return None
    if len(shape) == 2 or given is None:
        raise ValueError(
            f"channel_axis={given!r} does not suit an image of shape {shape}. Leave it 'auto'."
        )
    named = None if names is None else named_axes.channels_axis(names)
    if not automatic:
        axis = check_int(given, "channel_axis, if not 'auto' or None,", -3, 2) % 3
        if names is not None and named not in (None, axis):
            raise named_axes.contradiction(given, names, "image")
        return axis
    if named is not None:
        return named
    if expected is not None:
        fitting = (other for other in (expected.axis, 2, 0) if shape[other] == expected.count)
        return next(fitting, expected.axis)
    return _guessed_channel_axis(shape)


def _guessed_channel_axis(shape: tuple[int, ...]) -> int:
    """Take the last axis, as far as the shape allows."""
    first, middle, last = shape
    if not looks_channels_first(shape):
        return 2
    if first == 1 and min(middle, last) > 4:
        return 0
    message = (
        f"An image of shape {shape} looks bands-first. Pass channel_axis=0 if it is, or "
        "channel_axis=-1 if its channels are last."
    )
    if first <= 16 < last and 4 * first <= min(middle, last):  # beyond reasonable doubt
        raise ValueError(message)
    warn(message)
    return 2
