"""The edits that a simulated person needs on the page, beside drawing every mark of ten scenes.

    python -m benchmarks.detector.edits DATA [--rows nuclei:10 ...]

The person knows the true marks. They draw ten, and then finish one area after another. Each
wrong suggestion is one edit, so is each target that has to be drawn or reshaped, and so is
finishing. Where
it is quicker, they reject all of an area's suggestions with one edit, and draw its targets.
The better model is trained after every few areas, until it is within 0.03 of the fully marked
fit.
"""

import argparse
import itertools
import tempfile
import warnings
from pathlib import Path

import numpy as np

from sklearn_qfd import SceneDetector, Targets
from sklearn_qfd._marking import jobs
from sklearn_qfd._marking.tutor import Tutor
from sklearn_qfd._marking.workspace import Place, Workspace, drawings_of, new_shape, targets_of
from sklearn_qfd._scenes.targets import in_regions
from sklearn_qfd.metrics import match_detections

from .accuracy import split
from .datasets import Scenes

ROUNDS = (2, 4, 6, 9, 12, 16, 21, 28, 40, 60)  # the areas that are finished at each training
SLACK, N_JUDGED = 0.03, 25
KINDS = ("offered", "random")


def quality(detector: SceneDetector, test: Scenes) -> float:
    found = detector.predict(test.images, threshold=-np.inf)
    return test.quality([Targets(f.positions, f.sizes, scores=f.scores) for f in found])


class Person:
    def __init__(self, place: Place, train: Scenes) -> None:
        self.workspace = Workspace(place, may_write=True)
        self.tutor, self.n_edits, self.n_areas = Tutor(place), 0, 0
        self.unmarked = [Targets(marks.positions, marks.sizes) for marks in train.targets]
        for image in np.argsort([-len(marks) for marks in self.unmarked]):
            self.draw(image, np.arange(len(self.unmarked[image])) < 10 - self.n_edits)

    def add(self, image: int, layer: str, drawings: list[dict]) -> None:
        name = self.workspace.names[image]
        self.workspace.project.edit([(None, new_shape(name, layer, d)) for d in drawings])

    def draw(self, image: int, is_drawn: np.ndarray) -> None:
        self.add(image, "mark", drawings_of(self.unmarked[image][is_drawn]))
        self.unmarked[image] = self.unmarked[image][~is_drawn]
        self.n_edits += is_drawn.sum()

    def finish_area(self, seed: int, by_chance: bool) -> None:
        if (offer := self.tutor.next_area(0, seed, by_chance)) is None:
            return
        image, box = offer["image"], np.array([offer["box"]])
        drawings = self.tutor.suggestions(image, offer["box"])
        found = targets_of([new_shape("", "mark", drawing) for drawing in drawings])
        found = found[in_regions(found.positions, box)]
        matches = match_detections(found, self.unmarked[image], iou=0.5)
        # A poor box on a target is put right in one edit, which drawing that target stands for.
        missed = self.unmarked[image][~np.isin(np.arange(len(self.unmarked[image])), matches)]
        missed = missed[in_regions(missed.positions, box)]
        is_poor = np.zeros(len(found), bool)
        is_poor[matches < 0] = match_detections(found[matches < 0], missed, iou=0.2) >= 0
        found, matches = found[~is_poor], matches[~is_poor]
        n_rejections = np.sum(matches < 0)
        if n_rejections > 1 + np.sum(matches >= 0):
            matches[:], n_rejections = -1, 1
        self.add(image, "mark", drawings_of(found[matches >= 0]))
        self.add(image, "rejection", drawings_of(found[matches < 0]))
        left = self.unmarked[image]
        self.unmarked[image] = left = left[~np.isin(np.arange(len(left)), matches)]
        self.draw(image, in_regions(left.positions, box))
        self.add(image, "area", drawings_of(Targets(*np.hsplit(box, 2))))
        self.n_edits += n_rejections + 1
        self.n_areas += 1


def work_until(goal: float, train: Scenes, test: Scenes, by_chance: bool) -> str:
    """Finish areas until the model reaches a `goal`, and return the edits and qualities."""
    n_marks, steps = sum(map(len, train.targets)), []
    with tempfile.TemporaryDirectory() as folder:
        place = Place(Path(folder, "images"), Path(folder))
        place.images.mkdir()
        for number, image in enumerate(train.images):
            np.save(place.images / f"{number:03}.npy", image)
        person = Person(place, train)
        for first, last in zip((0, *ROUNDS), ROUNDS, strict=False):
            for seed in range(first, last):
                person.finish_area(seed, by_chance)
            jobs.train(place, 1.0, None)
            reached = quality(person.workspace.saved_model(), test)
            steps.append(f"{person.n_edits}: {reached:.2f}")
            if reached >= goal or person.n_edits > n_marks or person.n_areas < last:
                break
    shares = np.array([person.n_edits, person.n_edits - person.n_areas]) / n_marks
    outcome = "{:.0%}, or {:.0%} without finishing,".format(*shares)
    missed = "" if reached >= goal else "NOT REACHED: "
    return f"{missed}{outcome} in {person.n_areas} areas ({', '.join(steps)})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--rows", nargs="+", default=["nuclei:10", "vehicles:10"])
    parser.add_argument("--draws", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--areas", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--validate", action="store_true", help="judge on training scenes")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for row, draw in itertools.product(options.rows, options.draws):
        train, test = split(options.data, row, draw, options.validate)
        test, n_marks = test.draw(N_JUDGED, 0), sum(map(len, train.targets))
        goal = quality(SceneDetector().fit(train.images, train.targets), test) - SLACK
        print(f"{row}, draw {draw}: {n_marks} marks, and a goal of {goal:.3f}", flush=True)
        for kind in options.areas:
            print(f"  {kind}: {work_until(goal, train, test, kind == 'random')}", flush=True)


if __name__ == "__main__":
    main()
