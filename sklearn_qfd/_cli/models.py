"""The model that a command reads or writes, and the flags that change it."""

from __future__ import annotations

from argparse import Namespace

from .._detector.estimator import SceneDetector
from .._detector.model_files import SAFE_SUFFIX, is_model, read_model
from .._io.destination import check_destination, file_identities
from .._io.formats.registry import SUFFIXES as MARK_SUFFIXES
from .._scenes.files import SUFFIXES
from .._utils.optional import import_extra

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
    if path.suffix.lower() == SAFE_SUFFIX:
        import_extra("skops.io", "io")
    if not options.overwrite and path.exists() and path.stat().st_size and not is_model(path):
        raise ValueError(
            f"{path} holds other data than a model. Name another file, or pass overwrite=True."
        )


def load_model(options: Namespace) -> SceneDetector:
    """Open a detector, with the parameters that the flags change."""
    return read_model(options.model).set_params(**given_parameters(options))
