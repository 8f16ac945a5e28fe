"""Save our public objects as JSON, which unlike a pickle can run no code when it is read."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from .aliases import State


def to_json(value: object, classes: Mapping[str, type]) -> str:
    """Return plain data as text. It may hold arrays, bytes and the named classes."""
    names = {kind: name for name, kind in classes.items()}

    def encode(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            return {"$array": item.dtype.str, "shape": item.shape, "data": item.tobytes()}
        if isinstance(item, bytes):
            return {"$bytes": base64.b64encode(item).decode()}
        if isinstance(item, np.generic):
            return item.item()
        return {"$object": names[type(item)], "state": item.__getstate__()}

    return json.dumps(value, default=encode)


def from_json(text: str, classes: Mapping[str, type]) -> Any:
    def decode(item: State) -> Any:
        if "$bytes" in item:
            return base64.b64decode(item["$bytes"])
        if "$array" in item:
            return np.frombuffer(item["data"], item["$array"]).reshape(item["shape"]).copy()
        if "$object" in item:
            instance: Any = object.__new__(classes[item["$object"]])
            instance.__setstate__(item["state"])
            return instance
        return item

    return json.loads(text, object_hook=decode)
