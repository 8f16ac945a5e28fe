"""From a scene to candidates, chips, maps and a list of positions.

Positions are (row, column). The centre of a chip of shape (h, w) is its pixel
``(h // 2, w // 2)``: for an even side, the one just after the middle.

A scene may be a path, what `open_scene` returns, a NumPy, masked or Dask array, a memory
map, an HDF5 or Zarr array, an xarray DataArray, or a dataset that rasterio has opened. It
is read in tiles.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from sklearn.base import BaseEstimator

from ._scanning.cutting import chips_fit, chips_themselves, map_chips_at
from ._scanning.models import chip_model
from ._scanning.peaks import merge_tile_peaks, suppress
from ._scanning.prescreener import Prescreener
from ._scanning.scan import DecisionRule, Scan
from ._scenes.drift import PixelSummary
from ._scenes.measuring import measure_targets
from ._scenes.opening import as_scene, open_source
from ._scenes.positions import as_positions
from ._scenes.scene import Scene, SceneLike
from ._scenes.targets import Targets, TargetsList, as_targets
from ._scenes.tiles import TiledScan
from ._survey.survey import Survey
from ._survey.windows import Window
from ._utils.aliases import Array
from ._utils.checks import check_choice, check_int, check_real, check_size
from ._utils.threads import use_n_jobs

__all__ = [
    "Survey",
    "TargetsList",
    "Window",
    "classify_scene",
    "detect",
    "extract_chips",
    "find_candidates",
    "measure",
    "open_scene",
    "response_map",
]

_SIGNS = {"bright": (1,), "dark": (-1,), "both": (1, -1)}


def open_scene(
    source: SceneLike,
    *,
    bands: int | str | Sequence[int | str] | None = None,
    nodata: ArrayLike | None = None,
    channel_axis: int | str | None = "auto",
) -> Scene:
    """Open a raster, with all that its file declares. Pixels are read only when needed.

    A declared scale and offset are applied, a colour table gives colours, and a mask or
    a true alpha band marks no-data. A fourth band that is tagged as alpha but holds
    measurements stays a band. Every function that takes a scene takes the result, and
    opens a path in this way.

    Parameters
    ----------
    source : path, open dataset, xarray Dataset or array-like
        Any raster that GDAL reads (with the extra "io"), NetCDF or Zarr (with "netcdf"),
        CZI (with "czi"), a ``.npy`` file, a path from `io.list_scenes`, or any array that is
        a scene. A list of files with one band each is joined, and so is a dict of them by name.
    bands : int, str or list of them, default=None
        The bands to keep, in this order: numbers **from 1**, as in a GIS, or names. Of
        NetCDF and Datasets, the variables. None is all but a true alpha.
    nodata : float or list of float, default=None
        The stored values that mark missing data, in place of any that are declared;
        ``[]`` for none. NaN, infinite and masked values always count.
    channel_axis : int, None or "auto", default="auto"
        The axis of an array that holds its bands. "auto" goes by the names of the
        dimensions, or else takes the last axis. A raster file knows its own.

    Returns
    -------
    scene : object
        It has a `shape` (height, width), `n_channels`, `band_names` and a `path`.
        ``numpy.asarray(scene)`` reads it whole, with NaN for no-data.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qfd.detection import open_scene
    >>> scene = open_scene(np.arange(12).reshape(1, 3, 4), bands=2, nodata=5, channel_axis=-1)
    >>> np.asarray(scene).tolist()
    [[1.0, nan, 9.0]]
    """
    return open_source(source, bands, nodata, channel_axis)


def find_candidates(
    image: SceneLike,
    *,
    threshold: float = 2.0,
    smoothing: float = 1.0,
    guard: int = 5,
    background: int = 7,
    min_distance: float = 3.0,
    polarity: str = "bright",
    nodata: ArrayLike | None = None,
    channel_axis: int | str | None = "auto",
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Array:
    """Find bright or dark spots by their local contrast, as a CFAR prescreener does.

    The image is smoothed. A candidate is a local maximum that exceeds the mean of a
    square ring around it by `threshold` times that ring's standard deviation. So
    units and offset do not matter. At an edge, and beside no-data, fewer pixels are
    averaged, so a spot must stand out further. A flat top, as of a saturated star,
    gives one candidate, at its middle.

    Parameters
    ----------
    image : array-like of shape (H, W), with any channels on a further axis
        The scene. No-data is left out of every mean, and is never a candidate. With
        channels, a spot may stand out in any one of them.
    threshold : float, default=2.0
        The least contrast, in local standard deviations. Bright neighbours, as in a
        harbour, raise the deviation: lower it there.
    smoothing : float, default=1.0
        The σ of the Gaussian blur, in pixels; about a third of a target's width.
    guard : int, default=5
        The ring starts beyond this many pixels from the centre; about half a
        target's length.
    background : int, default=7
        The ring's width.
    min_distance : float, default=3.0
        A candidate that is nearer than this to a stronger one is dropped.
    polarity : {"bright", "dark", "both"}, default="bright"
        Which spots to find.
    nodata : float or list of float, default=None
        The stored values that mark missing data, in place of any that are declared;
        ``[]`` for none. NaN, infinite and masked values always count.
    channel_axis : int, None or "auto", default="auto"
        The image's axis of channels: 0 for what rasterio reads. "auto" goes by the
        dimensions' names, or else takes the last, unless the shape looks bands-first.
    n_jobs : int, default=None
        The number of threads, counted as in joblib. None uses up to 8, within BLAS's limits,
        unless BLAS is using its own or the call does not come from the main thread.
    verbose : bool, default=False
        Print progress and the time left.

    Returns
    -------
    positions : ndarray of int of shape (n_candidates, 2)
        (row, column), the highest contrast first.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qfd.detection import find_candidates
    >>> image = np.random.default_rng(0).integers(0, 20, (50, 50), dtype=np.uint8)
    >>> image[30, 12] = 200
    >>> find_candidates(image, threshold=6).tolist()
    [[30, 12]]
    """
    prescreener = Prescreener(
        check_real(threshold, "threshold"),
        check_real(smoothing, "smoothing", 0.0, 100.0),
        check_int(guard, "guard", 0, 1000),
        check_int(background, "background", 1, 1000),
        _SIGNS[check_choice(polarity, "polarity", tuple(_SIGNS))],
    )
    min_distance = check_real(min_distance, "min_distance", 0.0)
    scene = as_scene(image, channel_axis, nodata)
    margins = (prescreener.margin,) * 2
    with use_n_jobs(n_jobs):
        tiles = TiledScan(prescreener.peaks, margins, scene.n_channels, True, verbose)
        peaks, summaries = zip(*tiles.results(scene), strict=True)
    PixelSummary.total(summaries).warn_of_problems(scene)
    return merge_tile_peaks([prescreener.candidates(peaks)], min_distance)[0]


def extract_chips(
    image: SceneLike,
    centers: ArrayLike,
    size: int | Sequence[int],
    *,
    border: str = "reflect",
    nodata: ArrayLike | None = None,
    channel_axis: int | str | None = "auto",
) -> Array:
    """Cut the chips centred on some positions.

    Parameters
    ----------
    image : array-like of shape (H, W), with any channels on a further axis
        The scene. If it is on disk, only the pixels that are needed are read.
    centers : array-like of shape (n_chips, 2)
        (row, column) inside the image, rounded to the nearest pixel.
    size : int or (int, int)
        The chips' side, or (height, width).
    border : {"reflect", "raise"}, default="reflect"
        Where a chip leaves the image, "reflect" mirrors the image about its edge
        pixel, as `numpy.pad` does; "raise" refuses.
    nodata : float or list of float, default=None
        The stored values that mark missing data, in place of any that are declared;
        ``[]`` for none. NaN, infinite and masked values always count.
    channel_axis : int, None or "auto", default="auto"
        The image's axis of channels: 0 for what rasterio reads. "auto" goes by the
        dimensions' names, or else takes the last, unless the shape looks bands-first.

    Returns
    -------
    chips : ndarray of shape (n_chips, height, width[, n_channels])
        Channels last, in the image's dtype, and masked where it is or has `nodata`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qfd.detection import extract_chips
    >>> extract_chips(np.arange(12).reshape(3, 4), [(0, 1)], 3).tolist()
    [[[4, 5, 6], [0, 1, 2], [4, 5, 6]]]
    """
    check_choice(border, "border", ("reflect", "raise"))
    scene = as_scene(image, channel_axis, nodata)
    sides = check_size(size, "size")
    positions = as_positions(centers, scene.shape, "centers")
    if border == "raise" and not (inside := chips_fit(positions, sides, scene.shape)).all():
        raise ValueError(
            f"The chip at {positions[np.argmin(inside)].tolist()} leaves the image. Drop "
            "that centre, or pass border='reflect'."
        )
    shape = (len(positions), *sides, *scene.channel_shape)
    if not len(positions):
        return np.empty(shape, scene.dtype)
    chips = map_chips_at(scene, positions, sides, chips_themselves)[0].reshape(shape)
    return chips if np.ma.is_masked(chips) or np.ma.isMA(image) else np.asarray(chips)


def response_map(
    model: BaseEstimator,
    image: SceneLike,
    *,
    border: str | None = None,
    nodata: ArrayLike | None = None,
    channel_axis: int | str | None = "auto",
    dtype: DTypeLike = np.float64,
    chip_size: int | Sequence[int] | None = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Array:
    """Compute `decision_function` of the chip centred on every pixel.

    Only the output grows with the scene. A model with no `decision_function` gives the
    logarithms of its odds, or of its probabilities if there are many classes.

    Parameters
    ----------
    model : classifier
        Fitted on image chips: one of ours, or a search, Pipeline, threshold,
        calibration or resampling around one. Any other classifier needs `chip_size`.
    image : array-like of shape (H, W), with any channels on a further axis
        The scene. A Dask array gives a lazy result.
    border : None or "reflect", default=None
        "reflect" mirrors the image, as `extract_chips` does, to reach its edges.
    nodata : float or list of float, default=None
        The stored values that mark missing data, in place of any that are declared;
        ``[]`` for none. NaN, infinite and masked values always count.
    channel_axis : int, None or "auto", default="auto"
        The image's axis of channels. "auto" goes by the dimensions' names, or else
        takes the axis that has as many channels as the model, its own axis first.
    dtype : {numpy.float64, numpy.float32}, default=numpy.float64
        The type of the result. float32 also makes a quadratic's scan faster, with
        errors below 1e-3 of the scores' spread.
    chip_size : int or (int, int), default=None
        The side, or (height, width), of the chips that a Pipeline or another
        classifier takes, if it is not that of an estimator of ours inside it.
    n_jobs : int, default=None
        The number of threads, counted as in joblib. None uses up to 8, within BLAS's limits,
        unless BLAS is using its own or the call does not come from the main thread.
    verbose : bool, default=False
        Print progress and the time left.

    Returns
    -------
    scores : ndarray of shape (H, W) or (H, W, n_classes)
        NaN where the chip touches no-data, or leaves the image without a `border`.

    Examples
    --------
    >>> from sklearn_qfd import SymmetricQFD
    >>> from sklearn_qfd.datasets import make_sar_chips, make_sar_scene
    >>> from sklearn_qfd.detection import response_map
    >>> model = SymmetricQFD().fit(*make_sar_chips(500, random_state=0))
    >>> image, targets = make_sar_scene((64, 80), n_targets=2, random_state=0)
    >>> response_map(model, image).shape
    (64, 80)
    """
    scan = Scan(chip_model(model, chip_size, _precision(dtype)), border)
    scene = scan.model.open(image, channel_axis, nodata)
    n_scores = scan.model.n_scores
    like = np.empty((0, 0, n_scores) if n_scores > 1 else (0, 0), dtype)
    with use_n_jobs(n_jobs):
        scores, summary = scan.plan_tiles(scan.responses, scene, verbose).image(scene, like)
    summary.warn_of_problems(scene)
    return scores


def classify_scene(
    model: BaseEstimator,
    image: SceneLike,
    *,
    border: str | None = None,
    nodata: ArrayLike | None = None,
    channel_axis: int | str | None = "auto",
    dtype: DTypeLike = np.float64,
    chip_size: int | Sequence[int] | None = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Array:
    """Give every pixel the class of the chip centred on it, as for land cover.

    Parameters
    ----------
    model : classifier
        A fitted classifier of chips, as in `response_map`. The labels are those of its
        own `predict`.
    image : array-like of shape (H, W), with any channels on a further axis
        The scene. A Dask array gives a lazy result.
    border : None or "reflect", default=None
        "reflect" mirrors the image, as `extract_chips` does, to reach its edges.
    nodata : float or list of float, default=None
        The stored values that mark missing data, in place of any that are declared;
        ``[]`` for none. NaN, infinite and masked values always count.
    channel_axis : int, None or "auto", default="auto"
        The image's axis of channels. "auto" goes by the dimensions' names, or else
        takes the axis that has as many channels as the model, its own axis first.
    dtype : {numpy.float64, numpy.float32}, default=numpy.float64
        The precision of the scan.
    chip_size : int or (int, int), default=None
        The side, or (height, width), of the chips that a Pipeline or another
        classifier takes, if it is not that of an estimator of ours inside it.
    n_jobs : int, default=None
        The number of threads, counted as in joblib. None uses up to 8, within BLAS's limits,
        unless BLAS is using its own or the call does not come from the main thread.
    verbose : bool, default=False
        Print progress and the time left.

    Returns
    -------
    labels : masked array of shape (H, W)
        Masked where `response_map` gives NaN. Use ``labels.filled(value)`` to save it.
    """
    scan = Scan(chip_model(model, chip_size, _precision(dtype)), border)
    scene = scan.model.open(image, channel_axis, nodata)
    scan.model.wanted = ("labels",)
    like = np.ma.empty((0, 0), scan.model.classes.dtype)
    with use_n_jobs(n_jobs):
        labels, summary = scan.plan_tiles(scan.labels, scene, verbose).image(scene, like)
    summary.warn_of_problems(scene)
    return labels


def detect(
    model: BaseEstimator,
    image: SceneLike,
    *,
    threshold: float | None = None,
    min_distance: float | None = None,
    candidates: ArrayLike | None = None,
    pos_label: object = None,
    border: str | None = None,
    nodata: ArrayLike | None = None,
    channel_axis: int | str | None = "auto",
    dtype: DTypeLike = np.float64,
    chip_size: int | Sequence[int] | None = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> tuple[Array, Array]:
    """Find the targets in a scene, in memory that grows only with the peaks that pass.

    A model that was trained on a prescreener's candidates has seen nothing else, and
    its scores elsewhere mean little: pass that prescreener's `candidates`.

    Parameters
    ----------
    model : classifier
        Fitted on image chips: one of ours, or a search, Pipeline, threshold,
        calibration or resampling around one. Any other classifier needs `chip_size`.
    image : array-like of shape (H, W), with any channels on a further axis
        The scene. Nothing is detected where `response_map` would give NaN.
    threshold : float, default=None
        The least score, in log-odds; see `metrics.threshold_for_false_alarm`. None
        is a threshold wrapper's own, on whichever scale it was given, or else 0.
    min_distance : float, default=None
        A detection that is nearer than this many pixels (in a straight line) to a
        better one is dropped. None is half the chip's longer side.
    candidates : array-like of shape (n_candidates, 2), default=None
        The only (row, column) to consider. None is every local maximum of the scores.
    pos_label : label, default=None
        The class to detect, against all others. None is a threshold wrapper's own,
        or else ``classes_[1]`` of two, with a warning if that may well be wrong.
    border : None or "reflect", default=None
        "reflect" mirrors the image, as `extract_chips` does, to reach its edges.
    nodata : float or list of float, default=None
        The stored values that mark missing data, in place of any that are declared;
        ``[]`` for none. NaN, infinite and masked values always count.
    channel_axis : int, None or "auto", default="auto"
        The image's axis of channels. "auto" goes by the dimensions' names, or else
        takes the axis that has as many channels as the model, its own axis first.
    dtype : {numpy.float64, numpy.float32}, default=numpy.float64
        The precision of the scan, if there are no `candidates`.
    chip_size : int or (int, int), default=None
        The side, or (height, width), of the chips that a Pipeline or another
        classifier takes, if it is not that of an estimator of ours inside it.
    n_jobs : int, default=None
        The number of threads, counted as in joblib. None uses up to 8, within BLAS's limits,
        unless BLAS is using its own or the call does not come from the main thread.
    verbose : bool, default=False
        Print progress and the time left.

    Returns
    -------
    positions : ndarray of int of shape (n_detections, 2)
        (row, column), the highest score first.
    scores : ndarray of shape (n_detections,)
        Their log-odds.
    """
    asked = chip_model(model, chip_size, _precision(dtype))
    scan = Scan(asked, border)
    decision = DecisionRule.of(asked, threshold, pos_label)
    asked.wanted = ("scores", "labels") if decision.threshold is None else ("scores",)
    if min_distance is None:
        min_distance = max(asked.size) / 2
    min_distance = check_real(min_distance, "min_distance", 0.0)
    scene = asked.open(image, channel_axis, nodata)
    with use_n_jobs(n_jobs):
        if candidates is None:
            tiles = scan.plan_tiles(
                partial(scan.peaks, decision, min_distance), scene, verbose, 1
            )
            peaks, summaries = zip(*tiles.results(scene), strict=True)
            PixelSummary.total(summaries).warn_of_problems(scene)
            return merge_tile_peaks(list(peaks), min_distance)
        positions = as_positions(candidates, scene.shape, "candidates")
        if border is None:
            positions = positions[chips_fit(positions, asked.size, scene.shape)]
        if not len(positions):
            return positions, np.empty(0)
        outputs, summary = map_chips_at(scene, positions, asked.size, scan.of_chips, verbose)
    summary.warn_of_problems(scene)
    scores, passed = decision(outputs)
    kept = np.flatnonzero(passed)[suppress(positions[passed], scores[passed], min_distance)]
    return positions[kept], scores[kept]


def _precision(dtype: DTypeLike) -> np.dtype[Any]:
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise ValueError(f"dtype must be numpy.float64 or numpy.float32; got {dtype!r}.")
    return np.dtype(dtype)


def measure(scene: SceneLike, targets: Targets | ArrayLike) -> dict[str, Array]:
    """Measure each target's size, shape, direction and brightness, from the original pixels.

    Lengths are in microns if a microscope's file states its pixel size, in metres if the scene
    lies on a map, and otherwise in pixels. A target with no outline has only `box_height`,
    `box_width`, `touches_edge` and `unit`, and NaN in the other columns.

    Parameters
    ----------
    scene : path or array-like
        Anything that `open_scene` takes. It is read a tile at a time, and may have other bands
        than those in which the targets were found.
    targets : Targets
        The detections or marks.

    Returns
    -------
    columns : dict of ndarray of shape (n_targets,)
        As `pandas.DataFrame` takes it.

        - ``area``, ``perimeter``: those of the outline as a polygon.
        - ``length``, ``width``: the sides of the turned box of least area around it.
        - ``orientation``: the long axis by second moments, in degrees from 0 up to 180. It
          counts anticlockwise from the right, as in ImageJ. On a map it is a bearing, clockwise
          from true north.
        - ``circularity``: 4π × area / perimeter², which is 1 for a circle.
        - ``solidity``: the area over that of the convex hull.
        - ``box_height``, ``box_width``: the sides of the upright box.
        - ``touches_edge``: whether it reaches the scene's outermost pixels, or no-data.
        - ``unit``: "µm", "m" or "pixel". Areas are in its square.
        - ``intensity_mean``, and the same with ``std``, ``min``, ``max`` and ``sum``: of the
          pixels whose centres lie inside, without no-data. With several bands, each band's name
          or its number from 1 follows, as in ``intensity_mean_2``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qfd import Targets
    >>> from sklearn_qfd.detection import measure
    >>> wedge = Targets.from_outlines([[(2, 2), (2, 10), (8, 2)]])
    >>> columns = measure(np.full((12, 12), 7), wedge)
    >>> [columns[name].item() for name in ("area", "perimeter", "intensity_mean", "unit")]
    [24.0, 24.0, 7.0, 'pixel']
    """
    opened, found = open_source(scene, None, None, "auto"), as_targets(targets, "targets")
    if ((found.positions < -1) | (found.positions > opened.shape)).any():
        raise ValueError(
            f"Some targets lie outside the {opened.shape[0]} rows and {opened.shape[1]} "
            f"columns of {opened.name}. Pass the scene in which they were found."
        )
    return measure_targets(opened, found)
