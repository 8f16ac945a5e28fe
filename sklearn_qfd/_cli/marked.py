"""`qfd train` and `qfd evaluate`, which both read images with their marks."""

from __future__ import annotations

from argparse import Namespace
from copy import copy
from pathlib import Path

from .._detector.estimator import SceneDetector, scanner_of
from .._detector.evaluation import MarkedScan, match_scans
from .._detector.learning.marks import as_point_size, check_comparable
from .._detector.learning.scenes import usual_pixel_size
from .._detector.model_files import save_model
from .._io.collector import UNREADABLE
from .._io.images import short_names
from .._scenes.targets import Targets
from .._survey.groups import as_groups
from .._utils.warning import first_few, one_warning_per_topic, warn
from ..detection import open_scene
from ..io import list_scenes, read_marks
from . import pictures, reports
from .batch import Batch, check_readable
from .models import check_model_destination, given_parameters, load_model

_READ_OPTIONS = (
    "format",
    "label",
    "regions",
    "unmarked",
    "crs",
    "encoding",
    "decimal",
    "units",
    "orientation",
)


def train(options: Namespace) -> None:
    """Fit a detector to marked images, save it, and report its held-out figures."""
    check_model_destination(options)
    detector = SceneDetector(subgroup=options.subgroup, random_state=options.seed)
    detector.set_params(**given_parameters(options), verbose=not options.quiet)
    marks, batch = _read_marked_images(options, detector)
    pictures.check_pictures(options.review, pictures.REVIEW_NAMES, marks)
    groups = as_groups(options.groups, list(marks))
    _set_size(detector, options, marks, None)
    detector.fit(list(marks), list(marks.values()), groups)
    save_model(copy(detector).set_params(verbose=False, n_jobs=None), options.output)
    print(reports.held_out(detector), f"Saved {options.output}", sep="\n")
    if options.review is not None:
        _review(options.review, _scan_all(detector, marks, batch, options), detector)


def evaluate(options: Namespace) -> None:
    """Scan marked images, and report precision, recall and the error of counts."""
    detector = load_model(options)
    marks, batch = _read_marked_images(options, detector)
    names = dict(zip(marks, short_names(list(marks)), strict=True))
    pictures.check_pictures(
        options.pictures,
        (pictures.picture_name(name, options.picture_format) for name in names.values()),
        marks,
    )
    pictures.check_pictures(options.review, pictures.REVIEW_NAMES, marks)
    groups = dict(zip(marks, as_groups(options.groups, list(marks)) or (), strict=False))
    scanner = scanner_of(detector)
    sizes = scanner.imagery.pixel_sizes
    _set_size(detector, options, marks, None if sizes is None else float(sizes[0]))
    check_comparable(list(marks.values()), detector.classes_, as_point_size(detector.size))
    scanner = scanner_of(detector)
    scanner.load_backbone()
    scanned = _scan_all(detector, marks, batch, options)
    results = match_scans(list(scanned.values()))
    if seen := [
        names[p]
        for p, s in scanned.items()
        if scanner.imagery.was_trained_on(s.result.appearance)
    ]:
        warn(
            f"The model was trained on {len(seen)} of these images, so the figures are too "
            f"good: {first_few(seen)}. Evaluate on images that training never saw."
        )
    for kind, owners in ("image", names), ("group", groups):
        if owners:
            print(
                reports.errors_by(
                    kind, [owners[path] for path in scanned], list(scanned.values())
                )
            )
    print(reports.count_errors(detector, list(scanned.values())))
    print(reports.evaluation(results, detector.threshold_))
    if scanner.model.outliner is not None and any(
        m.outlines is not None for m in marks.values()
    ):
        by_outline = match_scans(list(scanned.values()), outlines=True)
        print(
            "\nMatched by outlines:",
            reports.evaluation(by_outline, detector.threshold_),
            sep="\n",
        )
    if options.review is not None:
        _review(options.review, scanned, detector)
    if options.pictures is not None:
        for path, entry in scanned.items():
            found = entry.result.above(detector.threshold_)
            pictures.save_picture(
                options.pictures,
                options.picture_format,
                names[path],
                scanner.open(path),
                found,
                marks[path],
            )
        print(f"Saved {len(scanned)} picture(s) in {options.pictures}")
    batch.check_none_left_out("The figures are of the others.")


def _read_marked_images(
    options: Namespace, detector: SceneDetector
) -> tuple[dict[Path, Targets], Batch]:
    settings = {name: getattr(options, name) for name in _READ_OPTIONS}
    with one_warning_per_topic() as log:
        images = list_scenes(options.images, stack=options.stack, channels=options.channels)
        paths, targets = read_marks(options.marks, images, **settings)
    batch = Batch(paths, log.subjects.get(UNREADABLE, []))
    marks = {}
    summary = reports.ImageSummary()
    for path, scene_marks in zip(paths, targets, strict=True):
        with batch.attempt(path.name):
            summary.add(
                check_readable(open_scene(path, bands=detector.bands, nodata=detector.nodata))
            )
            marks[path] = scene_marks
    print(summary, reports.marks(list(marks.values())), sep="\n")
    return marks, batch


def _set_size(
    detector: SceneDetector,
    options: Namespace,
    marks: dict[Path, Targets],
    pixel_size: float | None,
) -> None:
    """Set any --size, in pixels of a known size or else in those of most marks."""
    if options.size is None:
        return
    size, unit = options.size
    if unit is not None:
        scenes = (open_scene(path).without_pixels() for path in marks)
        pixel_size = pixel_size or usual_pixel_size(list(scenes), list(marks.values()))
        if pixel_size is None:
            raise ValueError("The images state no pixel size, so give --size in pixels.")
        size *= unit / pixel_size
        print(f"The size is {size:.3g} pixels.")
    detector.set_params(size=size)


def _scan_all(
    detector: SceneDetector, marks: dict[Path, Targets], batch: Batch, options: Namespace
) -> dict[Path, MarkedScan]:
    results = batch.scan_each(
        scanner_of(detector), {path: path.name for path in marks}, options
    )
    return {path: MarkedScan(result, marks[path]) for path, result in results}


def _review(folder: Path, scanned: dict[Path, MarkedScan], detector: SceneDetector) -> None:
    names = short_names(list(scanned))
    scenes = list(map(scanner_of(detector).open, scanned))
    pictures.save_review(folder, names, scenes, list(scanned.values()), detector.threshold_)
