"""Write the targets of scenes as CSV, COCO, GeoJSON or a GeoPackage."""

from __future__ import annotations

import csv
import io
import json
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._scenes.georeference import Georeference, reproject, short_crs
from .._scenes.targets import Targets, point_mask, sizes_of
from .._utils.aliases import Array, State
from .._utils.optional import import_extra

_AROUND = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) / 2  # anticlockwise on a map


@dataclass(frozen=True)
class SceneTargets:
    """One scene's targets, with what a writer needs to know of the scene."""

    name: str
    shape: tuple[int, int]
    georeference: Georeference | None
    targets: Targets

    @property
    def boxes(self) -> Array:
        return np.hstack([self.targets.positions, sizes_of(self.targets)])

    @property
    def corners(self) -> Array:
        """Return xmin, ymin, xmax and ymax."""
        centres, sizes = self.boxes[:, 1::-1] + 0.5, self.boxes[:, :1:-1]
        return np.hstack([centres - sizes / 2, centres + sizes / 2])

    def geometries(self, crs: str | None) -> list[State]:
        """Return GeoJSON's points and polygons: in `crs`, or in pixels if it has no place."""
        points = (self.boxes[:, None, :2] + _AROUND * self.boxes[:, None, 2:]).reshape(-1, 2)
        if self.georeference is None:
            xy = points[:, ::-1] + 0.5
        else:
            xy = reproject(self.georeference.to_map(points), self.georeference.crs, crs)
        return [
            {"type": "Point", "coordinates": ring[0]}
            if is_point
            else {"type": "Polygon", "coordinates": [ring]}
            for ring, is_point in zip(
                xy.reshape(-1, 5, 2).tolist(), point_mask(self.targets), strict=True
            )
        ]


def check_destination(path: Path) -> None:
    """Refuse a path that is a folder, or whose folder does not exist."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Make it first.")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file.")


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write, which replaces `path` only if no error occurs."""
    check_destination(path)
    path = path.resolve()  # so that a link stays one
    with tempfile.TemporaryDirectory(prefix=".qfd-", dir=path.parent) as folder:
        yield (new := Path(folder, path.name))
        if path.exists():
            shutil.copymode(path, new)
        os.replace(new, path)


def writer_for(path: Path) -> Callable[[Path, Sequence[SceneTargets]], None]:
    """Return the writer that the path's suffix asks for."""
    writers = {".csv": _csv, ".json": _coco, ".geojson": _geojson, ".gpkg": _geopackage}
    if path.suffix.lower() not in writers:
        raise ValueError(f"{path} must end in .csv, .json (for COCO), .geojson or .gpkg.")
    return writers[path.suffix.lower()]


def _columns(entries: Sequence[SceneTargets]) -> dict[str, list[Any]]:
    """Return the properties of all targets, without the columns that are empty."""
    columns: dict[str, list[Any]] = {
        "image_path": [e.name for e in entries for _ in range(len(e.targets))]
    }
    for name, attribute in ("label", "labels"), ("score", "scores"), ("ignored", "ignored"):
        arrays = [(getattr(e.targets, attribute), len(e.targets)) for e in entries]
        values = [
            v for array, n in arrays for v in ([None] * n if array is None else array.tolist())
        ]
        if any(values) if name == "ignored" else any(array is not None for array, _ in arrays):
            columns[name] = [int(bool(v)) for v in values] if name == "ignored" else values
    if any(score in (np.inf, -np.inf) for score in columns.get("score", ())):
        raise ValueError("Some scores are infinite, which files cannot hold. Clip them.")
    return columns


def _escape_for_spreadsheet(value: object) -> object:
    """Prefix an apostrophe to a name that a spreadsheet would take for a formula or number."""
    risky = isinstance(value, str) and re.match(
        r"\s*[=+\-@']|[\t\r]|\d[\d\s.,:/eE%+-]*$", value
    )
    return f"'{value}" if risky else value


def _csv(path: Path, entries: Sequence[SceneTargets]) -> None:
    """Write a row for each target, in pixels, and also on the map if its scene has one."""
    columns = {
        name: list(map(_escape_for_spreadsheet, column))
        for name, column in _columns(entries).items()
    }
    if all(entry.targets.sizes is None for entry in entries):
        names, numbers = ["x", "y"], [entry.targets.positions[:, ::-1] for entry in entries]
    else:
        names, numbers = ["xmin", "ymin", "xmax", "ymax"], [entry.corners for entry in entries]
    pixels = dict(zip(names, np.vstack(numbers).T.tolist(), strict=True))
    columns = {"image_path": columns.pop("image_path"), **pixels, **columns}
    if any(entry.georeference is not None for entry in entries):
        rows = [row for entry in entries for row in _on_the_map(entry)]
        columns |= {
            name: [row[i] for row in rows]
            for i, name in enumerate(("map_x", "map_y", "crs", "WKT"))
        }
    text = io.StringIO()
    csv.writer(text).writerows([columns, *zip(*columns.values(), strict=True)])
    # Without a byte-order mark, Excel reads UTF-8 as the system's code page.
    path.write_bytes(
        text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
    )


