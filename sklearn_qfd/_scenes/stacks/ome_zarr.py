"""OME-Zarr, from version 0.1 to 0.5: an image, a well, a plate or a converted file's series."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.optional import import_extra
from ..microscopy import pixel_scale
from .series import CHANNEL, PLANE, TIME, Series, Slab

_ROLES = {"time": TIME, "t": TIME, "channel": CHANNEL, "c": CHANNEL, "space": PLANE, "z": PLANE}


def zarr_store(path: Path) -> Any:
    """Return a folder as a store. Given its name, Zarr would take "::" for a chain of URLs."""
    zarr = import_extra("zarr", "netcdf")
    return (getattr(zarr.storage, "LocalStore", None) or zarr.DirectoryStore)(path.absolute())


def read(path: Path) -> list[Series]:
    """Return each image at its finest level, or none if the folder is another kind of Zarr."""
    try:
        return list(
            _images_in(import_extra("zarr", "netcdf").open(zarr_store(path), mode="r"), "")
        )
    except (KeyError, IndexError, TypeError) as error:
        raise ValueError(
            f"its OME description is not whole ({error!r}). Export it again."
        ) from error


def _images_in(group: Any, name: str) -> Iterator[Series]:
    about = group.attrs.get("ome") or dict(group.attrs)
    members: list[str] = []
    if "multiscales" in about:
        yield _describe(group, about, name)
    elif "plate" in about:
        members = [well["path"] for well in about["plate"]["wells"]]
    elif "well" in about:
        members = [field["path"] for field in about["well"]["images"]]
    elif "bioformats2raw.layout" in about:
        members = list(itertools.takewhile(group.__contains__, map(str, itertools.count())))
    for member in members:
        yield from _images_in(group[member], f"{name} {member}")


def _describe(group: Any, about: Mapping[str, Any], name: str) -> Series:
    levels = about["multiscales"][0]
    finest = levels["datasets"][0]
    array = group[finest["path"]]
    # Early versions name no axes, or give only their letters.
    axes = [a if isinstance(a, dict) else {"name": a} for a in levels.get("axes", "tczyx")]
    roles = [_ROLES.get(axis.get("type") or axis["name"].lower(), "") for axis in axes[:-2]]
    if len(axes) != array.ndim or "" in roles or len(set(roles)) < len(roles):
        raise ValueError("its axes are not times, channels and planes. Export it as OME-TIFF.")
    sizes = dict(zip(roles, array.shape, strict=False))
    steps = [
        *finest.get("coordinateTransformations", ()),
        *levels.get("coordinateTransformations", ()),
    ]
    sides = np.prod(
        [[1, 1], *(step["scale"][-2:] for step in steps if "scale" in step)], axis=0
    )
    units = [axis.get("unit") or "" for axis in axes[-2:]]
    channels = about.get("omero", {}).get("channels", ())
    return Series(
        sizes,
        partial(Slab, array, roles),
        [channel.get("label", "") for channel in channels],
        pixel_scale(list(zip(sides, units, strict=True))),
        name,
    )
