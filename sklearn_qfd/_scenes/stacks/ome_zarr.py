"""OME-Zarr, from version 0.1 to 0.5: an image, a well, a plate or a converted file's series."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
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


def read(path: Path) -> Sequence[Series]:
    """Return each image at its finest level, or none if the folder is another kind of Zarr."""
    with _whole_description():
        return _Images(path, _images_in(path))


@dataclass(frozen=True)
class _Images(Sequence[Series]):
    """Each is described only when it is asked for, since a plate has thousands."""

    root: Path
    members: list[str]  # their paths within the root

    def __len__(self) -> int:
        return len(self.members)

    def __getitem__(self, index: Any) -> Any:
        member = self.members[index]
        with _whole_description():
            group = self._opened[member] if member else self._opened
            return _describe(group, _description(self.root / member), member)

    @cached_property
    def _opened(self) -> Any:
        return import_extra("zarr", "netcdf").open(zarr_store(self.root), mode="r")


@contextmanager
def _whole_description() -> Iterator[None]:
    try:
        yield
    except (KeyError, IndexError, TypeError) as error:
        raise ValueError(
            f"its OME description is not whole ({error!r}). Export it again."
        ) from error


def _images_in(root: Path) -> list[str]:
    about = _description(root)
    if "multiscales" in about:
        return [""]
    if "plate" in about:
        wells = [well["path"] for well in about["plate"]["wells"]]
        return [f"{well}/{field}" for well in wells for field in _fields_of(root / well)]
    if "well" in about:
        return _fields_of(root)
    if "bioformats2raw.layout" in about:
        numbers = map(str, itertools.count())
        return list(itertools.takewhile(lambda name: (root / name).is_dir(), numbers))
    return []


def _fields_of(well: Path) -> list[str]:
    return [field["path"] for field in _description(well)["well"]["images"]]


def _description(group: Path) -> Mapping[str, Any]:
    """Return a group's OME attributes. Opening each well through Zarr is far slower."""
    attributes = {}
    if (group / "zarr.json").is_file():
        attributes = json.loads((group / "zarr.json").read_bytes()).get("attributes", {})
    elif (group / ".zattrs").is_file():
        attributes = json.loads((group / ".zattrs").read_bytes())
    return attributes.get("ome") or attributes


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
