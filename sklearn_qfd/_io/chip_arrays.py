"""Chips and their labels among the named arrays of an .npz or .mat file."""

from __future__ import annotations

import zipfile
import zlib
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

from .._scenes.tables import plain
from .._utils.aliases import Array
from .chip_folders import SPLITS, test_flags

Arrays = dict[str, Array]
_UNREADABLE = np.array(None)  # stands for an entry that is no plain array

_KEYS = {
    "chips": ("x", "images", "chips", "data", "imgs", "patches"),
    "labels": ("y", "labels", "label", "targets", "target", "classes"),
    "test": ("test", "istest", "testmask", "testidx", "testindex", "testindices"),
    "train": ("train", "istrain", "trainmask", "trainidx", "trainindex", "trainindices"),
    "groups": ("group", "groups", "scene", "scenes"),
    "margin": ("margin",),
}
_FORMATS = "Give an .npz or .mat file, or a folder with one subfolder of images for each class"


def read_arrays(path: Path) -> Arrays:
    """Return the named arrays of an .npz or .mat file. Nothing is unpickled."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    if path.suffix.lower() == ".mat":
        try:
            entries = loadmat(path, squeeze_me=True)
        except NotImplementedError:
            raise ValueError(
                f"{path.name} is in MATLAB's format 7.3. Save it with -v7."
            ) from None
        except (MatReadError, ValueError, IndexError, TypeError, OSError):
            raise ValueError(f"{path.name} is damaged or no MATLAB file. {_FORMATS}.") from None
        return {name: np.asarray(value) for name, value in entries.items() if name[0] != "_"}
    if path.suffix.lower() != ".npz" or not zipfile.is_zipfile(path):
        raise ValueError(f"Cannot read {path.name}. {_FORMATS}.")
    arrays: Arrays = {}
    with np.load(path) as file:
        for name in file.files:
            try:
                arrays[name] = file[name]
            except (ValueError, zipfile.BadZipFile, zlib.error):  # a pickle could run any code
                arrays[name] = _UNREADABLE
    return arrays


def _find(arrays: Arrays, path: Path, role: str, split: str = "") -> str | None:
    for spelling in _KEYS[role]:
        found = [name for name in arrays if plain(name) in (split + spelling, spelling + split)]
        if len(found) > 1:
            raise ValueError(f"{path.name} has both {' and '.join(found)}. Keep one.")
        if found:
            if arrays[found[0]] is _UNREADABLE:
                raise ValueError(
                    f"{found[0]} in {path.name} is pickled or damaged. Save it as a plain "
                    "array."
                )
            return found[0]
    return None


def find_keys(arrays: Arrays, path: Path) -> tuple[dict[str, tuple[str, str]], dict[str, str]]:
    """Return the names of each split's chips and labels, and those of the other roles.

    The one split of a file that has no such parts, as Keras's and MedMNIST's have, is "".
    """
    parts = {}
    for split in ("", *sorted(SPLITS, key=lambda name: (SPLITS[name], name))):
        chips, labels = (_find(arrays, path, role, split) for role in ("chips", "labels"))
        if chips and labels and "" not in parts:
            parts[split] = chips, labels
    if not parts:
        raise ValueError(
            f"{path.name} holds {', '.join(arrays) or 'nothing'}, but needs chips named X (or "
            "images) and labels named y (or labels), or x_train, y_train and so on."
        )
    others = {role: _find(arrays, path, role) for role in list(_KEYS)[2:]}
    return parts, {role: name for role, name in others.items() if name}


def labels_of(y: Array) -> Array:
    """Return one label for each chip, from numbers, strings or one-hot rows."""
    y = np.atleast_1d(np.squeeze(y))
    if (
        y.ndim == 2
        and y.dtype.kind in "biuf"
        and np.isin(y, (0, 1)).all()
        and (y.sum(axis=1) == 1).all()
    ):
        return y.argmax(axis=1)
    if y.ndim != 1:
        raise ValueError(f"The labels have shape {y.shape}. Give one for each chip.")
    if y.dtype.kind == "S":
        y = np.char.decode(y, "utf-8", "replace")
    if y.dtype.kind == "f" and not np.isfinite(y).all():
        raise ValueError("Some labels are NaN. Drop the unlabelled chips.")
    # MATLAB pads its strings to one length.
    return np.char.strip(y.astype(str)) if y.dtype.kind in "UO" else y


def split_of_parts(counts: dict[str, int]) -> tuple[Array | None, str]:
    """Return the test mask of parts such as "train" and "test", and a note about it."""
    flags = test_flags(list(counts))
    if not flags.any():
        return None, "none"
    tested = [name for name, is_test in zip(counts, flags, strict=True) if is_test]
    return np.repeat(flags, list(counts.values())), f"{', '.join(tested)} against the rest"


def read_mask_or_indices(values: Array, name: str, n: int, first: int) -> tuple[Array, str]:
    """Read a mask, or indices that start at `first`."""
    values, numeric = values.ravel(), values.dtype.kind in "biuf"
    if numeric and len(values) == n and np.isin(values, (0, 1)).all():
        return values.astype(bool), f"from the mask {name!r}"
    if (
        numeric
        and np.isin(values, np.arange(n) + first).all()
        and len(set(values)) == len(values)
    ):
        return np.isin(
            np.arange(n) + first, values
        ), f"from the indices (from {first}) {name!r}"
    raise ValueError(
        f"{name} must be {n} truth values, or distinct indices from {first} to {n - 1 + first}."
    )
