"""The long work of a project, which runs in a process of its own: training, and the survey."""

from __future__ import annotations

import secrets
import warnings
from contextlib import closing

import numpy as np

from .._detector.estimator import scanner_of
from .._detector.model_files import save_model
from .._io.destination import atomic_write
from .._io.project import ZONE
from .._io.results import SceneHeader
from .._outlines.polygons import box_corners
from .._survey.census import Census, Counter, describe_merging
from .._survey.scanning import SurveyedScene, Surveyor, jobs_for, scan_all
from .._survey.survey import survey_of
from .._survey.zones import Zones
from .._utils.aliases import State
from .fitting import fit_to_lessons
from .processes import report
from .results import Run
from .workspace import Place, Workspace

LOWEST_THRESHOLD = 2.0  # how far below the model's own the page's threshold can go, in log-odds


def train(place: Place, effort: float, n_jobs: int | None) -> State:
    """Fit the better model and save it, and return what it knew and how well it did."""
    workspace = Workspace(place)
    with closing(workspace.project):
        lessons = workspace.lessons()
        detector = fit_to_lessons(workspace, lessons, effort, n_jobs)
    save_model(detector.set_params(n_jobs=None), place.model)
    figures = {
        "recall": detector.recall_,
        "precision": detector.precision_,
        "quality": detector.average_precision_,
    }
    # Without finished areas no false alarm can be told from a target, so nothing is measured.
    is_measured = lessons.has_background and 2 * lessons.n_in_areas >= lessons.n_marks
    return {"lessons": lessons.revision, "marks": lessons.n_marks} | (
        figures if is_measured else {}
    )


def survey(place: Place) -> None:
    """Scan every image with the saved model, and save the survey in place of the last one."""
    workspace = Workspace(place)
    with closing(workspace.project), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        detector, project = workspace.saved_model(), workspace.project
        if detector is None:
            raise ValueError("There is no model yet. Mark ten targets first.")
        made_of = {name: project.setting(name, 0) for name in ("zones", "groups", "model")}
        scanner, headers, notes = scanner_of(detector), {}, []
        for number, (source, name) in enumerate(
            zip(workspace.sources, workspace.names, strict=True)
        ):
            try:
                headers[number] = SceneHeader.of(name, scanner.open(source))
            except (OSError, ValueError) as error:
                notes.append(f"{name} is left out. {error}")
        groups = project.setting("groups")
        zones = _zones(workspace, list(headers))

    surveyor = Surveyor(scanner, detector.threshold_ - LOWEST_THRESHOLD, "auto", measures=True)
    known = list(headers.values())
    jobs = jobs_for([workspace.sources[number] for number in headers], known, zones)
    scans: list[SurveyedScene | None] = [None] * len(known)
    report(0, len(jobs))
    for done, (number, result) in enumerate(scan_all(surveyor, jobs, None, False), 1):
        if isinstance(result, Exception):
            notes.append(f"{known[number].name} has no count. {result}")
        else:
            scans[number] = result
            notes += [notice.message for notice in result.warnings]
        report(done, len(jobs))
    if not any(scans):
        raise ValueError(f"No image could be scanned. {' '.join(notes[:1])}")
    names = groups and [groups.get(header.name, "(no group)") for header in known]
    census, _, merging = Census.of(
        known, scans, zones, names, Counter.of(detector), merges=True
    )
    notes += describe_merging(merging, known).splitlines()
    are_points = scanner.model.scales.size is not None
    run = Run(
        secrets.randbelow(2**31 - 1) + 1,
        survey_of(census),
        detector.threshold_,
        are_points,
        made_of,
        notes,
    )
    run.survey.next_windows(0)  # so that its windows are cut, and saved with it
    with atomic_write(place.survey) as new:
        new.write_text(run.to_json(), "ascii")


def _zones(workspace: Workspace, images: list[int]) -> Zones | None:
    shapes = [
        s for s in workspace.project.shapes(layers=(ZONE,)) if s.image in workspace.numbers
    ]
    names = {name: n for n, name in enumerate(dict.fromkeys(shape.label for shape in shapes))}
    in_scenes: dict[int, dict[int, list[np.ndarray]]] = {number: {} for number in images}
    for shape in shapes:
        polygon = box_corners(shape.box) if shape.outline is None else shape.outline
        in_scene = in_scenes.get(workspace.numbers[shape.image], {})
        in_scene.setdefault(names[shape.label], []).append(polygon)
    return Zones(list(names), list(in_scenes.values())) if names else None
