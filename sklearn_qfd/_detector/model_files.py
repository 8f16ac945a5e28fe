"""The files in which a detector is kept: joblib's, or skops's, which run no code."""

from __future__ import annotations

import os
import zipfile
from pathlib import Path

import joblib

from .._io.destination import atomic_write
from .._utils.optional import import_extra
from .._utils.saving import DamagedState
from .estimator import SceneDetector, scanner_of

SAFE_SUFFIX = ".skops"
_TRUSTED = {"sklearn_qfd.SceneDetector", "numpy.dtype"}
_HEAD = 256  # bytes, within which a pickle names its class
_MOST_UNPACKED_BYTES = 10**9


def is_model(path: Path) -> bool:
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
        is_safe = path.suffix.lower() == SAFE_SUFFIX
        (import_extra("skops.io", "io") if is_safe else joblib).dump(detector, new)


def read_model(path: Path) -> SceneDetector:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    with path.open("rb") as file:
        # A file that is named as a safe one is never unpickled, whatever it holds.
        is_safe = file.read(2) == b"PK" or path.suffix.lower() == SAFE_SUFFIX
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
    return detector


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
