"""The hook by which the tiles of a scan are handed to other machines."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from .scene import Region

# It is given the work, the tiles and whether to show progress, and returns each tile's result.
TILE_MAPPER: ContextVar[Callable[[Any, list[Region], bool], list[Any]] | None] = ContextVar(
    "tile mapper", default=None
)
