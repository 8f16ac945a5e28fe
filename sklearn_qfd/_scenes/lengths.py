"""Units of length, however they are spelt."""

from __future__ import annotations

import re
import unicodedata

_PREFIXES = {
    **{"y": -24, "z": -21, "a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3},
    **{"c": -2, "d": -1, "": 0, "da": 1, "h": 2, "k": 3},
}
_PREFIX_NAMES = {
    **{"femto": "f", "pico": "p", "nano": "n", "micro": "u", "milli": "m"},
    **{"centi": "c", "deci": "d", "": "", "kilo": "k"},
}
_METRES = {
    **{f"{symbol}m": 10.0**power for symbol, power in _PREFIXES.items()},
    **{
        f"{name}{metre}": 10.0 ** _PREFIXES[symbol]
        for name, symbol in _PREFIX_NAMES.items()
        for metre in ("meter", "metre")
    },
    **{"micron": 1e-6, "a": 1e-10, "angstrom": 1e-10, "thou": 2.54e-5},
    **dict.fromkeys(["in", "inch", "inche"], 0.0254),
    **dict.fromkeys(["ft", "foot", "feet"], 0.3048),
}


def metres_in(unit: str) -> float | None:
    """Return the length of a unit such as "µm", "Micrometers" or "Å", or None if it is none."""
    # ImageJ escapes what is not ASCII, and some programs decode its bytes twice.
    unit = re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), unit)
    letters = unicodedata.normalize("NFKD", unit.replace("Â", "").strip().casefold())
    word = "".join(letter for letter in letters.replace("μ", "u") if letter.isalpha())
    return _METRES.get(word) or _METRES.get(word.removesuffix("s") if len(word) > 3 else "")
