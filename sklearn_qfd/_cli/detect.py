"""`qfd detect`: scan any number of images, and lose none of the work."""

from __future__ import annotations

import hashlib
import os
from argparse import Namespace
from collections import Counter as Tally
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .. import __version__
from .._detector.estimator import SceneDetector, scanner_of
from .._detector.imagery import as_scale
from .._detector.scanner import Scanner
from .._io.destination import check_destination, file_identities
from .._io.images import path_of, short_names
from .._io.results import SceneHeader
from .._io.writing import Output
from .._scenes.scene import Scene
from .._scenes.targets import Targets
from .._scenes.versions import file_states
from .._survey.census import Census, Counter, describe_merging
from .._survey.groups import as_groups
from .._survey.scanning import Job, Surveyor, jobs_for, scan_all
from .._survey.survey import survey_of
from .._survey.tables import Entries, holds_counts, write_counts
from .._survey.zones import Zones, as_zones
from .._utils.optional import import_extra
from .._utils.progress import progress
from .._utils.warning import give_warnings, warn
from ..io import list_scenes
from . import pictures, reports
from .batch import Batch, check_readable
from .journal import Journal, journal_path, open_journal
from .models import load_model


@dataclass(frozen=True)
class Image:
    """An image that can be scanned."""

    source: Any
    path: Path  # by which it is named
    scene: Scene  # without its pixels
    header: SceneHeader
    group: str | None


def detect(options: Namespace) -> None:
    """Scan images, and write what is found.

    1. Check all that can be checked without a scan: outputs, images' headers, zones and groups.
    2. Scan the images, and add each one's results to a journal on disk.
    3. Merge what was found twice, and write the outputs from the journal.
    """
    # 1. Check.
    output = Output.of(
        options.output,
        options.format,
        options.crs,
        options.overwrite,
        options.shape,
        options.measure or options.weights,
    )
    asked = {"zone": options.zones, "group": options.groups, "weight": options.weights}
    output = replace(output, extra_fields=tuple(name for name in asked if asked[name]))
    sources = _without_repeats(
        list_scenes(options.images, stack=options.stack, channels=options.channels)
    )
    tables = [
        Path(name) for name in (options.zones, options.groups) if name and os.path.isfile(name)
    ]
    inputs = [options.model, *map(Path, sources), *tables]
    output.check_place(inputs)
    kept_in = journal_path(output)
    as_scale(options.scale)
    detector = load_model(options)
    scanner = scanner_of(detector)
    scanner.load_backbone()
    _check_outlines(scanner, options)
    if options.counts is not None:
        _check_counts(options, [options.output, kept_in], inputs)
        if scanner.count_caveat is not None:
            warn(scanner.count_caveat)
    batch = Batch(sources)
    images = _usable_images(sources, options.groups, scanner, output, batch)
    headers, zones = [image.header for image in images], None
    if options.zones is not None:
        scenes, paths = [image.scene for image in images], [image.path for image in images]
        zones = as_zones(options.zones, scenes, paths, options.zones_crs)
    # A run that is resumed may have written some of its files, which writing will recognise.
    if not (options.resume and output.is_folder):
        output.check_files(headers, has_scores=True)
    names = (pictures.picture_name(header.name, options.picture_format) for header in headers)
    pictures.check_pictures(options.pictures, names, inputs)

    surveyor = Surveyor(scanner, detector.threshold_, options.scale, options.measure)
    jobs = jobs_for([image.source for image in images], headers, zones)
    settings = _digest(
        options.model.read_bytes(),
        __version__,
        detector.threshold_,
        options.scale,
        detector.bands,
        detector.nodata,
        options.measure,
    )
    keys = {number: _journal_key(images[number], job, settings) for number, job in jobs.items()}
    with open_journal(kept_in) as journal:
        try:
            # 2. Scan.
            failed = _scan_all(surveyor, jobs, keys, images, journal, batch, options)
            # 3. Write.
            usable = [number for number in range(len(images)) if number not in failed]
            _write_all(
                [images[number] for number in usable],
                [keys.get(number) for number in usable],
                Zones(zones.names, [zones.in_scenes[number] for number in usable])
                if zones
                else None,
                detector,
                journal,
                output,
                options,
            )
        except BaseException:
            if journal.images:
                warn(
                    f"Finished images are kept in {kept_in}. Add --resume to go on from there."
                )
            raise
        if not batch.left_out:
            journal.written = {os.path.abspath(image.path) for image in images}
    batch.check_none_left_out("Once they are mended, --resume scans only those.")


def _check_outlines(scanner: Scanner, options: Namespace) -> None:
    if scanner.model.outliner is not None:
        return
    remedy = "Train on marks that have outlines, or with outlines=True."
    if options.shape in ("outline", "turned"):
        raise ValueError(f"{options.model} draws only upright boxes. {remedy}")
    if options.measure:
        warn(f"{options.model} draws no outlines, so only boxes are measured. {remedy}")


def _without_repeats(sources: Sequence[Any]) -> list[Any]:
    """Drop an image that is named twice, as by itself and within its folder."""
    return list({os.path.abspath(path_of(source, 0)): source for source in sources}.values())


def _digest(content: bytes, *settings: object) -> str:
    return hashlib.sha256(content + repr(settings).encode()).hexdigest()[:16]


