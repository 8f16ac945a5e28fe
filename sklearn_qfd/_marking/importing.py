"""Bring into a project the marks, zones and groups that were made in other tools."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .._io.annotations import ReadOptions
from .._io.formats.registry import SUFFIXES
from .._io.marks import load_marks
from .._io.project import AREA, MARK, SUFFIX, ZONE, Shape
from .._scenes.targets import Targets, replace_fields
from .._survey.groups import as_groups
from .._survey.zones import as_zones
from .._utils.warning import warn
from .workspace import Workspace, drawings_of, new_shape

_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg", ".yaml", ".yml", ".names")
# GDAL goes by a file's content, and other kinds of content can tell it to open other files.
_MASKS = {".png": (b"\x89PNG",), ".tif": (b"II*\0", b"MM\0*"), ".tiff": (b"II*\0", b"MM\0*")}


@contextmanager
def as_files(uploads: Mapping[str, bytes]) -> Iterator[list[Path]]:
    """Yield the uploads as files, but for those that only accompany others."""
    with tempfile.TemporaryDirectory(prefix="qfd-") as top:
        # Readers look for lists of classes in the folders above, which must be ours too.
        folder = Path(top, *"abcd")
        folder.mkdir(parents=True)
        for name, content in uploads.items():
            suffix = Path(name).suffix.lower()
            is_known = suffix in (*SUFFIXES, *_COMPANIONS) and suffix != SUFFIX
            is_mask = content.startswith(_MASKS.get(suffix, ()))
            if Path(name).name != name or set(name) & set("\\:\0") or not (is_known or is_mask):
                raise ValueError(
                    f"{name[:80]} is no file of marks. Choose what your tool has exported."
                )
            (folder / name).write_bytes(content)
        try:
            yield sorted(
                file for file in folder.iterdir() if file.suffix.lower() not in _COMPANIONS
            )
        except (OSError, ValueError) as error:
            raise ValueError(
                str(error).replace(f"{folder}/", "").replace(str(folder), "the upload")
            ) from None


def imported_marks(workspace: Workspace, files: list[Path], are_complete: bool) -> list[Shape]:
    """Return marks that the project lacks, with finished areas where they are complete."""
    if not files:
        raise ValueError("None of those files holds marks. Choose what your tool has exported.")
    sources, marks = load_marks(
        [files[0].parent], workspace.sources, ReadOptions(), None, None, "skip"
    )
    numbers, shapes = {source: number for number, source in enumerate(workspace.sources)}, []
    for source, scene_marks in zip(sources, marks, strict=True):
        name, shape = workspace.names[numbers[source]], workspace.scene(numbers[source]).shape
        whole = np.array([[*(np.subtract(shape, 1) / 2), *shape]])
        areas = (
            whole[: int(are_complete)] if scene_marks.regions is None else scene_marks.regions
        )
        if scene_marks.region_outlines is not None:
            warn(f"The regions of {name} are no boxes, so finish areas within them yourself.")
            areas = whole[:0]
        present = {
            (s.layer, str(s.points)) for s in workspace.project.shapes(name, (MARK, AREA))
        }
        drawings = [
            (MARK, drawing) for drawing in drawings_of(replace_fields(scene_marks, scores=None))
        ]
        drawings += [
            (AREA, drawing | {"label": ""})
            for drawing in drawings_of(Targets(*np.hsplit(areas, 2)))
        ]
        shapes += [
            new_shape(name, layer, d)
            for layer, d in drawings
            if (layer, str(d["points"])) not in present
        ]
    return shapes


def imported_zones(workspace: Workspace, files: list[Path]) -> list[Shape]:
    if len(files) != 1:
        raise ValueError("Choose one file of zones, with any files that belong to it.")
    scenes = [
        workspace.scene(number).without_pixels() for number in range(len(workspace.names))
    ]
    zones = as_zones(files[0], scenes, workspace.paths, None)
    return [
        new_shape(
            name,
            ZONE,
            {"kind": "outline", "points": part.round(3).tolist(), "label": zones.names[zone]},
        )
        for name, in_scene in zip(workspace.names, zones.in_scenes, strict=True)
        for zone, parts in in_scene.items()
        for part in parts
    ]


def groups_by_name(workspace: Workspace, grouping: object) -> dict[str, str]:
    """Return each image's group, from a table's path or from a compiled pattern."""
    groups = as_groups(grouping, list(map(Path, workspace.names)))
    return dict(zip(workspace.names, groups or (), strict=False))
