"""Read marks and chips from files, and write detections. Most of it needs the extra ``io``."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from sklearn.utils import Bunch

from ._io import chips
from ._io.annotations import ReadOptions
from ._io.formats.registry import format_named
from ._io.images import list_images, path_of, short_names
from ._io.marks import load_marks
from ._io.results import SceneHeader, SceneTargets
from ._io.units import check_units
from ._io.writing import Output
from ._scenes.arguments import pair_scenes_and_targets
from ._scenes.measuring import measure_targets
from ._scenes.opening import open_source
from ._scenes.scene import SceneLike
from ._scenes.stacks.scenes import check_stack
from ._scenes.targets import Targets
from ._utils.checks import check_choice, check_int
from ._utils.warning import one_warning_per_topic, warn

__all__ = ["list_scenes", "read_chips", "read_marks", "write_targets"]

_Path: TypeAlias = str | os.PathLike[str]


def list_scenes(
    images: _Path | Iterable[_Path],
    *,
    stack: int | str | None = None,
    channels: Sequence[str] | None = None,
) -> list[Path]:
    """List the scenes in files and folders, with one for each series, position and time.

    A scene that is part of a file gets a path such as ``wells [series 2, time 3].tif``. It
    names the scene in results, and every function that takes an image's path takes it.

    Parameters
    ----------
    images : path or list of paths
        Files, or folders that are searched to any depth.
    stack : {"max", "mean", "each"} or int, default=None
        What to take of an image with several focal planes: a projection, each plane as a
        scene, or the plane of this number, from 1. With None, such an image cannot be opened.
    channels : list of str, default=None
        The parts of their names in which the files of a scene's channels differ. With
        ``["DAPI", "GFP"]``, a_DAPI.tif and a_GFP.tif are the scene ``a_{DAPI,GFP}.tif``, whose
        bands have those names.

    Returns
    -------
    paths : list of Path
    """
    if isinstance(channels, str):
        raise TypeError(f"channels must be a list, as ['DAPI', 'GFP']; got {channels!r}.")
    return list_images(images, check_stack(stack), channels)


def read_marks(
    marks: _Path | Sequence[_Path],
    images: SceneLike | Iterable[SceneLike],
    *,
    format: str | None = None,
    label: str | None = None,
    regions: str | None = None,
    unmarked: str = "warn",
    crs: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    units: str | float = "auto",
    orientation: str = "auto",
) -> tuple[list[Any], list[Targets]]:
    """Read files of marks, and pair them with their images.

    The exports of most marking tools are recognised by their content, in files of up to 200 MB
    each. Polygons, ellipses, turned boxes and masks are kept as outlines: the outer ring of
    a target's largest part, while its box covers all the parts. A mark that misses its image,
    or names none, is an error. An image that cannot be opened is left out, with a warning.

    Parameters
    ----------
    marks : path or list of paths
        Files, or folders that are searched to any depth.
    images : path, or list of paths or scenes
        The images, as files, folders or opened scenes. A mark is paired with the image that
        it names, or else with the one named like its own file, or by its place on the map.
    format : str, default=None
        The only format to read: "coco", "voc", "yolo", "labelme", "cvat", "label_studio",
        "via", "dota", "cell_counter", "qupath", "imagej", "masks", "csv", "geojson", "gpkg" or
        "shapefile". None goes by each file's content.
    label : str, default=None
        The column of a table or layer that holds the classes. None looks for one named
        label, class, category or the like.
    regions : str, default=None
        The label of shapes that are not targets, but outline where marking is complete.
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
    units : {"auto", "pixels", "fractions", "percent", "microns"} or float, default="auto"
        The units of marks that are not on a map. Microns need an image that states its pixel
        size. A number is the size of a pixel in the marks' units. "auto" goes by the format,
        the header and the numbers.
    orientation : {"auto", "shown", "stored"}, default="auto"
        How photographs whose EXIF tag asks for a turn were marked: as viewers show them, or
        as they are stored. "auto" goes by the tool and the stated size, and warns in doubt.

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
    check_choice(orientation, "orientation", ("auto", "shown", "stored"))
    options = ReadOptions(label, crs, encoding, decimal, check_units(units), orientation)
    chosen = None if format is None else format_named(format)
    sources = list_images(images)
    files = [Path(marks)] if isinstance(marks, str | os.PathLike) else list(map(Path, marks))
    with one_warning_per_topic():
        return load_marks(files, sources, options, chosen, regions, unmarked)


def write_targets(
    path: _Path,
    targets: Targets | Iterable[Targets],
    scenes: SceneLike | Iterable[SceneLike],
    *,
    crs: str | int | None = None,
    format: str | None = None,
    classes: Iterable[object] | None = None,
    overwrite: bool = False,
    shape: str | None = None,
    measure: bool = False,
) -> None:
    """Write detections or marks, with their images' names, classes, scores and boxes.

    `read_marks` reads them back. If writing fails, any old file stays whole. A file that is
    one of the scenes, is protected, or is open in another program is never replaced.

    Parameters
    ----------
    path : path
        A file that ends in .gpkg, .geojson, .csv or .json (for COCO). The other formats have
        a file for each image, so name a folder and the `format`. For one scene, a file that
        ends in .xml (VOC), .txt (YOLO), .zip (ImageJ) or .tif (a label image) will do.
    targets : Targets or list of Targets
        The detections or marks of each scene.
    scenes : scene or list of scenes
        Paths or anything else that `detection.open_scene` takes.
    crs : str or int, default=None
        The coordinate system of a layer, or of a table's columns for the map, such as
        "EPSG:4326"; or "pixels". With None, a table has each scene's own. A layer has that of
        the first scene, or degrees if the others lie too far from it, or pixels if the scenes
        lie on no map.
    format : str, default=None
        "gpkg", "geojson", "csv", "coco", "voc", "yolo", "labelme", "dota", "qupath", "imagej"
        or "masks". None goes by the ending of `path`.
    classes : list, default=None
        The classes in the order in which COCO and YOLO are to number them. Pass a detector's
        `classes_`, so that the numbers do not depend on what was found. None sorts the labels.
    overwrite : bool, default=False
        Replace even a file that holds other data. Otherwise only results of the same format
        are replaced, and detections never replace marks, which have no scores.
    shape : {"box", "turned", "outline", "point"}, default=None
        What to write of each target. One with no outline has its box in place of that. None is
        "outline" for COCO, QuPath, ImageJ and masks, "turned" for DOTA, and otherwise "box".
    measure : bool, default=False
        Add the columns of `detection.measure`, in a format that has a place for them.
    """
    output = Output.of(Path(path), format, crs, bool(overwrite), shape, bool(measure))
    sources, targets = pair_scenes_and_targets(scenes, targets)
    names = short_names([path_of(source, number) for number, source in enumerate(sources)])
    entries = []
    for name, source, scene_targets in zip(names, sources, targets, strict=True):
        scene = open_source(source, None, None, "auto")
        columns = measure_targets(scene, scene_targets) if measure else {}
        entries.append(SceneTargets(SceneHeader.of(name, scene), scene_targets, columns))
    if any(scene_targets.regions is not None for scene_targets in targets):
        warn("Regions are not written. Add them as boxes with a label of their own.")
    with one_warning_per_topic():
        output.write(entries, [] if classes is None else list(classes))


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
