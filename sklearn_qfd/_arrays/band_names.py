"""Find bands by number or name, and put named bands in the order that a model knows."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.warning import warn_about
from .decoding import Names


def distinct(names: Sequence[object]) -> Names | None:
    """Return the names as text, or None unless every band has a different one."""
    plain = [n.decode() if isinstance(n, bytes) else n for n in names]
    words = tuple(
        f"{n:g}" if isinstance(n, float) else str(n) for n in plain if n not in (None, "")
    )
    return words if len(set(words)) == len(names) else None


def names_along(array: Any, dimension: object) -> Names | None:
    """Return the labels of a dimension of xarray's."""
    if dimension not in getattr(array, "coords", ()):
        return None
    labels = array.coords[dimension].values.tolist()
    # rioxarray numbers the bands, and keeps their descriptions apart.
    described = np.ravel(array.attrs.get("long_name", [])).tolist()
    if len(described) > 1 and all(type(n) is int and 0 < n <= len(described) for n in labels):
        labels = [described[number - 1] for number in labels]
    return distinct(labels)


def places_of(bands: Any, n_bands: int, *namings: Sequence[str] | None) -> list[int]:
    """Return where the `bands` that a user asks for lie, by any of the ways to name them."""
    wanted = [bands] if np.ndim(bands) == 0 else list(bands)
    known = [[name.casefold() for name in naming] for naming in namings if naming]
    places = []
    for band in wanted:
        if isinstance(band, numbers.Integral) and not isinstance(band, bool):
            found = [int(band) - 1] if 1 <= int(band) <= n_bands else []
        else:
            name = str(band).casefold()
            found = [naming.index(name) for naming in known if naming.count(name) == 1]
        if not found:
            named = next(
                (f", and named {', '.join(naming)}" for naming in namings if naming), ""
            )
            raise ValueError(
                f"There is no band {band!r}. The bands are numbered from 1 to {n_bands}{named}."
            )
        places.append(found[0])
    if not places:
        raise ValueError("bands is empty. Name some, or leave it None for all.")
    return places


def fitted_order(names: Names | None, fitted: Sequence[str] | None) -> list[int] | None:
    """Return where a model's bands lie among `names`; None to take them as they come."""
    if names is None or fitted is None:
        return None
    have, want = ([name.casefold() for name in naming] for naming in (names, fitted))
    if have == want or not set(have) & set(want):
        return None
    # Bands that have only numbers for names may not be the same bands as the model's.
    if set(want) <= set(have) and (len(have) == len(want) or not want[0].isdecimal()):
        return [have.index(name) for name in want]
    if len(have) == len(want):
        warn_about(
            ", ".join(names),
            "other bands than in training",
            f"The model was fitted on the bands {', '.join(fitted)}, and is given "
            f"{', '.join(names)}. They are taken in that order; choose others if that is "
            "wrong.",
        )
    return None


def same_colours(colours: Names | None, fitted: Sequence[str] | None) -> list[int] | None:
    """Return where a model's bands lie, if a file tags the same colours in another order."""
    if colours is None or fitted is None or list(colours) == list(fitted):
        return None
    if sorted(colours) != sorted(fitted) or not {"red", "green", "blue"} <= set(colours):
        return None
    ranks = np.argsort(np.argsort(fitted, kind="stable"))
    return np.argsort(colours, kind="stable")[ranks].tolist()
