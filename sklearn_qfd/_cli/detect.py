"""`qfd detect`: scan any number of images, and lose none of the work."""

from __future__ import annotations

import csv
import hashlib
import itertools
import os
import re
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .. import __version__
from .._detector.estimator import SceneDetector, scanner_of
from .._detector.imagery import as_scale
from .._detector.scanner import Scanner
from .._io.destination import atomic_write, check_destination, file_identities
from .._io.formats.table_columns import names_geometry
from .._io.formats.table_text import write_rows
from .._io.images import list_images, short_names
from .._io.results import SceneHeader
from .._io.text import read_text
from .._io.writing import Output
from .._scenes.measuring import measure_targets
from .._scenes.opening import open_source
from .._utils.warning import warn
from . import pictures, reports
from .batch import Batch, check_readable
from .journal import FinishedImages, Journal, journal_path, open_journal
from .models import load_model

Images = list[tuple[Path, SceneHeader]]


def detect(options: Namespace) -> None:
    """Scan images, and write what is found.

    1. Check all that can be checked without a scan: the outputs, and each image's header.
    2. Scan the images one at a time, and add each one's results to a journal on disk.
    3. Write the outputs from the journal, and remove it if no image was left out.
    """
    # 1. Check.
    output = Output.of(
        options.output,
        options.format,
        options.crs,
        options.overwrite,
        options.shape,
        options.measure,
    )
    paths = _without_repeats(list_images(options.images))
    inputs = [options.model, *paths]
    output.check_place(inputs)
    kept_in = journal_path(output)
    as_scale(options.scale)
    detector = load_model(options)
    settings = _digest(options, detector)
    scanner = scanner_of(detector)
    scanner.load_backbone()
    _check_outlines(scanner, options)
    if options.counts is not None:
        _check_counts(options, [options.output, kept_in], inputs)
        if scanner.count_caveat is not None:
            warn(scanner.count_caveat)
    batch = Batch(paths)
    images = _usable_images(paths, scanner, output, batch)
    scenes = [scene for _, scene in images]
    # A run that is resumed may have written some of its files, which writing will recognise.
    if not (options.resume and output.is_folder):
        output.check_files(scenes, has_scores=True)
    pictures.check_pictures(
        options.pictures,
        (pictures.picture_name(s.name, options.picture_format) for s in scenes),
        inputs,
    )

    with open_journal(kept_in, settings, options.resume) as journal:
        try:
            # 2. Scan.
            _scan_all(images, detector, journal, batch, options)
            # 3. Write.
            _write_all(
                [pair for pair in images if journal.has(pair[0])],
                detector,
                journal,
                output,
                options,
            )
        except BaseException:
            if not journal.is_empty:
                warn(
                    f"Finished images are kept in {kept_in}. Add --resume to go on from there."
                )
            raise
        journal.is_spent = not batch.left_out
    batch.check_none_left_out("Once they are mended, --resume scans only those.")


def _check_outlines(scanner: Scanner, options: Namespace) -> None:
    if scanner.model.outliner is not None:
        return
    remedy = "Train on marks that have outlines, or with outlines=True."
    if options.shape in ("outline", "turned"):
        raise ValueError(f"{options.model} draws only upright boxes. {remedy}")
    if options.measure:
        warn(f"{options.model} draws no outlines, so only boxes are measured. {remedy}")


def _without_repeats(paths: Sequence[Path]) -> list[Path]:
    """Drop an image that is named twice, as by itself and within its folder."""
    return list({os.path.abspath(path): path for path in paths}.values())


def _digest(options: Namespace, detector: SceneDetector) -> str:
    """Return a digest of all but the image that an image's results depend on."""
    settings = (
        __version__,
        detector.threshold_,
        options.scale,
        detector.bands,
        detector.nodata,
        options.measure,
    )
    return hashlib.sha256(options.model.read_bytes() + repr(settings).encode()).hexdigest()[:16]


def _usable_images(
    paths: Sequence[Path], scanner: Scanner, output: Output, batch: Batch
) -> Images:
    """Return the images that can be opened, suit the detector and can go in the output."""
    images, summary = [], reports.ImageSummary()
    for path, name in zip(paths, short_names(paths), strict=True):
        with batch.attempt(name):
            scene = check_readable(scanner.open(path))
            images.append((path, SceneHeader.of(name, scene)))
            summary.add(scene)
    print(summary)
    misfits = output.misfits([scene for _, scene in images])
    for number, cause in misfits.items():
        batch.leave_out(images[number][1].name, cause)
    return [pair for number, pair in enumerate(images) if number not in misfits]


def _scan_all(
    images: Images, detector: SceneDetector, journal: Journal, batch: Batch, options: Namespace
) -> None:
    waiting = {path: scene.name for path, scene in images if not journal.has(path)}
    if len(waiting) < len(images):
        print(f"Resuming: {len(images) - len(waiting)} of {len(images)} image(s) are finished.")
    elif options.resume and journal.n_other_lines:
        warn(
            "The finished images are of another model or other settings, so all are scanned "
            "again."
        )
    for path, scanned in batch.scan_each(
        scanner_of(detector), waiting, options, detector.threshold_
    ):
        found, columns = scanned.above(detector.threshold_), {}
        if options.measure:  # in every band, since targets are often found in another
            columns = measure_targets(open_source(path, None, detector.nodata, "auto"), found)
        journal.add(path, found, scanned.counts, columns)
        print(f"{waiting[path]}: {reports.found(reports.tally(found))}", flush=True)


def _write_all(
    images: Images,
    detector: SceneDetector,
    journal: Journal,
    output: Output,
    options: Namespace,
) -> None:
    classes = [] if detector.classes_ is None else detector.classes_.tolist()
    output.write(FinishedImages(journal, images), classes)
    tallies = (reports.tally(journal.targets(path)) for path, _ in images)
    print(f"Found {reports.found(sum(tallies, Counter()))} in {len(images)} image(s).")
    print(f"Saved {options.output}")
    if options.counts is not None:
        _check_counts(options, [], [])
        rows = ([scene.name, *journal.counts(path).round(2).tolist()] for path, scene in images)
        with atomic_write(options.counts) as new:
            write_rows(new, itertools.chain([["image_path", *(classes or ["count"])]], rows))
        totals = np.sum([journal.counts(path) for path, _ in images], axis=0)
        print(reports.expected(detector, totals), f"Saved {options.counts}", sep="\n")
    if options.pictures is not None:
        for path, scene in images:
            pictures.save_picture(
                options.pictures,
                options.picture_format,
                scene.name,
                scanner_of(detector).open(path),
                journal.targets(path),
                None,
            )
        print(f"Saved {len(images)} picture(s) in {options.pictures}")


def _check_counts(options: Namespace, outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Refuse a path for the counts that is taken, or that holds anything but earlier counts."""
    path = options.counts
    if os.path.realpath(path) in map(os.path.realpath, outputs):
        raise ValueError(
            f"{path} is where the detections go. Name another file for the counts."
        )
    check_destination(path, file_identities(inputs))
    if options.overwrite or not path.exists() or not path.stat().st_size:
        return
    header, *rows = read_text(path, "latin-1").splitlines() or [""]
    first, *classes = next(csv.reader([header]), None) or [""]
    # Ours have a decimal point in every number, which a count by eye does not.
    numbers = re.compile(rf"(,\d+\.\d\d?){{{len(classes)}}}$")
    if first != "image_path" or names_geometry(classes) or not all(map(numbers.search, rows)):
        raise ValueError(
            f"{path} holds other data than counts. Name another file, or pass overwrite=True."
        )
