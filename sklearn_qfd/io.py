"""Read marks and chips from files, and write detections. Most of it needs the extra ``io``."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from sklearn.utils import Bunch

from ._io import chips
from ._io.annotations import ReadOptions
from ._io.images import ImageIndex, list_images, path_of, short_names
from ._io.marks import MarkCollector, as_targets, read_annotations
from ._io.writing import SceneTargets, atomic_write, check_no_layer_is_lost, writer_for
from ._scenes.arguments import pair_scenes_and_targets
from ._scenes.opening import open_source
from ._scenes.scene import SceneLike
from ._scenes.targets import Targets
from ._utils.checks import check_choice, check_int
from ._utils.warning import warn

__all__ = ["read_chips", "read_marks", "write_targets"]

_Path: TypeAlias = str | os.PathLike[str]


def read_marks(
    marks: _Path | Sequence[_Path],
    images: SceneLike | Iterable[SceneLike],
    *,
    label: str | None = None,
    regions: str | None = None,
    unmarked: str = "warn",
    crs: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[list[Any], list[Targets]]:
    """Read files of marks, and pair them with their images.

    They may be COCO, Pascal VOC, YOLO, tables of points or corners, GeoJSON, GeoPackages
    or Shapefiles, of up to 200 MB each. Polygons become boxes. A mark that misses its
    image, or names none, is an error. An image that cannot be opened is left out, with a
    warning.

    Parameters
    ----------
    marks : path or list of paths
        Files, or folders that are searched to any depth.
    images : path, or list of paths or scenes
        The images, as files, folders or opened scenes. A mark is paired with the image that
        it names, or else with the one named like its own file, or by its place on the map.
    label : str, default=None
        The column of a table or layer that holds the classes. None looks for one named
        label, class, category or the like.
    regions : str, default=None
        The label of boxes that are not targets, but outline where marking is complete.
    unmarked : {"warn", "skip", "background"}, default="warn"
        What to do with images that the files do not mention: leave them out, with or
        without a warning, or take them to hold no target.
    crs : str, default=None
        The coordinate system of tables and layers, such as "EPSG:32633", or "pixels". With
        None, a table is in pixels unless it has longitudes, and a layer is as it declares.
    encoding : str, default=None
        The encoding of text that does not declare its own. None tries UTF-8, and then
        cp1252 with a warning.
    decimal : {".", ","}, default=None
        A table's decimal mark, if its numbers leave doubt.

    Returns
    -------
    scenes : list
        The images' paths, or the scenes as they were given, in their order.
    targets : list of Targets
        The marks of each, in its pixels.
    """
    check_choice(unmarked, "unmarked", ("warn", "skip", "background"))
    if decimal is not None:
        check_choice(decimal, "decimal", (".", ","))
    sources = list_images(images)
    paths = [path_of(source, number) for number, source in enumerate(sources)]
    index = ImageIndex(paths)
    options = ReadOptions(
        label, crs, encoding, decimal, lambda name: bool(index.candidates(name))
    )
    files = [Path(marks)] if isinstance(marks, str | os.PathLike) else list(map(Path, marks))
    collector = MarkCollector(sources, paths, index)
    collector.add_all(read_annotations(files, options))
    unmentioned = [number for number in range(len(sources)) if number not in collector.found]
    unmentioned = [
        number for number in unmentioned if unmarked == "skip" or collector.scene(number)
    ]
    kept = sorted(
        [*collector.found, *unmentioned] if unmarked == "background" else collector.found
    )
    if not kept:
        raise ValueError(
            f"None of the {len(sources)} images has marks in {', '.join(map(str, files))}. If "
            "they hold no target, pass unmarked='background'."
        )
    if unmentioned and unmarked == "warn":
        names = ", ".join(paths[number].name for number in unmentioned[:3])
        if len(unmentioned) > 3:
            names += ", …"
        warn(
            f"{len(unmentioned)} of {len(sources)} images have no marks, and are left out: "
            f"{names}. If they hold no target, pass unmarked='background'."
        )
    placed = [collector.marks_of(number) for number in kept]
    return [sources[number] for number in kept], as_targets(placed, regions)


def write_targets(
    path: _Path, targets: Targets | Iterable[Targets], scenes: SceneLike | Iterable[SceneLike]
) -> None:
    """Write detections or marks, with their images' names, classes, scores and boxes.

    `read_marks` reads them back. If writing fails, any old file stays whole.

    Parameters
    ----------
    path : path
        It ends in .csv, .json (for COCO), .geojson or .gpkg. Layers are in the CRS of the
        first scene, or in pixels if the scenes lie on no map. A table has pixels and each
        scene's own CRS; COCO has only pixels.
    targets : Targets or list of Targets
        The detections or marks of each scene.
    scenes : scene or list of scenes
        Paths or anything else that `detection.open_scene` takes.
    """
    path = Path(path)
    write = writer_for(path)
    sources, targets = pair_scenes_and_targets(scenes, targets)
    names = short_names([path_of(source, number) for number, source in enumerate(sources)])
    entries = []
    for name, source, scene_targets in zip(names, sources, targets, strict=True):
        scene = open_source(source, None, None, "auto")
        entries.append(SceneTargets(name, scene.shape, scene.georeference, scene_targets))
    if any(scene_targets.regions is not None for scene_targets in targets):
        warn("Regions are not written. Add them as boxes with a label of their own.")
    check_no_layer_is_lost(path)
    with atomic_write(path) as new:
        write(new, entries)


def read_chips(
    path: _Path, *, side: int | None = None, channel_axis: int | None = None
) -> Bunch:
    """Read labelled chips from an .npz or .mat file, or from a folder for each class.

    Class folders may lie within train/ and test/. Nothing is unpickled.

    Parameters
    ----------
    path : path
        The file or the folder.
    side : int, default=None
        Crop the chips about their centres to this side. None crops only chips of mixed
        sizes, to the smallest, with a warning.
    channel_axis : int, default=None
        The axis of the file's array that holds the channels, if its shape leaves doubt.

    Returns
    -------
    chips : Bunch
        ``X`` has any channels last, and ``y`` the labels. ``is_test`` and ``groups`` have an
        entry for each chip, or are None. ``pos_label`` is the likely target of two classes,
        or None. ``notes`` are lines that say how the file was read.
    """
    side = None if side is None else check_int(side, "side")
    axis = None if channel_axis is None else check_int(channel_axis, "channel_axis", -4, 3)
    return chips.load(Path(path), side, axis)
