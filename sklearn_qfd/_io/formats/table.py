"""Tables of points, boxes or WKT, whose header says what each column is."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ..._scenes.crs import DEGREES, crs_in_file, is_geographic, short_crs
from ..._scenes.tables import plain, roles_of
from ..._utils.warning import warn_about
from ..annotations import ImageAnnotations, Mark
from ..document import Document
from ..features import label_column
from ..geometry import as_wkt, geometries, polygon_of, to_map
from ..results import Results, SceneTargets
from ..text import decimal_mark, flag, number
from .table_columns import Layout, find_layout
from .table_shapes import (
    OUTLINE_COLUMN,
    Numbers,
    degrees_beside_pixels,
    image_sizes,
    napari_shape,
    outlines_of_rows,
    with_drawn_outlines,
)
from .table_text import Row, Table, split_table, unescape, write_rows

_POINT, _BOX = ("x", "y"), ("xmin", "ymin", "xmax", "ymax")
_ON_MAP = ("map_x", "map_y", "crs", "WKT")
GEOMETRY_FIELDS = (*_POINT, *_BOX, *_ON_MAP, OUTLINE_COLUMN)  # that may be written


def recognises(document: Document) -> bool:
    return True  # it is the last resort for text, and `read` says what a file lacks


def read(document: Document) -> list[ImageAnnotations]:
    return to_annotations(document, split_table(document))


def to_annotations(document: Document, table: Table) -> list[ImageAnnotations]:
    """Return the marks of each image that the table names, or of one if it names none."""
    path, options = document.path, document.options
    layout = find_layout(table.header, options.crs != "pixels" and is_geographic(options.crs))
    assert layout is not None  # the header was found by having one
    words = [plain(name) for name in table.header]
    if {"axis2", "centroid2", "bbox5"} & set(words):
        raise ValueError(f"{path} has marks on three axes. Save those of one plane, in two.")
    roles = _roles(document, table, layout)
    _check_one_plane(path, table, roles)
    per_image, marked = _group_rows(document, table, layout, roles)

    rows, numeric = [row for row, _ in marked], layout.places if layout.wkt is None else []
    numeric += [roles["score"]] if "score" in roles else []
    cells = ((row.location, row.cells[place]) for row in rows for place in numeric)
    numbers = Numbers(
        table.header, rows, options.decimal or decimal_mark(cells, table.separator)
    )
    every = with_drawn_outlines(outlines_of_rows(path, numbers, layout), numbers, layout)
    degrees = degrees_beside_pixels(document, numbers, layout)
    sizes = image_sizes(numbers, layout)

    # napari has a row for each corner of a shape.
    shape_column = words.index("index") if {"index", "vertexindex"} <= set(words) else None
    for i, (row, image_marks) in enumerate(marked):
        outlines, marks = every[i], image_marks.marks
        if (
            shape_column is not None
            and marks
            and row.cells[shape_column] == rows[i - 1].cells[shape_column]
        ):
            outlines = [[*marks.pop().outline, *outlines[0]]]
            is_last = (
                i + 1 == len(rows) or rows[i + 1].cells[shape_column] != row.cells[shape_column]
            )
            if is_last and "shapetype" in words:
                kind = row.cells[words.index("shapetype")]
                outlines = [napari_shape(kind, outlines[0], row.location)]
        mark = _bare_mark(row, roles, numbers.decimal)
        marks += [mark._replace(outline=outline, degrees=degrees[i]) for outline in outlines]
        image_marks.shape = None if sizes is None else (sizes[i, 0], sizes[i, 1])
    # A header alone says that the image of the file's own name is background.
    if not per_image and options.is_image(path.name):
        return [ImageAnnotations(path, str(path))]
    return per_image


def _roles(document: Document, table: Table, layout: Layout) -> dict[str, int]:
    """Return the place of each column that has a role. ImageJ's labels become images' names."""
    header = list(layout.header)
    if "image" not in roles_of(header) and _labels_are_images(document, table):
        column = [plain(name) for name in header].index("label")
        header[column] = "image"
        for row in table.rows:
            row.cells[column] = row.cells[column].partition(":")[0]
    roles, words = roles_of(header), [plain(name) for name in header]
    # CellProfiler has a column for each channel's file. scikit-image's labels number objects.
    if files := [i for i, name in enumerate(words) if re.match("(image)?filename.", name)]:
        roles.setdefault("image", files[0])
    if {"centroid0", "bbox0"} & set(words) and "label" in words:
        labels = [row.cells[words.index("label")] for row in table.rows]
        if all(map(str.isdecimal, labels)):
            del roles["label"]
    if document.options.label is not None:
        roles["label"] = label_column(document.path, table.header, document.options.label)
    return roles


def _check_one_plane(path: Path, table: Table, roles: dict[str, int]) -> None:
    """Rows of several images, times or planes must not all land on one scene unnoticed."""
    for place, name in enumerate(table.header):
        if plain(name) not in ("imagenumber", "slice", "frame", "plane", "timepoint"):
            continue
        images = [row.cells[roles["image"]] if "image" in roles else "" for row in table.rows]
        pairs = {
            (image, row.cells[place]) for image, row in zip(images, table.rows, strict=True)
        }
        if len(pairs) == len(set(images)):
            continue
        if plain(name) == "imagenumber":
            raise ValueError(
                f"{path} has objects of several images, and only numbers those. In "
                "CellProfiler's "
                "ExportToSpreadsheet, add the images' file names to the objects' table."
            )
        message = (
            f"{path}: the column {name} has several values, and all those marks are put on one "
            "scene. Unless that is a projection, name each mark's scene in a column image_path."
        )
        warn_about(path.name, "marks of several planes", message)


def _group_rows(
    document: Document, table: Table, layout: Layout, roles: dict[str, int]
) -> tuple[list[ImageAnnotations], list[tuple[Row, ImageAnnotations]]]:
    """Return empty annotations for each image, and each row that holds a mark with its own."""
    per_image: dict[tuple[str | None, str | None], ImageAnnotations] = {}
    marked = []
    places = layout.places
    words = [plain(name) for name in table.header]
    for row in table.rows:
        image = unescape(row.cells[roles["image"]]) if "image" in roles else None
        if "image" in roles and not image:
            raise ValueError(
                f"{row.location}: the mark names no image. Fill in "
                f"{table.header[roles['image']]}."
            )
        key = image, _stated_crs(row, words, layout)
        if key not in per_image:
            blank = ImageAnnotations(document.path, row.location, image, fields=table.header)
            per_image[key] = _with_units(blank, layout, document.options.crs or key[1])
        values = "".join(row.cells[place] for place in places)
        # No numbers, or a box of zeros, is how a table says that an image is background.
        is_zeros = len(places) == 4 and re.fullmatch("[0.,]+", values)
        if (values or image is None) and not is_zeros:
            marked.append((row, per_image[key]))
    return list(per_image.values()), marked


def _with_units(
    image_marks: ImageAnnotations, layout: Layout, crs: str | None
) -> ImageAnnotations:
    if layout.units == "map" and crs in (None, "pixels"):
        crs = DEGREES
    if crs not in (None, "pixels"):
        return replace(image_marks, units="map", crs=crs)
    return replace(
        image_marks,
        units=layout.units if crs is None and layout.units else "pixels",
        counts_indices=bool(layout.roles) and "xmin" not in layout.roles,
        guesses_units=crs is None and layout.units != "microns",
    )


def _bare_mark(row: Row, roles: dict[str, int], decimal: str) -> Mark:
    """Return a row's label, score and flag, with no outline yet."""
    found = {role: row.cells[place] for role, place in roles.items()}
    score = (
        number(found["score"], row.location, "the score", decimal)
        if found.get("score")
        else None
    )
    ignored = flag(found.get("ignored"), row.location)
    return Mark(row.location, [], unescape(found.get("label", "")), score, ignored)


