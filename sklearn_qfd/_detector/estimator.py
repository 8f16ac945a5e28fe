"""The public `SceneDetector`, which checks its arguments, trains and stores the model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._arrays.standardisation import TrainingStatistics
from .._backbones.mixin import HasBackbone
from .._backbones.network import Backbone, Network, is_function
from .._metrics.matching import GroundTruth
from .._metrics.results import MatchResults
from .._scenes.arguments import as_scene_list, pair_scenes_and_targets
from .._scenes.opening import ExpectedBands
from .._scenes.scene import SceneLike
from .._scenes.targets import Targets, replace_fields
from .._utils.aliases import Array, Seed, State
from .._utils.checks import DEFAULT_MEMORY_LIMIT, check_real
from .._utils.progress import progress
from .._utils.saving import pickle_by_public_name, stamp, unstamp
from .._utils.threads import use_n_jobs, without_blas_threads
from .._utils.warning import warn
from . import saving
from .arguments import SceneOpener, group_numbers
from .features.group import group_matrices
from .learning.marks import as_point_size, check_marks, match_criterion, with_sizes
from .learning.settings import Settings
from .learning.tiles import class_indices
from .scan import detect_targets
from .training import train_detector

_MOST_EFFORT = 100


@pickle_by_public_name
class SceneDetector(HasBackbone):
    """Learn from marked scenes to find targets, with their boxes and classes.

    It has two stages. The first scans the scene at a few scales and proposes likely places.
    The second cuts a chip at each of them, scores it and refines its box. Both have filters
    that are tied across turns and mirrors. They start as Fisher discriminants in closed form,
    and are then tuned by gradient descent. The scales, the examples of background and the
    threshold are all chosen from the marks (annotations).

    Parameters
    ----------
    size : float or (float, float), default=None
        The width, or (height, width), in pixels of targets that are marked as points. It is
        needed only if there are such marks, and has no effect on those that are boxes.
    subgroup : str, default="full"
        The turns and mirrors under which a target is still a target. Use "full" for views
        from above, and "flip_lr" where targets have a way up. `Lattice` lists the names.
    effort : float, default=1.0
        The time spent on tuning the filters, relative to the default, from 0 to 100. With 0
        they are only cut from the marks, and all is solved in closed form.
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
        The share of held-out detections that were correct, at the threshold of the fit.
    recall_ : float
        The share of held-out marks that were found, at the threshold of the fit.
    average_precision_ : float
        The average precision on the held-out marks, measured as `score` measures it.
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
        """Learn from scenes in which every target is marked.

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
        stated = _as_threshold(self.threshold)
        settings = Settings(
            as_point_size(self.size),
            group_matrices(self.subgroup),
            check_real(self.effort, "effort", 0, _MOST_EFFORT),
            None if self.backbone is None else Network(self.backbone, self.device),
            check_random_state(self.random_state),
            check_real(self.memory_limit, "memory_limit", 0.0),
            bool(self.verbose),
        )
        sources, given = pair_scenes_and_targets(scenes, targets)
        numbers = group_numbers(groups, len(sources))
        opened, expected = self._opener.open_training_scenes(sources)
        marks, classes = check_marks(given, opened, settings.size)
        _load_weights(settings.network)
        with self._threads():
            fitted = train_detector(opened, marks, numbers, settings)
        for scene in opened:
            scene.report()
        if numbers is not None and fitted.held_out == "blocks":
            warn("One group has all the targets, so blocks of its scenes are held out instead.")
        threshold = fitted.model.calibration.threshold if stated is None else stated
        self.precision_, self.recall_ = fitted.matches.precision_and_recall(threshold)
        self.average_precision_ = fitted.matches.average_precision()
        self.classes_, self.held_out_ = classes, fitted.held_out
        self.n_bands_in_ = expected.count
        self.band_names_in_ = None if expected.names is None else list(expected.names)
        self._model, self._usual, self._axis = fitted.model, fitted.statistics, expected.axis
        return self

    def detect(self, scene: SceneLike, *, threshold: float | None = None) -> Targets:
        """Find the targets in one scene.

        Parameters
        ----------
        scene : path or array-like
            The scene, of any size. It is read in tiles, and a Dask array is scanned on its
            workers.
        threshold : float, default=None
            The least log-odds. None is `threshold_`, and ``-np.inf`` lists every peak.

        Returns
        -------
        found : Targets
            The boxes, with the best first. A score is the log-odds that a detection is
            correct. It assumes that targets are about as common as in the training scenes.
        """
        return self._detect(scene, threshold, self.verbose)

    def predict(self, scenes: Iterable[SceneLike]) -> list[Targets]:
        """Find the targets in each scene.

        Parameters
        ----------
        scenes : list of scenes
            The scenes, in any of the forms that `fit` takes.

        Returns
        -------
        found : list of Targets
            The detections in each scene, as `detect` returns them.
        """
        check_is_fitted(self)
        return self._detect_each(as_scene_list(scenes, self.n_bands_in_), None)

    def score(
        self, scenes: Iterable[SceneLike], targets: Iterable[Targets | ArrayLike] | Targets
    ) -> float:
        """Return the average precision, as the mean over the classes that are marked.

        A box is hit by an overlap (IoU) of 0.5, and a point within half the diagonal
        of `size`. The threshold plays no part.

        Parameters
        ----------
        scenes : list of scenes
            The scenes, in any of the forms that `fit` takes.
        targets : list of Targets
            The marks of each scene.

        Returns
        -------
        average_precision : float
        """
        return self._match(*pair_scenes_and_targets(scenes, targets)).average_precision()

    @property
    def threshold_(self) -> float:
        """The threshold in use."""
        check_is_fitted(self)
        stated = _as_threshold(self.threshold)
        return self._model.calibration.threshold if stated is None else stated

    @property
    def _opener(self) -> SceneOpener:
        return SceneOpener(self.bands, self.nodata, self.channel_axis)

    def _network(self) -> Network | None:
        return self._model.network if hasattr(self, "_model") else None

    @contextmanager
    def _threads(self) -> Iterator[None]:
        with use_n_jobs(self.n_jobs), without_blas_threads():
            yield

    def _detect(self, source: Any, threshold: float | None, verbose: bool) -> Targets:
        check_is_fitted(self)
        least = _as_threshold(threshold)
        least = self.threshold_ if least is None else least
        expected = ExpectedBands(self._axis, self.n_bands_in_, self.band_names_in_, self._usual)
        scene = self._opener.open_expecting(source, expected, "The detector was fitted on")
        _load_weights(self._network())
        with self._threads():
            found = detect_targets(self._model, scene, verbose)
        scene.report()
        found = found[np.asarray(found.scores) >= least]
        classes: Array | None = self.classes_
        return replace_fields(
            found, labels=None if classes is None else classes[class_indices(found)]
        )

    def _detect_each(self, sources: Sequence[Any], threshold: float | None) -> list[Targets]:
        tick, found = progress("scenes", len(sources), self.verbose), []
        for source in sources:
            found.append(self._detect(source, threshold, self.verbose and len(sources) == 1))
            tick(1)
        return found

    def _match(self, sources: Sequence[Any], marks: Sequence[Targets]) -> MatchResults:
        size = as_point_size(self.size)
        for scene_marks in marks:
            with_sizes(scene_marks, size)  # refuses points of no stated size, before the scan
        found = self._detect_each(sources, -np.inf)
        return MatchResults.of(
            found, [GroundTruth(scene_marks) for scene_marks in marks], match_criterion(size)
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __getstate__(self) -> State:
        state = dict(vars(self))
        if "_model" in state:
            state |= {"_model": saving.to_state(self._model), "_usual": self._usual.to_state()}
        return stamp(state)

    def __setstate__(self, state: State) -> None:
        state = {"effort": 1.0} | unstamp(state)  # format 3 has no effort
        if "_model" in state:
            state |= {
                "_model": saving.from_state(state["_model"]),
                "_usual": TrainingStatistics.from_state(state["_usual"]),
            }
        self.__dict__.update(state)


def _load_weights(network: Network | None) -> None:
    """Load a backbone now, so that missing or changed weights are refused before the work."""
    if network is not None and not is_function(network.source):
        network.load()


def _as_threshold(value: object) -> float | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    return check_real(value, "threshold, in log-odds if not 'auto',")
