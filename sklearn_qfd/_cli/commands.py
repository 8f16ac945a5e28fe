"""What `qfd train`, `qfd detect` and `qfd evaluate` do."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import joblib
import numpy as np

from .._detector.estimator import SceneDetector
from .._detector.learning.marks import as_point_size, match_criterion, with_sizes
from .._io.images import list_images, short_names
from .._io.marks import SUFFIXES as MARK_SUFFIXES
from .._io.writing import atomic_write, check_destination, check_no_layer_is_lost, writer_for
from .._metrics.matching import GroundTruth
from .._metrics.results import MatchResults
from .._plots.scenes import plot_detections
from .._scenes.files import SUFFIXES
from .._scenes.scene import Scene
from .._scenes.targets import Targets
from .._utils.optional import import_extra
from .._utils.progress import progress
from .._utils.warning import warn
from ..detection import open_scene
from ..io import read_marks, write_targets
from . import reports


def train(options: Namespace) -> None:
    """Fit a detector to marked images, save it, and report its held-out figures."""
    check_destination(options.output)
    if options.output.suffix.lower() in (*SUFFIXES, *MARK_SUFFIXES):
        raise ValueError(f"{options.output} is named like an image or marks. Try model.qfd.")
    detector = SceneDetector(subgroup=options.subgroup, random_state=options.seed)
    detector.set_params(**_settings(options), verbose=not options.quiet)
    scenes, marks = _read_marked_scenes(options, detector)
    detector.fit(list(scenes), marks)
    with atomic_write(options.output) as new:
        joblib.dump(detector.set_params(verbose=False, n_jobs=None), new)
    print(reports.held_out(detector), f"Saved {options.output}", sep="\n")


def detect(options: Namespace) -> None:
    """Scan images, and write what is found. An unreadable image is reported and left out."""
    writer_for(options.output)
    check_destination(options.output)
    check_no_layer_is_lost(options.output)
    detector, paths = _load(options), list_images(options.images)
    scenes = _open_readable(paths, detector)
    print(reports.images(list(scenes.values())))
    found = _scan(detector, scenes, None, options)
    write_targets(options.output, list(found.values()), [scenes[path] for path in found])
    for name, targets in zip(short_names(list(found)), found.values(), strict=True):
        print(f"{name}: {reports.counts([targets])}")
    print(f"Found {reports.counts(list(found.values()))} in {len(found)} image(s).")
    print(f"Saved {options.output}")
    _save_pictures(options.pictures, scenes, found, {})
    if lost := [path.name for path in paths if path not in found]:
        raise ValueError(f"{len(lost)} image(s) could not be scanned: {', '.join(lost[:5])}.")


def evaluate(options: Namespace) -> None:
    """Scan marked images, and report precision and recall for each class."""
    detector = _load(options)
    scenes, targets = _read_marked_scenes(options, detector)
    marks, size = dict(zip(scenes, targets, strict=True)), as_point_size(detector.size)
    for scene_marks in targets:
        with_sizes(scene_marks, size)  # refuses points of no stated size, before the scan
    found = _scan(detector, scenes, -np.inf, options)
    results = MatchResults.of(
        list(found.values()), [GroundTruth(marks[p]) for p in found], match_criterion(size)
    )
    print(reports.evaluation(results, detector.threshold_))
    passed = {
        path: detections[np.asarray(detections.scores) >= detector.threshold_]
        for path, detections in found.items()
    }
    _save_pictures(options.pictures, scenes, passed, marks)


def _settings(options: Namespace) -> dict[str, object]:
    names = ("size", "bands", "nodata", "threshold", "backbone", "effort")
    given = {name: getattr(options, name, None) for name in names} | {"n_jobs": options.jobs}
    return {name: value for name, value in given.items() if value is not None}


def _load(options: Namespace) -> SceneDetector:
    path = options.model
    if options.pictures is not None:
        import_extra("matplotlib", "plot")
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    try:
        detector = joblib.load(path)
    except Exception as error:  # unpickling fails in every way
        if "sklearn_qfd" in str(error):
            raise
        detector = None
    if not isinstance(detector, SceneDetector) or not hasattr(detector, "classes_"):
        raise ValueError(f"{path} is damaged, or is no model. Make one with qfd train.")
    return detector.set_params(**_settings(options))


def _open_readable(paths: Sequence[Path], detector: SceneDetector) -> dict[Path, Scene]:
    scenes = {}
    for path in paths:
        try:
            scene = open_scene(path, bands=detector.bands, nodata=detector.nodata)
            # A file that was cut short still opens.
            scene.at(*np.subtract(scene.shape, 1)[:, None])
            scenes[path] = scene
        except (OSError, ValueError) as error:
            if len(paths) == 1:
                raise
            warn(f"{path.name} is left out. {error}")
    if not scenes:
        raise ValueError(f"None of the {len(paths)} images can be read.")
    return scenes


def _read_marked_scenes(
    options: Namespace, detector: SceneDetector
) -> tuple[dict[Path, Scene], list[Targets]]:
    names = ("label", "regions", "unmarked", "crs", "encoding", "decimal")
    settings = {name: getattr(options, name) for name in names}
    paths, targets = read_marks(options.marks, options.images, **settings)
    scenes = _open_readable(paths, detector)
    targets = [
        scene_marks for path, scene_marks in zip(paths, targets, strict=True) if path in scenes
    ]
    print(reports.images(list(scenes.values())), reports.marks(targets), sep="\n")
    return scenes, targets


def _scan(
    detector: SceneDetector,
    scenes: dict[Path, Scene],
    threshold: float | None,
    options: Namespace,
) -> dict[Path, Targets]:
    """Return the detections in each image that can be scanned."""
    found, tick = {}, progress("images", len(scenes), not options.quiet and len(scenes) > 1)
    for path, scene in scenes.items():
        is_large = len(scenes) == 1 or scene.shape[0] * scene.shape[1] > 2e7
        detector.set_params(verbose=is_large and not options.quiet)
        try:
            found[path] = detector.detect(path, threshold=threshold)
        except (OSError, ValueError) as error:
            if len(scenes) == 1 or (not found and path == list(scenes)[-1]):
                raise
            warn(f"{path.name} is left out. {error}")
        tick(1)
    return found


def _save_pictures(
    folder: Path | None,
    scenes: dict[Path, Scene],
    found: dict[Path, Targets],
    marks: dict[Path, Targets],
) -> None:
    """Draw each image's detections and marks into `folder`, unless that is None."""
    if folder is None:
        return
    folder.mkdir(parents=True, exist_ok=True)
    for name, (path, detections) in zip(short_names(list(found)), found.items(), strict=True):
        figure = import_extra("matplotlib.figure", "plot").Figure((9, 8), layout="compressed")
        ax = plot_detections(
            scenes[path], detections, targets=marks.get(path), ax=figure.add_subplot()
        )
        ax.set_title(name, parse_math=False)
        # The image's own ending stays, so that no picture takes an image's place.
        figure.savefig(folder / f"{name.replace('/', '_')}.png", dpi=120)
    print(f"Saved {len(found)} picture(s) in {folder}")