def _labels_are_images(document: Document, table: Table) -> bool:
    """ImageJ's Label is the image's name, with any region's after a colon."""
    words = [plain(name) for name in table.header]
    cells = [row.cells[words.index("label")] for row in table.rows] if "label" in words else []
    is_image = document.options.is_image
    return bool(cells) and all(
        "." in cell and is_image(cell.partition(":")[0]) for cell in cells
    )


def _stated_crs(row: Row, words: list[str], layout: Layout) -> str | None:
    """Return the system that a column names for the row's WKT."""
    has_crs = layout.wkt is not None and "crs" in words
    return crs_in_file(row.cells[words.index("crs")]) if has_crs else None


def write(path: Path, results: Results) -> None:
    """Write a row for each target, in pixels, and also on the map if its scene lies on one."""
    name, *others = results.fields
    has_outlines = results.shape in ("outline", "turned")

    def rows() -> Iterator[Sequence[object]]:
        yield [
            name,
            *(_BOX if results.has_boxes else _POINT),
            *others,
            *(_ON_MAP if results.is_placed else ()),
            *([OUTLINE_COLUMN] if has_outlines else ()),
        ]
        for entry in results.entries:
            pixels = entry.corners if results.has_boxes else entry.targets.positions[:, ::-1]
            columns = pixels.tolist(), entry.properties(others), _on_the_map(entry, results)
            for numbers, properties, on_map, ring in zip(*columns, entry.outlines, strict=True):
                drawn = (
                    [None if ring is None else as_wkt(polygon_of(ring))] if has_outlines else []
                )
                yield [entry.scene.name, *numbers, *properties.values(), *on_map, *drawn]

    write_rows(path, rows())


def _on_the_map(entry: SceneTargets, results: Results) -> Sequence[Sequence[object]]:
    """Return each target's map x and y, its CRS, and its outline as WKT."""
    if (place := entry.scene.georeference) is None:
        return [[None] * len(_ON_MAP) if results.is_placed else []] * len(entry.targets)
    centres = to_map(entry.scene, entry.targets.positions, results.crs).tolist()
    name = results.crs or (place.crs and short_crs(place.crs))
    shapes = geometries(entry, results.crs)
    return [
        [*centre, name, as_wkt(shape)] for centre, shape in zip(centres, shapes, strict=True)
    ]