def _journal_key(image: Image, job: Job, settings: str) -> tuple[str, str]:
    """Return an image's full name, and a digest of all that its scan reads or depends on."""
    within = b"" if job.within is None else job.within.tobytes()
    return os.path.abspath(image.path), _digest(within, settings, file_states(image.scene))


def _usable_images(
    sources: Sequence[Any], grouping: str | None, scanner: Scanner, output: Output, batch: Batch
) -> list[Image]:
    """Return the images that can be opened, suit the detector and can go in the output."""
    paths = [path_of(source, 0) for source in sources]
    groups: Sequence[str | None] = as_groups(grouping, paths) or [None] * len(paths)
    images, summary = [], reports.ImageSummary()
    for source, path, name, group in zip(
        sources, paths, short_names(paths), groups, strict=True
    ):
        with batch.attempt(name):
            scene = check_readable(scanner.open(source)).without_pixels()
            images.append(Image(source, path, scene, SceneHeader.of(name, scene), group))
            summary.add(scene)
    print(summary)
    misfits = output.misfits([image.header for image in images])
    for number, cause in misfits.items():
        batch.leave_out(images[number].header.name, cause)
    return [image for number, image in enumerate(images) if number not in misfits]


def _scan_all(
    surveyor: Surveyor,
    jobs: dict[int, Job],
    keys: dict[int, tuple[str, str]],
    images: Sequence[Image],
    journal: Journal,
    batch: Batch,
    options: Namespace,
) -> set[int]:
    """Put every image's scan in the journal, and return the numbers of those that failed."""
    finished = {number for number in jobs if options.resume and journal.has(*keys[number])}
    if finished:
        print(f"Resuming: {len(finished)} of {len(jobs)} image(s) are finished.")
    elif options.resume and journal.images:
        warn(
            "The finished images have changed, or are of other settings, so all are "
            "scanned again."
        )
    waiting, failed = {n: job for n, job in jobs.items() if n not in finished}, set()
    tick = progress("images", len(waiting), not options.quiet and len(waiting) > 1)
    with ExitStack() as stack:
        client = None
        if options.scheduler is not None:
            import_extra("distributed", "dask")
            from .._scenes.on_dask import connect

            client = stack.enter_context(connect(options.scheduler))
        for number, result in scan_all(surveyor, waiting, client, not options.quiet):
            name = images[number].header.name
            if isinstance(result, Exception):
                failed.add(number)
                batch.leave_out(name, result)
            else:
                journal.add(*keys[number], result)
                give_warnings(result.warnings)
                print(f"{name}: {reports.found(reports.tally(result.listed))}", flush=True)
            tick(1)
    for number in sorted(finished):
        give_warnings(journal.scan(*keys[number]).warnings)
    return failed


def _write_all(
    images: Sequence[Image],
    keys: Sequence[tuple[str, str] | None],
    zones: Zones | None,
    detector: SceneDetector,
    journal: Journal,
    output: Output,
    options: Namespace,
) -> None:
    """An image that no zone touches has no key. Outlines stay on disk until written."""
    headers = [image.header for image in images]
    scans = [journal.scan(*key).without_outlines() if key else None for key in keys]
    groups = None if options.groups is None else [str(image.group) for image in images]
    census, masks, merging = Census.of(
        headers, scans, zones, groups, Counter.of(detector), options.merge
    )
    if story := describe_merging(merging, headers):
        print(
            story
            + "\nTo keep images apart, pass --groups or --no-merge." * bool(merging.n_scenes)
        )

    def targets_of(number: int) -> Targets:
        key = keys[number]
        assert key is not None
        return journal.scan(*key).select(masks[number]).listed

    output.write(Entries(census, targets_of, options.weights), census.counter.classes or [])
    listed = sum((reports.tally(scan.listed) for scan in census.scans if scan), Tally())
    print(f"Found {reports.found(listed)} in {len(images)} image(s).")
    print(f"Saved {options.output}")
    if options.counts is not None:
        _check_counts(options, [], [])
        survey = survey_of(census)
        by = census.splits(None) + ["image"] * options.by_image
        write_counts(
            options.counts,
            survey,
            by,
            is_brief=zones is None and groups is None and not options.by_image,
        )
        print(reports.expected(survey, listed.total()), f"Saved {options.counts}", sep="\n")
    if options.pictures is not None:
        scanned = [number for number, key in enumerate(keys) if key]
        for number in scanned:
            scene = scanner_of(detector).open(images[number].source)
            pictures.save_picture(
                options.pictures,
                options.picture_format,
                headers[number].name,
                scene,
                targets_of(number),
                None,
            )
        print(f"Saved {len(scanned)} picture(s) in {options.pictures}")


def _check_counts(options: Namespace, outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Refuse a path for the counts that is taken, or that holds anything but earlier counts."""
    path = options.counts
    if os.path.realpath(path) in map(os.path.realpath, outputs):
        raise ValueError(
            f"{path} is where the detections go. Name another file for the counts."
        )
    check_destination(path, file_identities(inputs))
    if (
        not options.overwrite
        and path.exists()
        and path.stat().st_size
        and not holds_counts(path)
    ):
        raise ValueError(
            f"{path} holds other data than counts. Name another file, or pass overwrite=True."
        )