def _on_the_map(entry: SceneTargets) -> list[list[Any]]:
    """Return each target's map x and y, its CRS, and its outline as WKT."""
    if entry.georeference is None:
        return [[None] * 4] * len(entry.targets)
    centres, crs = (
        entry.georeference.to_map(entry.targets.positions).tolist(),
        entry.georeference.crs,
    )
    name, rows = crs and short_crs(crs), []
    for centre, geometry in zip(centres, entry.geometries(crs), strict=True):
        ring = ", ".join(
            f"{x} {y}" for x, y in np.reshape(geometry["coordinates"], (-1, 2)).tolist()
        )
        rows.append(
            [
                *centre,
                name,
                f"POINT ({ring})" if geometry["type"] == "Point" else f"POLYGON (({ring}))",
            ]
        )
    return rows


def _coco(path: Path, entries: Sequence[SceneTargets]) -> None:
    """Write COCO's JSON, which has pixels only."""
    columns, corners = _columns(entries), np.vstack([entry.corners for entry in entries])
    labels = [
        "target" if label is None else label
        for label in columns.get("label", [None] * len(corners))
    ]
    ids = {label: number for number, label in enumerate(sorted(set(labels), key=str), 1)}
    owners = [
        number for number, entry in enumerate(entries, 1) for _ in range(len(entry.targets))
    ]
    annotations = []
    for i, (xmin, ymin, xmax, ymax) in enumerate(corners.tolist()):
        item = {"id": i + 1, "image_id": owners[i], "category_id": ids[labels[i]]}
        item |= {"iscrowd": columns["ignored"][i] if "ignored" in columns else 0}
        width, height = xmax - xmin, ymax - ymin
        score = {"score": columns["score"][i]} if "score" in columns else {}
        annotations.append(
            {**item, "bbox": [xmin, ymin, width, height], "area": width * height, **score}
        )
    images = [
        {
            "id": number,
            "file_name": entry.name,
            "height": entry.shape[0],
            "width": entry.shape[1],
        }
        for number, entry in enumerate(entries, 1)
    ]
    categories = [{"id": number, "name": str(label)} for label, number in ids.items()]
    _dump(
        path,
        {"info": {}, "images": images, "categories": categories},
        "annotations",
        annotations,
    )


def _dump(path: Path, head: State, key: str, items: list[State]) -> None:
    """Write JSON with a line for each of the `items`."""
    lines = ",\n".join(json.dumps(item, allow_nan=False) for item in items)
    path.write_text(f'{json.dumps(head)[:-1]}, "{key}": [\n{lines}\n]}}\n', "ascii")


def _layer(entries: Sequence[SceneTargets]) -> tuple[str | None, list[State]]:
    """Return the CRS of the first scene, and all geometries in it."""
    kinds = {
        (e.georeference is not None, bool(e.georeference and e.georeference.crs)): e.name
        for e in entries
    }
    if len(kinds) > 1:
        raise ValueError(
            f"{' and '.join(kinds.values())} cannot share a layer, since not all of them lie "
            "on a known map. Write them apart, or as .csv."
        )
    crs = None if entries[0].georeference is None else entries[0].georeference.crs
    return crs and short_crs(crs), [
        geometry for entry in entries for geometry in entry.geometries(crs)
    ]


def _geojson(path: Path, entries: Sequence[SceneTargets]) -> None:
    (crs, geometries), columns = _layer(entries), _columns(entries)
    head: State = {"type": "FeatureCollection"}
    if crs not in (None, "EPSG:4326"):
        name = re.sub(r"^EPSG:", "urn:ogc:def:crs:EPSG::", str(crs))
        head["crs"] = {"type": "name", "properties": {"name": name}}
    features = [
        {
            "type": "Feature",
            "properties": {k: v[i] for k, v in columns.items()},
            "geometry": geometry,
        }
        for i, geometry in enumerate(geometries)
    ]
    _dump(path, head, "features", features)


def _geopackage(path: Path, entries: Sequence[SceneTargets]) -> None:
    """Write one layer, which is named after the file."""
    pyogrio, shapely = (import_extra(name, "io") for name in ("pyogrio", "shapely"))
    (crs, geometries), columns = _layer(entries), _columns(entries)
    shapes = np.array([shapely.geometry.shape(geometry).wkb for geometry in geometries], object)
    kinds = {geometry["type"] for geometry in geometries} or {"Polygon"}
    fields = [
        np.array(
            column,
            float
            if name == "score"
            else None
            if column and not {str, type(None)} & set(map(type, column))
            else object,
        )
        for name, column in columns.items()
    ]
    kind = kinds.pop() if len(kinds) == 1 else "Unknown"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        try:
            pyogrio.raw.write(
                str(path),
                shapes,
                fields,
                list(columns),
                driver="GPKG",
                geometry_type=kind,
                crs=crs,
            )
        except RuntimeError as error:
            raise OSError(f"{path.name} cannot be written: {error}") from error


def check_no_layer_is_lost(path: Path) -> None:
    """Refuse to overwrite a GeoPackage that holds other layers than ours."""
    if path.suffix.lower() == ".gpkg" and path.is_file():
        try:
            layers = [name for name, _ in import_extra("pyogrio", "io").list_layers(path)]
        except RuntimeError:
            return
        if others := [name for name in layers if name != path.stem]:
            raise ValueError(f"{path} holds the layers {', '.join(others)}. Name another file.")
