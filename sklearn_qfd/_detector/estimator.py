"""The public `SceneDetector`, which checks its arguments, trains and stores the model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._backbones.mixin import HasBackbone
from .._backbones.network import Backbone, Network
from .._scenes.arguments import as_scene_list, pair_scenes_and_targets
from .._scenes.opening import ExpectedBands
from .._scenes.scene import SceneLike
from .._scenes.targets import Targets, TargetsList, point_mask
from .._utils.aliases import Array, Seed, State
from .._utils.checks import DEFAULT_MEMORY_LIMIT, check_choice, check_real
from .._utils.progress import progress
from .._utils.public import public_class
from .._utils.saving import stamp, unstamp
from .._utils.threads import use_n_jobs, without_blas_threads
from .._utils.warning import give_warnings, one_warning_per_topic, warn
from . import saving
from .arguments import SceneOpener, group_numbers
from .evaluation import MarkedScan, match_scans
from .features.group import group_matrices
from .imagery import TrainingImagery
from .learning.marks import as_point_size, check_comparable, check_marks
from .learning.settings import Settings
from .reliability import HeldOutFigures, Range
from .scanner import Scanner, ScanResult
from .training import train_detector

Kept = TypeVar("Kept")

_MOST_EFFORT = 100


@public_class
class SceneDetector(HasBackbone):
    """Learn from marked scenes to find targets, with their boxes, outlines and classes.

    It has two stages. The first scans the scene at a few scales and proposes likely places.
    The second cuts a chip at each of them, scores it and refines its box. Both have filters
    that are tied across turns and mirrors. They start as Fisher discriminants in closed form,
    and are then tuned by gradient descent. The scales, the examples of background and the
    threshold are all chosen from the marks (annotations).

    Parameters
    ----------
    size : float or (float, float), default=None
        The width, or (height, width), in pixels of targets that are marked as points. It is
        needed only if there are such marks, and has no effect on those that are boxes. If the
        scenes differ in pixel size, it is in the pixels that most marks are in.
    subgroup : str, default="full"
        The turns and mirrors under which a target is still a target. Use "full" for views
        from above, and "flip_lr" where targets have a way up. `Lattice` lists the names.
    effort : float, default=1.0
        About the time that a fit may take, relative to the default, from 0 to 100. More buys
        longer tuning, and from 0.8, 2, 4 and 10 on also finer, wider or more networks, which
        scan more slowly. With 0 nothing is tuned, and all is solved in closed form.
    marking : {"complete", "partial"}, default="complete"
        With "complete", every target is marked and all else is background. With "partial",
        only some are, and they must be a fair sample of all. The detector then marks the
        others itself as it learns, which takes about twice as long.
    outlines : bool or "auto", default="auto"
        "auto" draws outlines if some marks have them, and ten are enough. If most of those have
        four corners, it draws turned boxes. True also learns outlines from boxes alone, which
        suits compact targets, and warns of thin ones. False gives only upright boxes.
    backbone : str, path, torch.nn.Module or callable, default=None
        A pretrained network, such as "timm/resnet18.a1_in1k", whose features rescore the
        detections. `BackboneTransformer` lists the forms that it may take. A function is
        given chips of shape (n, 48, 48, 3), with values from about 0 to 1.
    threshold : float or "auto", default="auto"
        The least score, in log-odds, at which a detection is reported. "auto" is the
        threshold that suits F1 on the held-out marks. It may be changed after fitting.
    bands : list of int or str, default=None
        The bands to use, by their numbers from 1 or by their names. None uses all but an
        alpha band. This applies to every scene, in training and afterwards.
    nodata : float or list of float, default=None
        The stored values that mark missing pixels, in place of any that a file declares.
        Pass ``[]`` if no value does. NaN, infinite and masked values always count.
    channel_axis : int, None or "auto", default="auto"
        The axis of an array that holds its bands. "auto" goes by the names of the
        dimensions, or else takes the last axis. A raster file knows its own.
    device : str, default=None
        The PyTorch device on which a backbone runs, such as "cuda". Only the CPU has been
        tested.
    random_state : int, RandomState or None, default=0
        Seed for sampling the filters and the training examples. Pass an int for repeatable
        fits.
    n_jobs : int, default=None
        The number of threads. None uses as many as BLAS may, up to 8. Results do not depend
        on it.
    memory_limit : float, default=8.0
        A fit that would need more GB than this is refused before it starts.
    verbose : bool, default=False
        Print progress and the time left.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,) or None
        The labels, or None if the marks had none.
    threshold_ : float
        The threshold in use.
    precision_ : float
        The share of held-out detections that were correct, at `threshold_`.
    recall_ : float
        The share of held-out marks that were found, at `threshold_`.
    precision_range_, recall_range_ : (float, float)
        The range in which each figure will lie about nine times in ten, over many new scenes
        like those of training. They too follow `threshold_`.
    average_precision_ : float
        The average precision on the held-out marks, measured as `score` measures it.
    count_error_ : float
        The typical error of `count` in one held-out scene, group or block, as a share of the
        mean count. It is a root mean square.
    count_error_range_ : (float, float)
        The range in which the relative error of a total over many new scenes will lie about
        nine times in ten. (-0.1, 0.2) means from 10% too low to 20% too high.
    outline_overlap_ : float
        The mean overlap (IoU) of held-out detections' outlines with the marked ones. This and
        the next two are NaN unless outlines were learnt from marked ones.
    area_error_ : float
        The median size of the relative error in those outlines' areas.
    area_bias_ : float
        The median of that error with its sign. −0.05 means that areas are 5% too small.
    marked_share_ : float
        The estimated share of the targets that were marked. It errs low for targets that are
        hard to find.
    held_out_ : {"scenes", "groups", "blocks"}
        What was held out in turn to measure those figures. Blocks of one scene are more
        alike than a new scene will be, so figures from blocks are optimistic.
    n_bands_in_ : int
        The number of bands.
    band_names_in_ : list of str or None
        The bands' names, if the first scene had any. The named bands of other scenes are
        put in this order.

    See Also
    --------
    Targets : The marks or the detections of one scene.
    FilterBankFisher : A classifier for chips that have already been cut.

    Examples
    --------
    >>> from sklearn_qfd import SceneDetector
    >>> from sklearn_qfd.datasets import make_marked_scenes
    >>> scenes, marks = make_marked_scenes(5, random_state=0)
    >>> detector = SceneDetector().fit(scenes[:4], marks[:4])
    >>> detector.score(scenes[4:], marks[4:]) > 0.8
    True
    >>> detector.detect(scenes[4]).sizes.shape[1]
    2
    """

    def __init__(
        self,
        *,
        size: float | tuple[float, float] | None = None,
        subgroup: str = "full",
        effort: float = 1.0,
        marking: str = "complete",
        outlines: bool | str = "auto",
        backbone: Backbone | None = None,
        threshold: float | str = "auto",
        bands: Sequence[int | str] | None = None,
        nodata: ArrayLike | None = None,
        channel_axis: int | str | None = "auto",
        device: str | None = None,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        memory_limit: float = DEFAULT_MEMORY_LIMIT,
        verbose: bool = False,
    ) -> None:
        self.size = size
        self.subgroup = subgroup
        self.effort = effort
        self.marking = marking
        self.outlines = outlines
        self.backbone = backbone
        self.threshold = threshold
        self.bands = bands
        self.nodata = nodata
        self.channel_axis = channel_axis
        self.device = device
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.memory_limit = memory_limit
        self.verbose = verbose

    def fit(
        self,
        scenes: Iterable[SceneLike],
        targets: Iterable[Targets | ArrayLike] | Targets,
        groups: ArrayLike | None = None,
    ) -> SceneDetector:
        """Learn from marked scenes.

        Parameters
        ----------
        scenes : list of scenes
            Paths, arrays or anything else that `detection.open_scene` takes. They may have
            any sizes, but must have the same bands. They are read a piece at a time.
        targets : list of Targets
            The marks of each scene. At least 10 are needed in all, and 2 of each class. Arrays
            or tables of points or boxes are taken too, as in `metrics.match_detections`. A
            single scene and its `Targets` may be passed without lists.
        groups : array-like of shape (n_scenes,), default=None
            Scenes of one group, as of one flight or patient, are held out together.

        Returns
        -------
        self : SceneDetector
        """
        _as_threshold(self.threshold)
        settings = Settings(
            as_point_size(self.size),
            group_matrices(self.subgroup),
            check_real(self.effort, "effort", 0, _MOST_EFFORT),
            check_choice(self.marking, "marking", ("complete", "partial")) == "partial",
            _as_outlines(self.outlines),
            None if self.backbone is None else Network(self.backbone, self.device),
            check_random_state(self.random_state),
            check_real(self.memory_limit, "memory_limit", 0.0),
            bool(self.verbose),
        )
        sources, given = pair_scenes_and_targets(scenes, targets)
        numbers = group_numbers(groups, len(sources))
        opened, expected = self._opener.open_training_scenes(sources)
        marks, classes = check_marks(given, opened, settings.size)
        if settings.outlines and all(point_mask(scene_marks).all() for scene_marks in marks):
            raise ValueError("Outlines cannot be learnt from points. Mark boxes or outlines.")
        if settings.network is not None:
            settings.network.check_weights()
        with one_warning_per_topic(), use_n_jobs(self.n_jobs), without_blas_threads():
            fitted = train_detector(opened, marks, numbers, settings)
            for scene, summary in zip(opened, fitted.summaries, strict=True):
                summary.warn_of_problems(scene)
        if numbers is not None and fitted.held_out == "blocks":
            warn("One group has all the targets of a class, so blocks of it are held out.")
        fitted.reliability.marked.warn_if_low(settings.is_partial)
        self.average_precision_ = fitted.reliability.average_precision
        self.marked_share_ = fitted.reliability.marked.value
        self.count_error_, self.count_error_range_ = fitted.reliability.count_error(
            fitted.model.counting,
            sum(map(bool, marks)) if numbers is None else numbers.max() + 1,
        )
        self.outline_overlap_ = fitted.outline_figures.overlap
        self.area_error_ = fitted.outline_figures.area_error
        self.area_bias_ = fitted.outline_figures.area_bias
        self.classes_, self.held_out_ = classes, fitted.held_out
        self.n_bands_in_ = expected.count
        self.band_names_in_ = None if expected.names is None else list(expected.names)
        self._model, self._usual, self._axis = fitted.model, fitted.statistics, expected.axis
        self._imagery = TrainingImagery.of(
            fitted.summaries, fitted.pixel_size, expected.colours
        )
        self._reliability: HeldOutFigures = fitted.reliability
        self._count_caveat: str | None = None
        return self

    def detect(
        self, scene: SceneLike, *, threshold: float | None = None, scale: float | str = "auto"
    ) -> Targets:
        """Find the targets in one scene.

        Parameters
        ----------
        scene : path or array-like
            The scene, of any size. It is read in tiles, and a Dask array is scanned on its
            workers.
        threshold : float, default=None
            The least log-odds. None is `threshold_`, and ``-np.inf`` lists every peak.
        scale : float or "auto", default="auto"
            The scene's pixel size over that of training, from 1/64 to 8: pass 0.5 if targets
            look twice as large. "auto" takes both sizes from the files, and is 1 if either is
            not declared. Results are always in the scene's own pixels.

        Returns
        -------
        found : Targets
            The boxes and any outlines, with the best first. A score is the log-odds that a
            detection is correct. It assumes that targets are about as common as in the training
            scenes.
        """
        least = self._least_score(threshold)
        return scan_each(self, [scene], scale, lambda result: result.above(least), least)[0]

    def predict(
        self,
        scenes: Iterable[SceneLike],
        *,
        threshold: float | None = None,
        scale: float | str = "auto",
    ) -> list[Targets]:
        """Find the targets in each scene.

        Parameters
        ----------
        scenes : list of scenes
            The scenes, in any of the forms that `fit` takes.
        threshold : float, default=None
            The least log-odds. None is `threshold_`.
        scale : float or "auto", default="auto"
            The scenes' pixel size over that of training, as in `detect`.

        Returns
        -------
        found : list of Targets
            The detections in each scene, as `detect` returns them.
        """
        least = self._least_score(threshold)
        sources = as_scene_list(scenes, self.n_bands_in_)
        return TargetsList(
            scan_each(self, sources, scale, lambda result: result.above(least), least)
        )

    def count(self, scenes: Iterable[SceneLike], *, scale: float | str = "auto") -> Array:
        """Estimate the number of targets of each class in each scene.

        This is closer to the truth than the number of detections. Doubtful detections count
        for a part, and the sum is scaled up for the targets that were missed in training.
        That scale comes mostly from held-out scans, so the training scenes themselves, which
        the model knows, may count somewhat above their marks. The threshold plays no part.
        `count_error_range_` says how far to trust a total.

        Parameters
        ----------
        scenes : list of scenes
            The scenes, in any of the forms that `fit` takes.
        scale : float or "auto", default="auto"
            The scenes' pixel size over that of training, as in `detect`.

        Returns
        -------
        counts : ndarray of shape (n_scenes, n_classes)
            Expected numbers, which are not whole. The columns are in the order of `classes_`,
            and there is one if the marks had no labels.
        """
        check_is_fitted(self)
        sources = as_scene_list(scenes, self.n_bands_in_)
        if self._count_caveat is not None:
            warn(self._count_caveat)
        counts = scan_each(self, sources, scale, lambda result: result.counts)
        return np.reshape(counts, (len(sources), self._model.n_classes))

    def score(
        self,
        scenes: Iterable[SceneLike],
        targets: Iterable[Targets | ArrayLike] | Targets,
        *,
        scale: float | str = "auto",
    ) -> float:
        """Return the average precision, as the mean over the classes that are marked.

        A box is hit by an overlap (IoU) of 0.5, and a point within half the diagonal
        of `size`. The threshold plays no part.

        Parameters
        ----------
        scenes : list of scenes
            The scenes, in any of the forms that `fit` takes.
        targets : list of Targets
            The marks of each scene. They are taken to be complete.
        scale : float or "auto", default="auto"
            The scenes' pixel size over that of training, as in `detect`.

        Returns
        -------
        average_precision : float
        """
        sources, marks = pair_scenes_and_targets(scenes, targets)
        return match_scans(scan_marked(self, sources, marks, scale)).average_precision()

    @property
    def threshold_(self) -> float:
        """The threshold in use."""
        check_is_fitted(self)
        stated = _as_threshold(self.threshold)
        return self._model.calibration.threshold if stated is None else stated

    @property
    def precision_(self) -> float:
        """The share of held-out detections that were correct, at `threshold_`."""
        threshold = self.threshold_
        return self._reliability.precision(threshold)[0]

    @property
    def precision_range_(self) -> Range:
        """The range in which precision on new scenes is likely to lie, at `threshold_`."""
        threshold = self.threshold_
        return self._reliability.precision(threshold)[1]

    @property
    def recall_(self) -> float:
        """The share of held-out marks that were found, at `threshold_`."""
        threshold = self.threshold_
        return self._reliability.recall(threshold)[0]

    @property
    def recall_range_(self) -> Range:
        """The range in which recall on new scenes is likely to lie, at `threshold_`."""
        threshold = self.threshold_
        return self._reliability.recall(threshold)[1]

    @property
    def _opener(self) -> SceneOpener:
        return SceneOpener(self.bands, self.nodata, self.channel_axis)

    def _network(self) -> Network | None:
        return self._model.network if hasattr(self, "_model") else None

    def _least_score(self, threshold: float | None) -> float:
        check_is_fitted(self)
        stated = _as_threshold(threshold)
        return self.threshold_ if stated is None else stated

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __getstate__(self) -> State:
        return stamp(self, saving.estimator_to_state(self.__dict__))

    def __setstate__(self, state: State) -> None:
        self.__dict__.update(saving.estimator_from_state(unstamp(self, state)))


def scanner_of(detector: SceneDetector) -> Scanner:
    """Return what scans scenes for a fitted detector, with its present parameters."""
    check_is_fitted(detector)
    imagery = detector._imagery
    return Scanner(
        detector._model,
        detector.classes_,
        detector._opener,
        ExpectedBands(
            detector._axis, detector.n_bands_in_, detector.band_names_in_, imagery.colours
        ),
        detector._usual,
        imagery,
        as_point_size(detector.size),
        detector.n_jobs,
        detector._count_caveat,
    )


def sure_score_of(detector: SceneDetector) -> float:
    """Return the score that half of the held-out hits reach."""
    return detector._reliability.median_hit


def scan_each(
    detector: SceneDetector,
    sources: Sequence[Any],
    scale: float | str,
    keep: Callable[[ScanResult], Kept],
    least_outlined: float = np.inf,
) -> list[Kept]:
    """Scan each scene, give its warnings, and return what to `keep` of each result."""
    scanner, is_alone, kept = scanner_of(detector), len(sources) == 1, []
    tick = progress("scenes", len(sources), detector.verbose and not is_alone)
    with one_warning_per_topic():
        for number, source in enumerate(sources):
            scene = scanner.open(source, None if is_alone else number)
            result = scanner.scan(scene, scale, detector.verbose and is_alone, least_outlined)
            give_warnings(result.warnings)
            kept.append(keep(result))
            tick(1)
    return kept


def scan_marked(
    detector: SceneDetector,
    sources: Sequence[Any],
    marks: Sequence[Targets],
    scale: float | str,
) -> list[MarkedScan]:
    check_is_fitted(detector)
    check_comparable(marks, detector.classes_, as_point_size(detector.size))
    results = scan_each(detector, sources, scale, lambda result: result, -np.inf)
    return list(map(MarkedScan, results, marks))


def _as_outlines(value: object) -> bool | None:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    check_choice(value, "outlines, if not True or False,", ("auto",))
    return None


def _as_threshold(value: object) -> float | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    return check_real(value, "threshold, in log-odds if not 'auto',")
