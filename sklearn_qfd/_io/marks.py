"""From files of marks and a set of images to the `Targets` of each image."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._scenes.targets import Targets, replace_fields
from .._utils.warning import first_few, warn, warn_about
from . import plausibility
from .annotations import ImageAnnotations, Mark, ReadOptions
from .collector import MarkCollector, PlacedMarks
from .document import Document
from .formats.masks import is_named_as_mask
from .formats.registry import FORMATS, Format
from .images import ImageIndex, path_of
from .labels import normalise_labels
from .reading import MarkFiles
from .shapes import region_outlines, target_outlines


def load_marks(
    named: Sequence[Path],
    sources: list[Any],
    options: ReadOptions,
    format: Format | None,
    regions: str | None,
    unmarked: str,
) -> tuple[list[Any], list[Targets]]:
    """Do what `io.read_marks` describes.

    1. Read every file in its own units. If none holds marks, look for masks.
    2. Put the marks on their images, where each must fit.
    3. Choose the images to keep, and tell of any file that was left unread.
    4. Check that the marks look like targets.
    """
    files = MarkFiles.of(named)
    paths = [path_of(source, n) for n, source in enumerate(sources)]

    # 1. Read.
    index = ImageIndex(paths)
    options = replace(options, is_image=lambda name: bool(index.candidates(name)))
    per_image, unread = files.read(options, format)
    masks = files.masks(paths, format)
    if per_image:
        cause = "is a mask, and other formats come first. Pass format='masks' to read masks."
        unread |= {mask: f"{mask} {cause}" for mask in masks if is_named_as_mask(mask)}
    elif masks:
        are_masks = {mask.absolute() for mask in masks}
        kept = [number for number, path in enumerate(paths) if path.absolute() not in are_masks]
        sources = [sources[n] for n in kept]
        index = ImageIndex([paths[n] for n in kept])
        per_image = [
            entry for mask in masks for entry in FORMATS["masks"].read(Document(mask, options))
        ]
    elif len(unread) == files.n_documents:
        cause = min(unread.values(), key=lambda cause: "no file of marks" in cause, default="")
        raise ValueError(f"There is no file of marks in {first_few(named)}. {cause}".strip())

    # 2. Place.
    collector = MarkCollector(sources, index, options)
    collector.add_all(per_image)

    # 3. Choose.
    kept = _images_to_keep(collector, index, unread, unmarked)
    if not kept:
        raise ValueError(
            f"None of the {len(sources)} images has marks in {first_few(named)}. If they hold "
            "no target, pass unmarked='background'."
        )

    # 4. Check.
    placed = plausibility.without_stray_clicks([collector.marks_of(number) for number in kept])
    plausibility.warn_of_pairs(placed)
    plausibility.warn_of_numbered_objects(placed)
    if regions is None:
        shapes = [scene.shape for number in kept if (scene := collector.scene(number))]
        plausibility.warn_of_filled_images(placed, shapes)
        plausibility.warn_of_enclosing_boxes(placed)
        are_units_unsaid = options.units == "auto" and options.crs is None
        if are_units_unsaid and all(map(_may_be_in_other_units, per_image)):
            plausibility.warn_if_in_a_corner(placed, shapes)
    return [sources[number] for number in kept], as_targets(placed, regions)


def _may_be_in_other_units(image_marks: ImageAnnotations) -> bool:
    is_vouched_for = any(mark.is_region or mark.score is not None for mark in image_marks.marks)
    return (
        image_marks.units not in ("map", "fractions")
        and image_marks.shape is None
        and not is_vouched_for
    )


def _images_to_keep(
    collector: MarkCollector, index: ImageIndex, unread: dict[Path, str], unmarked: str
) -> list[int]:
    """Return the images that have marks, and any others that are said to be background."""
    paths = index.paths
    bare = {number for number in range(len(paths)) if number not in collector.found}
    for file, cause in unread.items():
        # The images' folder may hold the file itself, if it is a mask.
        passed_over = {
            n for n in bare.intersection(index.candidates(file.name)) if paths[n] != file
        }
        if passed_over:
            name = paths[min(passed_over)].name
            message = (
                f"{name} is left out, since its marks may be in a file that was not "
                f"read. {cause}"
            )
            warn_about(name, "files that were not read", message)
            bare -= passed_over
    if unmarked == "skip":
        return sorted(collector.found)
    bare = {number for number in sorted(bare) if collector.scene(number)}
    if unmarked == "background":
        return sorted({*collector.found, *bare})
    if bare and collector.found:
        warn(
            f"{len(bare)} of {len(paths)} images have no marks, and are left out: "
            f"{first_few([paths[number].name for number in sorted(bare)])}. If they hold no "
            "target, pass unmarked='background'."
        )
    return sorted(collector.found)


def as_targets(images: Sequence[PlacedMarks], regions: str | None) -> list[Targets]:
    """Give all images the same kind of labels. Marks labelled `regions` become regions."""

    def is_region(mark: Mark) -> bool:
        label = str(mark.label).strip().casefold()
        return mark.is_region or (regions is not None and label == regions.casefold())

    areas = [[entry for entry in placed if is_region(entry[0])] for placed in images]
    if regions is not None and not any(areas):
        raise ValueError(f"No mark has the label {regions!r}, which is to stand for regions.")
    images = [[entry for entry in placed if not is_region(entry[0])] for placed in images]
    marks = [mark for placed in images for mark, _ in placed]
    boxes = np.reshape([box for placed in images for _, box in placed], (-1, 4))
    bare = [mark for mark in marks if mark.label is None or not str(mark.label).strip()]
    # A class on ignored marks alone only says that they are ignored.
    if bare and {id(mark) for mark in marks if not mark.ignored} <= set(map(id, bare)):
        bare = marks
    if bare and len(bare) < len(marks):
        raise ValueError(
            f"{bare[0].location}: the mark has no label, as others have. Give it one."
        )
    scores: Any = [mark.score for mark in marks]
    labels: Any = (
        None if len(bare) == len(marks) else normalise_labels([mark.label for mark in marks])
    )
    every = Targets(
        boxes[:, :2],
        boxes[:, 2:] if boxes[:, 2:].any() else None,
        labels=labels,
        scores=None if None in scores or not marks else scores,
        ignored=[mark.ignored for mark in marks],
        outlines=target_outlines(marks),
    )
    ends = np.cumsum([len(placed) for placed in images])
    return [
        replace_fields(
            every[end - len(placed) : end],
            regions=np.array([box for _, box in image_regions]) if image_regions else None,
            region_outlines=region_outlines(image_regions),
        )
        for end, placed, image_regions in zip(ends, images, areas, strict=True)
    ]
