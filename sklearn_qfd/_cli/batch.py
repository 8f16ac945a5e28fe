"""Work through many images, so that one that fails is reported and the others go on."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._detector.scanner import Scanner, ScanResult
from .._scenes.scene import Scene
from .._utils.progress import progress
from .._utils.warning import first_few, give_warnings, warn


class Batch:
    """Keeps the names of the images that were left out."""

    def __init__(self, paths: Sequence[Any], left_out_before: Sequence[str] = ()) -> None:
        self._n_images = len(paths) + len(left_out_before)
        self.left_out = list(left_out_before)

    def leave_out(self, name: str, cause: object) -> None:
        """Report an image. If none remains, that is an error."""
        self.left_out.append(name)
        if self._n_images == 1:
            raise cause if isinstance(cause, Exception) else ValueError(cause)
        warn(f"{name} is left out. {str(cause) or type(cause).__name__}")
        if len(self.left_out) == self._n_images:
            raise ValueError(f"None of the {self._n_images} images can be used.")

    @contextmanager
    def attempt(self, name: str) -> Iterator[None]:
        """Leave the image out if the block fails."""
        try:
            yield
        except Exception as error:  # the decoders of a damaged file fail in every way
            self.leave_out(name, error)

    def scan_each(
        self, scanner: Scanner, names: Mapping[Any, str], options: Namespace
    ) -> Iterator[tuple[Any, ScanResult]]:
        """Yield the scan of each image that does not fail, with every outline."""
        is_alone = len(names) == 1
        tick = progress("images", len(names), not (options.quiet or is_alone))
        for source, name in names.items():
            scanned = None
            with self.attempt(name):
                scanned = scanner.scan(
                    scanner.open(source), options.scale, is_alone and not options.quiet, -np.inf
                )
            if scanned is not None:
                give_warnings(scanned.warnings)
                yield source, scanned
            tick(1)

    def check_none_left_out(self, remedy: str = "") -> None:
        if self.left_out:
            names = first_few(self.left_out, 5)
            raise ValueError(f"{len(self.left_out)} image(s) were left out: {names}. {remedy}")


def check_readable(scene: Scene) -> Scene:
    """Read the last pixel, since a file that was cut short still opens."""
    scene.at(*np.subtract(scene.shape, 1)[:, None])
    return scene
