"""Optional dependencies, which are imported only when they are needed."""

from __future__ import annotations

import importlib
import sys
from types import ModuleType
from typing import Any


def is_dask(value: object) -> bool:
    """Tell whether `value` is a Dask array, without importing Dask."""
    return isinstance(value, getattr(sys.modules.get("dask.array"), "Array", ()))


def active_client() -> Any:
    """Return the user's Dask client, if there is one, without importing Dask."""
    try:
        return sys.modules["distributed"].Client.current()
    except (KeyError, ValueError):
        return None


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which comes with the extra '{extra}': "
            f"pip install 'sklearn-qfd[{extra}]'"
        ) from error
