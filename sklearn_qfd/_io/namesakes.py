"""Keep the marks of one image from landing on another of the same name, in another folder."""

from __future__ import annotations

import filecmp
import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from .._utils.warning import warn_about
from .annotations import ImageAnnotations

Pair = tuple[ImageAnnotations, Path]  # marks, and the image that has their name


def are_of_their_images(pairs: Sequence[Pair]) -> list[bool]:
    """Tell which marks to use, and warn of all that seem to be of namesakes.

    labels/val/1.txt is not of images/train/1.jpg if there is an images/val/1.jpg, or if there
    is a labels/train/1.txt.
    """
    on_disk = [_namesake_on_disk(*pair) for pair in pairs]
    # If all the marks were made on namesakes, the images are likely edited copies of those.
    are_copies = all(on_disk)
    folders: dict[tuple[Path, str], set[str]] = defaultdict(set)
    for marks, image in pairs:
        folders[image, marks.format].add(_folders(marks)[-1])
    verdicts = []
    for (marks, image), other in zip(pairs, on_disk, strict=True):
        around, stated = set(image.absolute().parent.parts), _folders(marks)
        is_outranked = stated[-1] not in around and bool(
            folders[image, marks.format] & around - set(stated)
        )
        verdicts.append(not is_outranked and (other is None or are_copies))
        if other or is_outranked:
            owner = other or f"an image in {stated[-1]}"
            fate = "put on it" if verdicts[-1] else "left out"
            message = (
                f"The marks in {marks.location} seem to be of {owner}, and not of {image}. "
                f"They are {fate}. If that is wrong, pass the images and marks of one folder "
                "at a time."
            )
            warn_about(marks.location, "marks of namesakes", message)
    return verdicts


def _folders(marks: ImageAnnotations) -> tuple[str, ...]:
    """Return the folders of the marks' file, and then any in their image's stated name."""
    stated = PurePosixPath((marks.image or "").replace("\\", "/")).parent.parts
    return (
        *marks.file.absolute().parent.parts[-3:],
        *(part for part in stated[-3:] if part not in ("/", "..")),
    )


def _namesake_on_disk(marks: ImageAnnotations, image: Path) -> Path | None:
    """Return an image that was not given, but that the marks' folders point to."""
    image = image.absolute()
    for folder in sorted(set(_folders(marks)) - set(image.parts)):
        for parent in list(image.parents)[:2]:
            other = parent.parent / folder / image.relative_to(parent)
            exist = os.path.isfile(other) and os.path.isfile(image)
            if (
                exist
                and not other.samefile(marks.file)
                and not filecmp.cmp(other, image, shallow=False)
            ):
                return other
    return None
