"""Read labelled chips as people save them, with notes on each choice that was made."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from sklearn.utils import Bunch

from .._arrays.positive_label import likely_target
from .._geometry.reading import looks_channels_first
from .._utils.aliases import Array
from .chip_arrays import find_keys, labels_of, read_arrays, read_mask_or_indices, split_of_parts
from .chip_folders import centre, read_folder


def load(path: Path, side: int | None, channel_axis: int | None) -> Bunch:
    """Do the work of `io.read_chips`."""
    if path.is_dir():
        arrays = read_folder(path, side, "auto")
        channel_axis = 3 if arrays["images"].ndim == 4 else None
    else:
        arrays = read_arrays(path)
    from_matlab = path.suffix.lower() == ".mat"
    (parts, keys) = find_keys(arrays, path)
    labels = {split: labels_of(arrays[name]) for split, (_, name) in parts.items()}
    shaped = [
        _channels_last(
            arrays[name], len(labels[split]), channel_axis, from_matlab, side is not None
        )
        for split, (name, _) in parts.items()
    ]
    if len({chips.shape[1:] for chips, _ in shaped}) > 1:
        raise ValueError(f"The chips of {' and '.join(parts)} differ in shape. Give them one.")
    X = shaped[0][0] if len(shaped) == 1 else np.concatenate([chips for chips, _ in shaped])
    y = np.concatenate(list(labels.values()))
    sources = ", ".join(f"{name!r} of shape {arrays[name].shape}" for name, _ in parts.values())
    notes = [f"chips:  {sources}, {shaped[0][1]}"]
    if side is not None:
        if side > min(X.shape[1:3]):
            raise ValueError(f"Choose a side of at least 1 and at most {min(X.shape[1:3])}.")
        X = centre(X, (side, side))
        notes[0] = f"{notes[0]}; cropped to {side}×{side}"

    is_test, about = None, "none"
    if "" not in parts:
        is_test, about = split_of_parts({split: len(part) for split, part in labels.items()})
    elif role := next((role for role in ("test", "train") if role in keys), None):
        chosen, about = read_mask_or_indices(
            arrays[keys[role]], keys[role], len(y), int(from_matlab)
        )
        is_test = chosen if role == "test" else ~chosen
    notes.append(f"split:  {about}")
    groups = _one_each(arrays, keys["groups"], len(y)) if "groups" in keys else None
    columns = {"X": X, "y": y, "is_test": is_test, "groups": groups}
    if "margin" in keys and side is not None:
        whole = _one_each(arrays, keys["margin"], len(y)) >= side // 2
        columns = {
            name: None if column is None else column[whole] for name, column in columns.items()
        }
        notes.append(
            f"margin: {np.sum(~whole):,} chips that reach their scene's edge are left out"
        )
    used = {*keys.values(), *(name for pair in parts.values() for name in pair)}
    if unused := [name for name in arrays if name not in used]:
        notes.append(f"unused: {', '.join(unused)}")
    classes, counts = np.unique(y, return_counts=True)
    likely = likely_target(classes.tolist(), counts[1] / len(y)) if len(classes) == 2 else None
    if likely:
        index, why = likely
        notes.append(f"target: {classes[index]} ({counts[index]:,} chips; {why})")
    return Bunch(
        **columns, pos_label=classes[likely[0]].item() if likely else None, notes=notes
    )


def _channels_last(
    X: Array, n: int, channel_axis: int | None, from_matlab: bool, must_be_images: bool
) -> tuple[Array, str]:
    """Return `n` chips as (n, height, width[, channels]), and a note on how they were read."""
    if X.dtype.kind not in "biuf" or X.ndim not in (2, 3, 4) or n not in (len(X), X.shape[-1]):
        hint = "; save their magnitude" if X.dtype.kind == "c" else ""
        raise ValueError(
            f"The chips are {X.dtype} of shape {X.shape}, but {n} labels need real numbers of "
            f"shape ({n}, height, width), with any channels on a further axis{hint}."
        )
    about, chips_last = "", len(X) != n
    if channel_axis is not None:
        if X.ndim != 4 or not -4 <= channel_axis < 4 or channel_axis % 4 == 3 * chips_last:
            raise ValueError(
                f"Axis {channel_axis} of chips of shape {X.shape} cannot hold channels."
            )
        channel_axis = channel_axis % 4 + chips_last
    if chips_last:
        X, about = np.moveaxis(X, -1, 0), "counted along the last axis, "
    if X.ndim == 2:
        side = math.isqrt(X.shape[1])
        if side**2 != X.shape[1]:
            if must_be_images:
                raise ValueError(
                    f"Rows of {X.shape[1]} values are no square. Save the chips shaped."
                )
            return X, f"{about}flat rows"
        X = X.reshape(n, side, side)
        about = f"{about}flat rows read as {side}×{side}, "
        X = X.swapaxes(1, 2) if from_matlab else X
    if X.ndim == 3:
        return X, f"{about}no channel axis"
    if channel_axis is None:
        if X.shape[1] == X.shape[2] == X.shape[3] > 4 and not must_be_images:
            return X, f"{about}cubes, left as they are"
        if X.shape[1] == X.shape[3]:
            raise ValueError(f"Which axis of {X.shape} holds channels? Pass channel_axis=.")
        channel_axis = 1 if looks_channels_first(X.shape[1:]) else 3
    about += f"{X.shape[channel_axis]} channel(s) on axis {channel_axis - chips_last}"
    return np.moveaxis(X, channel_axis, -1), about


def _one_each(arrays: dict[str, Array], name: str, n: int) -> Array:
    if arrays[name].size != n:
        raise ValueError(
            f"{name} has {arrays[name].size} entries for {n} chips. Give one each."
        )
    return arrays[name].ravel()
