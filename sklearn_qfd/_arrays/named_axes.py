"""What the names of xarray's dimensions say about the axes."""

Names = tuple[str, ...]

_CHANNELS = {
    *("band", "channel", "chan", "ch", "c", "wavelength", "wl", "variable", "spectral"),
    *("polarization", "polarisation", "pol", "color", "colour", "rgb"),
}
_ROWS = {"y", "row", "lat", "latitude", "height", "h", "line", "northing", "azimuth"}
_COLUMNS = {"x", "col", "column", "lon", "longitude", "width", "w", "easting", "range"}
_SPACE = _ROWS | _COLUMNS | {"z", "depth", "slice", "pixel"}
_CHIPS = {"chip", "sample", "patch", "example", "n", "index", "id", "tile", "batch"}


def _among(name: str, words: set[str]) -> bool:
    word = name.lower()
    return word in words or word.removesuffix("s") in words


def names_of(values: object) -> Names | None:
    """Return the names of the axes, unless there are none or xarray made them up."""
    if not hasattr(values, "variable"):
        return None
    names = tuple(map(str, getattr(values, "dims", ())))
    return None if all(name.startswith("dim_") for name in names) else names


def chips_axis(names: Names) -> int:
    """Return the axis that counts the chips: the first, unless the names say otherwise."""
    others = [i for i, name in enumerate(names) if not _among(name, _SPACE | _CHANNELS)]
    if 0 in others:
        return 0
    called_so = [i for i in others if _among(names[i], _CHIPS)]
    if len(called_so) == 1:
        return called_so[0]
    n_spatial = sum(_among(name, _SPACE) for name in names)
    return others[0] if len(others) == 1 and n_spatial >= 2 else 0


def channels_axis(names: Names) -> int | None:
    """Return the axis of a chip or scene that the names show to hold its channels."""
    called_so = [i for i, name in enumerate(names) if _among(name, _CHANNELS)]
    if len(called_so) == 1 and len(names) > 1:
        return called_so[0]
    others = [i for i, name in enumerate(names) if not _among(name, _SPACE)]
    return others[0] if len(others) == 1 and len(names) > 2 else None


def all_spatial(names: Names) -> bool:
    return all(_among(name, _SPACE) for name in names)


def contradiction(channel_axis: object, names: Names, name: str) -> ValueError:
    """Return the error for a `channel_axis` that the dimensions' names contradict."""
    return ValueError(
        f"channel_axis={channel_axis!r} contradicts the dimensions {names} of {name}. Leave "
        f"it 'auto', or pass {name}.data to set the names aside."
    )


def axis_order(n_axes: int, source: int, destination: int) -> list[int]:
    """Return the order of axes in which `source` has gone to `destination`."""
    order = [axis for axis in range(n_axes) if axis != source]
    order.insert(destination, source)
    return order


def is_across(name: str) -> bool:
    return _among(name, _COLUMNS)
