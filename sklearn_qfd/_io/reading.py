"""Find the files of marks, and have each read by its format."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .._scenes.files import SUFFIXES as IMAGE_SUFFIXES
from .._utils.warning import warn_about
from .annotations import ImageAnnotations, NotMarks, ReadOptions
from .document import Document
from .formats import masks
from .formats.registry import FORMATS, SUFFIXES, Format
from .formats.yolo_names import CLASS_LIST
from .images import files_in, is_cellpose_state
from .units import settle_units

# These describe an image, a layer or a data set, and hold no marks.
_SIDECARS = (
    *(".aux.xml", ".ovr", ".msk", ".prj", ".hdr", ".xmp", ".wld", ".tfw", ".jgw", ".pgw"),
    *(".names", ".labels", ".yaml", ".yml", ".partial"),
    *(".dbf", ".shx", ".cpg", ".qmd", ".qml", ".qix", ".sbn", ".sbx", ".shp.xml", ".cache"),
)


@dataclass(frozen=True)
class MarkFiles:
    """The files in the places that the caller has `named`."""

    named: Sequence[Path]
    files: list[Path]

    @classmethod
    def of(cls, named: Sequence[Path]) -> MarkFiles:
        files = dict.fromkeys(file for path in named for file in files_in(path, None))
        return cls(named, [file for file in files if file in named or not _is_sidecar(file)])

    @property
    def n_documents(self) -> int:
        """The number of files that are no images."""
        return sum(file.suffix.lower() not in IMAGE_SUFFIXES for file in self.files)

    def masks(self, images: Sequence[Path], format: Format | None) -> list[Path]:
        """Return the files that may be masks: those not among the images, or else so named."""
        if format is not None and not format.is_raster:
            return []
        rasters = [file for file in self.files if file.suffix.lower() in masks.SUFFIXES]
        states = list(filter(is_cellpose_state, rasters))
        rasters = [file for file in rasters if file not in states]
        if states and not self.n_documents and not any(map(masks.is_named_as_mask, rasters)):
            raise ValueError(
                f"{states[0]} is a pickle, which could run code, and is not opened. In "
                "Cellpose, save the masks as PNG or TIFF."
            )
        given = {image.absolute() for image in images}
        apart = [file for file in rasters if file.absolute() not in given]
        are_apart = len(apart) == len(rasters)
        named_so = [file for file in rasters if masks.is_named_as_mask(file)]
        # Cellpose's own prediction comes after any mask that a person has corrected.
        chosen = named_so if named_so or not are_apart else apart
        return sorted(chosen, key=lambda file: file.stem.lower().endswith("_cp_masks"))

    def read(
        self, options: ReadOptions, format: Format | None
    ) -> tuple[list[ImageAnnotations], dict[Path, str]]:
        """Return all marks but masks, and why each file that is no image gave none."""
        per_image: list[ImageAnnotations] = []
        unread: dict[Path, str] = {}
        for file in self.files:
            document = Document(file, options, file in self.named)
            if file.suffix.lower() in IMAGE_SUFFIXES:
                continue
            try:
                per_image += read_document(document, format)
            except NotMarks as error:
                if document.is_named:
                    raise
                unread[file] = str(error)
        # Lists and licences are skipped in silence, but not files of the marks' own type.
        kinds = {image_marks.file.suffix.lower() for image_marks in per_image} | {".csv"}
        for file, cause in unread.items() if per_image and format is None else ():
            if file.suffix.lower() in kinds and options.is_image(file.name):
                raise NotMarks(cause)
            if file.suffix.lower() in kinds - {".txt"}:
                warn_about(file.name, "files that hold no marks", f"{cause} It is passed over.")
        return per_image, unread


def _is_sidecar(file: Path) -> bool:
    return file.name.lower().endswith(_SIDECARS) or file.name.lower() == CLASS_LIST


def read_document(document: Document, format: Format | None) -> list[ImageAnnotations]:
    """Read a file as the `format` that the caller states, or else by its suffix and content."""
    path, suffix = document.path, document.path.suffix.lower()
    if format is None or not document.is_named:
        if suffix not in SUFFIXES:
            raise NotMarks(f"{path} is no file of marks, which end in {', '.join(SUFFIXES)}.")
        if document.is_prose:
            raise NotMarks(f"{path} holds no rows of numbers.")
        choices = [
            entry
            for entry in ([format] if format else FORMATS.values())
            if suffix in entry.suffixes
        ]
        format = next((entry for entry in choices if entry.recognises(document)), None)
        if format is None:
            names = ", ".join(entry.name for entry in choices) or "that was asked for"
            raise NotMarks(f"{path} is not in any of the formats {names}.")
    per_image = format.read(document)
    settle_units(per_image, document.options.units)
    return per_image
