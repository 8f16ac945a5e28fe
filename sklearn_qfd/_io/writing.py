"""Where results are to go and in what format, with every check that needs no results."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from .._scenes.crs import short_crs
from .._utils.checks import check_choice
from .._utils.warning import warn
from .destination import (
    atomic_write,
    check_destination,
    check_existing,
    check_folder,
    file_identities,
    open_for_writing,
)
from .formats.registry import WRITABLE, Format, format_named
from .formats.yolo_names import CLASS_LIST
from .geometry import can_hold, common_crs
from .replacing import check_replaceable
from .results import SHAPES, Results, SceneHeader, SceneTargets


@dataclass(frozen=True)
class Output:
    """`path` is a file, or the folder of a format that has a file for each image."""

    path: Path
    format: Format
    crs: str | None  # as the caller has asked: a system, or "pixels"
    overwrites: bool  # even a file that holds other data
    shape: str
    extra_fields: tuple[str, ...] = ()  # that will be written, and so are not lost

    @classmethod
    def of(
        cls,
        path: Path,
        format: str | None,
        crs: object,
        overwrites: bool,
        shape: str | None = None,
        has_measurements: bool = False,
    ) -> Output:
        if format is not None:
            chosen = format_named(format, WRITABLE)
        else:
            fitting = (
                entry for entry in WRITABLE.values() if path.suffix.lower() in entry.implied_by
            )
            if (first := next(fitting, None)) is None:
                raise ValueError(
                    f"{path} must end in .csv, .json (for COCO), .geojson, .gpkg, .xml (for "
                    "VOC), .txt (for YOLO), .zip (for ImageJ) or .tif (for a label image). "
                    "Or else pass format= with one of "
                    f"{', '.join(WRITABLE)}."
                )
            chosen = first
        if chosen.needs_suffix and path.suffix.lower() not in chosen.suffixes:
            raise ValueError(
                f"{path} must end in {chosen.suffixes[0]}, or no program will open it."
            )
        shape = chosen.shapes[0] if shape is None else check_choice(shape, "shape", SHAPES)
        if shape not in chosen.shapes:
            raise ValueError(
                f"The format {chosen.name} cannot hold the shape {shape!r}. Pass "
                f"shape='{chosen.shapes[0]}', or choose another format."
            )
        if has_measurements and not chosen.holds_measurements:
            raise ValueError(
                f"The format {chosen.name} has no place for measurements or weights. Write "
                ".csv or .gpkg."
            )
        if crs is None or crs == "pixels":
            return cls(path, chosen, None if crs is None else "pixels", overwrites, shape)
        if not chosen.takes_crs:
            raise ValueError(
                f"The format {chosen.name} holds only pixels, so crs= cannot apply. Write "
                ".gpkg, .geojson or .csv."
            )
        name = f"EPSG:{crs}" if str(crs).isdecimal() else str(crs)
        return cls(path, chosen, short_crs(name), overwrites, shape)

    @property
    def is_folder(self) -> bool:
        has_suffix = self.path.suffix.lower() in self.format.suffixes
        return self.format.render is not None and (self.path.is_dir() or not has_suffix)

    def misfits(self, scenes: Sequence[SceneHeader]) -> dict[int, str]:
        """Return why each scene that cannot go in the output cannot, by its index."""
        if self.crs == "pixels" or not (self.crs or self.format.is_layer):
            return {}
        # 2 on a known map, 1 on a grid of unknown system, and 0 in bare pixels.
        kinds = [
            0 if scene.georeference is None else 1 + (scene.georeference.crs is not None)
            for scene in scenes
        ]
        best, misfits = 2 if self.crs else max(kinds, default=0), {}
        for number, (scene, kind) in enumerate(zip(scenes, kinds, strict=True)):
            if kind < best:
                misfits[number] = (
                    f"{scene.name} lies on no known map, so it cannot share a layer with "
                    "scenes that do, or be put in a CRS. Write it apart, or as .csv with no "
                    "crs=."
                )
            elif self.crs and not can_hold(self.crs, scene):
                misfits[number] = (
                    f"{scene.name} lies too far from where {self.crs[:40]} applies. Pass "
                    "crs='EPSG:4326', which holds the whole globe."
                )
        return misfits

    def files(self, scenes: Sequence[SceneHeader]) -> list[Path]:
        """Return the file of each scene, or else the one file of them all."""
        if not self.is_folder:
            if self.format.render is not None and len(scenes) > 1:
                raise ValueError(
                    f"The format {self.format.name} has a file for each image, and there are "
                    f"{len(scenes)}. Name a folder, and pass format='{self.format.name}'."
                )
            return [self.path]
        names = [PurePosixPath(scene.name) for scene in scenes]
        suffix = self.format.suffixes[0]
        stems = [str(name.with_name(name.stem)) for name in names]
        # a.png and a.jpg keep their endings, and so does an image that is named as the classes.
        uses = Counter(stem.casefold() for stem in [*stems, Path(CLASS_LIST).stem])
        files = [
            self.path / f"{stem if uses[stem.casefold()] == 1 else name}{suffix}"
            for name, stem in zip(names, stems, strict=True)
        ]
        if len(set(files)) < len(files):
            twice = Counter(files).most_common(1)[0][0]
            raise ValueError(f"Two scenes would both be written to {twice}. Pass each once.")
        folder = os.path.realpath(self.path)
        for file in files:
            if not Path(os.path.realpath(file)).is_relative_to(folder):
                raise ValueError(f"{file} leads out of {self.path}. Name an empty folder.")
        return files

    def check_place(self, inputs: Iterable[Path | None]) -> None:
        """Refuse a path that cannot or must not be written, whatever the scenes."""
        if self.is_folder:
            check_folder(self.path if self.path.exists() else self.path.parent)
        else:
            check_destination(self.path, file_identities(inputs))

    def check_files(self, scenes: Sequence[SceneHeader], has_scores: bool) -> None:
        """Refuse to replace any file that must be kept."""
        self._check_each(scenes, self.files(scenes), has_scores)

    def write(self, entries: Iterable[SceneTargets], classes: Sequence[object]) -> None:
        """Check all again, since a scan may take hours, and then write."""
        scenes = [entry.scene for entry in _AsWritten(entries, self.crs == "pixels", "point")]
        entries = _AsWritten(entries, self.crs == "pixels", self.shape)
        if misfits := self.misfits(scenes):
            raise ValueError(next(iter(misfits.values())))
        crs = None if self.crs == "pixels" else self.crs
        results = Results.of(
            entries,
            crs or (common_crs(scenes) if self.format.is_layer else None),
            classes,
            self.shape,
        )
        if self.format.is_layer and self.crs is None and not results.is_placed:
            results = replace(results, counts_upwards=self.format.is_for_gis)
            if not self.format.is_for_gis:
                warn(
                    f"{self.path.name} counts pixels downwards, so QGIS shows it beside a "
                    "picture that lies on no map. For QGIS write .gpkg; otherwise pass "
                    "crs='pixels'."
                )
        self.check_place(scene.path for scene in scenes)
        if self.format.write is None:
            return self._write_each(scenes, results)
        self.check_files(scenes, "score" in results.fields)
        with atomic_write(self.path) as new:
            self.format.write(new, results)

    def _write_each(self, scenes: Sequence[SceneHeader], results: Results) -> None:
        render, files = self.format.render, self.files(scenes)
        assert render is not None
        if (class_list := self.format.class_list) is not None:
            results = replace(results, classes=class_list.merge(self._folder, results.classes))

        def texts() -> Iterable[tuple[Path, bytes]]:
            for file, entry in zip(files, results.entries, strict=True):
                text = render(entry, results, file)
                yield file, text.encode(errors="replace") if isinstance(text, str) else text

        changed = [
            file for file, text in texts() if os.path.isfile(file) and file.read_bytes() != text
        ]
        self._check_each(scenes, changed, "score" in results.fields)
        self._folder.mkdir(exist_ok=True)
        if class_list is not None:
            class_list.write(self._folder, results.classes)
        for file, text in texts():
            file.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(file) as new:
                new.write_bytes(text)

    @property
    def _folder(self) -> Path:
        return self.path if self.is_folder else self.path.parent

    def _check_each(
        self, scenes: Sequence[SceneHeader], files: Sequence[Path], has_scores: bool
    ) -> None:
        inputs = file_identities(scene.path for scene in scenes)
        in_use = open_for_writing()
        for file in files:
            check_existing(file, inputs, in_use)
            if not self.overwrites and os.path.exists(file) and file.stat().st_size:
                check_replaceable(file, self.format, has_scores, self.extra_fields)


@dataclass(frozen=True)
class _AsWritten:
    """The same entries in one shape, and perhaps as if their scenes lay on no map."""

    entries: Iterable[SceneTargets]
    is_in_pixels: bool
    shape: str

    def __iter__(self) -> Iterator[SceneTargets]:
        for entry in self.entries:
            if self.is_in_pixels:
                entry = replace(entry, scene=replace(entry.scene, georeference=None))
            yield entry.with_shape(self.shape)
