"""The files in which `qfd` keeps a detector: joblib's, or skops's, which run no code."""

from __future__ import annotations

import os
import zipfile
from argparse import Namespace
from pathlib import Path

import joblib

from .._detector.estimator import SceneDetector, scanner_of
from .._io.destination import atomic_write, check_destination, file_identities
from .._io.formats.registry import SUFFIXES as MARK_SUFFIXES
from .._scenes.files import SUFFIXES
from .._utils.optional import import_extra
from .._utils.saving import DamagedState

_SAFE_SUFFIX = ".skops"
_TRUSTED = {"sklearn_qfd.SceneDetector", "numpy.dtype"}
_HEAD = 256  # bytes, within which a pickle names its class
_MOST_UNPACKED_BYTES = 10**9
_PARAMETERS = (
    "bands",
    "nodata",
    "threshold",
    "backbone",
    "effort",
    "marking",
    "outlines",
    "n_jobs",
)


def given_parameters(options: Namespace) -> dict[str, object]:
    """Return the detector's parameters that flags have set."""
    given = {name: getattr(options, name, None) for name in _PARAMETERS}
    return {name: value for name, value in given.items() if value is not None}


def check_model_destination(options: Namespace) -> None:
    """Refuse, before training, a path at which the model could not or must not be saved."""
    path = options.output
    if path.suffix.lower() in (*SUFFIXES, *MARK_SUFFIXES):
        raise ValueError(f"{path} is named like an image or marks. Try model.qfd.")
    check_destination(path, file_identities([options.images, options.marks]))
    if path.suffix.lower() == _SAFE_SUFFIX:
        import_extra("skops.io", "io")
    if not options.overwrite and path.exists() and path.stat().st_size and not _is_model(path):
        raise ValueError(
            f"{path} holds other data than a model. Name another file, or pass overwrite=True."
        )


def _is_model(path: Path) -> bool:
    """Tell a saved detector by its first bytes, without opening it."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if "schema.json" not in archive.namelist():
                return False
            with archive.open("schema.json") as schema:
                return b"SceneDetector" in schema.read(_HEAD)
    with path.open("rb") as file:
        return (head := file.read(_HEAD)).startswith(b"\x80") and b"SceneDetector" in head


def save_model(detector: SceneDetector, path: Path) -> None:
    with atomic_write(path) as new:
        is_safe = path.suffix.lower() == _SAFE_SUFFIX
        (import_extra("skops.io", "io") if is_safe else joblib).dump(detector, new)


def load_model(options: Namespace) -> SceneDetector:
    """Open a detector, with the parameters that the flags change."""
    path = options.model
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    with path.open("rb") as file:
        # A file that is named as a safe one is never unpickled, whatever it holds.
        is_safe = file.read(2) == b"PK" or path.suffix.lower() == _SAFE_SUFFIX
    if is_safe:
        import_extra("skops.io", "io")
    try:
        detector = _load_skops(path) if is_safe else joblib.load(path)
    except Exception as error:  # loading fails in every way
        if isinstance(error, DamagedState):
            raise ValueError(f"{path}: {error}") from None
        if isinstance(error, PermissionError) or "sklearn_qfd" in str(error):
            raise
        detector = None
    if not isinstance(detector, SceneDetector) or not hasattr(detector, "classes_"):
        raise ValueError(f"{path} is damaged, or is no model. Make one with qfd train.")
    _find_moved_backbone(detector, path.parent)
    return detector.set_params(**given_parameters(options))


def _load_skops(path: Path) -> object:
    skops = import_extra("skops.io", "io")
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
            return None
    needed = skops.get_untrusted_types(file=path)
    if foreign := sorted(set(needed) - _TRUSTED):
        raise PermissionError(
            f"{path} is not opened, since it would run {', '.join(foreign[:3])}, which is no "
            "part of a detector. If you trust it, open it in Python with skops.io.load."
        )
    return skops.load(path, trusted=needed)


def _find_moved_backbone(detector: SceneDetector, folder: Path) -> None:
    """Look beside the model for a backbone's folder that is not where it was in training."""
    network = scanner_of(detector).model.network
    if network is None or not isinstance(network.source, str | os.PathLike):
        return
    source = Path(network.source)
    for place in (source, folder / source, folder / source.name):
        if (place / "config.json").is_file():
            network.follow(place, network.device)
            return
