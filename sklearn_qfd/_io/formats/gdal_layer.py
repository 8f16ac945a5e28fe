"""GeoPackages and Shapefiles, which GDAL decodes. Only GeoPackages are written."""

from __future__ import annotations

import re
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from ..._utils.aliases import State
from ..._utils.optional import import_extra
from ..annotations import ImageAnnotations, NotMarks
from ..document import Document
from ..features import Feature, to_annotations
from ..geometry import layer_rows
from ..results import CORRECTED_MARKS, Results, checksum
from ..staging import staged_for_reading, staged_for_writing
from ..text import check_file_size

_BATCH = 50_000  # features that are held before they are added to the file
# GDAL goes by a file's content, and other kinds of file can tell it to fetch or open more.
_SIGNATURES = (b"SQLite format 3", b"\0\0\x27\x0a")


def recognises(document: Document) -> bool:
    return True  # the suffix is enough


def read(document: Document) -> list[ImageAnnotations]:
    """Return the marks in the file's only layer."""
    path = document.path
    check_file_size(path)
    with path.open("rb") as file:
        if not file.read(16).startswith(_SIGNATURES):
            raise ValueError(f"{path} cannot be read: it is no GeoPackage or Shapefile.")
    pyogrio, shapely = (import_extra(name, "io") for name in ("pyogrio", "shapely"))
    try:
        with staged_for_reading(path) as staged:
            layers = [name for name, kind in pyogrio.list_layers(staged) if kind is not None]
            if len(layers) != 1:
                raise (ValueError if layers else NotMarks)(
                    f"{path} has the layers {', '.join(layers) or '(none)'}. Export that of "
                    "the marks to a file of its own."
                )
            about, _, shapes, columns = pyogrio.raw.read(
                staged, layer=layers[0], encoding=document.options.encoding
            )
        shapes = shapely.from_wkb(shapes)
    except (RuntimeError, shapely.errors.ShapelyError) as error:
        raise ValueError(f"{path} cannot be read: {error}") from error
    values = dict(zip(about["fields"], (column.tolist() for column in columns), strict=True))
    features = [
        Feature(
            f"{path}, feature {i + 1}",
            None if shape is None or shape.is_empty else shape.__geo_interface__,
            {name: column[i] for name, column in values.items()},
        )
        for i, shape in enumerate(shapes)
    ]
    # A GeoPackage must name some CRS, even to say that it has none.
    crs = (
        None if re.match(r'\w+\["undefined [^"]*SRS', str(about["crs"]), re.I) else about["crs"]
    )
    return to_annotations(document, features, crs)


def foreign_content(document: Document, has_scores: bool) -> str | None:
    others = _other_tables(document.path)
    if others:
        return f"the layers {', '.join(others)}"
    with suppress(sqlite3.Error), closing(_connect(document.path, "immutable=1")) as database:
        ((stated, *_),) = database.execute("SELECT description FROM gpkg_contents")
        if has_scores and stated != _checksum(database, _layer_name(document.path)):
            return CORRECTED_MARKS
    return None


def _connect(path: Path, options: str) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?{options}", uri=True)


def _checksum(database: sqlite3.Connection, layer: str) -> str:
    """Return the description of a layer as we wrote it, which any edit makes untrue."""
    name = layer.replace('"', '""')
    return checksum(database.execute(f'SELECT * FROM "{name}" ORDER BY rowid'))


def _other_tables(path: Path) -> list[str]:
    """Return the layers, rasters and tables of a GeoPackage, but for the one that we write."""
    query = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')"
    try:
        with closing(_connect(path, "immutable=1")) as database:
            names = [name for (name,) in database.execute(query)]
            rasters = "SELECT table_name FROM gpkg_contents WHERE data_type != 'features'"
            others = [name for (name,) in database.execute(rasters)]
    except sqlite3.Error:
        return []  # it is no GeoPackage, which reading it will show
    internal = ("gpkg_", "rtree_", "sqlite_")
    others += [
        name for name in names if not name.startswith(internal) and name != _layer_name(path)
    ]
    return sorted(set(others))


def _layer_name(path: Path) -> str:
    """Name a layer after its file, as far as GDAL and SQLite allow."""
    name = path.stem.encode(errors="replace").decode()
    is_allowed = re.match(r"(?!gpkg|sqlite_|rtree_)\w", name, re.IGNORECASE)
    return name if is_allowed else f"layer {name}"


def write(path: Path, results: Results) -> None:
    """Write one layer, which is named after the file."""
    with staged_for_writing(path) as staged:
        try:
            _write_layer(staged, _layer_name(path), results)
            with closing(_connect(Path(staged), "mode=rw")) as database, database:
                description = _checksum(database, _layer_name(path))
                database.execute("UPDATE gpkg_contents SET description = ?", [description])
        except (RuntimeError, sqlite3.Error) as error:
            raise OSError(f"{path.name} cannot be written: {error}") from error


def _write_layer(path: str, layer: str, results: Results) -> None:
    pyogrio, shapely = (import_extra(name, "io") for name in ("pyogrio", "shapely"))
    kinds, label_types = set(), set()
    extra_types: dict[str, type] = dict.fromkeys(results.extra_fields, float)
    for properties, geometry in layer_rows(results):
        kinds.add(geometry["type"])
        label_types.add(type(properties.get("label")))
        for name in results.extra_fields:
            if isinstance(value := properties[name], str | int):
                extra_types[name] = object if isinstance(value, str) else int
    kind = "Unknown" if len(kinds) > 1 else next(iter(kinds), "Polygon")
    label_type = label_types.pop() if label_types in ({int}, {float}, {bool}) else object
    types = {"image_path": object, "label": label_type, "score": float, "ignored": int}
    types |= extra_types
    for number, batch in enumerate(_batches(results)):
        shapes = np.array(
            [shapely.geometry.shape(geometry).wkb for _, geometry in batch], object
        )
        columns = [
            np.array([row[name] for row, _ in batch], types[name]) for name in results.fields
        ]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.raw.write(
                path,
                shapes,
                columns,
                results.fields,
                layer=layer,
                driver="GPKG",
                geometry_type=kind,
                crs=results.crs,
                append=number > 0,
            )


def _batches(results: Results) -> Iterator[list[tuple[State, State]]]:
    """Yield the properties and the geometries of the targets. The last batch may be empty."""
    batch: list[tuple[State, State]] = []
    for row in layer_rows(results):
        batch.append(row)
        if len(batch) >= _BATCH:
            yield batch
            batch = []
    yield batch
